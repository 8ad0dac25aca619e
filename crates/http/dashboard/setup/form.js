// A dialog whose fields go into the draft together, and only if they have no error.

import { button, html, openDialog } from "../dom.js";
import { changeIfValid, isAbout, namesAt } from "./draft.js";
import { errorNote, labelled } from "./fields.js";

/** @import { Child } from "../dom.js" */
/** @import { Edit } from "./draft.js" */

/** A mistake that the page finds by itself. */
export class FieldError extends Error {
  /** @param {string} key @param {string} message */
  constructor(key, message) {
    super(message);
    this.key = key;
  }
}

/** Takes a decimal point or a comma. Returns undefined for an empty field.
 * @param {string} key @param {string} text */
export function parseNumber(key, text) {
  const plain = text.trim().replace("−", "-");
  if (plain === "") return undefined;
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(plain)) throw new FieldError(key, "Write this without a comma, or with a point");
  const number = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(plain) ? Number(plain.replace(",", ".")) : NaN;
  if (!Number.isFinite(number)) throw new FieldError(key, "Expected a number, such as 21.5");
  return number;
}

/** Checks the name of a new entry of the table at `path`, or the new name of `old`.
 * @param {string[]} path @param {string} text @param {string} [old] */
export function parseName(path, text, old) {
  const name = text.trim();
  if (!/^[\w-]{1,64}$/.test(name)) throw new FieldError("name", "Use 1 to 64 of a–z, A–Z, 0–9, _ and -");
  if (name !== old && namesAt(path).includes(name)) throw new FieldError("name", "This name is in use");
  return name;
}

export class Form {
  /** @type {Map<string, {control: HTMLElement, notes: HTMLElement}>} */
  #fields = new Map();
  #notes = html("div", { class: "remarks", role: "alert" });

  /** `key` is the field's path within the entry, such as `alarm.high`.
   * @param {string} key @param {string} label @param {HTMLElement} control @param {string} [hint] */
  field(key, label, control, hint) {
    const notes = html("div", { class: "remarks", role: "alert" });
    this.#fields.set(key, { control, notes });
    return labelled(label, control, hint && html("small", {}, hint), notes);
  }

  /** `read` returns the path of the entry, and the edits that make it. It may throw a FieldError.
   * @param {{title: string, verb: string, read: () => [string[], Edit[]], extra?: Child[]}} options
   * @param {Child[]} content */
  open({ title, verb, read, extra = [] }, ...content) {
    const submit = html("button", { class: "primary" }, verb);
    const onsubmit = async (/** @type {Event} */ event) => {
      event.preventDefault();
      submit.disabled = true;
      const errors = await this.#apply(read).finally(() => (submit.disabled = false));
      if (errors.length === 0) dialog.close();
      else this.#show(errors);
    };
    const cancel = button("Cancel", () => dialog.close());
    const actions = html("div", { class: "actions" }, ...extra, cancel, submit);
    const dialog = openDialog(title, html("form", { class: "form", onsubmit }, ...content, this.#notes, actions));
    dialog.classList.add("wide");
    // Once something has been typed, only Cancel throws it away.
    dialog.addEventListener("input", () => dialog.classList.add("filled"));
    dialog.addEventListener("keydown", (event) => {
      if (event.key === "Escape" && dialog.classList.contains("filled")) event.preventDefault();
    });
    return dialog;
  }

  /** @param {() => [string[], Edit[]]} read @returns {Promise<{key?: string, message: string}[]>} */
  async #apply(read) {
    try {
      const [path, edits] = read();
      const keys = [...this.#fields.keys()];
      return (await changeIfValid(path, edits)).map((error) => {
        const exact = keys.find((key) => isAbout(error, [...path, key]));
        // An error about a table, such as `alarm`, goes to its first field.
        const first = keys.find((key) => key.includes(".") && isAbout(error, [...path, key.split(".")[0]]));
        return { key: exact ?? first, message: error.message };
      });
    } catch (error) {
      if (error instanceof FieldError) return [error];
      throw error;
    }
  }

  /** @param {{key?: string, message: string}[]} errors */
  #show(errors) {
    this.#notes.replaceChildren();
    for (const { control, notes } of this.#fields.values()) {
      control.removeAttribute("aria-invalid");
      notes.replaceChildren();
    }
    for (const { key = "", message } of errors) {
      const field = this.#fields.get(key);
      field?.control.closest("details")?.setAttribute("open", "");
      const shown = field?.control.offsetParent ? field : undefined;
      (shown?.notes ?? this.#notes).append(errorNote(message));
      shown?.control.setAttribute("aria-invalid", "true");
    }
    const [first] = this.#notes.closest("form")?.querySelectorAll("[aria-invalid]") ?? [];
    if (first instanceof HTMLElement) first.focus({ preventScroll: true });
    (first ?? this.#notes).scrollIntoView({ block: "center" });
  }
}
