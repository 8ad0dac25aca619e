// What is known of the plant, and the connection that keeps it so.

import { Refusal, explain, get, openSocket } from "./api.js";
import { refresh } from "./dom.js";

/** @import { Alarm, Definition, Device, Port, Sample, Status } from "./api.js" */
/** @typedef {Definition & {device: string, name: string}} Tag */
/** @typedef {Pick<Device, "name" | "port" | "station" | "model"> & {tags: Tag[]}} Controller */

const RETRY = 2000;
const POLL = 3000;

export const plant = {
  /** @type {"connecting" | "live" | "lost" | "locked"} */
  link: "connecting",
  /** Why the link is lost. */
  trouble: "",
  /** When the gateway was last heard, by its own clock. */
  heard: 0,
  /** @type {Status | null} */
  status: null,
  /** @type {Controller[]} */
  devices: [],
  /** Counts the changes of `devices`. */
  edition: 0,
  /** @type {Alarm[]} */
  alarms: [],
  /** @type {Port[]} */
  ports: [],
};

/** @type {Map<string, Sample>} */
const samples = new Map();
let clockOffset = Date.now() - performance.now();
/** When the link counts as lost, unless a message comes. */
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

/** While the link is down, every sample has the quality `lost`.
 * @param {Tag} tag @returns {Sample} */
export function sampleOf({ device, name }) {
  const sample = samples.get(`${device}/${name}`) ?? { device, tag: name, value: null, quality: "waiting", time: null };
  return isLive() ? sample : { ...sample, quality: "lost" };
}

// By the wall clock, since a phone that sleeps stops its timers.
export function isLive() {
  return plant.link === "live" && Date.now() < deadline;
}

export function mayWrite() {
  return isLive() && plant.status?.may_write === true;
}

function changed() {
  if (isRefreshDue) return;
  isRefreshDue = true;
  setTimeout(() => {
    isRefreshDue = false;
    refresh();
  }, 40);
}

/** Keeps the plant up to date, until the gateway asks for a token. */
export async function follow() {
  plant.link = "connecting";
  for (;;) {
    try {
      await loadHealth();
      await loadDevices();
      if ((await listen()) === "reconfigured") continue;
      plant.trouble = "";
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) break;
      plant.trouble = error instanceof Refusal ? explain(error) : "";
    }
    plant.link = "lost";
    changed();
    await new Promise((resolve) => setTimeout(resolve, RETRY));
  }
  Object.assign(plant, { link: "locked", status: null, alarms: [] });
  changed();
}

async function loadHealth() {
  const [status, { ports }] = await Promise.all([get("status", 2 * POLL), get("ports", 2 * POLL)]);
  Object.assign(plant, { status, ports });
}

async function loadDevices() {
  /** @type {{devices: Device[]}} */
  const { devices } = await get("devices");
  const controllers = devices.map(({ name: device, port, station, model, definitions }) => {
    const tags = Object.entries(definitions).map(([name, definition]) => ({ ...definition, device, name }));
    return { name: device, port, station, model, tags };
  });
  // Drawing the page anew would discard what someone is typing.
  if (JSON.stringify(controllers) === JSON.stringify(plant.devices)) return;
  samples.clear();
  plant.devices = controllers;
  plant.edition += 1;
}

/** The periodic snapshots bring each value's age, and show that the connection still works.
 * @returns {Promise<"reconfigured" | "ended">} */
function listen() {
  const tags = plant.devices.reduce((count, device) => count + device.tags.length, 0);
  const period = Math.max(2000, tags);
  const socket = openSocket({ alarms: "true", refresh: `${period}ms` });
  const extend = () => (deadline = Date.now() + 2 * period + 2000);
  /** @type {number | undefined} */
  let generation;
  extend();
  return new Promise((resolve) => {
    const poller = setInterval(() => loadHealth().catch(() => end("ended")), POLL);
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
      // What has waited in a buffer through a silence is old.
      if (isOver || Date.now() > deadline) return end("ended");
      if (message.type === "snapshot") {
        generation ??= message.generation;
        if (message.generation !== generation) return end("reconfigured");
        clockOffset = Date.parse(message.time) - performance.now();
        plant.link = "live";
      }
      for (const sample of message.samples ?? []) samples.set(`${sample.device}/${sample.tag}`, sample);
      plant.alarms = message.alarms ?? plant.alarms;
      plant.heard = now();
      extend();
      changed();
    });
  });
}
