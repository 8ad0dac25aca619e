// The gateway's public API, and the token that goes with each request.

/** @typedef {{repeat: string, at: string, state: boolean, weeks?: number[], days?: string[], year?: number, month?: number, day?: number}} TimeSwitch */
/** @typedef {boolean | number | string | string[] | TimeSwitch | null} Value */
/** @typedef {{device: string, tag: string, value: Value, quality: string, time: string | null, detail?: string}} Sample */
/** @typedef {"display" | "clock" | "run" | "input" | "output" | `key_${"ok" | "esc" | "plus" | "minus" | "up" | "down" | "right" | "left"}`} TagRole */
/** @typedef {{address: string, type: string, role?: TagRole, readable: boolean, writable: boolean, label?: string, unit?: string, min?: number, max?: number, step?: number, states?: Record<string, string>, bits?: Record<string, string>, pulse_ms?: number, button?: boolean}} Definition */
/** @typedef {{kind?: "cover" | "valve" | "climate" | "light" | "fan", label?: string, tags: Record<string, string>}} Equipment */
/** @typedef {{name: string, port: string, station: number, model: string | null, local_time: string, tags: Record<string, Sample>, definitions: Record<string, Definition>, equipment: Record<string, Equipment>, settings: string[]}} Device */
/** @typedef {{id: string, device: string, kind: string, message: string, value: Value, display: string | null, active: boolean, acknowledged: boolean, raised: string, acknowledged_by: string | null}} Alarm */
/** @typedef {{name: string, path: string, open: boolean, detail?: string, note?: string, load: number, overloaded: boolean, refresh_ms: number | null, exchanges: number, timeouts: number, naks: number, broken_frames: number}} Port */
/** @typedef {{working: boolean, detail: string | null, lost: number, last_loss: string | null}} Component */
/** @typedef {{version: string, user: string | null, may_write: boolean, may_configure: boolean, history: {recording: boolean, detail?: string} | null, components: Record<string, Component>}} Status */
/** @typedef {{outcome: string, value?: Value, detail?: string}} WriteResult */
/** @typedef {{time: string, min: number | null, mean: number | null, max: number | null, coverage: number}} Step */
/** @typedef {{since: string, changed: string[], address: string, unit: string | null, scale: number, offset: number}} PastDefinition */
/** @typedef {{key: string, line: number | null, message: string, text: string}} Remark */

// The key includes the path, as several gateways may be behind one proxy.
const TOKEN_KEY = `a2gw token ${location.pathname}`;
const REQUEST_TIMEOUT = 30_000;
/** An action is answered after its pauses, which can take a minute. */
const WRITE_TIMEOUT = 90_000;

/** An HTTP response with an error status. */
export class ApiError extends Error {
  /** @param {number} status @param {{detail?: string, outcome?: string, errors?: Remark[]}} problem */
  constructor(status, problem) {
    super(problem.detail ?? `The gateway answers ${status}.`);
    this.status = status;
    this.outcome = problem.outcome;
    this.errors = problem.errors ?? [];
    this.problem = problem;
  }
}

/** @param {unknown} error */
export function explain(error) {
  return error instanceof ApiError ? error.message : "The gateway does not answer.";
}

export function token() {
  return sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY);
}

/** @param {string | null} secret @param {boolean} staySignedIn */
export function storeToken(secret, staySignedIn = false) {
  sessionStorage.removeItem(TOKEN_KEY);
  localStorage.removeItem(TOKEN_KEY);
  if (secret) (staySignedIn ? localStorage : sessionStorage).setItem(TOKEN_KEY, secret);
}

/** @param {string} path @param {RequestInit} options */
export async function request(path, options = {}) {
  const secret = token();
  const headers = new Headers(options.headers);
  if (secret) headers.set("authorization", `Bearer ${secret}`);
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(REQUEST_TIMEOUT), ...options, headers });
  if (!response.ok) throw new ApiError(response.status, await response.json().catch(() => ({})));
  return response;
}

/** @param {string} path @param {number} timeout In milliseconds. */
export async function get(path, timeout = REQUEST_TIMEOUT) {
  return (await request(path, { signal: AbortSignal.timeout(timeout) })).json();
}

/**
 * Sends a write once, and never retries. The outcome is `unknown` if the gateway itself reports none.
 * @param {{device: string, name: string}} tag @param {Value} value
 * @returns {Promise<WriteResult>}
 */
export async function write({ device, name }, value) {
  try {
    const body = JSON.stringify({ value });
    const options = { method: "PUT", body, signal: AbortSignal.timeout(WRITE_TIMEOUT) };
    return await (await request(`devices/${device}/tags/${name}`, options)).json();
  } catch (error) {
    return { outcome: (error instanceof ApiError && error.outcome) || "unknown", detail: explain(error) };
  }
}

/** @param {Record<string, string>} parameters */
export function openSocket(parameters) {
  const url = new URL(`api/v1/ws?${new URLSearchParams(parameters)}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const secret = token();
  // A URL may end up in a proxy's log, so the secret goes there only if it is not valid as a subprotocol.
  if (secret && /^[\w.~-]+$/.test(secret)) return new WebSocket(url, ["bearer", secret]);
  if (secret) url.searchParams.set("access_token", secret);
  return new WebSocket(url);
}
