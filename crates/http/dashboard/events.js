// The event log: writes, alarms, messages and edits of the configuration, the latest first.

import { explain, get } from "./api.js";
import { badge, button, html, redrawn, refresh, repeat, table } from "./dom.js";
import { plant } from "./plant.js";
import { capitalised, formatTime, formatValue } from "./words.js";

/** @import { Alarm, Value } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @typedef {{type: "write", id: number, time: string, service: string, origin: string, user: string | null, device: string, values: {tag: string, old: Value, new: Value}[], outcome: string, detail: string | null}} WriteEvent */
/** @typedef {{type: "alarm", id: number, time: string, change: string, alarm: Alarm}} AlarmEvent */
/** @typedef {{type: "message", id: number, time: string, device: string, text: string, detail: string | null}} Message */
/** @typedef {{type: "config", id: number, time: string, origin: string, user: string | null, saved: boolean, keys: string[], detail: string | null}} ConfigEvent */
/** @typedef {WriteEvent | AlarmEvent | Message | ConfigEvent} LoggedEvent */

const PAGE_SIZE = 100;
/** The number of events that the gateway keeps. */
const MAX_EVENTS = 2800;

/** @param {URLSearchParams} query */
export function eventsPage(query) {
  /** @type {LoggedEvent[]} */
  let events = [];
  let shown = PAGE_SIZE;
  const type = query.get("type") ?? "";
  const matching = () => events.filter((event) => !type || event.type === type);
  const headings = ["Time", "Event", "Device", "What", "Who"];
  const body = redrawn(
    html("tbody"),
    () => matching().slice(0, shown),
    (latest) =>
      latest.map((event) => {
        const cells = [[formatTime(event.time)], ...cellsOf(event)];
        return html("tr", {}, ...cells.map((cell) => html("td", {}, ...cell)));
      }),
  );
  const older = button("Show older events", () => {
    shown += PAGE_SIZE;
    refresh();
  });
  const footer = redrawn(
    html("div", { class: "quiet" }),
    () => ({ isEmpty: matching().length === 0, hasOlder: matching().length > shown }),
    ({ isEmpty, hasOlder }) => [isEmpty && "Nothing has happened yet.", hasOlder && older],
  );
  const failure = html("output", { class: "outcome" });
  repeat(body, 2000, async () => {
    try {
      const newer = (await get(`events?after=${Math.max(0, (events[0]?.id ?? 0) - 1)}`)).events;
      // The response begins with our latest event, unless the gateway has lost its log and restarted the ids.
      const isSameLog = events.length === 0 || newer[0]?.time === events[0].time;
      events = isSameLog ? [...newer.reverse(), ...events.slice(1)].slice(0, MAX_EVENTS) : [];
      failure.replaceChildren();
    } catch (error) {
      failure.replaceChildren(badge("warning", "Not up to date"), html("small", {}, explain(error)));
    }
    refresh();
  });
  const filters = Object.entries({ "": "All", alarm: "Alarms", write: "Writes" }).map(([name, text]) => {
    return button(text, () => (location.hash = `#/events?type=${name}`), {
      "aria-pressed": String(name === type),
      "data-key": text,
    });
  });
  return [
    html("h1", {}, "Events"),
    html(
      "div",
      { class: "toolbar" },
      html("div", { class: "segments", role: "group", "aria-label": "Kind" }, ...filters),
    ),
    html("section", { class: "card" }, failure, table("events", headings, body), footer),
  ];
}

/** @param {LoggedEvent} event @returns {Child[][]} */
function cellsOf(event) {
  if (event.type === "write") return writeCells(event);
  if (event.type === "alarm") return alarmCells(event);
  if (event.type === "config") return configCells(event);
  return [["Message"], [event.device], [event.text, event.detail && html("small", {}, capitalised(event.detail))], []];
}

/** @param {WriteEvent} event @returns {Child[][]} */
function writeCells({ device, values, outcome, detail, user, service, origin }) {
  const tags = plant.devices.find((each) => each.name === device)?.tags ?? [];
  const changes = values.map(({ tag: name, old, new: wanted }) => {
    const tag = tags.find((each) => each.name === name);
    // A rejected value may be any JSON, so it cannot be formatted as the tag's type.
    const asked = outcome === "invalid" || outcome === "forbidden" ? JSON.stringify(wanted) : formatValue(wanted, tag);
    return html("div", {}, `${tag?.label ?? name}: ${formatValue(old, tag)} → ${asked} ${tag?.unit ?? ""}`);
  });
  const title = `Write ${outcome}`;
  return [
    [["confirmed", "accepted"].includes(outcome) ? title : badge("warning", title)],
    [device],
    [...changes, detail && html("small", {}, capitalised(detail))],
    [user ?? service, html("small", {}, origin)],
  ];
}

/** @param {ConfigEvent} event @returns {Child[][]} */
function configCells({ saved, keys, detail, user, origin }) {
  return [
    [saved ? "Configuration saved" : badge("warning", "Configuration not saved")],
    [],
    [saved ? keys.join(", ") || "No key has changed" : capitalised(detail ?? "")],
    [user, html("small", {}, origin)],
  ];
}

/** @param {AlarmEvent} event @returns {Child[][]} */
function alarmCells({ change, alarm }) {
  const display =
    change === "raised" &&
    alarm.display
      ?.split("\n")
      .map((line) => line.trim())
      .filter(Boolean)
      .join(" / ");
  return [
    [change === "raised" ? badge("alarm", "Alarm raised") : `Alarm ${change}`],
    [alarm.device],
    [alarm.message, display && html("small", {}, `Display: ${display}`)],
    [change === "acknowledged" && alarm.acknowledged_by],
  ];
}
