// A stress test of the selected book, under a scenario that is not saved or the worst one in a region.

import { addDimensions, offerLabels } from "./dimensions.js";
import { isShown, onOpen } from "./tabs.js";
import { post } from "../shared/api.js";
import { problemsCell, saveCsv } from "../shared/csv.js";
import { desk } from "../shared/desk.js";
import { byId, element, fill, fillTable, setCell } from "../shared/dom.js";
import { amount, count, decimal, level, nameCell, numberCell, price, signed, zoned } from "../shared/format.js";
import { asks, number } from "../shared/forms.js";
import { Grid, figures } from "../shared/grid.js";
import { describe, qualityLines } from "../shared/quality.js";

/** The ways to give a shock: the words for it, and the shock of a given size. */
const MOVES = {
  percent: ["%", (percent) => ({ percent })],
  change: ["change", (change) => ({ change })],
  level: ["new level", (level) => ({ level })],
  spread: ["bp of spread", (points) => ({ change: points / 10_000, implied: true })],
  volatility: ["vol points", (points) => ({ change: points / 100, implied: true })],
};

/**
 * The kinds of test, by the value of their radio button and the `data-kind` of their fields. Each
 * gives a promise of what `show` takes.
 */
const KINDS = {
  shocks: () => run(readShocks()),
  period: () => run(readPeriod()),
  worst: findWorst,
};
const MOVES_SHOWN = 8;

const form = byId("stress-form"), fields = form.elements;
const grid = new Grid(byId("stress-parts"), [
  { title: "Part", cell: (row) => nameCell(row.name, "name") },
  figures("P&L", "pnl", signed, { total: signed }),
], { sortBy: "P&L", descending: false });

const forget = asks(form, {
  ask: () => KINDS[fields.kind.value](),
  show,
  fail: (error) => show({ verdict: { text: `✕ Not run: ${error.message}`, kind: "breach" } }),
  hide: () => (byId("stress-answer").hidden = true),
});

export function restartStress() {
  forget();
  if (isShown("stress-test")) offerLabels(fields.by);
}

addDimensions(fields.by);
addShock();
onOpen("stress-test", () => offerLabels(fields.by));
byId("add-shock").onclick = () => addShock().firstChild.focus();
form.onchange = () => {
  for (const part of form.querySelectorAll("[data-kind]")) part.hidden = part.dataset.kind !== fields.kind.value;
};

function addShock() {
  const input = (placeholder, ariaLabel) => element("input", { placeholder, ariaLabel, maxLength: 128 });
  const units = Object.entries(MOVES).map(([value, [words]]) => element("option", { value }, words));
  return byId("shocks").appendChild(element(
    "div", { className: "fields" },
    input("Symbol or curve", "Symbol to shock"), input("Move ±", "Size of the move"),
    element("select", { ariaLabel: "Unit of the move" }, ...units),
  ));
}

function readShocks() {
  const shocks = new Map(), said = [];
  for (const row of byId("shocks").children) {
    const [symbol, size, unit] = [...row.children].map((input) => input.value.trim());
    if (!symbol && !size) continue;
    if (!symbol) throw new Error(`give the symbol that moves by ${size}`);
    if (shocks.has(symbol)) throw new Error(`${symbol} is shocked twice`);
    const [words, shock] = MOVES[unit];
    shocks.set(symbol, shock(number(`move of ${symbol}`, size)));
    said.push(`${symbol} ${size} ${words}`);
  }
  if (!shocks.size) throw new Error("give a symbol and a move");
  const predictive = fields.predictive.checked;
  const about = `${said.join(", ")}, and all else ${predictive ? "as predicted" : "unchanged"}`;
  return { about, name: "shocks", shocks: Object.fromEntries(shocks), predictive };
}

function readPeriod() {
  const start = fields.start.value, end = fields.end.value;
  if (!start || !end || start >= end) throw new Error("give a date to start from, and a later one to end at");
  return { about: `The moves from ${start} to ${end}`, name: "period", start, end };
}

