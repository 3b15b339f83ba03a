// The selected book's figures, limits, models, backtest and stress results.

import { desk, measureOf, sameMeasure } from "../shared/desk.js";
import { byId, element, fill, fillTable, setText } from "../shared/dom.js";
import { amount, level, measureName, moment, nameCell, numberCell, signed, zoned } from "../shared/format.js";
import { figureName, useCells, usesOf } from "../shared/limits.js";
import { describe, lightCell, qualityLines } from "../shared/quality.js";

export function showBook() {
  const book = desk.selected, result = desk.results.get(book), measure = measureOf(result);
  byId("book").classList.toggle("old", desk.outOfDate.has(book));
  setText(byId("book-name"), book);
  setText(byId("book-time"), result ? `As of ${zoned(result.as_of)}, closes to ${result.close_date ?? "no date"}` : "");
  const headline = [
    ["VaR", amount(measure?.var)], ["ES", amount(measure?.es)], ["Day P&L", signed(result?.day_pnl)],
    ["Value", amount(result?.value)], ["Gross", amount(result?.gross_exposure)], ["Net", amount(result?.net_exposure)],
  ];
  fill(byId("headline"), "div", headline, (pair, texts) => {
    if (!pair.firstChild) pair.append(element("dt"), element("dd"));
    texts.forEach((text, i) => setText(pair.children[i], text));
  });
  const absent = { text: "? This book has no result. Check its name, and that it has positions.", kind: "unknown" };
  fill(byId("quality"), "li", result ? qualityLines(result.quality) : [absent]);
  showLimits(usesOf(book));
  showModels(result?.measures ?? []);
  showStress(result?.stress ?? []);
  fillTable(byId("backtest"), ["Backtest", "Exceeded", "Days", "Zone"], (result?.backtest ?? []).map((test) => [
    nameCell(`${test.model} ${level(test.confidence)}`),
    numberCell(String(test.exceedances)),
    numberCell(String(test.days)),
    lightCell(test, test.light),
  ]));
}

function showLimits(uses) {
  // By id, so that the rows hold still as their use changes.
  const rows = uses.sort((a, b) => a.id.localeCompare(b.id)).map((use) => {
    const { definition } = use;
    const raised = use.limit === definition.temporary_limit ? [`Raised until ${zoned(definition.expires)}`] : [];
    return [
      nameCell(use.id, "name"),
      nameCell([figureName(definition), ...raised, ...describe(use.problems)].join(". ")),
      numberCell(amount(use.value)),
      numberCell(amount(use.limit)),
      ...useCells(use),
    ];
  });
  fillTable(byId("limits"), ["Limit", "On", "Now", "Allowed", "", "Use", "State"], rows);
  byId("limits").parentNode.hidden = !rows.length;
}

function showModels(measures) {
  const largest = Math.max(...measures.map((m) => m.var)) || 1;
  fillTable(byId("models"), ["Model", "", "VaR", "ES"], measures.map((m) => [
    nameCell(measureName(m) + (m.as_of ? ` at ${moment(m.as_of).slice(11)}` : ""), "name"),
    { kind: desk.measure && sameMeasure(m, desk.measure) ? "meter first" : "meter ok", share: m.var / largest },
    numberCell(amount(m.var)),
    numberCell(amount(m.es)),
  ]));
}

function showStress(results) {
  const rows = results.map(({ scenario, pnl, covered_pnl: covered, missing }) => [
    nameCell(scenario),
    pnl === null
      ? { ...numberCell(`! Part ${signed(covered)}`, "warning"), title: describe({ missing })[0] }
      : numberCell(signed(pnl)),
  ]);
  const none = [{ text: "No saved scenarios", kind: "wide quiet" }, numberCell("")];
  fillTable(byId("stress"), ["Stress scenario", "P&L"], rows.length ? rows : [none]);
}
