// Imports a device's tags from a spreadsheet, and exports them to one.

import { ApiError, explain } from "../api.js";
import { button, html, saveFile } from "../dom.js";
import { call, change, inTurn, namesAt, post, setup, tagsFromElsewhere } from "./draft.js";
import { errorNote, labelled, textInput, warningNote } from "./fields.js";

/** @param {unknown} error */
function errorNotes(error) {
  const texts =
    error instanceof ApiError && error.errors.length > 0 ? error.errors.map(({ text }) => text) : [explain(error)];
  return texts.map(errorNote);
}

/** The two buttons, and the place where they report. @param {string} device */
export function tagListControls(device) {
  const tags = ["devices", device, "tags"];
  const outcome = html("div", { class: "remarks", role: "status" });
  const picker = html("input", {
    type: "file",
    accept: ".csv,.xlsx,.txt,.tsv",
    hidden: true,
    "aria-label": "Tag list",
  });

  /** @param {File} file @param {Record<string, string>} options */
  async function upload(file, options = {}) {
    try {
      const query = new URLSearchParams({ name: file.name, ...options });
      const list = await call(`import?${query}`, { method: "POST", body: file });
      const fixed = new Set(tagsFromElsewhere(device).map(({ name }) => name));
      const names = Object.keys(list.tags).filter((name) => !fixed.has(name));
      const skipped = Object.keys(list.tags).filter((name) => fixed.has(name));
      if (skipped.length > 0)
        list.warnings.push(`Skipped, as the device's tag list or a template has them: ${skipped.join(", ")}`);
      const own = new Set(namesAt(tags));
      const replaced = names.filter((name) => own.has(name)).length;
      if (!(await change(...names.map((name) => ({ path: [...tags, name], value: list.tags[name] }))))) return;
      const summary = `Imported ${file.name}: ${names.length - replaced} added, ${replaced} replaced.`;
      outcome.replaceChildren(html("p", {}, summary), ...list.warnings.map(warningNote));
    } catch (error) {
      outcome.replaceChildren(html("p", {}, "Nothing was imported."), ...errorNotes(error));
      if (!explain(error).includes("sheet")) return;
      const sheet = textInput();
      const again = button("Import this sheet", () => upload(file, { sheet: sheet.value }));
      outcome.append(html("div", { class: "inline" }, labelled("Sheet", sheet), again));
    }
  }
  picker.addEventListener("change", () => {
    const file = picker.files?.[0];
    // Otherwise the same file could not be chosen again once it has been corrected.
    picker.value = "";
    if (file) upload(file);
  });

  async function download() {
    try {
      const { csv, left_out } = await inTurn(() => post("export", { text: setup.draft?.text, device }));
      saveFile(`${device}-tags.csv`, new Blob([csv], { type: "text/csv" }));
      outcome.replaceChildren(left_out.length > 0 ? warningNote(`A list cannot hold ${left_out.join(", ")}.`) : "");
    } catch (error) {
      outcome.replaceChildren(...errorNotes(error));
    }
  }
  return { buttons: [button("Import a list", () => picker.click()), button("Export", download), picker], outcome };
}
