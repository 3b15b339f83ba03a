// The pre-trade check for the selected book.

import { post } from "../shared/api.js";
import { desk } from "../shared/desk.js";
import { byId, element, fill, fillTable, setCell } from "../shared/dom.js";
import { amount, measureName, nameCell, numberCell, percent, quantity, signed, zoned } from "../shared/format.js";
import { asks, number } from "../shared/forms.js";
import { measureWord, stateCell } from "../shared/limits.js";
import { qualityLines } from "../shared/quality.js";

const VERDICTS = {
  fits: { text: "✓ Fits", kind: "ok" },
  breaks: { text: "■ Breaks a limit", kind: "breach" },
  unknown: { text: "? Cannot be judged", kind: "unknown" },
};
const WITHHELD = {
  breaks: "A limit on a parent book would break.",
  unknown: "A limit on a parent book cannot be judged.",
  bounds: "A limit on a parent book bounds the size.",
};
const NEGLIGIBLE_SCALE = 1e-6;

export const clearWhatIf = asks(byId("what-if"), {
  ask: async () => {
    const question = read();
    return [await post("pretrade", question), question];
  },
  show: ([check, question]) => show(check, question),
  fail: (error) => reveal({ text: `✕ Not checked: ${error.message}`, kind: "breach" }, [], []),
  hide: () => (byId("answer").hidden = true),
});

export function startWhatIf() {
  addLeg();
  byId("add-leg").onclick = () => addLeg().firstChild.focus();
}

function addLeg() {
  const input = (name) => element("input", { placeholder: name, ariaLabel: name, maxLength: 128 });
  const inputs = ["Symbol", "Quantity ±", "Price (mark)"].map(input);
  return byId("legs").appendChild(element("div", { className: "fields" }, ...inputs));
}

function read() {
  const book = desk.selected, hedge = byId("hedge").value.trim();
  const trades = [...byId("legs").children]
    .map((leg) => [...leg.children].map((input) => input.value.trim()))
    .filter((texts) => texts.some(Boolean))
    .map(([symbol, change, price]) => (
      { book, symbol, change: number("quantity", change), price: price ? number("price", price) : null }
    ));
  if (!trades.length && !hedge) throw new Error("give a symbol and a quantity, or a symbol to hedge with");
  return { trades, hedge: hedge ? { symbol: hedge, book } : null, ...desk.measure };
}

function show(check, { trades }) {
  const advice = [];
  if (check.withheld) advice.push(`${WITHHELD[check.withheld]} You may not see its figures.`);
  if (check.withheld && check.binding_limit === null) {
    if (check.verdict === "fits" && check.max_scale) advice.push("This size fits, and a larger one may not.");
  } else if (check.max_scale !== null && check.max_scale < NEGLIGIBLE_SCALE) {
    advice.push(`No size fits: ${check.binding_limit} has no room.`);
  } else if (check.max_changes) {
    const sizes = check.max_changes.map((change, i) => `${quantity(change)} ${trades[i].symbol}`);
    advice.push(`Largest size that fits: ${sizes.join(", ")}, bound by ${check.binding_limit}.`);
  } else if (trades.length && check.verdict === "fits") {
    advice.push(check.limits.length ? "No limit bounds the size." : "No limit applies to this book.");
  }
  if (check.hedge) {
    const { change, symbol, var_before: before, var_after: after } = check.hedge;
    advice.push(`Best hedge: ${quantity(change)} ${symbol} takes VaR from ${amount(before)} to ${amount(after)}.`);
  }
  const doubts = Object.assign({}, ...check.limits.map((limit) => limit.problems), check.quality);
  const moved = (before, after) => [amount(before), amount(after), signed(after === null ? null : after - before)]
    .map((text) => numberCell(text));
  const rows = [
    ...check.books.map((b) => [nameCell(b.book), "VaR", ...moved(b.var_before, b.var_after), numberCell(""), ""]),
    ...check.limits.map((limit) => [
      nameCell(`Limit ${limit.id}`), measureWord(limit.measure), ...moved(limit.before, limit.after),
      numberCell(percent(limit.after === null ? null : limit.after / limit.limit)),
      limit.breaks ? { text: "■ Breaks", kind: "breach" } : stateCell(limit.state, limit.problems),
    ]),
  ];
  const basis = { text: `In ${desk.selected}, by ${measureName(check)}, as of ${zoned(check.as_of)}. It does not update.`, kind: "quiet" };
  reveal(trades.length ? VERDICTS[check.verdict] : "", [...advice, ...qualityLines(doubts), basis], rows);
}

function reveal(verdict, lines, rows) {
  setCell(byId("verdict"), verdict);
  fill(byId("advice"), "li", lines);
  fillTable(byId("impacts"), ["", "", "Before", "After", "Change", "Use", "State"], rows);
  byId("answer").hidden = false;
  byId("answer").scrollIntoView({ block: "nearest" });
}
