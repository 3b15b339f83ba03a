// The ways to split a book: those that every book has, and the labels of what it holds.

import { get } from "../shared/api.js";
import { desk } from "../shared/desk.js";
import { element, setText } from "../shared/dom.js";
import { byName } from "../shared/format.js";

export const LABEL = "label:";

const STANDARD = {
  "book": "Book", "position": "Position", "risk-type": "Risk type", "currency": "Currency",
  "factor": "Risk factor", "bucket": "Curve node",
};

function option(value) {
  const node = element("option", { value });
  setText(node, STANDARD[value] ?? value.slice(LABEL.length));
  return node;
}

export const addDimensions = (select) => select.append(...Object.keys(STANDARD).map(option));

/** Offer the selected book's labels too. A label that is chosen stays, whatever the book holds. */
export async function offerLabels(...selects) {
  const book = desk.selected;
  const { positions } = await get("positions", { book }).catch(() => ({}));
  if (!positions || book !== desk.selected) return;
  const labels = new Set(positions.flatMap((row) => Object.keys(row.labels).map((name) => LABEL + name)));
  for (const select of selects) {
    const chosen = select.value, own = new Set(chosen.startsWith(LABEL) ? [...labels, chosen] : labels);
    select.querySelector("optgroup")?.remove();
    if (own.size) select.append(element("optgroup", { label: "Labels" }, ...[...own].sort(byName).map(option)));
    select.value = chosen;
  }
}
