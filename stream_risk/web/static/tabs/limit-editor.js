// The dialogs that add, change and delete a limit.

import { get, request } from "../shared/api.js";
import { desk } from "../shared/desk.js";
import { confirmChange, openDialog } from "../shared/dialogs.js";
import { byId, element, setText } from "../shared/dom.js";
import { amount, exact, moment } from "../shared/format.js";
import { number } from "../shared/forms.js";
import { figureName, isModelled, measureWord } from "../shared/limits.js";

const WAITS = 202;

// How each field's value is written in its control, and read back.
const TEXT = { write: (value) => value, read: (text) => text };
const NUMBER = { write: exact, read: (text, name) => number(name, text) };
const PERCENT = { write: (value) => exact(100 * value), read: (text, name) => Number((number(name, text) / 100).toPrecision(15)) };
const TIME = { write: (value) => moment(value).slice(0, 16).replace(" ", "T"), read: (text) => new Date(text).toISOString() };
const FIELDS = {
  id: TEXT, book: TEXT, measure: TEXT, scenario: TEXT, model: TEXT, confidence: PERCENT, horizon: NUMBER, limit: NUMBER,
  warning: PERCENT, hysteresis: PERCENT, delay: NUMBER, temporary_limit: NUMBER, expires: TIME,
};

const dialog = byId("limit-editor"), form = dialog.querySelector("form"), controls = form.elements;
/** The worker's own description of a limit's fields, so that the choices and defaults are its own. */
let described;

controls.measure.onchange = suitMeasure;

/** Change a limit, or add one if `limit` is null. `say` is told the outcome. */
export async function editLimit(limit, say) {
  say("");
  try {
    described ??= limitFields((await get("openapi.json")).components.schemas);
  } catch (error) {
    return say(`✕ Cannot edit limits: ${error.message}`);
  }
  const defaults = Object.fromEntries(Object.entries(described).map(([name, field]) => [name, field.default]));
  const shown = limit ?? { ...defaults, ...desk.measure, book: desk.selected, limit: null };
  const saved = (desk.results.get(desk.selected)?.stress ?? []).map(({ scenario }) => scenario);
  offer(controls.measure, described.measure.enum, measureWord);
  offer(controls.model, described.model.enum);
  offer(controls.scenario, new Set([...saved, shown.scenario].filter(Boolean)));
  for (const [name, { write }] of Object.entries(FIELDS)) controls[name].value = shown[name] == null ? "" : write(shown[name]);
  controls.id.disabled = limit !== null;
  form.querySelector("details").open = shown.temporary_limit != null;
  setText(dialog.querySelector("h2"), limit ? "Change a limit" : "Add a limit");
  suitMeasure();

  const before = texts();
  openDialog(dialog, "Not saved", async (signature) => {
    const now = texts(), { id } = now;
    // Only what the user changed is sent, so that another person's change to the rest stays.
    const given = Object.keys(FIELDS).filter((name) => now[name] !== (limit ? before[name] : ""));
    if (!given.length) throw new Error("nothing was changed");
    if (!limit && desk.limits.has(id)) throw new Error(`there is a limit ${id} already, on ${desk.limits.get(id).book}`);
    const read = (name) => (now[name] === "" ? null : FIELDS[name].read(now[name], name.replace("_", " ")));
    const body = { ...Object.fromEntries(given.map((name) => [name, read(name)])), ...signature };
    say(outcome(await request(limit ? pathOf(id) : "limits", { method: limit ? "PATCH" : "POST", body }), id, "saved"));
  });
  const first = limit ? controls.limit : controls.id;
  first.focus();
  first.select();
}

export function deleteLimit(limit, say) {
  say("");
  const about = `${limit.id} on ${limit.book}: ${figureName(limit)} up to ${amount(limit.limit)}. Nothing will watch that figure afterwards.`;
  confirmChange({ verb: "Delete the limit", about, refusal: "Not deleted", commented: true }, async (signature) => {
    const response = await request(`${pathOf(limit.id)}?${new URLSearchParams(signature)}`, { method: "DELETE" });
    say(outcome(response, limit.id, "deleted"));
  });
}

const limitFields = (schemas) => (schemas["Limit-Input"] ?? schemas.Limit).properties;
const pathOf = (id) => `limits/${encodeURIComponent(id)}`;
const outcome = (response, id, done) => (
  response.status === WAITS ? `${id} stays as it was until a second person approves the change.` : `✓ ${id} is ${done}.`
);

function offer(select, values, written = (value) => value) {
  select.replaceChildren(...[...values].map((value) => element("option", { value }, written(value))));
}

function suitMeasure() {
  const measure = controls.measure.value, modelled = isModelled(measure);
  const applies = { model: modelled, confidence: modelled, horizon: modelled, scenario: measure === "stress" };
  for (const [name, used] of Object.entries(applies)) controls[name].parentNode.hidden = controls[name].disabled = !used;
}

/** What is in each control. Only a limit on stress may have a scenario. */
function texts() {
  const found = Object.fromEntries(Object.keys(FIELDS).map((name) => [name, controls[name].value.trim()]));
  return controls.scenario.disabled ? { ...found, scenario: "" } : found;
}
