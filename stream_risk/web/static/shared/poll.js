// Asks again and again for what the stream does not carry.

/**
 * `ask()` gives a promise, or nothing if there is nothing to ask. `show(answer, error)` never gets
 * an answer from before the last `restart`. `pause` is in milliseconds, or a function that gives
 * them. Returns `restart`.
 */
export function poll(pause, ask, show) {
  let round = 0, timer;
  async function restart() {
    clearTimeout(timer);
    const own = ++round;
    let answer, error;
    try {
      answer = document.hidden ? undefined : await ask();
    } catch (failure) {
      error = failure;
    }
    if (own !== round) return;
    timer = setTimeout(restart, typeof pause === "function" ? pause() : pause);
    if (answer || error) show(answer, error);
  }
  document.addEventListener("visibilitychange", restart);
  return restart;
}
