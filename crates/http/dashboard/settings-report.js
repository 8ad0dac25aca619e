// Shows what a comparison or a restore of settings has found.

import { controls } from "./controls.js";
import { badge, html, refresh, table } from "./dom.js";
import { besideLabel, capitalised, formatValue, labelOf } from "./words.js";

/** @import { Value } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Controller } from "./plant.js" */
/** @typedef {{settings: Record<string, Value>, omitted?: Record<string, string>}} SettingsFile */
/** @typedef {{tag: string, old: Value, new: Value, outcome?: string, value?: Value, detail?: string}} Difference */
/** @typedef {{tag?: string, detail: string}} Finding */
/** @typedef {{differences: Difference[], unchanged: string[], not_in_file: string[], warnings: Finding[], problems?: Finding[]}} Report */

/** @param {number} count */
export function countOf(count) {
  return `${count} setting${count === 1 ? "" : "s"}`;
}

/** @param {string} title @param {string[]} lines */
export function notice(title, lines) {
  const items = lines.map((line) => html("li", {}, capitalised(line)));
  return html("div", { class: "notice" }, badge("warning", title), html("ul", {}, ...items));
}

/** A count that opens to the names.
 * @param {string} title @param {string[]} names */
export function namesNote(title, names) {
  const summary = html("summary", {}, `${title}: ${countOf(names.length)}`);
  return names.length > 0 && html("details", {}, summary, html("small", {}, names.join(", ")));
}

/** @param {Controller} device @param {Difference[]} differences
 * @param {Set<string>} chosen The tags to restore, which the checkboxes change. */
export function differenceTable(device, differences, chosen) {
  return tableOf(device, differences, ["Setting", "In the controller", "In the file", "Restore"], ({ tag }) => {
    const onchange = () => {
      if (box.checked) chosen.add(tag);
      else chosen.delete(tag);
      refresh();
    };
    const box = html("input", { type: "checkbox", checked: chosen.has(tag), "aria-label": `Restore ${tag}`, onchange });
    return [controls("choices", box)];
  });
}

/** @param {Controller} device @param {Difference[]} differences */
export function outcomeTable(device, differences) {
  return tableOf(device, differences, ["Setting", "Before", "In the file", "Outcome"], (difference) => {
    const { tag, outcome = "", value, detail } = difference;
    if (outcome === "confirmed") return ["✓\u00a0Confirmed"];
    const lines = [detail, value !== undefined && `read back: ${valueText(device, tag, value)}`];
    return [
      badge("warning", capitalised(outcome.replace("_", " "))),
      ...lines.map((line) => line && html("small", {}, capitalised(line))),
    ];
  });
}

/** @param {Controller} device @param {Difference[]} differences @param {string[]} headings
 * @param {(difference: Difference) => Child[]} lastCell */
function tableOf(device, differences, headings, lastCell) {
  const rows = differences.map((difference) => {
    const tag = tagOf(device, difference.tag);
    const title = tag
      ? [labelOf(tag), html("small", {}, besideLabel(tag, [tag.name, tag.address]).join(" · "))]
      : [difference.tag];
    const values = [difference.old, difference.new].map((value, index) =>
      html("td", { "data-heading": headings[index + 1] }, valueText(device, difference.tag, value)),
    );
    const name = html("th", { scope: "row" }, ...title);
    return html("tr", { "data-setting": difference.tag }, name, ...values, html("td", {}, ...lastCell(difference)));
  });
  return table("differences", headings, html("tbody", {}, ...rows));
}

/** Just after a reload, the page may not know the tag yet.
 * @param {Controller} device @param {string} name */
function tagOf(device, name) {
  return device.tags.find((tag) => tag.name === name);
}

/** @param {Controller} device @param {string} name @param {Value} value */
function valueText(device, name, value) {
  const tag = tagOf(device, name);
  return [formatValue(value, tag), tag?.unit].filter(Boolean).join("\u00a0");
}
