// Dialogs that send a change to the worker.

import { byId, setText } from "./dom.js";
import { userName } from "./rights.js";

const NAME = "stream-risk-name";

/**
 * Open a dialog, whose form has the fields `by` and `comment`. `send(signature)` is given those
 * that are filled in, and if it fails the dialog stays open and says why after `refusal`.
 */
export function openDialog(dialog, refusal, send) {
  const form = dialog.querySelector("form"), { by, comment } = form.elements;
  const submit = form.querySelector("button.primary"), failure = form.querySelector("[role=alert]");
  // The worker itself names a user who has signed in.
  by.parentNode.hidden = by.disabled = userName() !== null;
  by.value = localStorage.getItem(NAME) ?? "";
  comment.value = "";
  setText(failure, "");
  form.querySelector(".cancel").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    const signature = [by, comment].filter((field) => !field.disabled && field.value.trim());
    try {
      await send(Object.fromEntries(signature.map((field) => [field.name, field.value.trim()])));
      if (!by.disabled) localStorage.setItem(NAME, by.value.trim());
      dialog.close();
    } catch (error) {
      // The worker may have made a change of which it could not tell us.
      const isUnsure = error.status === 0 || error.status >= 500;
      setText(failure, `${isUnsure ? "Not confirmed" : refusal}: ${error.message}`);
    }
    submit.disabled = false;
  };
  dialog.showModal();
}

/** Ask before doing what `verb` says. */
export function confirmChange({ verb, about, refusal, commented }, send) {
  const dialog = byId("confirm"), { comment } = dialog.querySelector("form").elements;
  for (const node of dialog.querySelectorAll("h2, button.primary")) setText(node, verb);
  setText(byId("confirm-about"), about);
  comment.parentNode.hidden = !commented;
  openDialog(dialog, refusal, send);
}
