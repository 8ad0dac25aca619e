// A line's exchanges as a list that grows at its end, and stays within a bound.

import { badge, html } from "./dom.js";
import { formatTime } from "./words.js";

/** @typedef {{time: string, kind: "sent" | "received" | "conclusion", bytes: string, text: string, write: boolean, fault: boolean}} Line */

/** How many are kept of all exchanges, of faults, of writes and of gaps. So polls never push out a rare fault. */
export const MAX_EXCHANGES = 200;
const MAX_EXCHANGE_LINES = 50;
const KINDS = { sent: "→ Sent", received: "← Received", conclusion: "= Result" };

export class FrameLog {
  element = html("ol");
  /** The exchange that has no conclusion yet.
   * @type {HTMLElement | null} */
  #open = null;

  /** @param {Line[]} lines @param {boolean} missed Whether lines are missing before these. */
  add(lines, missed) {
    if (missed) this.#addGap();
    for (const line of lines) {
      const exchange = this.#open ?? this.element.appendChild(html("li"));
      exchange.append(row(line));
      if (line.fault) exchange.classList.add("fault");
      if (line.write) exchange.classList.add("write");
      const isOver = line.kind === "conclusion" || exchange.childElementCount >= MAX_EXCHANGE_LINES;
      this.#open = isOver ? null : exchange;
    }
    this.#trim();
  }

  #addGap() {
    const why = "The page was paused, too slow or not connected, or the gateway has restarted.";
    this.element.append(html("li", { class: "gap" }, badge("warning", "Lines were missed"), html("small", {}, why)));
    this.#open = null;
  }

  /** Marks the exchanges that only a filter still shows, and removes those that none does. */
  #trim() {
    const counts = { fault: 0, write: 0, gap: 0 };
    [...this.element.children].reverse().forEach((exchange, age) => {
      const isRecent = age < MAX_EXCHANGES;
      for (const kind of /** @type {const} */ (["fault", "write", "gap"])) {
        if (exchange.classList.contains(kind) && ++counts[kind] > MAX_EXCHANGES) exchange.classList.remove(kind);
      }
      if (!isRecent && !exchange.matches(".fault, .write, .gap")) exchange.remove();
      else exchange.classList.toggle("old", !isRecent);
    });
  }
}

/** @param {Line} line */
function row({ time, kind, bytes, text, fault }) {
  const clock = formatTime(time).slice(11) + time.slice(19, 23);
  return html(
    "div",
    { class: kind },
    html("time", { datetime: time, title: formatTime(time) }, clock),
    html("span", { class: "kind" }, KINDS[kind]),
    html("span", { class: "meaning" }, fault && badge("warning", "Fault"), text),
    bytes && html("code", {}, bytes),
  );
}
