// The selected book's top contributors and its P&L histogram.

import { get } from "../shared/api.js";
import { scale, ticks } from "../shared/axes.js";
import { desk } from "../shared/desk.js";
import { byId, fillTable, setText, shape } from "../shared/dom.js";
import { amount, compact, count, level, nameCell, numberCell, percent, timeOfDay } from "../shared/format.js";
import { poll } from "../shared/poll.js";
import { describe } from "../shared/quality.js";
import { isShown } from "../tabs/tabs.js";

const REFRESH_MS = 1000;

const svg = byId("histogram");
const refresh = poll(
  REFRESH_MS,
  () => desk.measure && desk.results.has(desk.selected) && isShown("overview")
    && get("profile", { book: desk.selected, ...desk.measure }),
  show,
);

export function restartProfile() {
  show();
  refresh();
}

/** With no profile, it clears the last one: an old answer must not pass for a new one. */
function show(profile, error) {
  const doubts = describe(profile?.problems ?? {}).map((line) => `! ${line}`).join(". ");
  setText(byId("profile-note"), error ? `! No contributors or histogram: ${error.message}` : doubts);
  const parts = (profile?.contributors ?? []).map(({ symbol, amount: part }) => [symbol, part]);
  if (profile?.others) parts.push(["All others", profile.others]);
  const largest = Math.max(...parts.map(([, part]) => Math.abs(part)));
  const rows = parts.map(([name, part]) => [
    nameCell(name),
    { kind: part > 0 ? "meter first" : "meter ok", share: Math.abs(part) / largest },
    numberCell(amount(part)),
    numberCell(percent(profile.var ? part / profile.var : null, 0)),
  ]);
  // It is asked for less often than the headline is pushed, so it shows a total and a time of its own.
  if (rows.length) rows.push([nameCell(`VaR at ${timeOfDay(profile.as_of)}`, "wide quiet"), "", numberCell(amount(profile.var), "quiet"), ""]);
  fillTable(byId("contributors"), ["Contributor", "", "To VaR", "Share"], rows);
  drawHistogram(profile);
}

function drawHistogram(profile) {
  if (!profile?.distribution) {
    setText(byId("histogram-note"), "");
    return svg.replaceChildren();
  }
  const { model, edges, counts, worst, var: loss } = profile.distribution;
  const width = svg.clientWidth, top = 16, bottom = svg.clientHeight - 16;
  const x = scale(edges[0], edges.at(-1), 0, width), y = scale(0, Math.max(...counts), 0, bottom - top);
  const bars = counts.flatMap((days, i) => {
    if (!days) return [];
    // A single day in the tail is what matters most, so it is never too small to see.
    const height = Math.max(y(days), 2), left = x(edges[i]);
    const bar = shape("rect", {
      class: edges[i + 1] <= -loss ? "tail" : "bin",
      x: left, y: bottom - height, width: Math.max(x(edges[i + 1]) - left - 1, 1), height,
    });
    bar.append(shape("title", {}, `${count(days, "day")} from ${amount(edges[i])} to ${amount(edges[i + 1])}`));
    return [bar];
  });
  const labels = ticks(edges[0], edges.at(-1), 6)
    .filter((value) => x(value) > 16 && x(value) < width - 16)
    .map((value) => shape("text", { class: "middle", x: x(value), y: bottom + 13 }, compact(value)));
  svg.replaceChildren(
    ...bars,
    ...labels,
    shape("path", { class: "marker", d: `M${x(-loss)} ${top - 2}V${bottom}` }),
    shape(
      "text", { class: "middle strong", x: Math.min(Math.max(x(-loss), 80), width - 80), y: 10 },
      `${model} ${level(profile.confidence)} VaR ${compact(loss)}`,
    ),
  );
  setText(byId("histogram-note"), `${count(counts.reduce((a, b) => a + b), "day")}, worst ${amount(worst)}`);
}
