// Time switches, and their editor.

import { Sender, controls } from "./controls.js";
import { button, card, html, openDialog } from "./dom.js";
import { sampleOf } from "./plant.js";
import { qualityLabel, readout } from "./readout.js";
import { DAYS, MONTHS, capitalised, formatTime, labelOf } from "./words.js";

/** @import { TimeSwitch } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Tag } from "./plant.js" */

/** @type {Record<string, string[]>} The fields that each kind of entry has. */
const FIELDS = {
  weekly: ["days", "weeks"],
  monthly: ["day"],
  yearly: ["day", "month"],
  once: ["day", "month", "year"],
};

/** @param {Tag[]} tags */
export function timeSwitches(tags) {
  return tags.length > 0 && card("Time switches", switchList(tags, labelOf));
}

/** @param {Tag[]} tags @param {(tag: Tag) => string} titleOf */
export function switchList(tags, titleOf) {
  const rows = tags.map((tag) => {
    const sender = new Sender();
    const edit = button("Edit…", () => openEditor(tag, sender, row), { "aria-label": `${labelOf(tag)}: Edit` });
    const entry = html(
      "div",
      {},
      html("strong", {}, titleOf(tag)),
      html("div", {}, readout(tag), " ", qualityLabel(tag, true)),
    );
    const row = html("li", {}, entry, tag.writable && controls("control", edit), sender.outcome);
    return row;
  });
  return html("ul", { class: "switches" }, ...rows);
}

/** @param {string} name @param {[string | number, string][]} options @param {string | number} chosen */
function select(name, options, chosen) {
  return html(
    "select",
    { name },
    ...options.map(([value, text]) => html("option", { value, selected: value === chosen }, text)),
  );
}

/** @param {string} legend @param {string} name @param {(string | number)[]} values @param {(string | number)[]} chosen */
function checkboxes(legend, name, values, chosen) {
  const box = (/** @type {string | number} */ value) =>
    html("input", { type: "checkbox", name, value, checked: chosen.includes(value) });
  const labels = values.map((value) => html("label", {}, box(value), capitalised(String(value))));
  return html("fieldset", { class: "choices" }, html("legend", {}, legend), ...labels);
}

/** @param {string} text @param {Child} control */
function labelled(text, control) {
  return html("fieldset", {}, html("label", { class: "field" }, html("span", {}, text), control));
}

/** @param {Partial<TimeSwitch>} entry @returns {Record<string, HTMLFieldSetElement>} */
function dateFields(entry) {
  const today = formatTime(Date.now()).slice(0, 10).split("-").map(Number);
  const { weeks = [1, 2, 3, 4, 5], days = [], year = today[0], month = today[1], day = today[2] } = entry;
  return {
    days: checkboxes("Days", "days", DAYS, days),
    weeks: checkboxes("Weeks of the month", "weeks", [1, 2, 3, 4, 5], weeks),
    day: labelled("Day", html("input", { type: "number", name: "day", min: 1, max: 31, value: day, required: true })),
    month: labelled(
      "Month",
      select(
        "month",
        MONTHS.map((name, index) => [index + 1, name]),
        month,
      ),
    ),
    year: labelled(
      "Year",
      html("input", { type: "number", name: "year", min: 1998, max: 2053, value: year, required: true }),
    ),
  };
}

/** @param {FormData} form @returns {TimeSwitch} */
function entryOf(form) {
  const repeat = String(form.get("repeat"));
  /** @param {string} name */
  const read = (name) => {
    if (name === "days") return form.getAll(name);
    return name === "weeks" ? form.getAll(name).map(Number) : Number(form.get(name));
  };
  const date = Object.fromEntries(FIELDS[repeat].map((name) => [name, read(name)]));
  return { repeat, ...date, at: String(form.get("at")), state: form.get("state") === "on" };
}

/** @param {Tag} tag @param {Sender} sender @param {HTMLElement} row Shows the outcome once the editor has closed. */
function openEditor(tag, sender, row) {
  const entry = /** @type {Partial<TimeSwitch>} */ (sampleOf(tag).value ?? {});
  const fields = dateFields(entry);
  const repeat = select(
    "repeat",
    Object.keys(FIELDS).map((name) => [name, capitalised(name)]),
    entry.repeat ?? "weekly",
  );
  const showFields = () =>
    Object.entries(fields).forEach(([name, field]) => {
      field.hidden = field.disabled = !FIELDS[repeat.value].includes(name);
    });
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (await sender.send(tag, entryOf(new FormData(form)))) dialog.close();
  };
  const form = html(
    "form",
    { class: "editor", onsubmit, onchange: showFields },
    labelled(
      "Switch",
      select(
        "state",
        [
          ["on", "On"],
          ["off", "Off"],
        ],
        entry.state === false ? "off" : "on",
      ),
    ),
    labelled("At", html("input", { type: "time", name: "at", value: entry.at, required: true })),
    labelled("Repeat", repeat),
    ...Object.values(fields),
    sender.outcome,
    html(
      "div",
      { class: "actions" },
      button("Cancel", () => dialog.close()),
      controls("control", html("button", { class: "primary" }, "Save")),
    ),
  );
  showFields();
  const dialog = openDialog(labelOf(tag), form);
  dialog.addEventListener("close", () => row.append(sender.outcome));
}
