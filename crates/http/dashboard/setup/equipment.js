// A device's equipment, and the templates from which it can be made.

import { button, html, live, redrawn, refresh } from "../dom.js";
import { capitalised } from "../words.js";
import { change, isAbout, namesAt, setup, valueAt } from "./draft.js";
import { labelled, remarks, select, textInput } from "./fields.js";
import { FieldError, Form, parseName, parseNumber } from "./form.js";

/** @import { Edit } from "./draft.js" */

/** @param {string} device */
export function equipmentCard(device) {
  const path = ["devices", device, "equipment"];
  const item = (/** @type {[string, any]} */ [name, { template, kind, shift }]) =>
    html(
      "li",
      {},
      html(
        "div",
        {},
        html("strong", {}, name),
        html("small", {}, [template ?? kind, shift && `shifted by ${shift}`].filter(Boolean).join(", ")),
        remarks((remark) => isAbout(remark, [...path, name])),
      ),
      button("Remove", () => change({ path: [...path, name], value: null }), {
        class: "link",
        "aria-label": `Remove ${name}`,
      }),
    );
  const hint =
    "Group tags into a thermostat, a shutter or a light. If several are alike, make a template of the first.";
  const list = redrawn(
    html("ul", { class: "rows" }),
    () => Object.entries(valueAt(path) ?? {}),
    (all) => (all.length > 0 ? all.map(item) : [html("li", { class: "quiet" }, hint)]),
  );
  const makeTemplate = button("Make a template", () => openTemplateDialog(device));
  live(makeTemplate, () => (makeTemplate.disabled = namesAt(["devices", device, "tags"]).length === 0));
  return html(
    "section",
    { class: "card", "aria-label": "Equipment" },
    html("h2", {}, "Equipment"),
    list,
    remarks((remark) => isAbout(remark, ["templates"]), undefined, "text"),
    html(
      "div",
      { class: "buttons" },
      button("Add equipment", () => openEquipmentDialog(device, {})),
      makeTemplate,
    ),
  );
}

/** The CB and CW that a template uses, as an area and a number each. @param {string} template */
function addressesIn(template) {
  const tags = Object.values(valueAt(["templates", template, "tags"]) ?? {});
  const texts = tags.flatMap((tag) => [tag.address ?? tag, ...[tag.action ?? []].flat().flatMap(Object.keys)]);
  const matches = texts.map((text) => /^(C[BW])\s*(\d+)$/i.exec(String(text)));
  return matches.flatMap((match) => (match ? [{ area: match[1].toUpperCase(), number: Number(match[2]) }] : []));
}

/** The shift that puts the template's lowest address of that area on `address`.
 * @param {string} template @param {string} address */
function shiftTo(template, address) {
  const numbers = addressesIn(template).flatMap(({ area, number }) => (address.startsWith(area) ? [number] : []));
  return numbers.length > 0 ? Number(address.slice(2)) - Math.min(...numbers) : 0;
}

/** @param {string} device @param {{address?: string}} place Where a template is to begin. */
export function openEquipmentDialog(device, { address = "" }) {
  const [form, table] = [new Form(), ["devices", device, "equipment"]];
  const kinds = new Map(setup.draft?.kinds);
  /** @type {[string, string][]} */
  const templates = namesAt(["templates"]).map((name) => [`template ${name}`, `Template “${name}”`]);
  /** @type {[string, string][]} */
  const plain = [...kinds.keys()].map((kind) => [`kind ${kind}`, capitalised(kind)]);
  const choices = [...templates, ...plain];
  const [name, label, what] = [textInput({ autofocus: true }), textInput(), select(choices, choices[0][0])];
  const shift = textInput();
  [what, shift].forEach((control) => control.addEventListener("input", refresh));
  /** @type {Map<string, HTMLSelectElement>} */
  const roles = new Map();

  const details = redrawn(
    html("div", { class: "entries" }),
    () => what.value.split(" "),
    ([way, chosen]) => {
      roles.clear();
      if (way === "template") {
        shift.value = String(shiftTo(chosen, address));
        const shifted = () => addressesIn(chosen).map(({ area, number }) => area + (number + Number(shift.value)));
        const uses = live(
          html("small"),
          (text) => (text.textContent = `It uses ${[...new Set(shifted())].join(", ")}`),
        );
        return [html("div", {}, form.field("shift", "Add to each CB and CW number", shift), uses)];
      }
      const names = (setup.valid?.tags?.[device] ?? []).map((tag) => tag.name);
      return (kinds.get(chosen) ?? []).map(([role, isRequired]) => {
        const control = select(
          [["", isRequired ? "Choose a tag" : "None"], ...names],
          names.includes(role) ? role : "",
        );
        roles.set(role, control);
        return form.field(`tags.${role}`, capitalised(role), control);
      });
    },
  );
  /** @returns {[string[], Edit[]]} */
  const read = () => {
    const [path, [way, chosen]] = [[...table, parseName(table, name.value)], what.value.split(" ")];
    const tags = Object.fromEntries([...roles].flatMap(([role, { value }]) => (value ? [[role, value]] : [])));
    const parts = way === "template" ? { shift: parseNumber("shift", shift.value) || null } : { tags };
    return [path, [{ path, value: { [way]: chosen, label: label.value.trim() || null, ...parts } }]];
  };
  const first = [
    form.field("name", "Name", name),
    form.field("label", "Label", label),
    form.field("kind", "What it is", what),
  ];
  form.open({ title: "Add equipment", verb: "Add", read }, html("div", { class: "entries" }, ...first), details);
}

/** @param {string} device */
function openTemplateDialog(device) {
  const [form, tags] = [new Form(), ["devices", device, "tags"]];
  const name = textInput({ autofocus: true, placeholder: "e.g. shutter" });
  const kinds = [...new Map(setup.draft?.kinds).keys()];
  const kind = select([["", "None"], ...kinds], "");
  const boxes = namesAt(tags).map((tag) => html("input", { type: "checkbox", value: tag }));
  /** @returns {[string[], Edit[]]} */
  const read = () => {
    const path = ["templates", parseName(["templates"], name.value)];
    const chosen = boxes.filter((box) => box.checked).map(({ value }) => [value, valueAt([...tags, value])]);
    if (chosen.length === 0) throw new FieldError("", "Choose the tags that belong to it");
    return [path, [{ path, value: { kind: kind.value || null, tags: Object.fromEntries(chosen) } }]];
  };
  form.open(
    { title: "Make a template", verb: "Make it", read },
    html(
      "p",
      { class: "quiet" },
      "A template repeats these tags at other CB and CW, under each piece of equipment's name.",
    ),
    html(
      "div",
      { class: "entries" },
      form.field("name", "Name", name),
      form.field("kind", "Kind", kind, "Its tags need the names of its roles."),
    ),
    html("div", { class: "entries" }, ...boxes.map((box) => labelled(box.value, box))),
  );
}
