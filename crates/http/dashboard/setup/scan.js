// The page's copy of the gateway's scan, and how far that has got.

import { ApiError, explain } from "../api.js";
import { button, html, live, redrawn, refresh, repeat } from "../dom.js";
import { plant } from "../plant.js";
import { supportButton } from "../support.js";
import { capitalised } from "../words.js";
import { call, post, valueAt } from "./draft.js";
import { errorNote } from "./fields.js";

/** @import { Value } from "../api.js" */
/** @import { Child } from "../dom.js" */
/** @typedef {{address: string, type: string, label: string | null, can_write: boolean, value: Value, quality: string, previous: Value, changed_ms_ago: number | null, recent_changes: number, is_ticking: boolean}} LiveAddress */
/** @typedef {{path: string, baud: number, parity: string, stop_bits: number, port: string | null, phase: "scanning" | "failed" | "watching", step?: string, done?: number, detail?: string, checks?: string[], problem?: string | null, controllers: {station: number, summary: string, model: string | null}[], station: number | null, addresses: LiveAddress[]}} ScanView */
/** @typedef {{path: string, baud?: number, parity?: string, stop_bits?: number, station?: number}} ScanRequest */

const POLL_PERIOD = 400;
/** Values are not shown as current once the gateway has not answered for this long. */
const MAX_SILENCE = 4000;

export const scan = {
  /** @type {ScanView | null} */
  view: null,
  /** @type {Map<string, LiveAddress>} */
  addresses: new Map(),
  /** Why the last scan could not begin. */
  refusal: "",
};

let heardAt = 0;
/** Increases with each start and stop, so that an answer about an earlier scan is ignored. */
let generation = 0;

/** @param {ScanView | null} view */
function adopt(view) {
  heardAt = Date.now();
  scan.view = view;
  scan.addresses = new Map(view?.addresses.map((each) => [each.address, each]));
}

/** @param {() => Promise<ScanView | null>} send */
async function replaceScan(send) {
  generation += 1;
  try {
    scan.refusal = "";
    adopt(await send());
  } catch (error) {
    scan.refusal = (error instanceof ApiError && error.errors[0]?.message) || explain(error);
  }
  generation += 1;
  refresh();
}

/** @param {ScanRequest} request */
export function startScan(request) {
  return replaceScan(() => post("scan", request));
}

export function stopScan() {
  return replaceScan(() => call("scan", { method: "DELETE" }));
}

/** Keeps the scan up to date for as long as `element` is in the page.
 * @param {Element} element @param {number} [station] The controller to watch. */
export function followScan(element, station) {
  repeat(element, POLL_PERIOD, async () => {
    const asked = generation;
    const view = await call(station === undefined ? "scan" : `scan?station=${station}`).catch(() => undefined);
    if (view !== undefined && asked === generation) adopt(view);
    refresh();
  });
}

/** @param {LiveAddress} address */
export function qualityOf(address) {
  return Date.now() - heardAt > MAX_SILENCE ? "lost" : address.quality;
}

/** Whether the scan is of this line of the draft. @param {string} port */
export function isScanOf(port) {
  const path = valueAt(["ports", port, "path"]);
  const isSaved = scan.view?.port === port && path === savedPath(port);
  return scan.view !== null && (isSaved || scan.view.path === String(path).trim());
}

/** @param {string} port */
function savedPath(port) {
  return plant.ports.find(({ name }) => name === port)?.path;
}

/** @param {string} device */
export function stationOf(device) {
  return Number(valueAt(["devices", device, "station"]) ?? 0);
}

/** Whether the scan's addresses are those of this device. @param {string} device */
export function isWatching(device) {
  return isScanOf(valueAt(["devices", device, "port"])) && scan.view?.station === stationOf(device);
}

/** The progress of the scan, or why it has found nothing.
 * @param {() => boolean} isOurs @param {() => Child} [advice] What else to try. */
export function scanProgress(isOurs, advice) {
  const read = () => (isOurs() && scan.view ? { phase: scan.view.phase, detail: scan.view.detail } : null);
  return redrawn(html("div", { class: "scan", role: "status" }), read, (state) => {
    if (state?.phase === "scanning") {
      const bar = live(html("progress", { "aria-label": "Scan" }), (it) => (it.value = scan.view?.done ?? 0));
      const step = live(html("span"), (text) => (text.textContent = `${scan.view?.step}…`));
      return [html("div", { class: "toolbar" }, bar, step, button("Stop", stopScan))];
    }
    if (state?.phase !== "failed") return [];
    const checks = (scan.view?.checks ?? []).map((check) => html("li", {}, `${capitalised(check)}.`));
    return [
      errorNote(state.detail ?? ""),
      checks.length > 0 &&
        html(
          "div",
          { class: "checks" },
          "Check that:",
          html("ol", {}, ...checks),
          html("div", { class: "buttons" }, advice?.(), supportButton()),
        ),
    ];
  });
}
