// The dashboard's copy of the plant's state, and the connection that keeps it up to date.

import { ApiError, explain, get, openSocket } from "./api.js";
import { refresh } from "./dom.js";

/** @import { Alarm, Definition, Device, Port, Sample, Status } from "./api.js" */
/** @typedef {Definition & {device: string, name: string}} Tag */
/** @typedef {Pick<Device, "name" | "port" | "station" | "model" | "equipment" | "settings"> & {tags: Tag[]}} Controller */

const RECONNECT_DELAY = 2000;
const HEALTH_POLL_PERIOD = 3000;

export const plant = {
  /** It is `locked` while the gateway needs a valid token. @type {"connecting" | "live" | "lost" | "locked"} */
  connection: "connecting",
  /** Why the connection is lost. */
  failure: "",
  /** When the last message arrived, by the gateway's clock. */
  lastHeard: 0,
  /** @type {Status | null} */
  status: null,
  /** @type {Controller[]} */
  devices: [],
  /** Increases whenever `devices` changes. */
  devicesVersion: 0,
  /** @type {Alarm[]} */
  alarms: [],
  /** @type {Port[]} */
  ports: [],
};

/** @type {Map<string, Sample>} */
const samples = new Map();
let clockOffset = Date.now() - performance.now();
/** When the connection counts as lost, unless a message comes. */
let deadline = 0;
let isRefreshDue = false;

/** @param {Tag} tag */
export function isNumeric(tag) {
  return tag.type === "word" || tag.type === "float";
}

/** The gateway's time, as the browser's clock may be wrong. */
export function now() {
  return clockOffset + performance.now();
}

/** While the connection is down, every sample has the quality `lost`.
 * @param {Tag} tag @returns {Sample} */
export function sampleOf({ device, name }) {
  const sample = samples.get(`${device}/${name}`) ?? { device, tag: name, value: null, quality: "waiting", time: null };
  return isLive() ? sample : { ...sample, quality: "lost" };
}

// This checks the wall clock, as a sleeping phone stops its timers.
export function isLive() {
  return plant.connection === "live" && Date.now() < deadline;
}

export function mayWrite() {
  return isLive() && plant.status?.may_write === true;
}

function scheduleRefresh() {
  if (isRefreshDue) return;
  isRefreshDue = true;
  setTimeout(() => {
    isRefreshDue = false;
    refresh();
  }, 40);
}

/** Keeps the plant up to date, until the gateway asks for a token. */
export async function stayConnected() {
  plant.connection = "connecting";
  for (;;) {
    try {
      await loadHealth();
      await loadDevices();
      if ((await listen()) === "reconfigured") continue;
      plant.failure = "";
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) break;
      plant.failure = error instanceof ApiError ? explain(error) : "";
    }
    plant.connection = "lost";
    scheduleRefresh();
    await new Promise((resolve) => setTimeout(resolve, RECONNECT_DELAY));
  }
  Object.assign(plant, { connection: "locked", status: null, alarms: [] });
  scheduleRefresh();
}

async function loadHealth() {
  const [status, { ports }] = await Promise.all([
    get("status", 2 * HEALTH_POLL_PERIOD),
    get("ports", 2 * HEALTH_POLL_PERIOD),
  ]);
  Object.assign(plant, { status, ports });
}

async function loadDevices() {
  /** @type {{devices: Device[]}} */
  const { devices } = await get("devices");
  const controllers = devices.map(({ name: device, port, station, model, definitions, equipment, settings }) => {
    const tags = Object.entries(definitions).map(([name, definition]) => ({ ...definition, device, name }));
    return { name: device, port, station, model, equipment, settings, tags };
  });
  // Redraw only after a real change, as it discards what the user is typing.
  if (JSON.stringify(controllers) === JSON.stringify(plant.devices)) return;
  samples.clear();
  plant.devices = controllers;
  plant.devicesVersion += 1;
}

/** Applies the WebSocket's messages until it ends. Its periodic snapshots update each value's age, and prove that the
 * connection still works.
 * @returns {Promise<"reconfigured" | "ended">} */
function listen() {
  const tagCount = plant.devices.reduce((count, device) => count + device.tags.length, 0);
  // The period is at least one millisecond for each tag, so that a large plant gets fewer snapshots.
  const period = Math.max(2000, tagCount);
  const socket = openSocket({ alarms: "true", refresh: `${period}ms` });
  const extendDeadline = () => (deadline = Date.now() + 2 * period + 2000);
  /** @type {number | undefined} */
  let generation;
  extendDeadline();
  return new Promise((resolve) => {
    const poller = setInterval(() => loadHealth().catch(() => end("ended")), HEALTH_POLL_PERIOD);
    const watchdog = setInterval(() => Date.now() > deadline && end("ended"), 500);
    let isOver = false;
    /** @param {"reconfigured" | "ended"} reason */
    function end(reason) {
      isOver = true;
      [poller, watchdog].forEach(clearInterval);
      socket.close();
      resolve(reason);
    }
    socket.addEventListener("close", () => end("ended"));
    socket.addEventListener("message", ({ data }) => {
      const message = JSON.parse(data);
      // A message that arrives after the deadline has waited in a buffer, so its values are old.
      if (isOver || Date.now() > deadline) return end("ended");
      if (message.type === "snapshot") {
        generation ??= message.generation;
        if (message.generation !== generation) return end("reconfigured");
        clockOffset = Date.parse(message.time) - performance.now();
        plant.connection = "live";
      }
      for (const sample of message.samples ?? []) samples.set(`${sample.device}/${sample.tag}`, sample);
      plant.alarms = message.alarms ?? plant.alarms;
      plant.lastHeard = now();
      extendDeadline();
      scheduleRefresh();
    });
  });
}
