// The controller itself: its display and keys, its terminals, its clock and its program.

import { get } from "./api.js";
import { Sender, controls } from "./controls.js";
import { badge, button, card, confirmFirst, html, live, redrawn, repeat } from "./dom.js";
import { now, sampleOf } from "./plant.js";
import { qualityLabel, readout } from "./readout.js";
import { besideLabel, formatDuration, labelOf } from "./words.js";

/** @import { TagRole } from "./api.js" */
/** @import { Tag } from "./plant.js" */

/** The keypad, in the order of the α2's keys K1 to K8.
 * @type {{role: TagRole, name: string, legend: string}[]} */
const KEYS = [
  { role: "key_ok", name: "OK", legend: "OK" },
  { role: "key_esc", name: "ESC", legend: "ESC" },
  { role: "key_plus", name: "Plus", legend: "+" },
  { role: "key_minus", name: "Minus", legend: "−" },
  { role: "key_up", name: "Up", legend: "↑" },
  { role: "key_down", name: "Down", legend: "↓" },
  { role: "key_right", name: "Right", legend: "→" },
  { role: "key_left", name: "Left", legend: "←" },
];
/** A clock that is off by more milliseconds than this gets a warning. */
const DRIFT_LIMIT = 60_000;
const QUARTER_HOUR = 900_000;

/** @param {Tag} tag */
export function isKey(tag) {
  return KEYS.some((key) => key.role === tag.role) && tag.writable && tag.pulse_ms !== undefined;
}

/** @param {Tag | undefined} display @param {Tag[]} keys */
export function frontPanel(display, keys) {
  const sender = new Sender();
  const keypad = KEYS.map(({ role, name, legend }, index) => {
    const tag = keys.find((key) => key.role === role);
    const title = tag ? undefined : `It needs a tag for K${index + 1}, with pulse and writable.`;
    return button(legend, () => tag && sender.send(tag, true), {
      "aria-label": `${name} key`,
      disabled: !tag,
      title,
      class: `k${index + 1}`,
    });
  });
  return card(
    display ? "Display" : "Keys",
    display && screen(display),
    display && qualityLabel(display, true),
    keys.length > 0 && controls("keypad", ...keypad),
    sender.outcome,
  );
}

/** Each character has its own cell, whatever width the font gives it.
 * @param {Tag} tag */
function screen(tag) {
  const read = () => ({ text: String(sampleOf(tag).value ?? ""), isGood: sampleOf(tag).quality === "good" });
  return redrawn(html("div"), read, ({ text, isGood }) => {
    const cells = [0, 1, 2, 3].flatMap((row) => [...(text.split("\n")[row] ?? "").padEnd(12)].slice(0, 12));
    const attributes = { class: `lcd cells ${isGood ? "" : "doubted"}`, role: "img", "aria-label": `Display: ${text}` };
    return [html("div", attributes, ...cells.map((cell) => html("span", {}, cell)))];
  });
}

/** @param {Tag[]} tags */
export function terminals(tags) {
  /** @param {string} title @param {TagRole} role */
  const group = (title, role) => {
    const lamps = tags.filter((tag) => tag.role === role).map(lamp);
    return lamps.length > 0
      ? [html("h3", {}, title), html("ul", { class: "lamps", "aria-label": title }, ...lamps)]
      : [];
  };
  const groups = [...group("Inputs", "input"), ...group("Outputs", "output")];
  return groups.length > 0 && card("Terminals", ...groups);
}

/** @param {Tag} tag */
function lamp(tag) {
  const bulb = live(html("span", { "aria-hidden": "true" }), (element) => {
    const { value, quality } = sampleOf(tag);
    element.className = `bulb ${quality !== "good" ? "unknown" : value ? "on" : "off"}`;
  });
  const address = besideLabel(tag, [tag.address]).flatMap((text) => [" ", html("span", { class: "unit" }, text)]);
  return html("li", {}, bulb, html("span", {}, labelOf(tag), ...address), readout(tag));
}

/** @param {Tag} tag */
export function clock(tag) {
  /** How far the device's zone is ahead of UTC, in milliseconds. @type {number | null} */
  let zoneOffset = null;
  const readDrift = () => {
    const { value, time, quality } = sampleOf(tag);
    if (zoneOffset === null || !time || quality !== "good") return null;
    // The controller drops the fraction of a second, so 500 ms is added to centre the error.
    return Math.round((Date.parse(`${value}Z`) + 500 - zoneOffset - Date.parse(time)) / 1000) * 1000;
  };
  const drift = redrawn(html("p", { class: "drift" }), readDrift, (millis) => {
    if (millis === null) return [];
    const text = `${formatDuration(Math.abs(millis))} ${millis > 0 ? "ahead of" : "behind"} the gateway`;
    if (Math.abs(millis) > DRIFT_LIMIT) return [badge("warning", text)];
    return [Math.abs(millis) <= 1000 ? "In step with the gateway" : text];
  });
  repeat(drift, 60_000, async () => {
    const device = await get(`devices/${tag.device}`).catch(() => null);
    if (device) zoneOffset = Math.round((Date.parse(`${device.local_time}Z`) - now()) / QUARTER_HOUR) * QUARTER_HOUR;
  });
  const sender = new Sender();
  const warning = "It takes the gateway's time. A jump of the clock can skip or repeat a time switch.";
  const set = () =>
    confirmFirst(`Set the clock of ${tag.device}?`, warning, "Set the clock", () => sender.send(tag, "now"));
  const setter = tag.writable && controls("control", button("Set to now…", set));
  return card("Clock", html("p", {}, readout(tag)), qualityLabel(tag, true), drift, setter, sender.outcome);
}

/** @param {Tag} tag */
export function program(tag) {
  const sender = new Sender();
  /** @param {string} verb @param {boolean} value @param {string} consequence */
  const command = (verb, value, consequence) =>
    button(`${verb}…`, () => {
      confirmFirst(`${verb} the program of ${tag.device}?`, consequence, `${verb} the program`, () =>
        sender.send(tag, value),
      );
    });
  const run = command("Run", true, "The program takes over the outputs, and machines may start at once.");
  const stop = command("Stop", false, "The program no longer drives the outputs, and its interlocks no longer act.");
  const note = html("small", {}, "The controller does not report whether it runs.");
  return card("Program", note, controls("control", run, stop), sender.outcome);
}
