// Writing to the page. Everything goes in as text, and only what differs is touched.

const SVG = "http://www.w3.org/2000/svg";
// In a name, these would reverse the digits that follow it.
const DIRECTION_MARKS = /[\u202a-\u202e\u2066-\u2069]/g;

export const byId = (id) => document.getElementById(id);

export function setText(node, text) {
  const shown = text.replace(DIRECTION_MARKS, "\ufffd");
  if (node.textContent !== shown) node.textContent = shown;
}

export function setAttribute(node, name, value) {
  if (value === undefined) node.removeAttribute(name);
  else if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function shape(tag, attributes, text = "") {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  setText(node, text);
  return node;
}

/** A cell is text, or `{text, kind, title, share, mark}`. The last two draw a meter. */
export function setCell(node, cell) {
  const { text = "", kind, title, share, mark } = typeof cell === "string" ? { text: cell } : cell;
  setText(node, text);
  setAttribute(node, "class", kind);
  setAttribute(node, "title", title);
  for (const [name, value] of [["--share", share], ["--mark", mark]]) {
    const written = value === undefined ? "" : Math.min(Math.max(value, 0), 1).toFixed(3);
    if (node.style.getPropertyValue(name) !== written) node.style.setProperty(name, written);
  }
}

/** Give `parent` one child for each item. */
export function fill(parent, tag, items, write = setCell) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, i) => write(parent.children[i] ?? parent.appendChild(element(tag)), item));
}

/** A heading takes the alignment of the cell below it. A table with no rows is left empty. */
export function fillTable(table, headings, rows) {
  if (!rows.length) return table.replaceChildren();
  const head = headings.map((text, i) => ({
    text,
    kind: rows[0][i].kind?.includes("number") ? "number" : undefined,
  }));
  fill(table.createTHead(), "tr", [head], (row, cells) => fill(row, "th", cells));
  fill(table.tBodies[0] ?? table.createTBody(), "tr", rows, (row, cells) => fill(row, "td", cells));
}
