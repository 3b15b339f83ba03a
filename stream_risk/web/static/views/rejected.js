// The records that were refused, and the books that they leave in doubt.

import { get, post } from "../shared/api.js";
import { saveCsv } from "../shared/csv.js";
import { desk } from "../shared/desk.js";
import { confirmChange } from "../shared/dialogs.js";
import { byId, element, fill, setCell, setText } from "../shared/dom.js";
import { count, zoned } from "../shared/format.js";
import { poll } from "../shared/poll.js";
import { mayManage } from "../shared/rights.js";

const REFRESH_MS = 3000, COUNT = 500, MAX_DOUBTED = 20;

const search = byId("rejected-search"), ownOnly = byId("rejected-own"), list = byId("rejections");
/** An entry stays with its record, so that text which is being copied stays selected. */
let entries = new Map(), records = [], failure = null;

export const restartRejected = poll(
  REFRESH_MS,
  () => !byId("rejected").hidden
    && get("rejected", { count: COUNT, ...(ownOnly.checked && desk.selected && { book: desk.selected }) }),
  (found = [], error) => {
    [records, failure] = [found, error];
    show();
  },
);

search.oninput = show;
ownOnly.onchange = restartRejected;
byId("export-rejected").onclick = () => saveCsv(["rejected"], matching());

const origin = ({ topic, partition, offset, index }) => (
  `${topic}, partition ${partition}, offset ${offset}${index === null ? "" : `, item ${index}`}`
);

function matching() {
  const part = search.value.trim().toLowerCase();
  return records.filter((record) => [record.topic, record.reason, record.value].some((text) => text.toLowerCase().includes(part)));
}

function show() {
  const listed = matching(), before = entries;
  entries = new Map(listed.map((record) => {
    const key = `${record.time} ${origin(record)} ${record.reason}`;
    return [key, before.get(key) ?? newEntry(record)];
  }));
  for (const [key, node] of before) if (!entries.has(key)) node.remove();
  [...entries.values()].forEach((node, i) => list.children[i] === node || list.insertBefore(node, list.children[i]));
  const shown = listed.length === records.length ? "" : `${listed.length} of `;
  setText(byId("rejected-note"), `${shown}${records.length === COUNT ? "the newest " : ""}${count(records.length, "record")}`);
  setCell(byId("no-rejections"), failure
    ? { text: `✕ Cannot list them: ${failure.message}`, kind: "empty breach" }
    : { text: records.length ? "No record matches." : "No recent record was rejected.", kind: "empty" });
  byId("no-rejections").hidden = listed.length > 0;
  byId("export-rejected").disabled = !listed.length;
}

function newEntry(record) {
  const entry = element("li");
  fill(entry, "p", [
    record.reason,
    { text: [zoned(record.time), record.book, origin(record)].filter(Boolean).join(" · "), kind: "quiet" },
    { text: `${record.encoding === "base64" ? "Base64: " : ""}${record.value}${record.truncated ? " …" : ""}`, kind: "record" },
  ]);
  return entry;
}

/** Each book with rejected records of its own. An ancestor's result names them too, behind a path. */
export function showDoubts() {
  if (byId("rejected").hidden) return;
  const doubted = [...desk.results.values()]
    .filter(({ quality }) => quality.rejected)
    .map(({ book, quality }) => ({
      book, names: quality.rejected.filter((name) => !name.startsWith(`${book}/`) && !/^\+\d+ more$/.test(name)),
    }))
    .filter(({ names }) => names.length);
  fill(byId("doubts"), "li", doubted.slice(0, MAX_DOUBTED), (line, { book, names }) => {
    if (!line.firstChild) line.append(element("span", { className: "breach" }), element("button", {}, "Acknowledge"));
    setText(line.firstChild, `! ${book} may hold the wrong amounts: ${names.join(", ")}`);
    Object.assign(line.lastChild, { hidden: !mayManage(book), onclick: () => acknowledge(book, names) });
  });
}

/** By name, so that a record which is rejected while the dialog is open stays in doubt. */
function acknowledge(book, names) {
  const about = `This says that the holdings of ${book} are right without ${names.join(", ")}. Its limits can then be OK again.`;
  confirmChange(
    { verb: "Acknowledge rejected records", about, refusal: "Not acknowledged", commented: true },
    (signature) => post("rejected/acknowledgements", { book, names, ...signature }),
  );
}
