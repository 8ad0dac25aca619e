// The card of one piece of equipment: its state, its buttons, and its other parts.

import { Sender, controlFor, controls } from "./controls.js";
import { button, html } from "./dom.js";
import { qualityLabel, readout } from "./readout.js";
import { switchList } from "./switches.js";
import { linkToTrend } from "./trends.js";
import { capitalised } from "./words.js";

/** @import { Controller, Tag } from "./plant.js" */
/** @typedef {{name: string, title: string, tag: Tag, isMade: boolean}} Part A template has made the tag if `isMade`. */
/** @typedef {{title: string, kind?: string, parts: Part[]}} Piece */

/** The roles that write `true`, whatever their tag is. */
const COMMANDS = ["open", "stop", "close"];
/** @type {Record<string, string[]>} The roles that each kind's card shows with their values. */
const VALUES = {
  cover: ["position"],
  valve: ["position"],
  climate: ["temperature", "setpoint", "on", "active"],
  light: ["on", "brightness"],
  fan: ["on", "speed"],
};
/** Equipment of no kind shows this many of its parts, before those under "More". */
const MAX_IN_VIEW = 3;

/** @param {Controller} device @returns {Piece[]} */
export function equipmentOf(device) {
  const byName = new Map(device.tags.map((tag) => [tag.name, tag]));
  return Object.entries(device.equipment).map(([owner, { kind, label, tags }]) => {
    const prefix = `${label ?? owner}: `;
    const parts = Object.entries(tags).flatMap(([name, tagName]) => {
      const tag = byName.get(tagName);
      const own = tag?.label?.startsWith(prefix) ? tag.label.slice(prefix.length) : tag?.label;
      const title = own && own !== name ? own : inWords(name);
      return tag ? [{ name, title, tag, isMade: tagName === `${owner}_${name}` }] : [];
    });
    return { title: label ?? inWords(owner), kind, parts };
  });
}

/** @param {string} name */
function inWords(name) {
  return capitalised(name.replaceAll("_", " "));
}

/** @param {Piece} piece */
export function stateOf({ parts }) {
  return parts.find(({ name, tag }) => name === "state" && tag.readable && !tag.writable);
}

/** @param {Piece} piece */
export function equipmentCard(piece) {
  const { title, kind, parts } = piece;
  const state = stateOf(piece);
  const roles = kind === "cover" || kind === "valve" ? COMMANDS : [];
  const named = (/** @type {string[]} */ names) => names.flatMap((name) => parts.filter((part) => part.name === name));
  const commands = [...new Set([...named(roles), ...parts.filter(({ tag }) => tag.button)])];
  const switches = parts.filter(({ tag }) => tag.type === "time_switch");
  const values = parts.filter((part) => part !== state && !commands.includes(part) && isValue(part.tag));
  const inView = kind ? named(VALUES[kind] ?? []) : values.slice(0, MAX_IN_VIEW);
  const more = values.filter((part) => !inView.includes(part));
  const titles = new Map(switches.map((part) => [part.tag, part.title]));
  return html(
    "section",
    { class: "card equipment", "aria-label": title },
    html("header", {}, html("h2", {}, title), state && html("span", { class: "state" }, readout(state.tag))),
    state && qualityLabel(state.tag, true),
    inView.length > 0 && partList(inView),
    commands.length > 0 && commandButtons(title, commands),
    more.length + switches.length > 0 &&
      html(
        "details",
        {},
        html("summary", { "aria-label": `${title}: More` }, "More"),
        partList(more),
        switchList([...titles.keys()], (tag) => titles.get(tag) ?? tag.name),
      ),
  );
}

/** The display, the clock and the program have cards of their own, which ask before a risky write.
 * @param {Tag} tag */
export function isValue(tag) {
  return tag.type !== "time_switch" && tag.type !== "clock" && tag.role !== "display" && tag.role !== "run";
}

/** Each button has its own sender, so that Stop does not wait for the answer to another.
 * @param {string} owner @param {Part[]} commands */
function commandButtons(owner, commands) {
  const { outcome } = new Sender();
  const buttons = commands.map(({ title, tag }) => {
    const sender = new Sender(outcome);
    return button(title, () => sender.send(tag, true), { "aria-label": `${owner}: ${title}` });
  });
  return html("div", {}, controls("control commands", ...buttons), outcome);
}

/** @param {Part[]} parts */
function partList(parts) {
  const row = (/** @type {Part} */ { title, tag }) =>
    html(
      "li",
      { "data-part": tag.name },
      html("span", {}, linkToTrend(tag, title)),
      readout(tag),
      qualityLabel(tag, true),
      tag.writable && controlFor(tag),
    );
  return html("ul", { class: "parts" }, ...parts.map(row));
}
