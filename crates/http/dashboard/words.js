// Formats values, times and states as text.

/** @import { TimeSwitch, Value } from "./api.js" */
/** @import { Tag } from "./plant.js" */

export const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
export const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/** The significant digits that are shown of a float: about as many as single precision has. */
export const FLOAT_DIGITS = 7;

/** @param {string} text */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** @param {string} quality */
export function formatQuality(quality) {
  return quality === "lost" ? "No connection" : capitalised(quality.replace("_", " "));
}

/** @param {Tag} tag */
export function labelOf(tag) {
  return tag.label ?? tag.name;
}

/** The texts that are worth showing beside the tag's label: none that is empty or a repeat.
 * @param {Tag} tag @param {string[]} texts */
export function besideLabel(tag, texts) {
  return [...new Set([labelOf(tag), ...texts])].slice(1).filter(Boolean);
}

/** A word gets as many decimals as its step has, so that the digits stay in their places. A float has no step, and
 * is rounded so that 0.1 + 0.2 shows as 0.3. Its whole digits are never rounded.
 * @param {number} number @param {Tag} [tag] */
export function formatNumber(number, tag) {
  if (tag?.type === "float") {
    return String(
      Math.abs(number) < 10 ** FLOAT_DIGITS ? Number(number.toPrecision(FLOAT_DIGITS)) : Math.round(number),
    );
  }
  return number.toFixed(Math.min(9, Math.max(decimals(tag?.step ?? 1), decimals(number))));
}

/** The number of digits after the decimal point, also for a number that prints as 5e-7.
 * @param {number} number */
function decimals(number) {
  const [mantissa, exponent] = number.toExponential().split("e");
  return Math.max(0, (mantissa.split(".")[1]?.length ?? 0) - Number(exponent));
}

/** @param {Value} value @param {Tag} [tag] @returns {string} */
export function formatValue(value, tag) {
  if (value === null) return "–";
  if (typeof value === "boolean") return value ? "On" : "Off";
  if (typeof value === "number") return formatNumber(value, tag);
  if (typeof value === "string") return tag?.type === "clock" ? value.replace("T", " ") : value;
  if (Array.isArray(value)) return value.map(String).join(", ") || "None";
  return tag?.type === "time_switch" ? formatTimeSwitch(value) : JSON.stringify(value);
}

/** @param {TimeSwitch} entry */
function formatTimeSwitch({ repeat, at, state, weeks = [], days = [], year, month = 1, day }) {
  const someWeeks = weeks.length < 5 ? ` in week ${weeks.join(", ")}` : "";
  const when = {
    weekly: (days.length === 7 ? "every day" : days.map(capitalised).join(" ")) + someWeeks,
    monthly: `day ${day} of each month`,
    yearly: `every ${day} ${MONTHS[month - 1]}`,
    once: `${day} ${MONTHS[month - 1]} ${year}`,
  }[repeat];
  return `${state ? "On" : "Off"} at ${at}, ${when}`;
}

/** @param {number} millis */
export function formatDuration(millis) {
  const seconds = Math.max(0, Math.floor(millis / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** In the browser's time zone, as `2026-12-21 10:15:02`.
 * @param {string | number} time */
export function formatTime(time) {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}
