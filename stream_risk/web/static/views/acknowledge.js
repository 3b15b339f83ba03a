// The dialog that acknowledges an alert.

import { keepToken, post } from "../shared/api.js";
import { byId, setText } from "../shared/dom.js";

const NAME = "stream-risk-name";

const dialog = byId("acknowledge"), form = dialog.querySelector("form");
const [submit, cancel] = form.querySelectorAll("button"), failure = form.querySelector("[role=alert]");

cancel.onclick = () => dialog.close();

export function acknowledge(alertId, about) {
  const { by, comment, token } = form.elements;
  form.reset();
  by.value = localStorage.getItem(NAME) ?? "";
  byId("write-token").hidden = true;
  setText(byId("acknowledge-about"), about);
  setText(failure, "");
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    const said = { alert_id: alertId, by: by.value.trim(), comment: comment.value }, key = token.value.trim();
    try {
      await post("acknowledgements", said, key);
      if (key) keepToken(key);
      localStorage.setItem(NAME, said.by);
      dialog.close();
    } catch (error) {
      setText(failure, `Not acknowledged: ${error.message}`);
      if (error.status === 401 || error.status === 403) {
        byId("write-token").hidden = false;
        token.focus();
      }
    }
    submit.disabled = false;
  };
  dialog.showModal();
  (by.value ? comment : by).focus();
}
