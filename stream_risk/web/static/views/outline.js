// Which books the tree lists, and in what order.

import { desk, measureOf } from "../shared/desk.js";
import { byName } from "../shared/format.js";
import { STATES, severity, usesOf } from "../shared/limits.js";
import { gravity } from "../shared/quality.js";
import { maySee } from "../shared/rights.js";

const worst = (path) => usesOf(path)[0];

export const backtestOf = (result) => desk.measure && result?.backtest.find(
  (test) => test.model === desk.measure.model && test.confidence === desk.measure.confidence,
);

const SORT_KEYS = {
  var: (path) => measureOf(desk.results.get(path))?.var,
  es: (path) => measureOf(desk.results.get(path))?.es,
  pnl: (path) => desk.results.get(path)?.day_pnl,
  use: (path) => worst(path)?.use,
  state: (path) => worst(path) && severity(worst(path)),
  data: (path) => gravity(desk.results.get(path)?.quality ?? {})[0],
  backtest: (path) => backtestOf(desk.results.get(path))?.exceedances,
};

export class Outline {
  search = "";
  onlyExceptions = false;
  sort = { key: "name", descending: false };
  collapsed = new Set();
  nodes = new Map();
  #root = { children: [] };
  #revision = -1;
  #me = null;

  get filtered() {
    return this.search !== "" || this.onlyExceptions;
  }

  /** Follow the set of books. One that has only a limit is listed too. True if it changed. */
  update() {
    if (this.#revision === desk.revisions.books && this.#me === desk.me) return false;
    this.#revision = desk.revisions.books;
    const paths = new Set([...desk.results.keys(), ...desk.limitsByBook.keys(), ...desk.outOfDate]);
    const same = this.#me === desk.me && [...paths].every((path) => this.nodes.has(path))
      && [...this.nodes.values()].every((node) => node.children.length || paths.has(node.path));
    if (same) return false;
    this.#me = desk.me;
    this.nodes = new Map();
    this.#root = { children: [], depth: -1 };
    for (const path of paths) this.#node(path);
    return true;
  }

  /** Sort each book's children. What has no figure goes last, in either direction. */
  order() {
    const { key, descending } = this.sort;
    const sign = descending ? -1 : 1;
    for (const node of this.nodes.values()) node.key = SORT_KEYS[key]?.(node.path) ?? null;
    const compare = key === "name"
      ? (a, b) => sign * byName(a.name, b.name)
      : (a, b) => (a.key === null) - (b.key === null) || sign * (a.key - b.key) || byName(a.name, b.name);
    for (const node of [this.#root, ...this.nodes.values()]) node.children.sort(compare);
  }

  /** The books to list. A match keeps its ancestors, and opens them. */
  rows() {
    const rows = [], part = this.search.toLowerCase();
    const visit = (node) => {
      const place = rows.push(node);
      if (this.isOpen(node)) node.children.forEach(visit);
      const matches = node.path.toLowerCase().includes(part)
        && (!this.onlyExceptions || (worst(node.path)?.state ?? "ok") !== "ok");
      if (!matches && rows.length === place) rows.pop();
    };
    this.#root.children.forEach(visit);
    return rows;
  }

  isOpen(node) {
    return this.filtered || !this.collapsed.has(node.path);
  }

  /** The worst state among a book's descendants, so that closing it hides no breach. */
  stateWithin(node) {
    return node.children
      .flatMap((child) => [worst(child.path)?.state ?? "ok", this.stateWithin(child)])
      .reduce((a, b) => (STATES[b].rank > STATES[a].rank ? b : a), "ok");
  }

  #node(path) {
    if (!this.nodes.has(path)) {
      // The highest book that the user may see is at the top, under its whole path.
      const last = path.lastIndexOf("/"), cut = last >= 0 && maySee(path.slice(0, last)) ? last : -1;
      const parent = cut < 0 ? this.#root : this.#node(path.slice(0, cut));
      const node = { path, name: path.slice(cut + 1), depth: parent.depth + 1, parent, children: [] };
      parent.children.push(node);
      this.nodes.set(path, node);
    }
    return this.nodes.get(path);
  }
}
