// Names an address, or edits a tag. Keys that have no field here stay as they are.

import { button, html, live, refresh } from "../dom.js";
import { plant } from "../plant.js";
import { formatValue } from "../words.js";
import { change, isOn, namesAt, tagsFromElsewhere, valueAt } from "./draft.js";
import { openEquipmentDialog } from "./equipment.js";
import { select, textInput, warningNote } from "./fields.js";
import { Form, parseName, parseNumber } from "./form.js";
import { twoPoints, withoutNoise } from "./scaling.js";
import { isWatching, qualityOf, scan } from "./scan.js";

/** @import { Child } from "../dom.js" */
/** @import { Edit, Table } from "./draft.js" */
/** @import { LiveAddress } from "./scan.js" */

/** A tag as a table, although the file may give only its address.
 * @param {string} device @param {string} name @returns {Table} */
export function tagTable(device, name) {
  const tag = valueAt(["devices", device, "tags", name]);
  return typeof tag === "object" ? structuredClone(tag) : { address: tag };
}

/** @param {string} device @param {unknown} address */
function liveAddress(device, address) {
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
class TagFields {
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

  read() {
    const tag = structuredClone(this.original);
    this.#writers.forEach((write) => write(tag));
    return tag;
  }
}

/** @param {string} legend @param {() => boolean} isShown @param {Child[]} content */
function group(legend, isShown, ...content) {
  return shownIf(isShown, html("fieldset", {}, html("legend", {}, legend), ...content));
}

/** @param {Table | undefined} alarm */
function hasLimit(alarm) {
  return alarm?.high !== undefined || alarm?.low !== undefined;
}

/** @param {Child[]} fields */
function row(...fields) {
  return html("div", { class: "entries" }, ...fields);
}

/** Give the `name` of a tag to edit it, and otherwise the `address` of a new one, if that is known.
 * @param {string} device @param {{name?: string, address?: string}} which */
export function openTagDialog(device, { name: oldName, address = "" }) {
  const tags = ["devices", device, "tags"];
  const original = oldName ? tagTable(device, oldName) : { address };
  const fields = new TagFields(original);
  const { form } = fields;
  const name = textInput({ value: oldName, placeholder: "e.g. flow", autofocus: true });
  const addressInput = fields.input("address", { placeholder: "e.g. CW5" });
  const now = () => liveAddress(device, addressInput.value);
  const saved = plant.devices.find((each) => each.name === device)?.tags.find((tag) => tag.name === oldName);
  /** While the type is not known, the fields of both bits and words are offered. @param {string} type */
  const mayBe = (type) => (now()?.type ?? saved?.type.replace("float", "word") ?? type) === type;

  const scaling = scalingFields(fields, device, now);
  const alarm = alarmFields(fields, mayBe);
  const others = tagsFromElsewhere(device).filter((tag) => tag.address === address);
  const read = () => {
    const newName = parseName(tags, name.value, oldName);
    scaling.check();
    const tag = fields.read();
    if (now()?.type === "time_switch") tag.type = "time_switch";
    if (typeof tag.alarm === "object" && !alarm.isSet()) tag.alarm = undefined;
    const keys = Object.keys(tag).filter((key) => tag[key] !== undefined);
    const path = [...tags, newName];
    const value = keys.join() === "address" ? tag.address : tag;
    return /** @type {[string[], Edit[]]} */ ([path, [{ path, value, from: oldName }]]);
  };

  const closingFirst = (/** @type {() => void} */ action) => () => {
    dialog.close();
    action();
  };
  const remove = () => change({ path: [...tags, oldName ?? ""], value: null });
  const canShift = !oldName && /^C[BW]\d/.test(address) && namesAt(["templates"]).length > 0;
  const useTemplate = () => openEquipmentDialog(device, { address });
  const extra = [
    oldName && button("Remove", closingFirst(remove), { class: "link" }),
    canShift && button("Use a template here", closingFirst(useTemplate), { class: "link" }),
  ];
  const dialog = form.open(
    {
      title: oldName ? `Edit ${oldName}` : address ? `Name ${address}` : "Add a tag",
      verb: oldName ? "Apply" : "Add",
      read,
      extra,
    },
    others.length > 0 &&
      warningNote(`A tag list or a template names this \`${others[0].name}\` already. Another tag is allowed.`),
    row(
      form.field("name", "Name", name),
      fields.field("label", "Label", { placeholder: now()?.label ?? "Any text" }),
      "address" in original && form.field("address", "Address", addressInput),
      "formula" in original && fields.field("formula", "Formula"),
    ),
    group("Scale", () => mayBe("word"), ...scaling.content),
    group("Writing", () => now()?.can_write !== false && !("formula" in original), ...writingFields(fields, mayBe)),
    group("Alarm", () => mayBe("word") || mayBe("bit"), alarm.content),
    html(
      "details",
      {},
      html("summary", {}, "More"),
      row(
        fields.field("poll", "Read every", { placeholder: "As the device" }),
        fields.field("deadband", "Deadband", { isNumber: true }),
        typeof original.states !== "object" &&
          fields.field("states", "Named states", { placeholder: "e.g. 0=off|1=auto" }),
      ),
    ),
  );
  name.select();
}

/** @param {TagFields} fields @param {string} device @param {() => LiveAddress | undefined} now */
function scalingFields(fields, device, now) {
  const scale = fields.input("scale", { isNumber: true, placeholder: "1" });
  const offset = fields.input("offset", { isNumber: true, placeholder: "0" });
  const liveRaw = () => {
    const address = now();
    return address && qualityOf(address) === "good" && typeof address.value === "number" ? address.value : undefined;
  };
  const { rows, check } = twoPoints(fields.form, { scale, offset }, liveRaw);
  const result = live(html("output", { class: "preview" }), (output) => {
    try {
      const value = preview(device, fields.read());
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
function writingFields(fields, mayBe) {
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
function alarmFields(fields, mayBe) {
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
