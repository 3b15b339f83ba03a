// The alert list: the open ones, gravest first, then cleared breaches that await a sign-off, and then the rest.

import { acknowledge } from "./acknowledge.js";
import { request } from "../shared/api.js";
import { desk } from "../shared/desk.js";
import { byId, element, setAttribute, setCell, setText } from "../shared/dom.js";
import { amount, count, moment, nameCell, numberCell, percent, timeOfDay, zoned } from "../shared/format.js";
import { STATES, measureWord, stateCell } from "../shared/limits.js";
import { describe } from "../shared/quality.js";
import { mayManage, userName } from "../shared/rights.js";

const MAX_ROWS = 200, EXPORT_MS = 150_000;
const CAUSES = { trade: "Trade", market: "Market", limit: "Limit changed" };

const body = byId("alert-rows");
/** A row stays with its alert, so a click or the focus cannot slip to another as the list moves. */
let rows = new Map(), shown, selectBook;

const isOpen = (status) => status.current && status.alert.state !== "ok";
const isUnsigned = (status) => status.awaits_sign_off && !status.current;
const urgency = (status) => (isOpen(status) ? STATES[status.alert.state].rank : isUnsigned(status) / 2);

export function startAlerts(select) {
  selectBook = select;
  byId("only-open").onchange = showAlerts;
  byId("export").onclick = exportAudit;
}

export function showAlerts() {
  const today = moment(desk.status?.time).slice(0, 10), onlyOpen = byId("only-open").checked;
  const state = [desk.revisions.alerts, today, onlyOpen].join();
  if (state === shown) return;
  shown = state;
  const all = [...desk.alerts.values()], open = all.filter(isOpen), unsigned = all.filter(isUnsigned);
  const listed = (onlyOpen ? [...open, ...unsigned] : all).sort((a, b) => (
    urgency(b) - urgency(a) || Date.parse(b.alert.time) - Date.parse(a.alert.time) || b.alert.sequence - a.alert.sequence
  ));
  const before = rows;
  rows = new Map(listed.slice(0, MAX_ROWS).map((status) => {
    const row = before.get(status.alert.id) ?? { node: newRow(status.alert) };
    if (row.status !== status || row.today !== today) update(Object.assign(row, { status, today }));
    return [status.alert.id, row];
  }));
  for (const [id, { node }] of before) if (!rows.has(id)) node.remove();
  [...rows.values()].forEach(({ node }, i) => body.children[i] === node || body.insertBefore(node, body.children[i]));
  byId("no-alerts").hidden = listed.length > 0;
  const waiting = open.filter((status) => !status.acknowledged).length;
  const cut = listed.length > MAX_ROWS ? `; showing ${MAX_ROWS} of ${count(listed.length, "alert")}` : "";
  const cleared = unsigned.length ? `, ${count(unsigned.length, "cleared breach", "cleared breaches")} to sign off` : "";
  setText(byId("alerts-note"), `${open.length} open, ${waiting} to acknowledge${cleared}${cut}`);
}

export function focusAlerts() {
  (body.querySelector("button.primary") ?? body.querySelector("button"))?.focus();
}

function newRow(alert) {
  const row = element("tr"), cells = Array.from({ length: 7 }, () => row.insertCell());
  const link = element("button", { className: "plain", onclick: () => selectBook(alert.book) });
  setText(link, alert.book);
  Object.assign(cells[2], { className: "name", title: alert.book }).append(link);
  setCell(cells[3], nameCell(alert.limit_id, "name"));
  const use = percent(alert.value === null ? null : alert.value / alert.limit);
  setCell(cells[4], { ...numberCell(use), title: figures(alert) });
  // The cell may be cut short, so the amounts are only in its title.
  setCell(cells[5], { text: reason(alert, (part) => part.symbol), kind: "wide", title: reason(alert) });
  return row;
}

function update({ node, status, today }) {
  const { alert, acknowledged: said } = status, cell = node.cells[6];
  setAttribute(node, "class", isOpen(status) ? "open" : isUnsigned(status) ? "unsigned" : "closed");
  const state = stateCell(alert.state, alert.problems);
  setCell(node.cells[1], isUnsigned(status) ? { ...state, text: `${state.text}, cleared` } : state);
  const time = moment(alert.time).startsWith(today) ? timeOfDay(alert.time) : moment(alert.time).slice(5, 16);
  setCell(node.cells[0], { text: time, title: `Raised ${moment(alert.time)}, as of ${zoned(alert.as_of)}` });
  if (said) {
    const text = `✓ ${said.by}${said.comment && `: ${said.comment}`}`;
    setCell(cell, { text, kind: "name", title: `${zoned(said.time)} ${text}` });
  } else if (userName() !== null && !mayManage(alert.book)) {
    // With a shared token the button stays, since its dialog can ask for the write token.
    setCell(cell, { text: status.awaits_sign_off ? "Not signed off" : "", kind: "quiet" });
  } else if (alert.state !== "ok" && alert.opened_by === alert.id) {
    const about = `${stateCell(alert.state).text} of ${alert.limit_id} on ${alert.book}. ${figures(alert)}. ${reason(alert)}`;
    const verb = isUnsigned(status) ? "Sign off" : "Acknowledge";
    if (!cell.firstElementChild) cell.replaceChildren(element("button"));
    cell.firstChild.onclick = () => acknowledge(alert.id, about, verb);
    setText(cell.firstChild, verb);
    setAttribute(cell, "class", undefined);
    setAttribute(cell.firstChild, "class", urgency(status) ? "primary" : undefined);
  }
}

const figures = (alert) => `${measureWord(alert.measure)} ${amount(alert.value)} against ${amount(alert.limit)}`;

function reason(alert, written = (part) => `${part.symbol} ${amount(part.amount)}`) {
  if (alert.deleted) return "Limit deleted";
  const doubts = describe(alert.problems);
  if (alert.kind === "data") return doubts.join(". ") || "Data is sound again";
  const parts = alert.contributors.map(written).join(", ");
  return [(CAUSES[alert.cause] ?? "") + (parts && `: ${parts}`), ...doubts].join(". ");
}

/** A plain link could not carry the token. */
async function exportAudit() {
  byId("export").disabled = true;
  try {
    const response = await request("audit.csv", { signal: AbortSignal.timeout(EXPORT_MS) });
    const href = URL.createObjectURL(await response.blob());
    element("a", { href, download: "audit.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), EXPORT_MS);
  } catch (error) {
    setText(byId("alerts-note"), `✕ No audit trail: ${error.message}`);
  }
  byId("export").disabled = false;
}
