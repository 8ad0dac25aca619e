// Fields that edit one key of the draft each, and show its errors.

import { button, html, live, redrawn } from "../dom.js";
import { capitalised } from "../words.js";
import { STORED_SECRET, change, isAbout, isOn, setup, valueAt } from "./draft.js";

/** @import { Remark } from "../api.js" */
/** @import { Child } from "../dom.js" */
/** @typedef {{key: string, label: string, hint?: string, placeholder?: string, kind?: "whole" | "list" | "secret" | "link" | "switch", choices?: (string | number)[]}} FieldSpec */

/** @param {string} label @param {HTMLElement} control @param {Child[]} notes */
export function labelled(label, control, ...notes) {
  const isCheckbox = control instanceof HTMLInputElement && control.type === "checkbox";
  const parts = isCheckbox ? [control, label] : [html("span", {}, label), control];
  return html(
    "div",
    { class: "entry" },
    html("label", { class: isCheckbox ? "choices" : "field" }, ...parts),
    ...notes,
  );
}

/** @param {Record<string, string | boolean | undefined>} [attributes] */
export function textInput(attributes) {
  return html("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/** @param {(string | number | [string, string])[]} choices Each is a value, or a value with its text.
 * @param {string} chosen */
export function select(choices, chosen) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [String(choice), String(choice)]));
  // The file may have a value, or a spelling, that is not offered.
  if (!pairs.some(([value]) => value === chosen)) pairs.push([chosen, chosen]);
  return html(
    "select",
    {},
    ...pairs.map(([value, text]) => html("option", { value, selected: value === chosen }, text)),
  );
}

/** Shows the draft's errors and warnings that `matches` accepts, and marks `control` while there is an error.
 * @param {(remark: Remark) => boolean} matches @param {HTMLElement} [control] @param {"message" | "text"} [part] */
export function remarks(matches, control, part = "message") {
  const read = () => [setup.draft?.errors.filter(matches) ?? [], setup.draft?.warnings.filter(matches) ?? []];
  return redrawn(html("div", { class: "remarks", role: "status" }), read, ([errors, warnings]) => {
    control?.setAttribute("aria-invalid", String(errors.length > 0));
    return [...errors.map((it) => errorNote(it[part])), ...warnings.map((it) => warningNote(it[part]))];
  });
}

/** @param {string} message */
export function errorNote(message) {
  return html("p", { class: "remark alarm" }, sentence(message));
}

/** @param {string} message */
export function warningNote(message) {
  return html("p", { class: "remark warning" }, sentence(message));
}

/** The gateway's messages follow their key, as in "is missing", and have other keys in backticks. One that begins
 * with a file's name or a key keeps its case.
 * @param {string} message */
function sentence(message) {
  const whole = /^(is|has|must|takes|needs) /.test(message) ? `this ${message}` : message;
  const parts = (/^[a-z]+[ ,;]/.test(whole) ? capitalised(whole) : whole).split("`");
  return html("span", {}, ...parts.map((part, index) => (index % 2 === 1 ? html("code", {}, part) : part)));
}

/** The fields of one table, and below them the remarks about it that belong to none of them.
 * @param {string[]} path @param {FieldSpec[]} specs @param {string[]} [shownElsewhere] Keys with fields of their own. */
export function fields(path, specs, shownElsewhere = []) {
  const keys = [...specs.flatMap(({ key }) => [key, `${key}_file`]), ...shownElsewhere];
  const isLeftOver = (/** @type {Remark} */ remark) =>
    isAbout(remark, path) && !keys.some((key) => isAbout(remark, [...path, key]));
  const grid = html("div", { class: "entries" }, ...specs.map((spec) => field(path, spec)));
  return html("div", {}, grid, remarks(isLeftOver));
}

/** @param {string[]} table @param {FieldSpec} spec */
function field(table, spec) {
  const [path, filePath] = [spec.key, `${spec.key}_file`].map((key) => [...table, key]);
  const isSecret = spec.kind === "secret" || spec.kind === "link";
  const control = isSecret ? secretControl(path, filePath, spec) : plainControl(path, spec);
  control.dataset.key = path.join(".");
  const forget = button("Remove", () => change({ path, value: null }, { path: filePath, value: null }), {
    class: "link",
    "aria-label": `Remove the stored ${spec.label.toLowerCase()}`,
  });
  return labelled(
    spec.label,
    control,
    spec.hint && html("small", {}, spec.hint),
    isSecret && live(forget, () => (forget.hidden = valueAt(path) !== STORED_SECRET && !valueAt(filePath))),
    remarks((remark) => isAbout(remark, path) || isAbout(remark, filePath), control),
  );
}

/** @param {string[]} path @param {FieldSpec} spec */
function plainControl(path, { kind, choices, placeholder }) {
  if (kind === "switch") {
    const box = html("input", { type: "checkbox", checked: isOn(valueAt(path)) });
    box.addEventListener("change", () => change({ path, value: box.checked || null }));
    return box;
  }
  const shown = [valueAt(path) ?? []].flat().join(", ");
  const control = choices
    ? select(choices, shown || String(choices[0]))
    : textInput({ value: shown, placeholder, inputmode: kind === "whole" ? "numeric" : undefined });
  control.addEventListener("change", () => change({ path, value: parse(control.value.trim(), kind) }));
  return control;
}

/** Text that is no number is sent as it is, so that the gateway says what is wrong with it.
 * @param {string} text @param {FieldSpec["kind"]} kind */
function parse(text, kind) {
  if (text === "") return null;
  if (kind === "list") return text.split(",").flatMap((item) => item.trim() || []);
  return kind === "whole" && /^\d{1,9}$/.test(text) ? Number(text) : text;
}

/** A stored secret is never shown. Emptying the field goes back to it.
 * @param {string[]} path @param {string[]} filePath @param {FieldSpec} spec */
function secretControl(path, filePath, { kind, placeholder = "" }) {
  const [initial, file] = [valueAt(path), valueAt(filePath)];
  const isStored = initial === STORED_SECRET;
  const input = textInput({
    type: kind === "secret" ? "password" : "text",
    autocomplete: "new-password",
    value: isStored ? "" : initial,
  });
  input.addEventListener("change", () => {
    const typed = kind === "link" ? input.value.trim() : input.value;
    change({ path, value: typed || (isStored ? initial : null) }, { path: filePath, value: typed ? null : file });
  });
  return live(input, () => {
    const stored = valueAt(path) === STORED_SECRET && "Stored; type to replace it";
    input.placeholder = stored || (valueAt(filePath) ? `In ${valueAt(filePath)}` : placeholder);
  });
}
