// The page of one device.

import { alarmList, alarmsOf } from "./alarms.js";
import { controlFor } from "./controls.js";
import { card, html, live, table } from "./dom.js";
import { equipmentCard, equipmentOf, isValue } from "./equipment.js";
import { describeLocation } from "./overview.js";
import { clock, frontPanel, isKey, program, terminals } from "./panel.js";
import { plant } from "./plant.js";
import { age, deviceBadge, qualityLabel, readout } from "./readout.js";
import { settingsCard } from "./settings.js";
import { timeSwitches } from "./switches.js";
import { linkToTrend } from "./trends.js";
import { besideLabel, labelOf } from "./words.js";

/** @import { TagRole } from "./api.js" */
/** @import { Tag } from "./plant.js" */

/** @param {string} name */
export function devicePage(name) {
  const device = plant.devices.find((each) => each.name === name);
  if (!device) return [html("h1", {}, "No such device"), html("p", {}, `The gateway has no device “${name}”.`)];
  const display = tagWithRole(device.tags, "display");
  const time = tagWithRole(device.tags, "clock");
  const run = tagWithRole(device.tags, "run");
  const keys = device.tags.filter(isKey);
  const equipment = equipmentOf(device);
  const cards = equipment.map(equipmentCard);
  // A template's tags are on the card of their equipment.
  const made = new Set(equipment.flatMap(({ parts }) => parts.filter((part) => part.isMade).map((part) => part.tag)));
  const own = device.tags.filter((tag) => !made.has(tag));
  const switches = own.filter((tag) => tag.type === "time_switch");
  const listed = own.filter((tag) => (isValue(tag) || (tag.role === "run" && tag !== run)) && !isKey(tag));
  const headings = ["Tag", "Value", "Quality", "Age", ...(listed.some((tag) => tag.writable) ? ["Control"] : [])];
  const rows = html("tbody", {}, ...listed.map((tag) => tagRow(tag, headings.includes("Control"))));
  return [
    html(
      "header",
      { class: "title" },
      html("h1", {}, device.name),
      deviceBadge(device),
      html("small", {}, describeLocation(device)),
    ),
    live(card("Alarms", alarmList(name)), (element) => (element.hidden = alarmsOf(name).length === 0)),
    cards.length > 1 && html("div", { class: "tiles equipment-list" }, ...cards),
    html(
      "div",
      { class: "device" },
      html(
        "div",
        { class: "front" },
        // On a row of its own, a single card would leave most of it empty.
        cards.length === 1 && cards[0],
        (display || keys.length > 0) && frontPanel(display, keys),
        terminals(device.tags),
      ),
      html(
        "div",
        { class: "values" },
        listed.length > 0 && card("Tags", table("tags", headings, rows)),
        timeSwitches(switches),
        settingsCard(device),
      ),
      html("div", { class: "service" }, time && clock(time), run && program(run)),
    ),
  ];
}

/** If several tags have the role, a writable one is preferred.
 * @param {Tag[]} tags @param {TagRole} role */
function tagWithRole(tags, role) {
  const matching = tags.filter((tag) => tag.role === role);
  return matching.find((tag) => tag.writable) ?? matching.at(0);
}

/** @param {Tag} tag @param {boolean} hasControls */
function tagRow(tag, hasControls) {
  const label = linkToTrend(tag, labelOf(tag));
  const names = besideLabel(tag, [tag.name, tag.address]);
  return html(
    "tr",
    { "data-tag": tag.name },
    html("th", { scope: "row" }, label, html("small", {}, names.join(" · "))),
    html("td", {}, readout(tag)),
    html("td", {}, tag.readable ? qualityLabel(tag) : html("span", { class: "quality" }, "Write only")),
    html("td", {}, age(tag)),
    hasControls && html("td", {}, tag.writable && controlFor(tag)),
  );
}
