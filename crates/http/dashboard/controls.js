// The controls that write. Each sends a value that the user has named, and never a toggle.

import { write } from "./api.js";
import { badge, button, html, live } from "./dom.js";
import { mayWrite, sampleOf } from "./plant.js";
import { capitalised, labelOf, numberInWords, valueInWords } from "./words.js";

/** @import { Value, WriteResult } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Tag } from "./plant.js" */

/** How long a success stays in view. A failure stays until the next try. */
const SUCCESS_SHOWN = 8000;
/** No word reaches this, so a limit beyond it is only the end of a float's range. */
const UNLIMITED = 1e20;

/** Sends writes one at a time, and shows how each has ended. */
export class Sender {
  outcome = html("output", { class: "outcome" });
  #isBusy = false;
  #timer = 0;

  /** @param {Tag} tag @param {Value} value @returns {Promise<boolean>} Whether it has arrived. */
  async send(tag, value) {
    if (this.#isBusy || !mayWrite()) return false;
    this.#isBusy = true;
    this.#show("Sending…");
    const result = await write(tag, value);
    this.#isBusy = false;
    const isSuccess = result.outcome === "confirmed" || result.outcome === "accepted";
    if (isSuccess) {
      this.#show(`✓ ${capitalised(result.outcome)}`);
      this.#timer = setTimeout(() => this.#show(), SUCCESS_SHOWN);
    } else {
      this.complain(capitalised(result.outcome), detailOf(result, tag));
    }
    return isSuccess;
  }

  /** @param {string} word @param {string} detail */
  complain(word, detail) {
    this.#show(badge("warning", word), html("small", {}, detail));
  }

  /** @param {(Node | string)[]} content */
  #show(...content) {
    clearTimeout(this.#timer);
    this.outcome.replaceChildren(...content);
  }
}

/** @param {WriteResult} result @param {Tag} tag */
function detailOf({ outcome, value, detail = "" }, tag) {
  if (outcome === "overridden") return `The controller has set it to ${valueInWords(value ?? null, tag)}.`;
  return outcome === "unknown" ? `It may have arrived; check the value. ${capitalised(detail)}` : capitalised(detail);
}

/** Controls that are off while nothing can be written.
 * @param {string} name Their class. @param {Child[]} children */
export function controls(name, ...children) {
  return live(html("fieldset", { class: name }, ...children), (group) => (group.disabled = !mayWrite()));
}

/** @param {Tag} tag */
export function controlFor(tag) {
  const [sender, label] = [new Sender(), labelOf(tag)];
  /** @param {string} text @param {Value} value */
  const sends = (text, value) => button(text, () => sender.send(tag, value), { "aria-label": `${label}: ${text}` });
  if (tag.type === "bit") {
    const buttons = tag.pulse_ms ? [sends("Pulse", true)] : [sends("On", true), sends("Off", false)];
    return html("div", {}, controls("control", ...buttons), sender.outcome);
  }
  const plainField = tag.type === "text" ? textField : numberField;
  const { field, read } = tag.states ? stateField(tag) : tag.bits ? bitsField(tag) : plainField(tag);
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    const value = read();
    if (value === null) sender.complain("Not sent", tag.states ? "Choose a value." : "Type a number, such as 21.5.");
    else if (await sender.send(tag, value)) form.reset();
  };
  const form = html(
    "form",
    { onsubmit },
    controls("control", field, html("button", { "aria-label": `${label}: Set` }, "Set")),
    sender.outcome,
  );
  return form;
}

/** @typedef {{field: HTMLElement, read: () => Value}} Field */

/** @param {Tag} tag @returns {Field} */
function textField(tag) {
  const field = html("input", { autocomplete: "off", required: true, "aria-label": `${labelOf(tag)}: new value` });
  return { field, read: () => field.value };
}

/** @param {number} min @param {number} max @param {(limit: number) => string} format */
function describeRange(min, max, format) {
  if (min < -UNLIMITED) return max > UNLIMITED ? "Any number" : `Up to ${format(max)}`;
  return max > UNLIMITED ? `${format(min)} or more` : `${format(min)} to ${format(max)}`;
}

/** A browser's number field drops a comma that it does not expect, and would send 55 for 5,5.
 * @param {Tag} tag @returns {Field} */
function numberField(tag) {
  const [min, max] = [tag.min ?? 0, tag.max ?? 0];
  const field = html("input", {
    inputmode: min >= 0 ? "decimal" : undefined,
    autocomplete: "off",
    placeholder: describeRange(min, max, String),
    title: describeRange(min, max, (limit) => numberInWords(limit, tag)),
    "aria-label": `${labelOf(tag)}: new value`,
  });
  const read = () => {
    const text = field.value.trim();
    const isNumber = /^[-+]?\d+([.,]\d+)?$/.test(text) && !/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text);
    return isNumber ? Number(text.replace(",", ".")) : null;
  };
  return { field, read };
}

/** @param {Tag} tag @returns {Field} */
function stateField(tag) {
  const options = Object.entries(tag.states ?? {}).map(([number, name]) => html("option", { value: number }, name));
  const field = html(
    "select",
    { "aria-label": `${labelOf(tag)}: new value` },
    html("option", { value: "" }, "Choose…"),
    ...options,
  );
  return { field, read: () => (field.value === "" ? null : Number(field.value)) };
}

/** A bit that the user has not touched follows the controller, so that Set leaves it as it is.
 * @param {Tag} tag @returns {Field} */
function bitsField(tag) {
  const names = Object.values(tag.bits ?? {});
  const current = () => {
    const { value } = sampleOf(tag);
    return Array.isArray(value) ? value : [];
  };
  const boxes = names.map((name) =>
    live(html("input", { type: "checkbox", value: name }), (box) => {
      box.defaultChecked = current().includes(name);
    }),
  );
  const field = html("span", { class: "choices" }, ...boxes.map((box) => html("label", {}, box, box.value)));
  const unnamed = () => current().filter((name) => !names.includes(name));
  return { field, read: () => [...boxes.filter((box) => box.checked).map((box) => box.value), ...unnamed()] };
}
