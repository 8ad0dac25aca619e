// The controls that write. Each sends a value that the user has chosen explicitly, and none toggles.

import { write } from "./api.js";
import { badge, button, html, live } from "./dom.js";
import { mayWrite, sampleOf } from "./plant.js";
import { capitalised, formatNumber, formatValue, labelOf } from "./words.js";

/** @import { Value, WriteResult } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Tag } from "./plant.js" */

/** How long a success stays in view. A failure stays until the next write. */
const SUCCESS_VISIBLE_MS = 8000;
/** A `min` or `max` beyond this is only the end of a float's range, so it is shown as no limit. */
const UNLIMITED = 1e20;

/** For each element that shows an outcome, the timer that will clear it. @type {WeakMap<Element, number>} */
const timers = new WeakMap();

/** Sends writes one at a time, and shows the outcome of each. */
export class Sender {
  #isBusy = false;

  /** @param {HTMLElement} outcome Several senders may share one. */
  constructor(outcome = html("output", { class: "outcome" })) {
    this.outcome = outcome;
  }

  /** @param {Tag} tag @param {Value} value @returns {Promise<boolean>} Whether the write succeeded. */
  async send(tag, value) {
    if (this.#isBusy || !mayWrite()) return false;
    this.#isBusy = true;
    this.#show("Sending…");
    const result = await write(tag, value);
    this.#isBusy = false;
    const isSuccess = result.outcome === "confirmed" || result.outcome === "accepted";
    if (isSuccess) {
      this.#show(`✓ ${capitalised(result.outcome)}`);
      timers.set(
        this.outcome,
        setTimeout(() => this.#show(), SUCCESS_VISIBLE_MS),
      );
    } else {
      this.showFailure(capitalised(result.outcome), detailOf(result, tag));
    }
    return isSuccess;
  }

  /** @param {string} title @param {string} detail */
  showFailure(title, detail) {
    this.#show(badge("warning", title), html("small", {}, detail));
  }

  /** @param {(Node | string)[]} content */
  #show(...content) {
    clearTimeout(timers.get(this.outcome));
    this.outcome.replaceChildren(...content);
  }
}

/** @param {WriteResult} result @param {Tag} tag */
function detailOf({ outcome, value, detail = "" }, tag) {
  if (outcome === "overridden") return `The controller has set it to ${formatValue(value ?? null, tag)}.`;
  return outcome === "unknown" ? `It may have arrived; check the value. ${capitalised(detail)}` : capitalised(detail);
}

/** A group of controls that is disabled whenever the user cannot write.
 * @param {string} className @param {Child[]} children */
export function controls(className, ...children) {
  return live(html("fieldset", { class: className }, ...children), (group) => (group.disabled = !mayWrite()));
}

/** @param {Tag} tag */
export function controlFor(tag) {
  const [sender, label] = [new Sender(), labelOf(tag)];
  /** @param {string} text @param {Value} value */
  const sendButton = (text, value) =>
    button(text, () => sender.send(tag, value), { "aria-label": `${label}: ${text}` });
  if (tag.type === "bit") {
    const verb = tag.pulse_ms ? "Pulse" : "Send";
    const buttons = tag.button ? [sendButton(verb, true)] : [sendButton("On", true), sendButton("Off", false)];
    return html("div", {}, controls("control", ...buttons), sender.outcome);
  }
  const plainField = tag.type === "text" ? textField : numberField;
  const { field, read } = tag.states ? stateField(tag) : tag.bits ? bitsField(tag) : plainField(tag);
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    const value = read();
    if (value === null) sender.showFailure("Not sent", tag.states ? "Choose a value." : "Type a number, such as 21.5.");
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

/** This is a text input, as a browser's number input drops an unexpected comma and would send 55 for 5,5.
 * @param {Tag} tag @returns {Field} */
function numberField(tag) {
  const [min, max] = [tag.min ?? 0, tag.max ?? 0];
  const field = html("input", {
    inputmode: min >= 0 ? "decimal" : undefined,
    autocomplete: "off",
    placeholder: describeRange(min, max, String),
    title: describeRange(min, max, (limit) => formatNumber(limit, tag)),
    "aria-label": `${labelOf(tag)}: new value`,
  });
  const read = () => {
    const text = field.value.trim();
    // A comma is a decimal mark, but 1,250 is rejected because it could also mean 1250.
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

/** A bit that the user has not touched follows the controller, so that Set does not change it.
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
