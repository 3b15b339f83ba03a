// The book tree.

import { problemsCell, saveCsv } from "../shared/csv.js";
import { desk, isCurrent, measureOf } from "../shared/desk.js";
import { byId, element, fill, setAttribute, setCell, setText } from "../shared/dom.js";
import { amount, count, measureName, numberCell, signed } from "../shared/format.js";
import { STATES, useCells, usesOf } from "../shared/limits.js";
import { Outline, backtestOf } from "./outline.js";
import { lightCell, qualityCell } from "../shared/quality.js";
import { RowWindow } from "../shared/window.js";

const HEADINGS = [
  ["name", "Book", ""], ["var", "VaR", "number"], ["es", "ES", "number"], ["pnl", "Day P&L", "number"],
  ["use", "Limit use", "number use"], ["state", "State", ""], ["data", "Data", ""], ["backtest", "Backtest", ""],
];
// Rows that are sorted by a live figure move no more often than this, and never under the pointer.
const REORDER_MS = 2000;

const tree = byId("tree"), body = byId("tree-rows"), outline = new Outline();
const inView = new RowWindow(tree, body, (row, place) => drawRow(row, rows[place], place), drew);
let rows = [], orderedAt = -Infinity, figureWidth = 10;

export function startTree(select) {
  byId("tree-head").append(...HEADINGS.map(([key, text, className]) => element(
    "div", { role: "columnheader", className },
    element("button", { className: "plain", onclick: () => sortBy(key) }, text),
  )));
  sortBy("name", false);
  byId("search").oninput = byId("exceptions").onchange = () => {
    outline.search = byId("search").value.trim();
    outline.onlyExceptions = byId("exceptions").checked;
    tree.scrollTop = 0;
    showTree();
  };
  byId("search").onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== "ArrowDown") return;
    event.preventDefault();
    const match = rows.find((node) => node.path.toLowerCase().includes(outline.search.toLowerCase()));
    if (match) select(match.path);
    tree.focus();
  };
  body.onclick = (event) => {
    const node = outline.nodes.get(event.target.closest(".line")?.dataset.book);
    if (!node) return;
    const onArrow = event.target.matches(".name") && event.offsetX < 22 + 14 * node.depth;
    if (node.children.length && (onArrow || event.detail === 2)) setOpen(node, !outline.isOpen(node));
    select(node.path);
  };
  tree.onkeydown = (event) => event.target === tree && navigate(event, select);
  byId("export-books").onclick = () => saveCsv(["books"], rows.map((node) => exported(node.path)));
}

export function showTree() {
  const isDue = outline.sort.key !== "name" && performance.now() - orderedAt > REORDER_MS && !body.matches(":hover");
  if (outline.update() || isDue || orderedAt === -Infinity) {
    outline.order();
    orderedAt = performance.now();
  }
  rows = outline.rows();
  const total = count(outline.nodes.size, "book");
  setText(byId("shown"), outline.filtered ? `${rows.length} of ${total}` : total);
  byId("tree-empty").hidden = rows.length > 0 || !desk.status;
  setText(byId("tree-empty"), outline.nodes.size ? "No book matches." : "No books yet. Send positions with stream-risk load.");
  setAttribute(tree, "aria-rowcount", rows.length + 1);
  inView.show(rows.length);
}

export const firstBook = () => rows[0]?.path;

/** Open a book's ancestors, and scroll to it. */
export function reveal(path) {
  for (let node = outline.nodes.get(path)?.parent; node?.path; node = node.parent) outline.collapsed.delete(node.path);
  showTree();
  const place = rows.findIndex((node) => node.path === path);
  if (place >= 0) inView.reveal(place);
}

function sortBy(key, descending = outline.sort.key === key ? !outline.sort.descending : key !== "name" && key !== "pnl") {
  outline.sort = { key, descending };
  orderedAt = -Infinity;
  HEADINGS.forEach(([own], i) => setAttribute(
    byId("tree-head").children[i], "aria-sort", own === key ? (descending ? "descending" : "ascending") : undefined,
  ));
  showTree();
}

function setOpen(node, open) {
  outline.collapsed[open ? "delete" : "add"](node.path);
  showTree();
}

function navigate(event, select) {
  const place = rows.findIndex((node) => node.path === desk.selected), node = rows[place];
  const next = inView.step(event.key, place);
  if (next !== undefined) {
    select(rows[next].path);
  } else if (event.key === "ArrowRight" && node) {
    setOpen(node, true);
  } else if (event.key === "ArrowLeft" && node) {
    if (node.children.length && outline.isOpen(node) && !outline.filtered) setOpen(node, false);
    else if (node.parent.path) select(node.parent.path);
  } else {
    return;
  }
  event.preventDefault();
}

function exported(book) {
  const result = desk.results.get(book), measure = measureOf(result), [use] = usesOf(book);
  return {
    book, var: measure?.var, es: measure?.es, day_pnl: result?.day_pnl, value: result?.value,
    gross_exposure: result?.gross_exposure, net_exposure: result?.net_exposure,
    worst_limit: use?.id, use: use?.use, state: use?.state, quality: problemsCell(result?.quality ?? {}),
    measure: desk.measure && measureName(desk.measure), currency: result?.currency, as_of: result?.as_of, current: isCurrent(book),
  };
}

function drew() {
  // The columns only ever widen, so that they hold still and no number is cut.
  tree.style.setProperty("--figure", `${figureWidth + 1}ch`);
  setAttribute(tree, "aria-activedescendant", body.querySelector('[aria-selected="true"]')?.id);
}

function drawRow(row, node, place) {
  const { path } = node, result = desk.results.get(path), measure = measureOf(result);
  const open = outline.isOpen(node), [use] = usesOf(path), test = backtestOf(result);
  const attributes = {
    "role": "row", "id": `row-${place}`, "data-book": path, "aria-rowindex": place + 2, "aria-level": node.depth + 1,
    "aria-selected": path === desk.selected, "aria-expanded": node.children.length ? open : undefined,
    "class": desk.outOfDate.has(path) ? "line old" : "line",
  };
  for (const [name, value] of Object.entries(attributes)) setAttribute(row, name, value);
  row.style.setProperty("--depth", node.depth);

  const figures = [amount(measure?.var), amount(measure?.es), signed(result?.day_pnl)];
  figureWidth = Math.max(figureWidth, ...figures.map((text) => text.length));
  const limit = use ? useCells(use) : ["", "", ""];
  const within = open ? "ok" : outline.stateWithin(node);
  if (STATES[within].rank > STATES[use?.state ?? "ok"].rank) {
    limit[2] = { text: `${STATES[within].sign} inside`, kind: within, title: `${STATES[within].word} in a book below` };
  }
  const cells = [
    { text: node.name, kind: "name", title: path },
    ...figures.map((text) => numberCell(text)),
    ...limit,
    qualityCell(result?.quality ?? {}),
    test ? lightCell(test, `${test.exceedances}/${test.days}`) : "",
  ];
  fill(row, "div", cells, (cell, content) => {
    setAttribute(cell, "role", "gridcell");
    setCell(cell, content);
  });
}
