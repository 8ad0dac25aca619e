// The second step: a device's live addresses beside the tags that have been made of them.

import { badge, button, html, live, redrawn } from "../dom.js";
import { addressesCard } from "./addresses.js";
import { isAbout, isOn, namesAt, tagsFromElsewhere, valueAt } from "./draft.js";
import { equipmentCard } from "./equipment.js";
import { labelled, remarks, select } from "./fields.js";
import { linkToTags } from "./finder.js";
import { hasAlpha2 } from "./lines.js";
import { openTagDialog, tagTable } from "./tag-dialog.js";
import { preview } from "./tag-fields.js";
import { tagListControls } from "./tag-list.js";

/** @param {string | null} wanted */
export function tagsStep(wanted) {
  const devices = namesAt(["devices"]);
  const device = devices.find((name) => name === wanted) ?? devices[0];
  const chooser = select(devices, device);
  chooser.addEventListener("change", () => (location.hash = linkToTags(chooser.value)));
  const named = html("div", { class: "stack" }, tagsCard(device), equipmentCard(device));
  const canScan = hasAlpha2(valueAt(["devices", device, "port"]));
  return [
    devices.length > 1 && html("div", { class: "toolbar" }, labelled("Device", chooser)),
    canScan ? html("div", { class: "beside" }, addressesCard(device), named) : named,
  ];
}

/** @param {string} device */
function tagsCard(device) {
  const path = ["devices", device, "tags"];
  const hint = "Choose an address to name it. Until then, the inputs and the outputs have tags such as I1 and O1.";
  const list = redrawn(
    html("ul", { class: "rows named-tags" }),
    () => valueAt(path) ?? {},
    (tags) => Object.keys(tags).map((name) => tagRow(device, name)),
  );
  const read = () => ({ fixed: tagsFromElsewhere(device), hasOwn: namesAt(path).length > 0 });
  const others = redrawn(html("div", { class: "quiet" }), read, ({ fixed, hasOwn }) => {
    if (fixed.length === 0) return [!hasOwn && hint];
    const rows = fixed.map(({ name, address }) => html("li", {}, html("div", {}, name), html("small", {}, address)));
    const summary = html("summary", {}, `${fixed.length} from its tag list or its templates`);
    return [html("details", {}, summary, html("ul", { class: "rows named-tags" }, ...rows))];
  });
  const { buttons, outcome } = tagListControls(device);
  const add = button("Add a tag", () => openTagDialog(device, {}));
  const title = html("h2", {}, `Tags of ${device}`);
  const actions = html("div", { class: "buttons" }, add, ...buttons);
  return html("section", { class: "card", "aria-label": "Tags" }, title, list, others, actions, outcome);
}

/** @param {string} device @param {string} name */
function tagRow(device, name) {
  const tag = tagTable(device, name);
  const source = tag.address ?? ["formula", "action", "total"].find((key) => key in tag);
  const value = live(html("span", { class: "figure" }), (text) => (text.textContent = preview(device, tag) ?? ""));
  const hasAlarm = typeof tag.alarm === "object" || isOn(tag.alarm);
  return html(
    "li",
    { "data-tag": name },
    html(
      "div",
      {},
      html("strong", {}, name),
      isOn(tag.writable) && badge("calm", "Writable"),
      hasAlarm && badge("calm", "Alarm"),
      html("small", {}, [source, tag.label].filter(Boolean).join(" · ")),
      remarks((remark) => isAbout(remark, ["devices", device, "tags", name])),
    ),
    value,
    button("Edit", () => openTagDialog(device, { name }), { "aria-label": `Edit ${name}`, "data-key": name }),
  );
}
