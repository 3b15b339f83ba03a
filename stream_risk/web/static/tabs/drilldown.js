// The selected book's VaR, split by one or two dimensions. This holds up the worker, so it is never polled.

import { LABEL, addDimensions, offerLabels } from "./dimensions.js";
import { findPositions } from "./positions.js";
import { isShown, onOpen } from "./tabs.js";
import { post } from "../shared/api.js";
import { problemsCell, saveCsv } from "../shared/csv.js";
import { desk } from "../shared/desk.js";
import { byId, fill, setText } from "../shared/dom.js";
import { amount, measureName, nameCell, percent, signed, zoned } from "../shared/format.js";
import { asks } from "../shared/forms.js";
import { Grid, figures } from "../shared/grid.js";
import { qualityLines } from "../shared/quality.js";

const form = byId("drilldown-form"), { first, second } = form.elements, link = byId("open-part");
const share = (value) => percent(value, 0);

const grid = new Grid(byId("parts"), [
  { title: "Part", cell: (row) => nameCell(row.name, "name") },
  figures("To VaR", "component_var", amount, { total: amount, hint: "Its additive share of the book's VaR" }),
  figures("Share", "share", share, { total: share, minor: true }),
  figures("To ES", "component_es", amount, { total: amount, minor: true, hint: "Its additive share of the book's ES" }),
  figures("Alone", "standalone_var", amount, { hint: "The VaR of the part alone" }),
  figures("If removed", "removal_var", signed, { hint: "How the book's VaR would change without it" }),
], { sortBy: "To VaR", descending: true, onCurrent: offerLink, onOpen: (row) => row.link?.open() });

const forget = asks(form, {
  ask: () => {
    const by = [...new Set([first.value, second.value].filter(Boolean))].join("+");
    return post("explain", { book: desk.selected, by: [by], ...desk.measure });
  },
  show,
  fail: (error) => clear({ text: `✕ No drill-down: ${error.message}`, kind: "breach" }),
  hide: () => clear({ text: "Press Show to compute it.", kind: "quiet" }),
});

export function restartDrilldown() {
  forget();
  if (isShown("drilldown")) offerLabels(first, second);
}

addDimensions(first);
addDimensions(second);
form.onchange = () => form.requestSubmit();
onOpen("drilldown", () => {
  offerLabels(first, second);
  form.requestSubmit();
});

function clear(note) {
  fill(byId("drilldown-notes"), "li", [note]);
  byId("parts").hidden = byId("export-parts").disabled = true;
  grid.show([]);
}

function show({ book, currency, as_of: asOf, measure, drilldowns, quality }) {
  const [[by, { parts, diversification }]] = Object.entries(drilldowns);
  const basis = `VaR ${amount(measure.var)} by ${measureName(measure)}, which is ${amount(diversification)} less than `
    + `that of the parts alone. As of ${zoned(asOf)}. It does not update.`;
  fill(byId("drilldown-notes"), "li", [...qualityLines(quality), { text: basis, kind: "quiet" }]);
  byId("parts").hidden = byId("export-parts").disabled = false;
  grid.show(parts.map((part) => (
    { ...part, share: measure.var ? part.component_var / measure.var : null, link: linkOf(book, by, part.name) }
  )));
  const common = { book, by, measure: measureName(measure), currency, as_of: asOf, quality: problemsCell(quality) };
  byId("export-parts").onclick = () => saveCsv(
    ["drilldown", book], grid.rows.map(({ name, link: _, ...rest }) => ({ part: name, ...rest, ...common })),
  );
}

/** The way from a part to what it is made of, if there is one. */
function linkOf(book, by, name) {
  if (by === "book" && name !== book) {
    return { text: `Select ${name}`, open: () => (location.hash = new URLSearchParams({ book: name })) };
  }
  if (by !== first.value || !by.startsWith(LABEL)) return null;
  return { text: `Positions in ${name}`, open: () => findPositions(`${by.slice(LABEL.length)}=${name}`) };
}

function offerLink(row) {
  link.hidden = !row?.link;
  setText(link, row?.link?.text ?? "");
  link.onclick = row?.link?.open;
}
