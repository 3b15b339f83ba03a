// A long list of which only the rows in view are on the page, so that its cost does not grow with it.

import { element } from "./dom.js";

const SPARE_ROWS = 8;

export class RowWindow {
  count = 0;
  /** The elements on the page, by their place in the list. */
  #drawn = new Map();
  #scroller;
  #body;
  #drawRow;
  #drew;
  #height = 22;

  /** `drawRow(element, place)` writes one row of `body`, and `drew()` follows each batch of them. */
  constructor(scroller, body, drawRow, drew) {
    this.#scroller = scroller;
    this.#body = body;
    this.#drawRow = drawRow;
    this.#drew = drew;
    // Scrolling changes no figure, so it only has to draw the rows that come into view.
    scroller.onscroll = () => this.#draw(false);
    new ResizeObserver(() => {
      this.#height = parseFloat(getComputedStyle(scroller).getPropertyValue("--row"));
      this.show(this.count);
    }).observe(scroller);
  }

  show(count) {
    this.count = count;
    this.#body.style.height = `${count * this.#height}px`;
    this.#draw(true);
  }

  /** Scroll no further than brings a row into view, clear of the headings and any totals. */
  reveal(place) {
    const scroller = this.#scroller, top = place * this.#height;
    scroller.scrollTop = Math.min(Math.max(scroller.scrollTop, top + 3 * this.#height - scroller.clientHeight), top);
  }

  /** The place to which a key moves from `place`. Undefined for any other key, or with no rows. */
  step(key, place) {
    const page = Math.floor(this.#scroller.clientHeight / this.#height) - 2;
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity };
    return key in steps && this.count ? Math.min(Math.max(place + steps[key], 0), this.count - 1) : undefined;
  }

  #draw(everything) {
    const drawn = this.#drawn, height = this.#height;
    const first = Math.max(Math.floor(this.#scroller.scrollTop / height) - SPARE_ROWS, 0);
    const end = Math.min(first + Math.ceil(this.#scroller.clientHeight / height) + 2 * SPARE_ROWS, this.count);
    // After a long jump no row is still in view. Writing over them costs far less than making new ones.
    const jumped = ![...drawn.keys()].some((place) => place >= first && place < end);
    if (jumped) {
      drawn.clear();
      [...this.#body.children].forEach((row, i) => drawn.set(first + i, row));
    }
    for (const [place, row] of drawn) {
      if (place >= first && place < end) continue;
      row.remove();
      drawn.delete(place);
    }
    for (let place = end - 1; place >= first; place--) {
      const isNew = !drawn.has(place);
      if (isNew) drawn.set(place, this.#body.insertBefore(element("div"), drawn.get(place + 1) ?? null));
      if (!isNew && !everything && !jumped) continue;
      drawn.get(place).style.top = `${place * height}px`;
      this.#drawRow(drawn.get(place), place);
    }
    this.#drew();
  }
}
