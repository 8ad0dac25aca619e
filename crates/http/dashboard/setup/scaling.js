// Works out a tag's scale and offset from two points whose meaning is known.

import { button, html, live, refresh } from "../dom.js";
import { textInput } from "./fields.js";
import { FieldError, parseNumber } from "./form.js";

/** @import { Form } from "./form.js" */

/** A word has five digits, so a scale needs no more than this. */
const DIGITS = 6;

/** @param {[number, number]} first @param {[number, number]} second Each is a raw value and what it means. */
function lineThrough([rawA, valueA], [rawB, valueB]) {
  if (rawA === rawB) throw new FieldError("second raw", "The two points need different raw values");
  if (valueA === valueB) throw new FieldError("second value", "The two points need different meanings");
  const scale = shortened((valueB - valueA) / (rawB - rawA), Math.abs(rawB - rawA));
  // The point nearer to zero is the one that the scale's rounding moves least.
  const [raw, value] = Math.abs(rawA) < Math.abs(rawB) ? [rawA, valueA] : [rawB, valueB];
  return { scale, offset: withoutNoise(value - raw * scale) };
}

/** Each digit of a scale lengthens every value. So unless the scale is exact in a few digits, it gets only as many as
 * keep both points within a tenth of a step.
 * @param {number} scale @param {number} steps The distance between the raw values. */
function shortened(scale, steps) {
  const rounded = Array.from({ length: DIGITS }, (_, index) => Number(scale.toPrecision(index + 1)));
  const within = (/** @type {number} */ share) => rounded.find((each) => Math.abs(each / scale - 1) < share);
  return within(1e-12) ?? within(Math.min(0.1 / steps, 0.001)) ?? rounded[DIGITS - 1];
}

/** Removes the rounding error of binary arithmetic. @param {number} number */
export function withoutNoise(number) {
  return Number(number.toFixed(9));
}

/** The fields of the two points. They fill `scale` and `offset`, and `check` throws if they cannot.
 * @param {Form} form @param {{scale: HTMLInputElement, offset: HTMLInputElement}} outputs
 * @param {() => number | undefined} liveRaw */
export function twoPoints(form, outputs, liveRaw) {
  const points = ["first", "second"].map((name, index) => {
    // The second point is "0 means 0" unless the user knows better, as that is the usual case.
    const raw = textInput({ value: index === 0 ? String(liveRaw() ?? "") : "0" });
    const value = textInput({ value: index === 0 ? "" : "0" });
    return { name, raw, value };
  });
  const compute = () => {
    if (points[0].value.value.trim() === "") return null;
    const [first, second] = points.map(({ name, raw, value }) => {
      const [x, y] = [parseNumber(`${name} raw`, raw.value), parseNumber(`${name} value`, value.value)];
      if (x === undefined || y === undefined)
        throw new FieldError(`${name} ${x === undefined ? "raw" : "value"}`, "Both points need both numbers");
      return /** @type {[number, number]} */ ([x, y]);
    });
    return lineThrough(first, second);
  };
  let byHand = [outputs.scale.value, outputs.offset.value];
  const update = () => {
    try {
      const line = compute();
      [outputs.scale.value, outputs.offset.value] = line ? [String(line.scale), String(line.offset || "")] : byHand;
    } catch {
      // A number is half typed. `check` reports it if it stays so.
    }
    refresh();
  };
  const rows = points.map(({ name, raw, value }, index) => {
    [raw, value].forEach((input) => input.addEventListener("input", update));
    const takeLive = () => {
      raw.value = String(liveRaw());
      update();
      value.select();
    };
    const take = button("Take the live value", takeLive, { "aria-label": `Take the live value as point ${index + 1}` });
    return html(
      "div",
      { class: "point" },
      form.field(`${name} raw`, `Point ${index + 1}: raw`, raw),
      form.field(`${name} value`, `Point ${index + 1}: means`, value),
      live(take, () => (take.disabled = liveRaw() === undefined)),
    );
  });
  // Whatever is typed into the two results themselves takes the place of the points.
  const takeTyped = () => {
    byHand = [outputs.scale.value, outputs.offset.value];
    points[0].value.value = "";
  };
  Object.values(outputs).forEach((output) => output.addEventListener("input", takeTyped));
  return { rows, check: () => void compute() };
}
