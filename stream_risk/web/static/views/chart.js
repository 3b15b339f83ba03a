// VaR against its limit: the worker's samples or the recorded history, continued from the stream.

import { get } from "../shared/api.js";
import { scale, ticks } from "../shared/axes.js";
import { desk, isCurrent, sameMeasure } from "../shared/desk.js";
import { byId, element, fill, setText, shape } from "../shared/dom.js";
import { amount, compact, measureName, moment, percent } from "../shared/format.js";
import { poll } from "../shared/poll.js";

const REFRESH_MS = 20_000, MAX_POINTS = 2000;
const MARGIN = { top: 6, right: 46, bottom: 18 };
/** In days of market time. The worker's own samples have none. */
const RANGES = { Live: "", Day: 1, Week: 7, Month: 31, Year: 366, "5 years": 1827 };

const svg = byId("chart");
/** Each point has a time, an `as_of`, and measures and limits as a result has them. */
let points = [], lastResult, pointerX = null, failure = "";

const heading = byId("legend").previousElementSibling;
const range = element(
  "select",
  { id: "range", ariaLabel: "Range of the chart", hidden: true },
  ...Object.entries(RANGES).map(([name, days]) => element("option", { value: days }, name)),
);
heading.after(range);
range.onchange = () => {
  setText(heading, range.value ? "VaR" : "Intraday VaR");
  restartChart();
  showChart();
};

const refresh = poll(
  REFRESH_MS,
  () => desk.results.has(desk.selected) && get("history", { book: desk.selected, ...(range.value && { days: range.value }) }),
  (history, error) => {
    failure = error && range.value ? error.message : "";
    if (!history) return draw();
    range.hidden = !history.recorded;
    const past = history.times.map((time, i) => ({
      time: Date.parse(time),
      as_of: history.as_of[i],
      measures: history.measures.map((m) => ({ ...m, var: m.var[i] })),
      limits: history.limits.map(({ id, value, limit }) => ({ id, value: value[i], limit: limit[i] })),
    }));
    const newer = (point) => (range.value ? point.live : point.time > past.at(-1).time);
    points = [...past, ...points.filter(newer).map((point) => ({ ...point, time: Math.max(point.time, past.at(-1)?.time ?? 0) }))];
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
  failure = "";
  refresh();
}

export function showChart() {
  const result = desk.results.get(desk.selected);
  if (result && result !== lastResult && isCurrent(desk.selected)) {
    // The recorded history runs on the market's clock, and ends with the newest result alone.
    const past = range.value ? points.filter((point) => !point.live) : points.slice(-MAX_POINTS);
    const time = Math.max(Date.parse((range.value && result.as_of) || desk.status.time), past.at(-1)?.time ?? 0);
    points = [...past, { ...result, time, live: true }];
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
  if (failure || !points.length || !desk.measure || !svg.clientWidth) {
    fill(byId("legend"), "span", failure ? [{ kind: "limit", text: failure }] : []);
    return svg.replaceChildren();
  }
  const right = svg.clientWidth - MARGIN.right, bottom = svg.clientHeight - MARGIN.bottom;
  const series = lines().map(([kind, name, read]) => ({ kind, name, values: points.map(read) }));
  const all = series.flatMap((line) => line.values).filter((value) => value != null);
  const low = Math.min(0, ...all), high = 1.06 * Math.max(0, ...all) || 1;
  const start = points[0].time, now = isCurrent(desk.selected) && !range.value ? Date.parse(desk.status.time) : 0;
  const last = points.at(-1).time, room = range.value ? (last - start) / 50 : 0; // for the last step
  const end = Math.max(now, last + room, start + 1000);
  const x = scale(start, end, 0, right), y = scale(low, high, bottom, MARGIN.top);
  const placeAt = (across) => Math.max(points.findLastIndex((point) => x(point.time) <= across), 0);

  const shapes = ticks(low, high, 5).flatMap((value) => [
    shape("path", { class: "grid", d: `M0 ${Math.round(y(value)) + 0.5}H${right}` }),
    shape("text", { x: right + 6, y: y(value) + 4 }, compact(value)),
  ]);
  // The live axis runs on the wall clock, but is labelled with the market's, which a replay speeds up.
  const days = new Set(points.filter((p) => p.as_of).map((p) => p.as_of.slice(0, 10))).size;
  for (const [share, anchor] of [[0, ""], [1 / 3, "middle"], [2 / 3, "middle"], [1, "end"]]) {
    const time = range.value ? Math.min(start + share * (end - start), last) : points[placeAt(share * right)].as_of;
    const label = moment(time).slice(...(range.value > 7 ? [0, 10] : days > 1 ? [0, 16] : [-8]));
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
