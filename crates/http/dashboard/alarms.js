// The list of alarms.

import { explain, request } from "./api.js";
import { badge, button, html, redrawn } from "./dom.js";
import { isLive, mayWrite, plant } from "./plant.js";
import { capitalised, formatTime } from "./words.js";

/** @import { Alarm } from "./api.js" */

/** Unacknowledged alarms come first, then active ones, then the latest.
 * @param {Alarm} one @param {Alarm} other */
function byUrgency(one, other) {
  const rank = (/** @type {Alarm} */ alarm) => Number(alarm.acknowledged) * 2 + Number(!alarm.active);
  return rank(one) - rank(other) || other.raised.localeCompare(one.raised);
}

/** @param {string} [device] Limits the alarms to this device. */
export function alarmsOf(device) {
  return plant.alarms.filter((alarm) => !device || alarm.device === device).sort(byUrgency);
}

/** @param {string} [device] Limits the alarms to this device. */
export function alarmList(device) {
  const failure = html("output", { class: "outcome" });
  /** @param {Alarm} alarm */
  async function acknowledge(alarm) {
    failure.replaceChildren();
    try {
      await request(`alarms/${alarm.id}/acknowledge`, { method: "POST" });
    } catch (error) {
      failure.append(badge("warning", "Not acknowledged"), html("small", {}, explain(error)));
    }
  }
  const read = () => ({ alarms: alarmsOf(device), disabled: !mayWrite(), isKnown: isLive() });
  const list = redrawn(html("ul", { class: "alarms" }), read, ({ alarms, disabled, isKnown }) => [
    alarms.length === 0 && html("li", { class: "quiet" }, isKnown ? "No alarms." : "Unknown without a connection."),
    ...alarms.map((alarm) => {
      const attributes = { disabled, "data-key": alarm.id, "aria-label": `Acknowledge: ${alarm.message}` };
      const action = alarm.acknowledged
        ? html("small", {}, `Acknowledged by ${alarm.acknowledged_by}`)
        : button("Acknowledge", () => acknowledge(alarm), attributes);
      return row(alarm, action);
    }),
  ]);
  return html("div", {}, list, failure);
}

/** @param {Alarm} alarm @param {HTMLElement} action */
function row(alarm, action) {
  const isGatewayAlarm = alarm.kind === "failing";
  const where = isGatewayAlarm ? "The gateway" : html("a", { href: `#/devices/${alarm.device}` }, alarm.device);
  // These messages begin with a component's or a device's name, whose case must stay.
  const message = isGatewayAlarm || alarm.kind === "offline" ? alarm.message : capitalised(alarm.message);
  return html(
    "li",
    { class: alarm.active && !alarm.acknowledged ? "unseen" : undefined },
    alarm.active ? badge("alarm", "Active") : badge("warning", "Cleared"),
    html("div", {}, html("strong", {}, message), html("small", {}, where, ` · ${formatTime(alarm.raised)}`)),
    alarm.display?.trim() &&
      html("pre", { class: "lcd small", "aria-label": "The display at the alarm" }, alarm.display),
    action,
  );
}
