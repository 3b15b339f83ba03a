// Data problems and backtest lights in words.

import { count, level } from "./format.js";

const MEANINGS = {
  unpriced: "NOT COUNTED, for want of a price or an FX rate",
  no_history: "RISK NOT COUNTED, for want of a history",
  refused_terms: "TERMS REFUSED",
  outside_model: "WRONG VALUE, as the volatility does not fit the rate or price",
  changed_terms: "CURRENCY OR MULTIPLIER REPLACED today for",
  rejected: "HOLDINGS MAY BE WRONG, as these records were rejected",
  partial_snapshot: "HOLDINGS MAY BE OLD, as part of a snapshot is missing for",
  unmodelled_volatility: "VOLATILITY RISK NOT COUNTED, for want of a surface or a history",
  unmodelled_spread: "SPREAD RISK NOT COUNTED, for want of a spread curve or a history",
  no_close: "No close of its own, so day P&L runs from the model's price",
  stale: "Stale price",
  suspect: "Last tick held as suspect",
  non_linear: "Not linear, so use delta-gamma or a simulation; the convexity is in",
  higher_order: "Too curved for delta-gamma, so use monte-carlo; the error is in",
  model_input: "A state, implied volatility or long-run level is missing, stale or implausible",
  few_scenarios: "Confidence beyond the worst scenario of",
  fit_failed: "The fit failed, so a simpler figure stands in for",
  nonsynchronous: "Closes are hours apart, so figures over several days are off; declare the markets of",
  pending: "Not yet recomputed",
  jump: "Jump that may be a bad price or a split",
  gaps: "Many missing closes",
  proxied: "History filled from a proxy",
  missing: "No move known for",
  no_result: "The book has no result for this limit",
};
const OMISSIONS = ["rejected", "partial_snapshot", "changed_terms", "unpriced", "no_history", "refused_terms", "outside_model"];
const LIGHTS = { green: ["ok", "✓"], yellow: ["warning", "▲"], red: ["breach", "■"] };
const NAMES_SHOWN = 12;

/** A line for each kind. One that has no wording here is shown by its own name. */
export function describe(problems) {
  return Object.entries(problems).map(([kind, names]) => {
    const meaning = MEANINGS[kind] ?? kind[0].toUpperCase() + kind.slice(1).replaceAll("_", " ");
    const listed = names.slice(0, NAMES_SHOWN).join(", ") + (names.length > NAMES_SHOWN ? ", and more" : "");
    return listed ? `${meaning}: ${listed}` : meaning;
  });
}

/** How grave the problems are: its rank, sign, word and style. */
export function gravity(problems) {
  if (OMISSIONS.some((kind) => kind in problems)) return [3, "!", "Part", "breach"];
  if ("stale" in problems) return [2, "!", "Stale", "warning"];
  return Object.keys(problems).length ? [1, "*", "Note", "quiet"] : [0, "", "", ""];
}

export function qualityCell(problems) {
  const [rank, sign, word, kind] = gravity(problems);
  return rank ? { text: `${sign} ${word}`, kind: `small ${kind}`, title: describe(problems).join("\n") } : "";
}

export function qualityLines(problems) {
  return Object.entries(problems)
    .map(([kind, names]) => [gravity({ [kind]: names }), describe({ [kind]: names })[0]])
    .sort((a, b) => b[0][0] - a[0][0])
    .map(([[, sign, , kind], text]) => ({ text: `${sign} ${text}`, kind }));
}

export function lightCell(test, text) {
  const [kind, sign] = LIGHTS[test.light];
  const title = `${test.model} ${level(test.confidence)}: ${count(test.exceedances, "exceedance")} in ${count(test.days, "day")}, ${test.light} zone`;
  return { text: `${sign} ${text}`, kind: `small ${kind}`, title };
}
