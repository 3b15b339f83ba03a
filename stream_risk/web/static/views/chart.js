// Intraday VaR against its limit: the worker's samples, continued from the stream.

import { get } from "../shared/api.js";
import { scale, ticks } from "../shared/axes.js";
import { desk, isCurrent, sameMeasure } from "../shared/desk.js";
import { byId, fill, shape } from "../shared/dom.js";
import { amount, compact, measureName, moment, percent } from "../shared/format.js";
import { poll } from "../shared/poll.js";

const REFRESH_MS = 20_000, MAX_POINTS = 2000;
const MARGIN = { top: 6, right: 46, bottom: 18 };

const svg = byId("chart");
/** Each point has a time, an `as_of`, and measures and limits as a result has them. */
let points = [], lastResult, pointerX = null;

const refresh = poll(
  REFRESH_MS,
  () => desk.results.has(desk.selected) && get("history", { book: desk.selected }),
  (history) => {
    if (!history) return;
    const past = history.times.map((time, i) => ({
      time: Date.parse(time),
      as_of: history.as_of[i],
      measures: history.measures.map((m) => ({ ...m, var: m.var[i] })),
      limits: history.limits.map(({ id, value, limit }) => ({ id, value: value[i], limit: limit[i] })),
    }));
    points = [...past, ...points.filter((point) => point.time > past.at(-1).time)];
    draw();
  },
);

svg.onpointermove = svg.onpointerleave = (event) => {
  pointerX = event.type === "pointerleave" ? null : event.clientX - svg.getBoundingClientRect().left;
  draw();
};
new ResizeObserver(draw).observe(svg);

export function restartChart() {
  points = [];
  lastResult = undefined;
  refresh();
}

export function showChart() {
  const result = desk.results.get(desk.selected);
  if (result && result !== lastResult && isCurrent(desk.selected)) {
    const time = Math.max(Date.parse(desk.status.time), points.at(-1)?.time ?? 0);
    points = [...points.slice(-MAX_POINTS), { ...result, time }];
    lastResult = result;
  }
  draw();
}

/** The chosen measure, and the tightest limit on it. A limit on another VaR brings its own line. */
function lines() {
  const chosen = desk.measure;
  const found = [["var", `— ${measureName(chosen)}`, (p) => p.measures.find((m) => sameMeasure(m, chosen))?.var]];
  const [limit] = (desk.limitsByBook.get(desk.selected) ?? [])
    .filter((each) => each.measure === "var")
    .sort((a, b) => sameMeasure(b, chosen) - sameMeasure(a, chosen) || a.limit - b.limit);
  if (!limit) return found;
  const use = (p) => p.limits.find((each) => each.id === limit.id);
  const own = sameMeasure(limit, chosen);
  if (!own) found.push(["other", `–·– ${measureName(limit)}`, (p) => use(p)?.value]);
  found.push(["limit", own ? "– – limit" : `– – limit on ${limit.model}`, (p) => use(p)?.limit]);
  found.push(["threshold", `··· ${percent(limit.warning, 0)}`, (p) => use(p)?.limit && use(p).limit * limit.warning]);
  return found;
}

function draw() {
  if (!points.length || !desk.measure || !svg.clientWidth) {
    byId("legend").replaceChildren();
    return svg.replaceChildren();
  }
  const right = svg.clientWidth - MARGIN.right, bottom = svg.clientHeight - MARGIN.bottom;
  const series = lines().map(([kind, name, read]) => ({ kind, name, values: points.map(read) }));
  const all = series.flatMap((line) => line.values).filter((value) => value != null);
  const low = Math.min(0, ...all), high = 1.06 * Math.max(0, ...all) || 1;
  const start = points[0].time, now = isCurrent(desk.selected) ? Date.parse(desk.status.time) : 0;
  const end = Math.max(now, points.at(-1).time, start + 1000);
  const x = scale(start, end, 0, right), y = scale(low, high, bottom, MARGIN.top);
  const placeAt = (across) => Math.max(points.findLastIndex((point) => x(point.time) <= across), 0);

  const shapes = ticks(low, high, 5).flatMap((value) => [
    shape("path", { class: "grid", d: `M0 ${Math.round(y(value)) + 0.5}H${right}` }),
    shape("text", { x: right + 6, y: y(value) + 4 }, compact(value)),
  ]);
  // The axis runs on the wall clock, but is labelled with the market's, which a replay speeds up.
  const days = new Set(points.filter((p) => p.as_of).map((p) => p.as_of.slice(0, 10))).size;
  for (const [share, anchor] of [[0, ""], [1 / 3, "middle"], [2 / 3, "middle"], [1, "end"]]) {
    const label = moment(points[placeAt(share * right)].as_of).slice(...(days > 1 ? [0, 16] : [-8]));
    shapes.push(shape("text", { class: anchor, x: share * right, y: bottom + 14 }, label));
  }
  for (const { kind, values } of series.toReversed()) {
    // Steps, since a figure holds until the next one replaces it.
    const d = values.map((value, i) => {
      if (value == null) return "";
      const height = y(value).toFixed(1), until = x(points[i + 1]?.time ?? end).toFixed(1);
      return `${values[i - 1] == null ? `M${x(points[i].time).toFixed(1)} ` : "V"}${height}H${until}`;
    });
    shapes.push(shape("path", { class: kind, d: d.join("") }));
  }
  const legend = series.map(({ kind, name }) => ({ kind, text: name }));
  if (pointerX !== null && pointerX <= right) {
    const place = placeAt(pointerX);
    shapes.push(shape("path", { class: "marker", d: `M${pointerX} ${MARGIN.top}V${bottom}` }));
    legend.forEach((entry, i) => (entry.text += ` ${amount(series[i].values[place])}`));
    legend.unshift(moment(points[place].as_of));
  }
  fill(byId("legend"), "span", legend);
  svg.replaceChildren(...shapes);
}
