// The dialog that asks for a token.

import { hasToken, keepToken } from "../shared/api.js";
import { byId, setText } from "../shared/dom.js";

const dialog = byId("sign-in"), form = dialog.querySelector("form");

/** Resolves when the dialog closes, with or without a new token. */
export function signIn() {
  setText(form.querySelector("[role=alert]"), hasToken() ? "The worker refused the last token." : "");
  form.reset();
  form.onsubmit = (event) => {
    event.preventDefault();
    keepToken(form.elements.token.value.trim());
    dialog.close();
  };
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = resolve));
}
