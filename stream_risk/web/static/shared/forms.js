// Reading what the user typed, and asking the worker about it.

// A comma may only part thousands: "1,5" could be meant as one and a half.
const NUMBER = /^[+-]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d+)?|\.\d+)$/;

export function number(name, text) {
  if (!NUMBER.test(text)) throw new Error(`write the ${name} as a number, such as -1,500.5`);
  return Number(text.replaceAll(",", ""));
}

/**
 * Makes a form ask a question. `ask()` gives a promise of what `show` takes, and `fail` is given any
 * error. An answer goes, by `hide()`, as soon as the form no longer shows the question that was
 * asked. Returns a function that has the same effect.
 */
export function asks(form, { ask, show, fail, hide }) {
  let round = 0;
  function forget() {
    round++;
    form.ariaBusy = false;
    hide();
  }
  form.oninput = forget;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    forget();
    const own = round;
    form.ariaBusy = true;
    try {
      const answer = await ask();
      if (own === round) show(answer);
    } catch (error) {
      if (own === round) fail(error);
    }
    if (own === round) form.ariaBusy = false;
  };
  return forget;
}
