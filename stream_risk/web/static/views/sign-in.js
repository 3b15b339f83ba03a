// The dialog that asks for a token, and who is signed in.

import { dropToken, hasToken, keepToken } from "../shared/api.js";
import { desk } from "../shared/desk.js";
import { byId, setCell, setText } from "../shared/dom.js";
import { maySee } from "../shared/rights.js";

const ROLES = { "viewer": "Viewer", "risk-manager": "Risk manager", "administrator": "Administrator" };

const dialog = byId("sign-in"), form = dialog.querySelector("form");

byId("sign-out").onclick = () => {
  dropToken();
  // Only a new page is sure to hold nothing of this user's books.
  history.replaceState(null, "", location.pathname);
  location.reload();
};

/** Resolves when the dialog closes, with or without a new token. */
export function signIn(refusal) {
  setText(form.querySelector("[role=alert]"), hasToken() ? `The worker refused the last token: ${refusal.message}.` : "");
  form.reset();
  form.onsubmit = (event) => {
    event.preventDefault();
    keepToken(form.elements.token.value.trim());
    dialog.close();
  };
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = resolve));
}

/** A book that someone else selected, or that a link names, may not be this user's. */
export function showUser() {
  const { name, roles } = desk.me;
  if (desk.selected !== null && !maySee(desk.selected)) desk.selected = null;
  const held = roles.map(({ role, book }) => `${ROLES[role]} of ${book === "*" ? "all books" : book}`);
  setCell(byId("user"), { text: name ?? "", title: held.join("\n") });
  byId("user").hidden = name === null;
  byId("sign-out").hidden = !hasToken();
}
