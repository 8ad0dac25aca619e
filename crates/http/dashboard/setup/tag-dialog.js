// Names an address, or edits a tag. Keys that have no field here stay as they are.

import { button, html } from "../dom.js";
import { plant } from "../plant.js";
import { change, namesAt, tagsFromElsewhere, valueAt } from "./draft.js";
import { openEquipmentDialog } from "./equipment.js";
import { textInput, warningNote } from "./fields.js";
import { parseName } from "./form.js";
import { TagFields, alarmFields, group, liveAddress, row, scalingFields, writingFields } from "./tag-fields.js";

/** @import { Edit, Table } from "./draft.js" */

/** A tag as a table, although the file may give only its address.
 * @param {string} device @param {string} name @returns {Table} */
export function tagTable(device, name) {
  const tag = valueAt(["devices", device, "tags", name]);
  return typeof tag === "object" ? structuredClone(tag) : { address: tag };
}

/** Give the `name` of a tag to edit it, and otherwise the `address` of a new one, if that is known.
 * @param {string} device @param {{name?: string, address?: string}} which */
export function openTagDialog(device, { name: oldName, address = "" }) {
  const tags = ["devices", device, "tags"];
  // It is read again at the end, as the draft may have taken up a change from elsewhere by then.
  const present = () => /** @type {Table} */ (oldName ? tagTable(device, oldName) : { address });
  const original = present();
  const fields = new TagFields(original);
  const { form } = fields;
  const name = textInput({ value: oldName, placeholder: "e.g. flow", autofocus: true });
  const addressInput = fields.input("address", { placeholder: "e.g. CW5" });
  const now = () => liveAddress(device, addressInput.value);
  const saved = plant.devices.find((each) => each.name === device)?.tags.find((tag) => tag.name === oldName);
  /** While the type is not known, the fields of both bits and words are offered. @param {string} type */
  const mayBe = (type) => (now()?.type ?? saved?.type.replace("float", "word") ?? type) === type;

  // New keys go into the file in the order in which their fields are made.
  const label = fields.field("label", "Label", { placeholder: now()?.label ?? "Any text" });
  const scaling = scalingFields(fields, device, now);
  const writing = writingFields(fields, mayBe);
  const alarm = alarmFields(fields, mayBe);
  const others = tagsFromElsewhere(device).filter((tag) => tag.address === address);
  const read = () => {
    const newName = parseName(tags, name.value, oldName);
    scaling.check();
    const tag = fields.applyTo(present());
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
      label,
      "address" in original && form.field("address", "Address", addressInput),
      "formula" in original && fields.field("formula", "Formula"),
    ),
    group("Scale", () => mayBe("word"), ...scaling.content),
    group("Writing", () => now()?.can_write !== false && !("formula" in original), ...writing),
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
