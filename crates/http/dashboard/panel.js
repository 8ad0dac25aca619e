// The controller itself: its display and keys, its terminals, its clock and its program.

import { get } from "./api.js";
import { Sender, controls } from "./controls.js";
import { badge, button, card, confirmFirst, html, live, redrawn, repeat } from "./dom.js";
import { now, sampleOf } from "./plant.js";
import { quality, readout } from "./readout.js";
import { besideLabel, durationInWords, labelOf } from "./words.js";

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
/** A drift of more than this needs attention. */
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
    display && quality(display, true),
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
    const { value, quality: word } = sampleOf(tag);
    element.className = `bulb ${word !== "good" ? "unknown" : value ? "on" : "off"}`;
  });
  const address = besideLabel(tag, [tag.address]).flatMap((text) => [" ", html("span", { class: "unit" }, text)]);
  return html("li", {}, bulb, html("span", {}, labelOf(tag), ...address), readout(tag));
}

/** @param {Tag} tag */
export function clock(tag) {
  /** How far the device's zone is ahead of UTC. @type {number | null} */
  let zone = null;
  const readDrift = () => {
    const { value, time, quality: word } = sampleOf(tag);
    if (zone === null || !time || word !== "good") return null;
    // The controller leaves out the fraction of a second.
    return Math.round((Date.parse(`${value}Z`) + 500 - zone - Date.parse(time)) / 1000) * 1000;
  };
  const drift = redrawn(html("p", { class: "drift" }), readDrift, (millis) => {
    if (millis === null) return [];
    const words = `${durationInWords(Math.abs(millis))} ${millis > 0 ? "ahead of" : "behind"} the gateway`;
    if (Math.abs(millis) > DRIFT_LIMIT) return [badge("warning", words)];
    return [Math.abs(millis) <= 1000 ? "In step with the gateway" : words];
  });
  repeat(drift, 60_000, async () => {
    const device = await get(`devices/${tag.device}`).catch(() => null);
    if (device) zone = Math.round((Date.parse(`${device.local_time}Z`) - now()) / QUARTER_HOUR) * QUARTER_HOUR;
  });
  const sender = new Sender();
  const warning = "It takes the gateway's time. A jump of the clock can skip or repeat a time switch.";
  const set = () =>
    confirmFirst(`Set the clock of ${tag.device}?`, warning, "Set the clock", () => sender.send(tag, "now"));
  const setter = tag.writable && controls("control", button("Set to now…", set));
  return card("Clock", html("p", {}, readout(tag)), quality(tag, true), drift, setter, sender.outcome);
}

/** @param {Tag} tag */
export function program(tag) {
  const sender = new Sender();
  /** @param {string} verb @param {boolean} runs @param {string} consequence */
  const command = (verb, runs, consequence) =>
    button(`${verb}…`, () => {
      confirmFirst(`${verb} the program of ${tag.device}?`, consequence, `${verb} the program`, () =>
        sender.send(tag, runs),
      );
    });
  const run = command("Run", true, "The program takes over the outputs, and machines may start at once.");
  const stop = command("Stop", false, "The program no longer drives the outputs, and its interlocks no longer act.");
  const note = html("small", {}, "The controller does not report whether it runs.");
  return card("Program", note, controls("control", run, stop), sender.outcome);
}
