// A sortable table of any length, with a row of totals. Each row has a distinct `name`.

import { element, setAttribute, setCell } from "./dom.js";
import { byName, numberCell } from "./format.js";
import { RowWindow } from "./window.js";

const hasPointer = matchMedia("(hover: hover)");
/** In digits, of which a comma or a point takes half the room. */
const widthOf = (text) => (text.length + text.replace(/[,.]/g, "").length) / 2;

/** A column of the numbers in the rows' `field`. `written` makes one into text. */
export const figures = (title, field, written, more = {}) => ({
  title, number: true, value: (row) => row[field], cell: (row) => numberCell(written(row[field])), ...more,
});

function cellOf(column, ...rest) {
  const node = element("div", ...rest);
  node.toggleAttribute("data-minor", Boolean(column.minor));
  return node;
}

export class Grid {
  /** In the order shown. */
  rows = [];
  #node;
  #columns;
  #widths;
  #head = element("div", { className: "line head", role: "row", ariaRowIndex: 1 });
  #body = element("div", { className: "rows", role: "rowgroup" });
  #foot = element("div", { className: "line foot", role: "row", hidden: true });
  #window;
  #sort;
  #ranks = new Map();
  #current = null;
  #onCurrent;

  /**
   * A column has a `title`, a `value(row)` to sort by and a `cell(row)`, and may have a `hint`. One
   * that is a `number` aligns right, and with `total` it is summed. A `minor` one is left out on a
   * phone. The first holds the name.
   * `onCurrent(row)` follows the cursor, and `onOpen(row)` is for Enter or a double click.
   */
  constructor(node, columns, { sortBy, descending, onCurrent = () => {}, onOpen = () => {} }) {
    this.#node = Object.assign(node, { role: "grid", tabIndex: 0 });
    this.#columns = columns;
    this.#onCurrent = onCurrent;
    this.#widths = columns.map(({ title }) => title.length + 1);
    this.#head.append(...columns.map((column) => cellOf(
      column, { role: "columnheader", className: column.number ? "number" : "", title: column.hint ?? "" },
      element("button", { className: "plain", onclick: () => this.#sortBy(column) }, column.title),
    )));
    node.append(this.#head, this.#body, this.#foot);
    this.#window = new RowWindow(node, this.#body, (row, place) => this.#drawRow(row, place), () => this.#drew());
    this.#sortBy(columns.find(({ title }) => title === sortBy), descending);

    const clicked = (event) => this.rows[event.target.closest(".line")?.ariaRowIndex - 2];
    this.#body.onclick = (event) => clicked(event) && this.#moveTo(clicked(event));
    this.#body.ondblclick = (event) => clicked(event) && onOpen(clicked(event));
    node.onkeydown = (event) => {
      if (event.target !== node) return;
      const place = this.rows.findIndex((row) => row.name === this.#current);
      const next = this.#window.step(event.key, place);
      if (next !== undefined) {
        this.#window.reveal(next);
        this.#moveTo(this.rows[next]);
      } else if (event.key === "Enter" && place >= 0) {
        onOpen(this.rows[place]);
      } else {
        return;
      }
      event.preventDefault();
    };
  }

  /** Show other rows, from the top. */
  show(rows) {
    this.#node.scrollTop = 0;
    this.#take(this.#sorted(rows));
  }

  /** Show newer figures. The rows do not change places under the pointer. */
  refresh(rows) {
    if (!hasPointer.matches || !this.#body.matches(":hover")) return this.#take(this.#sorted(rows));
    const places = new Map(this.rows.map((row, place) => [row.name, place]));
    const placeOf = (row) => places.get(row.name) ?? places.size;
    this.#take(this.#sorted(rows).sort((a, b) => placeOf(a) - placeOf(b)));
  }

  #sortBy(column, descending = this.#sort.column === column ? !this.#sort.descending : column !== this.#columns[0]) {
    this.#sort = { column, descending };
    this.#columns.forEach((own, i) => setAttribute(
      this.#head.children[i], "aria-sort", own === column ? (descending ? "descending" : "ascending") : undefined,
    ));
    this.show(this.rows);
  }

  /** What has no figure goes last, in either direction. */
  #sorted(rows) {
    const { column, descending } = this.#sort, sign = descending ? -1 : 1;
    const valueOf = column === this.#columns[0] ? this.#ranking(rows) : column.value;
    return rows
      .map((row) => ({ row, key: valueOf(row) ?? null }))
      .sort((a, b) => (a.key === null) - (b.key === null) || sign * (a.key - b.key))
      .map(({ row }) => row);
  }

  /** Comparing names is slow and they seldom change, so their order is kept. */
  #ranking(rows) {
    if (!rows.every((row) => this.#ranks.has(row.name))) {
      this.#ranks = new Map(rows.map((row) => row.name).sort(byName).map((name, rank) => [name, rank]));
    }
    return (row) => this.#ranks.get(row.name);
  }

  #take(rows) {
    this.rows = rows;
    const totals = this.#columns.map((column, i) => {
      if (!column.total) return i ? "" : "Total";
      const known = rows.map(column.value).filter((value) => value != null);
      return numberCell(column.total(known.length ? known.reduce((a, b) => a + b) : null));
    });
    this.#foot.hidden = !rows.length;
    this.#write(this.#foot, totals);
    setAttribute(this.#foot, "aria-rowindex", rows.length + 2);
    setAttribute(this.#node, "aria-rowcount", rows.length + 2);
    this.#node.style.setProperty("--count", rows.length);
    this.#window.show(rows.length);
    this.#onCurrent(rows.find((row) => row.name === this.#current));
  }

  #moveTo(row) {
    this.#current = row.name;
    this.#window.show(this.rows.length);
    this.#onCurrent(row);
  }

  #drawRow(node, place) {
    const row = this.rows[place];
    const attributes = {
      "class": "line", "role": "row", "id": `${this.#node.id}-${place}`,
      "aria-rowindex": place + 2, "aria-selected": row.name === this.#current,
    };
    for (const [name, value] of Object.entries(attributes)) setAttribute(node, name, value);
    this.#write(node, this.#columns.map((column) => column.cell(row)));
  }

  #write(node, cells) {
    cells.forEach((cell, i) => (this.#widths[i] = Math.max(this.#widths[i], widthOf(cell.text ?? ""))));
    if (!node.firstChild) node.append(...this.#columns.map((column) => cellOf(column, { role: "gridcell" })));
    cells.forEach((cell, i) => setCell(node.children[i], cell));
  }

  /** The columns only ever widen, so that they hold still and no number is cut. */
  #drew() {
    const all = this.#widths.map((width) => `calc(${width}ch + 12px)`);
    const major = all.filter((_, i) => !this.#columns[i].minor);
    this.#node.style.setProperty("--columns", all.slice(1).join(" "));
    this.#node.style.setProperty("--major-columns", major.slice(1).join(" "));
    setAttribute(this.#node, "aria-activedescendant", this.#body.querySelector('[aria-selected="true"]')?.id);
  }
}
