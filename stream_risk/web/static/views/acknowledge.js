// The dialog that acknowledges an alert.

import { keepToken, post } from "../shared/api.js";
import { byId, setText } from "../shared/dom.js";
import { userName } from "../shared/rights.js";

const NAME = "stream-risk-name";

const dialog = byId("acknowledge"), form = dialog.querySelector("form");
const [submit, cancel] = form.querySelectorAll("button"), failure = form.querySelector("[role=alert]");

cancel.onclick = () => dialog.close();

export function acknowledge(alertId, about, verb) {
  const { by, comment, token } = form.elements;
  form.reset();
  by.value = localStorage.getItem(NAME) ?? "";
  // The worker itself names a user who has signed in.
  const named = (by.parentNode.hidden = by.disabled = userName() !== null);
  for (const node of [byId("acknowledge-title"), submit]) setText(node, verb);
  byId("write-token").hidden = true;
  setText(byId("acknowledge-about"), about);
  setText(failure, "");
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    const said = { alert_id: alertId, by: named ? null : by.value.trim(), comment: comment.value }, key = token.value.trim();
    try {
      await post("acknowledgements", said, key);
      if (key) keepToken(key);
      if (!named) localStorage.setItem(NAME, said.by);
      dialog.close();
    } catch (error) {
      setText(failure, `Not acknowledged: ${error.message}`);
      if (!named && (error.status === 401 || error.status === 403)) {
        byId("write-token").hidden = false;
        token.focus();
      }
    }
    submit.disabled = false;
  };
  dialog.showModal();
  (named || by.value ? comment : by).focus();
}
