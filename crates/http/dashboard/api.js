// The gateway's public API, and the token that goes with each request.

/** @typedef {{repeat: string, at: string, state: boolean, weeks?: number[], days?: string[], year?: number, month?: number, day?: number}} TimeSwitch */
/** @typedef {boolean | number | string | string[] | TimeSwitch | null} Value */
/** @typedef {{device: string, tag: string, value: Value, quality: string, time: string | null, detail?: string}} Sample */
/** @typedef {"display" | "clock" | "run" | "input" | "output" | `key_${"ok" | "esc" | "plus" | "minus" | "up" | "down" | "right" | "left"}`} TagRole */
/** @typedef {{address: string, type: string, role?: TagRole, readable: boolean, writable: boolean, label?: string, unit?: string, min?: number, max?: number, step?: number, states?: Record<string, string>, bits?: Record<string, string>, pulse_ms?: number}} Definition */
/** @typedef {{name: string, port: string, station: number, model: string | null, local_time: string, tags: Record<string, Sample>, definitions: Record<string, Definition>}} Device */
/** @typedef {{id: string, device: string, kind: string, message: string, value: Value, display: string | null, active: boolean, acknowledged: boolean, raised: string, acknowledged_by: string | null}} Alarm */
/** @typedef {{name: string, path: string, open: boolean, detail?: string, note?: string, load: number, overloaded: boolean, refresh_ms: number | null, exchanges: number, timeouts: number, naks: number, broken_frames: number}} Port */
/** @typedef {{working: boolean, detail: string | null, lost: number, last_loss: string | null}} Component */
/** @typedef {{version: string, user: string | null, may_write: boolean, history: {recording: boolean, detail?: string} | null, components: Record<string, Component>}} Status */
/** @typedef {{outcome: string, value?: Value, detail?: string}} WriteResult */
/** @typedef {{time: string, min: number | null, mean: number | null, max: number | null, coverage: number}} Step */
/** @typedef {{since: string, changed: string[], address: string, unit: string | null, scale: number, offset: number}} PastDefinition */

// Several gateways may stand behind one proxy, each under its own path.
const TOKEN_KEY = `a2gw token ${location.pathname}`;
const PATIENCE = 30_000;

export class Refusal extends Error {
  /** @param {number} status @param {{detail?: string, outcome?: string}} problem */
  constructor(status, problem) {
    super(problem.detail ?? `The gateway answers ${status}.`);
    this.status = status;
    this.outcome = problem.outcome;
  }
}

/** @param {unknown} error */
export function explain(error) {
  return error instanceof Refusal ? error.message : "The gateway does not answer.";
}

export function token() {
  return sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY);
}

/** @param {string | null} secret @param {boolean} outlivesTab */
export function keepToken(secret, outlivesTab = false) {
  sessionStorage.removeItem(TOKEN_KEY);
  localStorage.removeItem(TOKEN_KEY);
  if (secret) (outlivesTab ? localStorage : sessionStorage).setItem(TOKEN_KEY, secret);
}

/** @param {string} path @param {RequestInit} options */
export async function request(path, options = {}) {
  const secret = token();
  const headers = new Headers(secret ? { authorization: `Bearer ${secret}` } : {});
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(PATIENCE), headers, ...options });
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

/** @param {string} path @param {number} patience In milliseconds. */
export async function get(path, patience = PATIENCE) {
  return (await request(path, { signal: AbortSignal.timeout(patience) })).json();
}

/**
 * It is sent once. Where no answer of the gateway's own comes, the outcome is unknown.
 * @param {{device: string, name: string}} tag @param {Value} value
 * @returns {Promise<WriteResult>}
 */
export async function write({ device, name }, value) {
  try {
    const body = JSON.stringify({ value });
    return await (await request(`devices/${device}/tags/${name}`, { method: "PUT", body })).json();
  } catch (error) {
    return { outcome: (error instanceof Refusal && error.outcome) || "unknown", detail: explain(error) };
  }
}

/** @param {Record<string, string>} parameters */
export function openSocket(parameters) {
  const url = new URL(`api/v1/ws?${new URLSearchParams(parameters)}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const secret = token();
  // A URL may end up in a proxy's log, so it carries only a secret that no subprotocol can.
  if (secret && /^[\w.~-]+$/.test(secret)) return new WebSocket(url, ["bearer", secret]);
  if (secret) url.searchParams.set("access_token", secret);
  return new WebSocket(url);
}
