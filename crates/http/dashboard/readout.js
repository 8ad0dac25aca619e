// How every page shows a value, its quality and its age.

import { badge, html, redrawn } from "./dom.js";
import { isLive, now, sampleOf } from "./plant.js";
import { formatDuration, formatQuality, formatValue } from "./words.js";

/** @import { Controller, Tag } from "./plant.js" */

/** A value that cannot be trusted is struck through, and has a question mark.
 * @param {Tag} tag */
export function readout(tag) {
  const read = () => ({ value: sampleOf(tag).value, isGood: sampleOf(tag).quality === "good" });
  return redrawn(html("span", { class: "readout" }), read, ({ value, isGood }) => {
    const isUntrusted = !isGood && value !== null;
    return [
      html(isUntrusted ? "s" : "span", { class: "figure" }, formatValue(value, tag)),
      value !== null && tag.unit && html("span", { class: "unit" }, tag.unit),
      isUntrusted && html("span", { class: "doubt", role: "img", "aria-label": "not current" }, "?"),
    ];
  });
}

/** @param {Tag} tag @param {boolean} onlyIfBad */
export function qualityLabel(tag, onlyIfBad = false) {
  const read = () => ({ quality: sampleOf(tag).quality, detail: sampleOf(tag).detail });
  return redrawn(html("span", { class: "quality" }), read, ({ quality, detail }) => [
    quality === "good"
      ? !onlyIfBad && "Good"
      : badge(quality === "waiting" ? "calm" : "warning", formatQuality(quality)),
    detail && html("small", {}, detail),
  ]);
}

/** @param {Tag} tag */
export function age(tag) {
  const read = () => {
    const { time } = sampleOf(tag);
    return time ? formatDuration(now() - Date.parse(time)) : "–";
  };
  return redrawn(html("span", { class: "age" }), read, (text) => [text]);
}

/** @param {Controller} device @returns {["calm" | "warning" | "alarm", string]} */
export function deviceState(device) {
  const readable = device.tags.filter((tag) => tag.readable);
  const qualities = (readable.length > 0 ? readable : device.tags).map((tag) => sampleOf(tag).quality);
  // A formula may have all its inputs on other devices, and so says nothing about this one.
  const addressed = device.tags.filter((tag) => tag.address || tag.button).map((tag) => sampleOf(tag).quality);
  const bad = qualities.filter((each) => each !== "good" && each !== "waiting").length;
  if (!isLive()) return ["warning", "Unknown"];
  if (addressed.length > 0 && addressed.every((each) => each === "offline")) return ["alarm", "Offline"];
  if (qualities.every((each) => each === "waiting")) return ["calm", "Waiting"];
  return bad > 0 ? ["warning", `${bad} of ${qualities.length} not good`] : ["calm", "Online"];
}

/** @param {Controller} device */
export function deviceBadge(device) {
  return redrawn(
    html("span"),
    () => deviceState(device),
    (state) => [badge(...state)],
  );
}
