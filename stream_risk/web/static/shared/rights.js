// What the user may do. The worker enforces it, and the screen only leaves out what would be refused.

import { desk, isWithin } from "./desk.js";

const covers = (held, book) => held.book === "*" || (book !== null && isWithin(book, held.book));

/** Null for a shared token, and where none is needed. */
export const userName = () => desk.me?.name ?? null;
export const maySee = (book) => (desk.me?.roles ?? []).some((held) => covers(held, book));
export const mayManage = (book) => (desk.me?.roles ?? []).some((held) => held.role !== "viewer" && covers(held, book));