const run = ({ about, ...scenario }) => ask({ scenarios: [scenario] }, () => about);

/** The value of the `region` field names a field of the request, and gives its value. */
async function findWorst() {
  const [name, size] = fields.region.value.split("=");
  const region = { [name]: Number(size), horizon: number("number of days", fields.horizon.value.trim()) };
  const answer = await ask({ maximum_loss: region }, ({ maximum_loss: found }) => (
    `The worst of the ${found.model} ${found.horizon}-day moves of ${count(found.dimensions, "independent factor")} `
    + `within ${decimal(found.radius, 2)} σ${found.confidence ? `, which are ${level(found.confidence)} of all outcomes` : ""}`
  ));
  const { loss, distance, time_decay: decay, moves } = answer.report.maximum_loss;
  if (answer.report.stress[0].pnl !== null) answer.verdict = `Maximum loss ${amount(loss)}, at a distance of ${decimal(distance, 2)} σ`;
  if (decay) answer.lines.push({ text: `Its P&L includes ${signed(decay)} of time decay.`, kind: "quiet" });
  return { ...answer, moves };
}

/** `inWords(report)` says what the scenario was. */
async function ask(question, inWords) {
  const book = desk.selected, by = fields.by.value, asOf = desk.status?.as_of;
  const [report] = await post("stress", { ...question, book, by: [by] }), about = inWords(report);
  const { stress: [{ scenario, pnl, covered_pnl: covered, missing }], drilldowns, quality, currency } = report;
  const problems = pnl === null ? { missing, ...quality } : quality;
  return {
    report,
    verdict: pnl === null
      ? { text: `! P&L of only part of the book: ${signed(covered)}. ${describe({ missing })[0]}`, kind: "warning" }
      : `P&L ${signed(pnl)}`,
    lines: [...qualityLines(quality), { text: `${about}. In ${book}, as of ${zoned(asOf)}. It does not update.`, kind: "quiet" }],
    parts: Object.entries(drilldowns[scenario]?.[by] ?? {}).map(([name, part]) => ({ name, pnl: part })),
    common: { book, scenario: about, by, currency, as_of: asOf, quality: problemsCell(problems) },
  };
}

/** A headline, lines of notes, any moves that were found, each part's P&L, and the fields that every exported row has. */
function show({ verdict, lines = [], moves = [], parts = [], common }) {
  setCell(byId("stress-verdict"), verdict);
  fill(byId("stress-notes"), "li", lines);
  byId("stress-answer").hidden = false;
  byId("stress-parts").hidden = byId("export-stress").hidden = !parts.length;
  showMoves(moves, common);
  grid.show(parts);
  byId("export-stress").onclick = () => (
    saveCsv(["stress", common.book], grid.rows.map(({ name, pnl }) => ({ part: name, pnl, ...common })))
  );
}

/** The table has the moves that matter most, and the export has them all. */
function showMoves(moves, common) {
  const largest = moves.toSorted((a, b) => Math.abs(b.pnl) - Math.abs(a.pnl)).slice(0, MOVES_SHOWN);
  const rows = largest.sort((a, b) => a.pnl - b.pnl).map((move) => [
    nameCell(move.implied ? `${move.symbol} (implied)` : move.symbol),
    numberCell(price(move.mark)),
    numberCell(price(move.level)),
    numberCell(move.percent === null ? decimal(move.level - move.mark, 4, "exceptZero") : `${decimal(move.percent, 2, "exceptZero")}%`),
    numberCell(decimal(move.deviations, 1, "exceptZero")),
    numberCell(signed(move.pnl)),
  ]);
  fillTable(byId("stress-moves"), ["Factor", "Now", "Worst case", "Move", "Std. dev.", "P&L alone"], rows);
  const button = byId("export-moves");
  button.hidden = !moves.length;
  button.textContent = `CSV of ${count(moves.length, "move")}`;
  button.onclick = () => saveCsv(["maximum-loss", common.book], moves.map((move) => ({ ...move, ...common })));
}
