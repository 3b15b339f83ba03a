// What the stream has said, and what the user has chosen.

import { measureName } from "./format.js";

// A frame that took longer than this is not current.
const LATE_SECONDS = 5;

export const desk = {
  status: null,
  /** Why there is no connection, or null. */
  loss: null,
  /** Why the last frame could not be drawn, or null. */
  fault: null,
  lag: 0,
  results: new Map(),
  limits: new Map(),
  limitsByBook: new Map(),
  alerts: new Map(),
  approvals: new Map(),
  /** Who is signed in. A stream ends if their roles change, so this comes with its first event. */
  me: null,
  outOfDate: new Set(),
  /** These count changes, so that a view can tell when it has work to do. */
  revisions: { books: 0, alerts: 0, snapshots: 0 },
  selected: null,
  /** A `{model, confidence, horizon}`. */
  measure: null,
};

export function take(name, frame, lag) {
  const { results, limits, alerts, approvals, revisions } = desk;
  const whole = name === "snapshot";
  if (whole) {
    for (const map of [results, limits, alerts, approvals]) map.clear();
    revisions.snapshots++;
  }
  desk.me = frame.caller ?? desk.me;
  const before = results.size + desk.outOfDate.size;
  Object.assign(desk, { status: frame.status, loss: null, lag, outOfDate: new Set(frame.status.out_of_date) });
  for (const result of frame.books) results.set(result.book, result);
  for (const limit of frame.limits) limits.set(limit.id, limit);
  for (const id of frame.removed_limits) limits.delete(id);
  for (const status of frame.alerts) alerts.set(status.alert.id, status);
  for (const id of frame.removed_alerts) alerts.delete(id);
  for (const change of frame.approvals) approvals.set(change.id, change);
  for (const id of frame.removed_approvals) approvals.delete(id);
  const limitsChanged = whole || frame.limits.length || frame.removed_limits.length;
  if (limitsChanged) desk.limitsByBook = Map.groupBy(limits.values(), (limit) => limit.book);
  if (limitsChanged || before !== results.size || desk.outOfDate.size) revisions.books++;
  if (whole || frame.alerts.length || frame.removed_alerts.length) revisions.alerts++;
}

export const isLate = () => desk.lag > LATE_SECONDS;

/** Whether no figure at all can be taken as current. */
export function isFrozen() {
  const problems = desk.status?.problems;
  if (!problems || desk.loss !== null || desk.fault !== null || isLate()) return true;
  return "not_ready" in problems || "stalled" in problems || "behind" in problems;
}

export const isWithin = (book, ancestor) => book === ancestor || book.startsWith(`${ancestor}/`);
export const isCurrent = (book) => !isFrozen() && !desk.outOfDate.has(book);

export const sameMeasure = (a, b) => a.model === b.model && a.confidence === b.confidence && a.horizon === b.horizon;
export const measureOf = (result) => desk.measure && result?.measures.find((m) => sameMeasure(m, desk.measure));

/** Every measure that some book publishes, by name. */
export function measures() {
  const found = [];
  for (const result of desk.results.values()) {
    for (const m of result.measures) if (!found.some((known) => sameMeasure(known, m))) found.push(m);
  }
  return new Map(found.map(({ model, confidence, horizon }) => {
    const measure = { model, confidence, horizon };
    return [measureName(measure), measure];
  }));
}
