// Every address of one controller, live, with those that have just changed at the top.

import { button, html, live, redrawn, refresh } from "../dom.js";
import { formatDuration, formatQuality, formatValue } from "../words.js";
import { setup, valueAt } from "./draft.js";
import { errorNote, textInput, warningNote } from "./fields.js";
import {
  followScan,
  isScanOf,
  isWatching,
  qualityOf,
  scan,
  scanProgress,
  startScan,
  stationOf,
  stopScan,
} from "./scan.js";
import { openTagDialog } from "./tag-dialog.js";

/** @import { Value } from "../api.js" */
/** @import { Tag } from "../plant.js" */
/** @import { LiveAddress } from "./scan.js" */

/** How long an address stays at the top after its last change. */
const SHOWN_FOR = 120_000;
const HIGHLIGHTED_FOR = 6000;
/** An address that has changed this often in the last half minute moves by itself, as a sensor does. */
const RESTLESS = 4;
/** The areas, in the order in which people look for things. */
const AREAS = {
  "": "Display and clock",
  AI: "Analogue inputs",
  I: "Inputs",
  O: "Outputs",
  CW: "Words of the program",
  CB: "Bits of the program",
  EI: "Extension inputs",
  EO: "Extension outputs",
  K: "Keys",
  N: "Control bits",
  M: "System bits",
  E: "AS-interface inputs",
  A: "AS-interface outputs",
};

/** @param {string} device */
export function addressesCard(device) {
  const port = valueAt(["devices", device, "port"]);
  const begin = () => {
    const { path, baud = 9600, parity = "none", stop_bits = 1 } = valueAt(["ports", port]) ?? {};
    const framing = { baud: Number(baud), parity: String(parity).toLowerCase(), stop_bits: Number(stop_bits) };
    startScan({ path, ...framing, station: stationOf(device) });
  };
  const read = () => ({
    addresses: isWatching(device) ? [...scan.addresses.keys()] : null,
    isScanning: isScanOf(port) && scan.view?.phase === "scanning",
    refusal: scan.refusal,
  });
  const body = redrawn(html("div", { class: "stack" }), read, ({ addresses, isScanning, refusal }) => {
    if (addresses) return watching(device, addresses);
    return [
      html("p", { class: "quiet" }, "Change something at the plant, and see which address moves. Looking only reads."),
      refusal && errorNote(refusal),
      !isScanning && html("div", {}, button("Show every address", begin, { class: "primary" })),
    ];
  });
  const stop = live(button("Stop watching", stopScan, { class: "link" }), (it) => (it.hidden = !isWatching(device)));
  const header = html("header", {}, html("h2", {}, "Addresses"), stop);
  const progress = scanProgress(() => isScanOf(port));
  const card = html("section", { class: "card", "aria-label": "Addresses" }, header, body, progress);
  followScan(card, stationOf(device));
  return card;
}

/** @param {string} device @param {string[]} addresses */
function watching(device, addresses) {
  const filter = textInput({ type: "search", placeholder: "Find an address, a name or a value", "aria-label": "Find" });
  filter.addEventListener("input", refresh);
  const areas = Object.entries(AREAS).map(([prefix, title]) => {
    const own = addresses.filter((address) => (/^([A-Z]+)\d+$/.exec(address)?.[1] ?? "") === prefix);
    const cells = own.map((address) => cell(device, address, filter));
    const heading = html("h3", {}, prefix ? `${title} · ${prefix}` : title);
    const area = html("section", { class: "area" }, heading, html("div", { class: "cells" }, ...cells));
    return live(area, () => (area.hidden = cells.every((each) => each.hidden)));
  });
  const problem = redrawn(
    html("div", { class: "remarks", role: "alert" }),
    () => scan.view?.problem,
    (why) => [why && warningNote(why)],
  );
  const none = html("p", { class: "quiet" }, "Nothing matches. A value of 61.5 may be held as 615.");
  live(none, () => (none.hidden = areas.some((area) => !area.hidden)));
  return [problem, justChanged(device), filter, ...areas, none];
}

/** The names of the tags on an address. @param {string} device @param {string} address */
function namesOf(device, address) {
  const tags = setup.valid?.tags?.[device] ?? [];
  return tags.filter((tag) => tag.address === address && tag.name !== address).map((tag) => tag.name);
}

/** Edits the address's tag if the file itself has one, and otherwise adds one.
 * @param {string} device @param {string} address */
function edit(device, address) {
  const known = (setup.valid?.tags?.[device] ?? []).filter((tag) => tag.address === address);
  const own = known.find(({ name }) => valueAt(["devices", device, "tags", name]) !== undefined);
  openTagDialog(device, own ? { name: own.name } : { address });
}

/** @param {LiveAddress} address @param {Value} value */
function format({ type }, value) {
  return formatValue(value, /** @type {Tag} */ ({ type }));
}

