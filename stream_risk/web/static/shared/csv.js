// CSV that a spreadsheet shows as it was written, by the rules of `schema/spreadsheet.py`.

import { element } from "./dom.js";

const FORMULA = /^[\s\p{Cc}"]*[=+\-@]/u;
// A spreadsheet that expects another separator does not honour the quotes, and starts a cell here.
const CELL_STARTS = /(?<=[;\t\r\n])/;
// Without it, Excel assumes a legacy code page.
const BYTE_ORDER_MARK = "\ufeff";
const KEEP_MS = 60_000;

/** Numbers keep all their digits. Text that could start a formula gets an apostrophe in front. */
function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const parts = value.split(CELL_STARTS).map((part) => (FORMULA.test(part.normalize("NFKC")) ? `'${part}` : part));
  return `"${parts.join("").replaceAll('"', '""')}"`;
}

/** Download records as a file named after `words`. There is a column for each field that any has. */
export function saveCsv(words, records) {
  const fields = new Set();
  for (const record of records) for (const field of Object.keys(record)) fields.add(field);
  const headings = [...fields];
  const lines = [headings, ...records.map((record) => headings.map((field) => record[field]))];
  const text = lines.map((line) => `${line.map(cell).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob([BYTE_ORDER_MARK, text], { type: "text/csv" }));
  element("a", { href, download: `${words.join("-").replace(/[^\p{L}\p{N}]+/gu, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_MS);
}

/** Data problems for one cell, in the words of the API. */
export const problemsCell = (problems) => (
  Object.entries(problems).map(([kind, names]) => `${kind}: ${names.join(", ")}`).join(" | ")
);
