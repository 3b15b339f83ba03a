// Requests to the worker. The token travels in a header, and lasts as long as the tab.

const TOKEN = "stream-risk-token";
const ANSWER_MS = 20_000;

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const dropToken = () => sessionStorage.removeItem(TOKEN);
export const keepToken = (token) => sessionStorage.setItem(TOKEN, token);

/** Paths are relative, so a proxy may serve the screen under a prefix. */
export async function request(path, { body, method = body ? "POST" : "GET", token, signal = AbortSignal.timeout(ANSWER_MS) } = {}) {
  const bearer = token || sessionStorage.getItem(TOKEN);
  const headers = bearer ? { Authorization: `Bearer ${bearer}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(path, { method, headers, signal, body: body && JSON.stringify(body) }).catch(() => {
    throw new Refused(0, "the worker does not answer");
  });
  if (response.ok) return response;
  const said = await response.json().catch(() => ({}));
  throw new Refused(response.status, said.error ?? `HTTP status ${response.status}`);
}

export const get = async (path, query) => (await request(`${path}?${new URLSearchParams(query)}`)).json();
export const post = async (path, body, token) => (await request(path, { body, token })).json();
