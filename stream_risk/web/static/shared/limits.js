// The state of limits, and the words and signs for it.

import { desk, isCurrent } from "./desk.js";
import { measureName, numberCell, percent } from "./format.js";
import { describe } from "./quality.js";

export const STATES = {
  ok: { rank: 0, sign: "✓", word: "OK" },
  unknown: { rank: 1, sign: "?", word: "Unknown" },
  warning: { rank: 2, sign: "▲", word: "Warning" },
  breach: { rank: 3, sign: "■", word: "BREACH" },
};

const MEASURES = {
  var: "VaR", es: "ES", stress: "Stress loss", day_loss: "Day loss",
  gross_exposure: "Gross exposure", net_exposure: "Net exposure",
};

// A full meter is this much of the limit, which leaves room to see by how much it is passed.
const METER_SPAN = 1.25;

/** Each limit of a book with its use, worst first. Without a current result, none is `ok`. */
export function usesOf(book) {
  const uses = desk.results.get(book)?.limits ?? [];
  return (desk.limitsByBook.get(book) ?? []).map((definition) => {
    const { id, measure, limit, temporary_limit: raised } = definition;
    // Another measure or amount means that the result is older than the definition.
    const use = uses.find((u) => u.id === id && u.measure === measure && (u.limit === limit || u.limit === raised));
    if (!use) {
      const inForce = Date.parse(definition.expires) > Date.parse(desk.status.time) ? raised : limit;
      return { definition, id, value: null, limit: inForce, use: null, state: "unknown", problems: { no_result: [] } };
    }
    if (isCurrent(book)) return { definition, ...use };
    const state = use.state === "ok" ? "unknown" : use.state;
    return { definition, ...use, state, problems: { ...use.problems, out_of_date: [] } };
  }).sort((a, b) => severity(b) - severity(a));
}

/** Orders by state, and then by use. */
export const severity = (use) => STATES[use.state].rank + 0.5 + Math.atan(use.use ?? 0) / Math.PI;

/** A measure that has no wording here is shown by its own name. */
export const measureWord = (measure) => MEASURES[measure] ?? measure;
export const isModelled = (measure) => measure === "var" || measure === "es";

export function figureName(limit) {
  if (limit.measure === "stress") return `Loss if ${limit.scenario}`;
  return measureWord(limit.measure) + (isModelled(limit.measure) ? ` ${measureName(limit)}` : "");
}

export function stateCell(state, problems = {}) {
  const { sign, word } = STATES[state];
  const doubts = describe(problems).join("\n");
  return { text: `${sign} ${word}${doubts && state !== "unknown" ? " ?" : ""}`, kind: state, title: doubts || undefined };
}

export function useCells(use) {
  const title = `${use.id}: ${figureName(use.definition)}`;
  return [
    { kind: `meter ${use.state}`, share: (use.use ?? 0) / METER_SPAN, mark: 1 / METER_SPAN, title },
    { ...numberCell(percent(use.use), use.state === "ok" ? "" : use.state), title },
    stateCell(use.state, use.problems),
  ];
}
