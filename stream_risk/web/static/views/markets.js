// Which of the declared markets are open: in brief in the header, and in full behind it.

import { byId, element, fill, fillTable } from "../shared/dom.js";
import { zoned } from "../shared/format.js";

// More than these would crowd the header, so they are only counted.
const MAX_NAMED = 4;

const table = element("table"), list = element("div", { popover: "auto" }, table);
const brief = element("button", { className: "plain", title: "Opening hours", popoverTargetElement: list });
byId("markets").append(brief, list);

const cell = (open, text) => ({ text: `${open ? "●" : "○"} ${text}`, kind: open ? undefined : "quiet" });

export function showMarkets(markets) {
  const opened = markets.filter(({ open }) => open).length;
  byId("markets").hidden = !markets.length;
  fill(brief, "span", markets.length > MAX_NAMED
    ? [cell(opened, `${opened} of ${markets.length} markets open`)]
    : markets.map(({ market, open }) => cell(open, market)));
  fillTable(table, ["Market", "", "Until"], markets.map(({ market, open, until }) => (
    [market, cell(open, open ? "Open" : "Shut"), zoned(until)]
  )));
}
