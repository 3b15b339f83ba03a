// Follows the push stream for ever. EventSource cannot send a token in a header, so this uses fetch.

import { request } from "./api.js";

// The worker sends a frame every second.
const SILENCE_MS = 5000;
const RETRY_MS = [250, 500, 1000, 2000];

/** `onFrame(name, frame, lag)` is told how many seconds the frame took. `onLoss` may be async. */
export async function follow(onFrame, onLoss) {
  for (let failures = 0; ; failures++) {
    try {
      await read((...event) => {
        onFrame(...event);
        failures = 0;
      });
    } catch (error) {
      await onLoss(error);
    }
    const pause = RETRY_MS[Math.min(failures, RETRY_MS.length - 1)];
    await new Promise((resume) => setTimeout(resume, pause * (1 + Math.random() / 2)));
  }
}

async function read(onFrame) {
  const control = new AbortController();
  let watchdog;
  const heard = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => control.abort(), SILENCE_MS);
  };
  try {
    heard();
    const response = await request("stream", { signal: control.signal });
    // Lag is measured on the worker's clock, since this machine's may be wrong.
    const skew = Date.parse(response.headers.get("Date")) - performance.now();
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let name, partial = "";
    for (;;) {
      const { value } = await reader.read().catch(() => ({}));
      if (value === undefined) throw new Error("the worker does not answer");
      heard();
      const lines = value.split("\n");
      lines[0] = partial + lines[0];
      partial = lines.pop();
      for (const line of lines) {
        if (line.startsWith("event: ")) name = line.slice(7);
        if (!line.startsWith("data: ")) continue;
        const frame = JSON.parse(line.slice(6));
        onFrame(name, frame, (performance.now() + skew - Date.parse(frame.status.time)) / 1000);
      }
    }
  } finally {
    clearTimeout(watchdog);
    control.abort();
  }
}
