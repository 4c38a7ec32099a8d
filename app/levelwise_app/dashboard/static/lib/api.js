// The public API. Addresses are relative, so that the page also works under a proxy's path prefix.

import { token } from "./token.js";

// Longer than any request that the page makes should take: a dead connection must not hang it for good.
const PATIENCE_MS = 60_000;
// The Date header is whole seconds, and cached by the server for one more.
const CLOCK_RESOLUTION_MS = 3000;
let skew = 0;

/** The time in seconds on the server's clock, which this computer's may not match. */
export const serverNow = () => (Date.now() + skew) / 1000;

class ApiError extends Error {
  /** Status 0 means that no answer came. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;

async function request(path, { headers = {}, ...options } = {}) {
  const shown = token();
  if (shown) headers.Authorization = `Bearer ${shown}`;
  const connecting = new AbortController();
  const timer = setTimeout(() => connecting.abort(), PATIENCE_MS);
  const response = await fetch(path, { ...options, headers, cache: "no-store", signal: connecting.signal })
    .catch(unreachable)
    .finally(() => clearTimeout(timer));
  const ahead = Date.parse(response.headers.get("Date")) - Date.now();
  skew = Math.abs(ahead) > CLOCK_RESOLUTION_MS ? ahead : 0;
  if (response.ok) return response;
  if (response.status === 401 && shown === token()) dispatchEvent(new Event("token-refused"));
  const problem = await response.json().catch(() => null);
  throw new ApiError(response.status, problem?.detail ?? `The server answered with status ${response.status}.`);
}

function unreachable() {
  throw new ApiError(0, "The server cannot be reached.");
}

export const get = async (path) => (await request(path)).json().catch(unreachable);

export const getText = async (path) => (await request(path)).text().catch(unreachable);

export const getFile = async (path) => (await request(path)).blob().catch(unreachable);

export async function post(path, body, headers = {}) {
  const response = await request(path, {
    method: "POST",
    body,
    headers: { "Content-Type": "application/json", ...headers },
  });
  return response.json().catch(unreachable);
}

export const remove = (path) => request(path, { method: "DELETE" });

export function openSocket(path) {
  const url = new URL(path, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  // A browser cannot set a WebSocket's headers, so the token travels as a subprotocol.
  const base64url = (text) => btoa(text).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(url, token() ? ["levelwise", `bearer.${base64url(token())}`] : []);
}

export const freshKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
