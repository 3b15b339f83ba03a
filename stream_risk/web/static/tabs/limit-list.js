// The limits of the selected book and its descendants.

import { deleteLimit, editLimit } from "./limit-editor.js";
import { isShown, onOpen } from "./tabs.js";
import { problemsCell, saveCsv } from "../shared/csv.js";
import { desk, isWithin } from "../shared/desk.js";
import { byId, element, setCell, setText } from "../shared/dom.js";
import { amount, byName, count, nameCell, numberCell } from "../shared/format.js";
import { figureName, useCells, usesOf } from "../shared/limits.js";
import { mayManage } from "../shared/rights.js";

const MAX_ROWS = 200;

const body = byId("limit-list").tBodies[0], search = byId("limit-search");
/** A row stays with its limit, so a click or the focus cannot slip to another as the list changes. */
let rows = new Map();

const say = (text) => setText(byId("limit-outcome"), text);

export const restartLimitList = () => say("");

onOpen("limit-tab", showLimitList);
search.oninput = showLimitList;
byId("add-limit").onclick = () => editLimit(null, say);
byId("export-limits").onclick = () => saveCsv(["limits", desk.selected], matching().map(
  ({ definition: { delete: _, ...terms }, value, limit, use, state, problems }) => (
    { ...terms, in_force: limit, value, use, state, problems: problemsCell(problems) }
  ),
));

function matching() {
  const part = search.value.trim().toLowerCase();
  return [...desk.limitsByBook.keys()]
    .filter((book) => isWithin(book, desk.selected))
    .sort(byName)
    .flatMap((book) => usesOf(book).sort((a, b) => byName(a.id, b.id)))
    .filter(({ id, definition }) => `${id}\n${definition.book}`.toLowerCase().includes(part));
}

export function showLimitList() {
  if (!isShown("limit-tab")) return;
  const uses = matching(), before = rows;
  rows = new Map(uses.slice(0, MAX_ROWS).map((use) => [use.id, drawRow(before.get(use.id) ?? newRow(use.id), use)]));
  for (const [id, node] of before) if (!rows.has(id)) node.remove();
  [...rows.values()].forEach((node, i) => body.children[i] === node || body.insertBefore(node, body.children[i]));
  setText(byId("limits-note"), `${uses.length > MAX_ROWS ? `${MAX_ROWS} of ` : ""}${count(uses.length, "limit")}`);
  byId("limit-list").hidden = byId("export-limits").disabled = !uses.length;
  byId("add-limit").hidden = !mayManage(desk.selected);
}

function newRow(id) {
  const row = element("tr");
  const button = (text, act) => element("button", { ariaLabel: `${text} ${id}`, onclick: () => act(desk.limits.get(id), say) }, text);
  Array.from({ length: 7 }, () => row.insertCell()).at(-1).append(button("Edit", editLimit), button("Delete", deleteLimit));
  return row;
}

function drawRow(row, use) {
  const { definition } = use, below = definition.book.slice(desk.selected.length + 1);
  const cells = [
    nameCell(use.id, "name"),
    nameCell(`${below && `${below}: `}${figureName(definition)}`),
    numberCell(amount(use.limit)),
    ...useCells(use),
  ];
  cells.forEach((cell, i) => setCell(row.cells[i], cell));
  row.lastChild.hidden = !mayManage(definition.book);
  return row;
}
