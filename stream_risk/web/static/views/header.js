// The header and the banner, which say whether the figures can be acted on.

import { showMarkets } from "./markets.js";
import { desk, isFrozen, isLate } from "../shared/desk.js";
import { byId, fill, setCell, setText } from "../shared/dom.js";
import { count, duration, timeOfDay, zone, zoned } from "../shared/format.js";
import { STATES, usesOf } from "../shared/limits.js";

const QUIET_SECONDS = 10;

export function showHeader() {
  const { status } = desk;
  const [word, detail, grave] = trouble() ?? [];
  document.body.classList.toggle("frozen", isFrozen());
  byId("banner").hidden = !word;
  setCell(byId("banner"), { text: word ? `${word}. ${detail}` : "", kind: grave ? "alarm" : undefined });
  setCell(byId("link"), isFrozen() ? { text: "✕ Not live", kind: "breach" } : { text: "● Live", kind: "ok" });

  const tally = { breach: 0, warning: 0, unknown: 0, ok: 0 };
  for (const book of desk.limitsByBook.keys()) for (const use of usesOf(book)) tally[use.state]++;
  fill(byId("counts"), "span", Object.entries(tally).filter(([, number]) => number).map(([state, number]) => (
    { text: `${STATES[state].sign} ${number} ${STATES[state].word}`, kind: state, title: "Limits in this state" }
  )));
  const breaches = tally.breach ? count(tally.breach, "breach", "breaches") : "";
  document.title = [word, breaches, "stream-risk"].filter(Boolean).join(" · ");

  if (!status) return;
  setCell(byId("notice"), { text: status.notice, title: status.notice });
  showMarkets(status.markets);
  const quiet = status.silence >= QUIET_SECONDS ? `, no new price for ${duration(status.silence)}` : "";
  const market = status.as_of ? `Market ${zoned(status.as_of)}${quiet}` : "No prices";
  setText(byId("clock"), `${status.currency} · ${market}`);
}

/** The worst thing that is wrong: a heading, a sentence, and whether figures are old. */
function trouble() {
  const { status, loss } = desk;
  if (loss !== null) {
    const frozen = status ? `Figures are frozen at ${timeOfDay(status.time)} ${zone(status.time)}. ` : "";
    return ["CONNECTION LOST", `${frozen}Reconnecting: ${loss}.`, true];
  }
  if (desk.fault !== null) return ["NOT LIVE", `The screen failed (${desk.fault}). Reload it.`, true];
  if (isLate()) return ["LATE", `Figures reach this screen ${duration(desk.lag)} after they are sent.`, true];
  const problems = Object.values(status.problems).join("; ");
  if (isFrozen()) return ["NOT LIVE", `No figure is current: ${problems}.`, true];
  if (status.problems.input_lost) return ["INPUT LOST", `Figures may be incomplete: ${problems}.`, true];
  if (problems) return ["OUT OF DATE", `The hatched books are not current: ${problems}.`, true];
  const stale = [...desk.results.values()].filter((result) => result.quality.stale);
  if (!stale.length) return null;
  const names = [...new Set(stale.slice(0, 20).flatMap((result) => result.quality.stale))];
  const listed = names.slice(0, 6).join(", ") + (names.length > 6 ? " and more" : "");
  return ["STALE PRICES", `${count(stale.length, "book")} with old prices for ${listed}.`, false];
}
