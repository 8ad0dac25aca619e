// The first page: alarms, devices, and the health of the lines, the services and the stores.

import { alarmList } from "./alarms.js";
import { badge, card, html, redrawn, table } from "./dom.js";
import { equipmentOf, stateOf } from "./equipment.js";
import { isLive, isNumeric, plant } from "./plant.js";
import { deviceBadge, readout } from "./readout.js";
import { supportButton } from "./support.js";
import { capitalised, labelOf } from "./words.js";

/** @import { Component, Port } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Controller } from "./plant.js" */

const MAX_TILE_VALUES = 5;
const MAX_TILE_STATES = 8;

export function overviewPage() {
  const headings = ["Line", "State", "Load", "Slowest read", "Exchanges", "Timeouts", "NAKs", "Broken frames"];
  const read = () => ({ ports: plant.ports, isKnown: isLive() });
  const lines = redrawn(html("tbody"), read, ({ ports, isKnown }) =>
    ports.map((port) => lineRow(port, isKnown, headings)),
  );
  return [
    html("h1", {}, "Overview"),
    card("Alarms", alarmList()),
    html("div", { class: "tiles" }, ...plant.devices.map(deviceTile)),
    card("Lines", table("lines", headings, lines)),
    componentsCard(),
    supportButton(),
  ];
}

/** The health of the outbound services and of the stores. */
function componentsCard() {
  const headings = ["Part", "State", "Lost"];
  const read = () => ({ all: Object.entries(plant.status?.components ?? {}), isKnown: isLive() });
  return redrawn(html("div"), read, ({ all, isKnown }) => {
    const rows = all.map(([name, component]) => tableRow(componentCells(name, component), isKnown, headings));
    return [all.length > 0 && card("Services and storage", table("components", headings, html("tbody", {}, ...rows)))];
  });
}

/** @param {string} name @param {Component} component @returns {Child[][]} */
function componentCells(name, { working, detail, lost, last_loss }) {
  return [
    [html("strong", {}, name)],
    working ? ["Working"] : [badge("alarm", "Failing"), html("small", {}, capitalised(detail ?? ""))],
    lost > 0 ? [badge("warning", String(lost)), html("small", {}, capitalised(last_loss ?? ""))] : ["0"],
  ];
}

/** @param {Controller} device */
export function describeLocation({ model, port, station }) {
  return [model, `line ${port}`, `station ${station}`].filter(Boolean).join(" · ");
}

/** Shows the states of the device's equipment, or else its first numbers and then its first bits.
 * @param {Controller} device */
function deviceTile(device) {
  const numbers = device.tags.filter((tag) => isNumeric(tag) && tag.readable);
  const bits = device.tags.filter((tag) => tag.type === "bit" && !tag.pulse_ms && tag.readable);
  const states = equipmentOf(device).flatMap((piece) => {
    const state = stateOf(piece);
    return state ? [{ label: piece.title, tag: state.tag }] : [];
  });
  const values = [...numbers, ...bits].slice(0, MAX_TILE_VALUES).map((tag) => ({ label: labelOf(tag), tag }));
  const shown = states.length > 0 ? states.slice(0, MAX_TILE_STATES) : values;
  return html(
    "section",
    { class: "card tile", "aria-label": device.name },
    html(
      "header",
      {},
      html("h2", {}, html("a", { href: `#/devices/${device.name}` }, device.name)),
      deviceBadge(device),
    ),
    html("small", {}, describeLocation(device)),
    html("dl", {}, ...shown.flatMap(({ label, tag }) => [html("dt", {}, label), html("dd", {}, readout(tag))])),
  );
}

/** @param {Port} port @param {boolean} isKnown @param {string[]} headings */
function lineRow(port, isKnown, headings) {
  const state = port.overloaded ? badge("warning", "Overloaded") : "Open";
  const link = html("a", { href: `#/lines/${port.name}`, title: "Show its frames", "data-key": port.name }, port.name);
  const cells = [
    [html("strong", {}, link), html("small", {}, port.path)],
    port.open
      ? [state, port.note && html("small", {}, capitalised(port.note))]
      : [badge("alarm", "Closed"), html("small", {}, port.detail)],
    [html("progress", { value: port.load, "aria-hidden": "true" }), `${Math.round(port.load * 100)}%`],
    [port.refresh_ms === null ? "–" : `${(port.refresh_ms / 1000).toFixed(1)} s`],
    ...[port.exchanges, port.timeouts, port.naks, port.broken_frames].map((count) => [String(count)]),
  ];
  return tableRow(cells, isKnown, headings);
}

/** Without a connection, the row shows only its first cell, which is the name.
 * @param {Child[][]} cells @param {boolean} isKnown @param {string[]} headings */
function tableRow(cells, isKnown, headings) {
  const unknown = (/** @type {number} */ column) => [column === 1 ? badge("warning", "Unknown") : "–"];
  const shown = cells.map((cell, column) => (isKnown || column === 0 ? cell : unknown(column)));
  return html("tr", {}, ...shown.map((cell, column) => html("td", { "data-heading": headings[column] }, ...cell)));
}
