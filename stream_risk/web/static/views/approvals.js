// The changes to limits that wait for a second person.

import { post } from "../shared/api.js";
import { desk } from "../shared/desk.js";
import { confirmChange } from "../shared/dialogs.js";
import { byId, element, setText } from "../shared/dom.js";
import { count, exact, level, zoned } from "../shared/format.js";
import { figureName, measureWord } from "../shared/limits.js";
import { mayManage, userName } from "../shared/rights.js";

const MAX_ROWS = 100;
const inFull = new Intl.NumberFormat("en-US", { maximumFractionDigits: 6 }).format;
const FIELDS = {
  limit: ["amount", inFull], temporary_limit: ["temporary amount", inFull], expires: ["until", zoned],
  measure: ["measure", measureWord], confidence: ["confidence", level], horizon: ["horizon", (days) => count(days, "day")],
  warning: ["warning at", level], hysteresis: ["hysteresis", level], delay: ["delay", (seconds) => `${exact(seconds)} s`],
};
const NOT_TERMS = ["id", "by", "comment", "delete"];

const list = byId("approval-list");
/** A row stays with its request, so a click cannot slip to the one that has overtaken it. */
let rows = new Map(), shownTo;

export function showApprovals() {
  const before = shownTo === desk.me ? rows : new Map();
  shownTo = desk.me;
  const waiting = [...desk.approvals.values()].sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
  rows = new Map(waiting.slice(0, MAX_ROWS).map((change) => [change.id, before.get(change.id) ?? newRow(change)]));
  const nodes = [...rows.values()];
  for (const node of [...list.children]) if (!nodes.includes(node)) node.remove();
  nodes.forEach((node, i) => list.children[i] === node || list.insertBefore(node, list.children[i]));
  byId("approvals").hidden = !waiting.length;
  setText(byId("approvals-title"), `${count(waiting.length, "limit change")} waiting for a second person`);
}

function newRow(change) {
  const { proposed, replaces } = change, { book } = replaces ?? proposed;
  const about = `${proposed.id} on ${book}: ${differences(change)}.`;
  const asked = `Asked by ${proposed.by}, ${zoned(change.time)}${proposed.comment ? `: ${proposed.comment}` : ""}`;
  const lines = [element("p"), element("p", { className: "quiet" })];
  setText(lines[0], about);
  setText(lines[1], asked);
  const button = (verb, decision, className = "") => element("button", {
    className,
    onclick: () => confirmChange(
      { verb: `${verb} the change`, about: `${about} ${asked}`, refusal: "Not done", commented: true },
      ({ comment }) => post("approvals", { id: change.id, decision, comment }),
    ),
  }, verb);
  const decides = userName() !== null && mayManage(book) && (proposed.delete || mayManage(proposed.book));
  const buttons = proposed.by === userName()
    ? [button("Withdraw", "refuse")]
    : [button("Approve", "approve", "primary"), button("Refuse", "refuse")];
  return element("li", {}, element("div", {}, ...lines), ...(decides ? buttons : []));
}

/** Every term that would change, whether or not it is one that loosens the limit. */
function differences({ proposed, replaces }) {
  if (proposed.delete) return `delete the limit of ${inFull(replaces?.limit)} on ${figureName(replaces ?? proposed)}`;
  const changed = Object.keys(proposed).filter((name) => !NOT_TERMS.includes(name) && proposed[name] !== replaces?.[name]);
  const parts = changed.map((name) => {
    const [word, write] = FIELDS[name] ?? [name, String];
    const written = (value) => (value == null ? "none" : write(value));
    return `${word} ${written(replaces?.[name])} → ${written(proposed[name])}`;
  });
  return [figureName(replaces ?? proposed), ...parts].join(", ");
}
