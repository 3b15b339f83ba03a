// Numbers and times as text. What is not known is a dash, never a zero.

const formats = new Map();
let digits = 0;

export function decimal(value, places, signDisplay = "negative") {
  if (value == null) return "–";
  const key = signDisplay + places;
  if (!formats.has(key)) {
    const fixed = { minimumFractionDigits: places, maximumFractionDigits: places };
    formats.set(key, new Intl.NumberFormat("en-US", { ...fixed, signDisplay }));
  }
  return formats.get(key).format(value);
}

/** All amounts have the same decimals, so that they line up. Cents show only in a small firm. */
export function suitAmountsTo(largest) {
  digits = largest > 0 && largest < 1000 ? 2 : 0;
}

export const amount = (value) => decimal(value, digits);
export const signed = (value) => decimal(value, digits, "exceptZero");
export const percent = (share, places = 1) => (share == null ? "–" : `${decimal(100 * share, places)}%`);
export const compact = new Intl.NumberFormat("en-US", {
  notation: "compact", maximumSignificantDigits: 3, signDisplay: "negative",
}).format;
/** Rounded towards zero, so that the largest size that fits does fit. */
export const quantity = new Intl.NumberFormat("en-US", {
  maximumFractionDigits: 2, maximumSignificantDigits: 3, roundingPriority: "morePrecision",
  roundingMode: "trunc", signDisplay: "exceptZero",
}).format;

export const exact = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 15, signDisplay: "negative" }).format;
export const units = new Intl.NumberFormat("en-US", {
  maximumFractionDigits: 4, maximumSignificantDigits: 4, roundingPriority: "morePrecision", signDisplay: "negative",
}).format;
const tiny = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4, signDisplay: "negative" }).format;
export const price = (value) => (value && Math.abs(value) < 0.1 ? tiny(value) : decimal(value, Math.abs(value) < 1000 ? 4 : 2));

export const byName = new Intl.Collator("en", { numeric: true }).compare;
export const count = (number, noun, plural = `${noun}s`) => `${decimal(number, 0)} ${number === 1 ? noun : plural}`;
export const level = (confidence) => `${Number((100 * confidence).toFixed(8))}%`;
export const measureName = (m) => `${m.model} ${level(m.confidence)} ${m.horizon}d`;
/** In the viewer's time zone. */
export function moment(time) {
  if (!time) return "–";
  const at = new Date(time);
  return new Date(at - 60_000 * at.getTimezoneOffset()).toISOString().slice(0, 19).replace("T", " ");
}
const zones = new Intl.DateTimeFormat("en-US", { timeZoneName: "short" });
export const zone = (time) => zones.formatToParts(time ? new Date(time) : new Date()).at(-1).value;
export const zoned = (time) => (time ? `${moment(time)} ${zone(time)}` : "–");
export const timeOfDay = (time) => moment(time).slice(-8);

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds >= 172_800) return `${Math.floor(seconds / 86_400)} d`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

export const numberCell = (text, kind = "") => ({ text, kind: `number ${kind}`.trim() });
export const nameCell = (text, kind = "wide") => ({ text, kind, title: text });
