// Each symbol's volatility, with the models side by side.

import { get } from "../shared/api.js";
import { desk } from "../shared/desk.js";
import { byId, fillTable, setText } from "../shared/dom.js";
import { decimal, nameCell, numberCell, percent } from "../shared/format.js";
import { poll } from "../shared/poll.js";
import { qualityCell } from "../shared/quality.js";

const PAGE = 100, REFRESH_MS = 1000;
const NAMES = { "ewma": "EWMA", "lm-arch": "LM-ARCH", "lm-arch-t7": "LM-ARCH t7", "equal": "Equal" };

let offset = 0;

export const restartVolatility = poll(
  REFRESH_MS,
  // One more than a page tells whether there is another.
  () => !byId("volatility").hidden
    && get("volatility", { search: byId("symbol-search").value.trim(), offset, count: PAGE + 1 }),
  show,
);

function turnTo(first) {
  offset = Math.max(first, 0);
  restartVolatility();
}

byId("symbol-search").oninput = () => turnTo(0);
byId("previous").onclick = () => turnTo(offset - PAGE);
byId("next").onclick = () => turnTo(offset + PAGE);

function show(found = [], error) {
  const records = found.slice(0, PAGE), all = records.flatMap((record) => record.forecasts);
  const horizon = all.some((f) => f.horizon === desk.measure?.horizon) ? desk.measure.horizon : all[0]?.horizon;
  const models = [...new Set(all.map((f) => f.model))], long = models.find((model) => model.startsWith("lm-arch"));
  const compared = models.includes("ewma") && long !== undefined;
  const forecast = (record, model) => record.forecasts.find((f) => f.model === model && f.horizon === horizon);
  const isRelative = (record) => record.mapping === "log";
  const largest = Math.max(...records.filter(isRelative).flatMap((r) => models.map((m) => forecast(r, m)?.live ?? 0)));

  const rows = records.map((record) => {
    const written = (value) => (record.mapping === "difference" ? decimal(value, 4) : percent(value, 2));
    const ratio = forecast(record, long)?.live / forecast(record, "ewma")?.live;
    return [
      nameCell(record.symbol),
      numberCell(decimal(record.mark, 4)),
      ...models.flatMap((model) => {
        const own = forecast(record, model);
        const meter = isRelative(record)
          ? { kind: "meter first", share: (own?.live ?? 0) / (largest || 1) }
          : { text: record.mapping, kind: "quiet" };
        return [numberCell(written(own?.close), "quiet"), numberCell(written(own?.live)), meter];
      }),
      ...(compared ? [numberCell(decimal(Number.isFinite(ratio) ? ratio : null, 2))] : []),
      numberCell(String(record.returns), "quiet"),
      qualityCell(Object.fromEntries(record.quality.map((kind) => [kind, []]))),
    ];
  });
  const headings = models.flatMap((model) => [`${NAMES[model] ?? model} close`, "live", ""]);
  fillTable(byId("volatilities"), ["Symbol", "Mark", ...headings, ...(compared ? ["Ratio"] : []), "Days", "Data"], rows);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = found.length <= PAGE;
  const about = horizon ? `Standard deviation over ${horizon}d, not annualised` : "";
  setText(byId("volatility-note"), error ? `✕ ${error.message}` : rows.length ? about : "No symbol matches");
}
