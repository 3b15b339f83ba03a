// The tabs of the selected book. A tab that is not shown asks the worker nothing.

import { byId } from "../shared/dom.js";

const strip = byId("tabs"), listeners = new Map();
const nameOf = (button) => button.getAttribute("aria-controls");

export const isShown = (name) => !byId(name).hidden && !byId("book").hidden;

/** `listener()` is called each time that the tab is opened. */
export const onOpen = (name, listener) => listeners.set(name, listener);

export function openTab(name) {
  const wasOpen = !byId(name).hidden;
  for (const button of strip.children) {
    const chosen = nameOf(button) === name;
    Object.assign(button, { ariaSelected: chosen, tabIndex: chosen ? 0 : -1 });
    byId(nameOf(button)).hidden = !chosen;
    if (chosen) button.focus();
  }
  if (!wasOpen) listeners.get(name)?.();
}

strip.onclick = (event) => event.target.matches("button") && openTab(nameOf(event.target));
strip.onkeydown = (event) => {
  const all = [...strip.children], place = all.indexOf(event.target);
  const next = { ArrowRight: place + 1, ArrowLeft: place - 1, Home: 0, End: -1 }[event.key];
  if (next === undefined) return;
  event.preventDefault();
  openTab(nameOf(all.at(next % all.length)));
};