/** @param {LiveAddress} address */
function figure(address) {
  const [text, quality] = [format(address, address.value), qualityOf(address)];
  if (quality !== "good") return html("s", { class: "figure", title: formatQuality(quality) }, text);
  if (address.type === "text") return html("pre", { class: "lcd small" }, text);
  if (address.type !== "bit") return html("span", { class: `figure ${address.value === 0 ? "zero" : ""}` }, text);
  return html("span", { class: `bulb ${address.value ? "on" : ""}`, role: "img", "aria-label": text });
}

/** @param {string} device @param {string} name @param {HTMLInputElement} filter */
function cell(device, name, filter) {
  const element = html("button", { type: "button", "data-address": name, onclick: () => edit(device, name) });
  let drawn = "";
  return live(element, () => {
    const address = scan.addresses.get(name);
    if (!address) return;
    const [names, text] = [namesOf(device, name).join(", "), format(address, address.value)];
    const wanted = filter.value.trim().toLowerCase();
    const isValue = /^-?[\d.,]+$/.test(wanted) && [text, text.replace(/0$/, "")].includes(wanted.replace(/[.,]/, ""));
    const isText =
      !/^[\d.,-]+$/.test(wanted) && `${name} ${names} ${address.label ?? ""}`.toLowerCase().includes(wanted);
    element.hidden = !isValue && !isText;
    const isFresh = !address.is_ticking && (address.changed_ms_ago ?? Infinity) < HIGHLIGHTED_FOR;
    element.className = `cell ${address.type} ${names ? "named" : ""} ${isFresh ? "fresh" : ""}`;
    element.title = names || address.label || "";
    const signature = JSON.stringify([names, text, qualityOf(address)]);
    if (signature !== drawn)
      element.replaceChildren(html("span", {}, name), figure(address), names ? html("small", {}, names) : "");
    drawn = signature;
  });
}

/** The list has a fixed height, and keeps its order while the pointer is in it, so that nothing moves under a click.
 * @param {string} device */
function justChanged(device) {
  const list = html("ul", { "aria-label": "Just changed" });
  /** @type {string[]} */
  let order = [];
  /** Those that have been seen to move by themselves stay below the others. @type {Set<string>} */
  const restless = new Set();
  const read = () => {
    const age = (/** @type {LiveAddress} */ each) => each.changed_ms_ago ?? Infinity;
    const changed = [...scan.addresses.values()].filter((each) => !each.is_ticking && age(each) < SHOWN_FOR);
    for (const { address, recent_changes } of changed) {
      if (recent_changes >= RESTLESS) restless.add(address);
      else if (recent_changes === 0) restless.delete(address);
    }
    const moving = changed.filter(({ address }) => restless.has(address));
    const others = changed.filter((each) => !moving.includes(each)).sort((a, b) => age(a) - age(b));
    const wanted = [...others, ...moving].map(({ address }) => address);
    const isPointedAt = list.matches(":hover") && matchMedia("(hover: hover)").matches;
    order = isPointedAt ? [...new Set([...order, ...wanted])] : wanted;
    return order;
  };
  const hint = "Change something at the plant: turn a set value, or hold a key for two seconds. It will appear here.";
  redrawn(list, read, (addresses) =>
    addresses.length > 0
      ? addresses.map((name) => changeRow(device, name, restless))
      : [html("li", { class: "quiet" }, hint)],
  );
  return html("section", { class: "changed" }, html("h3", {}, "Just changed"), list);
}

/** @param {string} device @param {string} name @param {Set<string>} restless */
function changeRow(device, name, restless) {
  const read = () => {
    const address = scan.addresses.get(name);
    const ago = restless.has(name) ? "keeps moving" : `${formatDuration(address?.changed_ms_ago ?? 0)} ago`;
    return address && { value: address.value, quality: qualityOf(address), ago, names: namesOf(device, name) };
  };
  const text = redrawn(html("div"), read, (state) => {
    const address = scan.addresses.get(name);
    if (!address || !state) return [];
    const line = (/** @type {Value} */ value) => format(address, value).replace(/\s+/g, " ");
    const isShort = typeof address.value !== "string";
    const now = html(state.quality === "good" ? "strong" : "s", {}, line(address.value));
    return [
      html("span", {}, html("strong", {}, name), html("small", {}, state.names.join(", ") || address.label)),
      html("span", {}, isShort && html("span", { class: "quiet" }, `${line(address.previous)} → `), now),
      html("small", {}, state.ago),
    ];
  });
  const action = button("", () => edit(device, name), { "data-key": name });
  live(action, () => {
    const verb = namesOf(device, name).length > 0 ? "Edit" : "Name";
    if (action.textContent !== verb) [action.textContent, action.ariaLabel] = [verb, `${verb} ${name}`];
  });
  return html("li", { "data-changed": name }, text, action);
}
