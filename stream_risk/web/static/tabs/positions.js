// What the selected book holds, with its descendants.

import { isShown, onOpen, openTab } from "./tabs.js";
import { get } from "../shared/api.js";
import { problemsCell, saveCsv } from "../shared/csv.js";
import { desk } from "../shared/desk.js";
import { byId, setCell, setText } from "../shared/dom.js";
import { amount, count, duration, measureName, nameCell, price, signed, timeOfDay, units, zoned } from "../shared/format.js";
import { Grid, figures } from "../shared/grid.js";
import { poll } from "../shared/poll.js";
import { describe, gravity, qualityCell } from "../shared/quality.js";

// A longer list is asked for less often: this many rows add a second.
const REFRESH_MS = 1000, ROWS_A_SECOND = 4000;
const SOURCES = { tick: "Tick of", close: "Close of", model: "Model price, from prices no older than" };
// What a drill-down calls the holdings that lack its label.
const UNLABELLED = "(none)";

const search = byId("position-search"), flagged = byId("only-flagged");
let answer = null, failure = null, rows = [];

const grid = new Grid(byId("holdings"), [
  { title: "Symbol", cell: (row) => nameCell(row.name, "name") },
  figures("Quantity", "quantity", units, { minor: true }),
  figures("Mark", "mark", price, { minor: true, hint: "In the instrument's own currency, without accrued interest" }),
  figures("Age", "age", (age) => (age === null ? "–" : duration(age)), { minor: true, hint: "Of the mark" }),
  figures("Value", "value", amount, { total: amount }),
  figures("Day P&L", "day_pnl", signed, { total: signed }),
  figures("To VaR", "component_var", amount, { total: amount, hint: "Its additive share of the book's VaR" }),
  { title: "Data", value: (row) => gravity(row.quality)[0], cell: (row) => qualityCell(row.quality) },
], { sortBy: "To VaR", descending: true, onCurrent: showDetail });

const refresh = poll(
  () => REFRESH_MS + (1000 * rows.length) / ROWS_A_SECOND,
  () => isShown("positions") && desk.results.has(desk.selected) && get("positions", { book: desk.selected, ...desk.measure }),
  (found, error) => {
    failure = error;
    if (found) take(found);
    grid.refresh(matching());
    showNote();
  },
);

export function restartPositions() {
  answer = failure = null;
  rows = [];
  filter();
  refresh();
}

/** Open the tab on the positions that match. */
export function findPositions(text) {
  search.value = text;
  flagged.checked = false;
  openTab("positions");
}

onOpen("positions", restartPositions);
search.oninput = flagged.onchange = filter;
search.onkeydown = (event) => {
  if (event.key !== "Enter" && event.key !== "ArrowDown") return;
  event.preventDefault();
  byId("holdings").focus();
};
byId("export-positions").onclick = () => {
  const common = { book: answer.book, base_currency: answer.currency, measure: measureName(answer), as_of: answer.as_of };
  saveCsv(["positions", answer.book], grid.rows.map(({ name: _, labels, quality, ...rest }) => ({
    ...rest,
    quality: problemsCell(quality),
    ...common,
    ...Object.fromEntries(Object.entries(labels).map(([label, value]) => [`label:${label}`, value])),
  })));
};

function take(found) {
  answer = found;
  rows = found.positions;
  for (const row of rows) row.name = row.symbol;
}

function filter() {
  grid.show(matching());
  showNote();
}

/** By part of a symbol or of a label's value, or by a whole `label=value`. */
function matching() {
  const text = search.value.trim(), part = text.toLowerCase(), cut = text.indexOf("=");
  const label = text.slice(0, cut), value = text.slice(cut + 1), has = (name) => name.toLowerCase().includes(part);
  const isLabel = cut > 0 && (value === UNLABELLED || rows.some((row) => Object.hasOwn(row.labels, label)));
  const matches = isLabel
    ? (row) => (row.labels[label] ?? UNLABELLED) === value
    : (row) => has(row.symbol) || Object.values(row.labels).some(has);
  return rows.filter((row) => matches(row) && (!flagged.checked || Object.keys(row.quality).length));
}

/** The list is asked for less often than the headline is pushed, so it shows a time of its own. */
function showNote() {
  const shown = grid.rows.length === rows.length ? "" : `${units(grid.rows.length)} of `;
  const text = answer ? `${shown}${count(rows.length, "position")} at ${timeOfDay(answer.as_of)}` : "";
  const noShares = answer?.var === null ? `; ${answer.model} gives no shares of VaR here` : "";
  setCell(byId("positions-note"), failure
    ? { text: `✕ Not current: ${failure.message}`, kind: "breach" }
    : { text: text + noShares, kind: "quiet" });
  byId("holdings").classList.toggle("old", Boolean(failure));
  byId("export-positions").disabled = !grid.rows.length || Boolean(failure);
}

/** What does not fit in a row, where a finger or the keyboard can reach it. */
function showDetail(row) {
  const facts = !row ? [] : [
    `${row.symbol}: ${units(row.quantity)} at ${price(row.mark)} ${row.currency}`,
    row.marked_at && `${SOURCES[row.source]} ${zoned(row.marked_at)} (${duration(row.age)})`,
    row.exposure !== null && `Exposure ${amount(row.exposure)}`,
    ...Object.entries(row.labels).map(([label, value]) => `${label}=${value}`),
    ...describe(row.quality),
  ];
  setText(byId("position-detail"), facts.filter(Boolean).join(" · "));
}
