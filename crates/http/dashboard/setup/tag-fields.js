// The fields of the dialog for a tag, in groups, and what a tag would read with them.

import { html, live, refresh } from "../dom.js";
import { formatValue } from "../words.js";
import { isOn } from "./draft.js";
import { select, textInput } from "./fields.js";
import { Form, parseNumber } from "./form.js";
import { twoPoints, withoutNoise } from "./scaling.js";
import { isWatching, qualityOf, scan } from "./scan.js";

/** @import { Child } from "../dom.js" */
/** @import { Table } from "./draft.js" */
/** @import { LiveAddress } from "./scan.js" */

/** @param {string} device @param {unknown} address */
export function liveAddress(device, address) {
  const text = String(address).replace(/\s/g, "");
  const canonical = text.toUpperCase().replace(/^([A-Z]+)0+(?=\d)/, "$1");
  return isWatching(device) ? (scan.addresses.get(canonical) ?? scan.addresses.get(text.toLowerCase())) : undefined;
}

/** What a tag would read at present. Undefined unless that is certain.
 * @param {string} device @param {Table} tag */
export function preview(device, { address, scale = 1, offset = 0, unit, states, bits, type = "word" }) {
  const now = liveAddress(device, address);
  if (!now || qualityOf(now) !== "good") return undefined;
  if (now.type === "bit") return formatValue(now.value);
  if (typeof now.value !== "number" || states || bits || type !== "word") return undefined;
  const value = withoutNoise(now.value * Number(scale) + Number(offset));
  return Number.isFinite(value) ? `${value} ${unit ?? ""}`.trim() : undefined;
}

/** The controls of one tag. Each writes its key only if the user has changed it. */
export class TagFields {
  form = new Form();
  /** @type {((tag: Table) => void)[]} */
  #writers = [];

  /** @param {Table} tag */
  constructor(tag) {
    this.original = tag;
    // `alarm = true` is short for an alarm with no keys.
    this.alarm = typeof tag.alarm === "object" ? tag.alarm : isOn(tag.alarm) ? {} : undefined;
  }

  /** @template {HTMLInputElement | HTMLSelectElement} C
   * @param {C} control @param {(tag: Table, text: string) => void} write */
  watch(control, write) {
    const state = () =>
      control instanceof HTMLInputElement && control.type === "checkbox" ? control.checked : control.value;
    const initial = state();
    control.addEventListener("input", refresh);
    this.#writers.push((tag) => state() !== initial && write(tag, control.value.trim()));
    return control;
  }

  /** `key` may be `alarm.KEY`. @param {string} key @param {{isNumber?: boolean, placeholder?: string}} [options] */
  input(key, { isNumber = false, placeholder } = {}) {
    const inner = key.split(".")[1];
    const value = inner ? this.alarm?.[inner] : this.original[key];
    return this.watch(textInput({ value: String(value ?? ""), placeholder }), (tag, text) => {
      if (inner && typeof tag.alarm !== "object") tag.alarm = {};
      (inner ? tag.alarm : tag)[inner ?? key] = isNumber ? parseNumber(key, text) : text || undefined;
    });
  }

  /** @param {string} key @param {string} label @param {Parameters<TagFields["input"]>[1]} [options] */
  field(key, label, options) {
    return this.form.field(key, label, this.input(key, options));
  }

  /** Applies the user's changes to a tag. @param {Table} tag */
  applyTo(tag) {
    this.#writers.forEach((write) => write(tag));
    return tag;
  }
}

/** @param {string} legend @param {() => boolean} isShown @param {Child[]} content */
export function group(legend, isShown, ...content) {
  return shownIf(isShown, html("fieldset", {}, html("legend", {}, legend), ...content));
}

/** @param {Table | undefined} alarm */
function hasLimit(alarm) {
  return alarm?.high !== undefined || alarm?.low !== undefined;
}

/** @param {Child[]} fields */
export function row(...fields) {
  return html("div", { class: "entries" }, ...fields);
}

/** @param {TagFields} fields @param {string} device @param {() => LiveAddress | undefined} now */
export function scalingFields(fields, device, now) {
  const scale = fields.input("scale", { isNumber: true, placeholder: "1" });
  const offset = fields.input("offset", { isNumber: true, placeholder: "0" });
  const liveRaw = () => {
    const address = now();
    return address && qualityOf(address) === "good" && typeof address.value === "number" ? address.value : undefined;
  };
  const { rows, check } = twoPoints(fields.form, { scale, offset }, liveRaw);
  const result = live(html("output", { class: "preview" }), (output) => {
    try {
      const value = preview(device, fields.applyTo(structuredClone(fields.original)));
      output.textContent = value ? `Raw ${liveRaw()} reads as ${value}` : "";
    } catch {
      output.textContent = "";
    }
  });
  const results = [fields.form.field("scale", "Scale", scale), fields.form.field("offset", "Offset", offset)];
  return {
    check,
    content: [
      ...rows,
      html("div", { class: "point" }, fields.field("unit", "Unit", { placeholder: "e.g. °C" }), ...results),
      result,
    ],
  };
}

/** @param {TagFields} fields @param {(type: string) => boolean} mayBe */
export function writingFields(fields, mayBe) {
  const writable = html("input", { type: "checkbox", checked: isOn(fields.original.writable) });
  fields.watch(writable, (tag) => {
    tag.writable = writable.checked || undefined;
    // A pulse is a way of writing.
    if (!writable.checked) tag.pulse = undefined;
  });
  return [
    fields.form.field("writable", "Writable: clients may change it in the controller", writable),
    row(
      shownIf(() => writable.checked && mayBe("word"), fields.field("min", "Lowest allowed", { isNumber: true })),
      shownIf(() => writable.checked && mayBe("word"), fields.field("max", "Highest allowed", { isNumber: true })),
      shownIf(
        () => writable.checked && mayBe("bit"),
        fields.field("pulse", "Reset after", { placeholder: "Never, or 200ms" }),
      ),
    ),
  ];
}

/** @param {TagFields} fields @param {(type: string) => boolean} mayBe */
export function alarmFields(fields, mayBe) {
  const { alarm } = fields;
  const isOfBit = alarm && !hasLimit(alarm);
  const [high, low] = ["alarm.high", "alarm.low"].map((key) => fields.input(key, { isNumber: true }));
  const limits = [
    fields.form.field("alarm.high", "Alarm above", high),
    fields.form.field("alarm.low", "Alarm below", low),
  ];
  const message = fields.field("alarm.message", "Alarm message");
  /** @type {[string, string][]} */
  const choices = [
    ["", "Never"],
    ["on", "When on"],
    ["off", "When off"],
  ];
  const when = select(choices, isOfBit ? (isOn(alarm.when ?? true) ? "on" : "off") : "");
  fields.watch(when, (tag, choice) => {
    const keys = typeof tag.alarm === "object" ? tag.alarm : {};
    tag.alarm = { ...keys, when: choice ? choice === "on" : undefined };
  });
  const isSet = () => [high, low, when].some((control) => control.value.trim() !== "");
  const content = row(
    ...limits.map((limit) => shownIf(() => mayBe("word"), limit)),
    shownIf(() => mayBe("bit"), fields.form.field("alarm.when", "In alarm", when)),
    shownIf(isSet, message),
  );
  return { content, isSet };
}

/** @param {() => boolean} isShown @param {HTMLElement} element */
function shownIf(isShown, element) {
  return live(element, () => (element.hidden = !isShown()));
}
