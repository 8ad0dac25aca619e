// The first step: the lines, and the devices on them.

import { button, html, redrawn } from "../dom.js";
import { change, namesAt, valueAt } from "./draft.js";
import { fields } from "./fields.js";
import { BAUDS, PARITIES, finderCard, linkToTags } from "./finder.js";

/** @import { FieldSpec } from "./fields.js" */

/** @type {FieldSpec[]} */
const LINE_FIELDS = [
  { key: "path", label: "Port" },
  { key: "baud", label: "Baud rate", kind: "whole", choices: BAUDS },
  { key: "parity", label: "Parity", choices: PARITIES },
  { key: "stop_bits", label: "Stop bits", kind: "whole", choices: [1, 2] },
];
/** @type {FieldSpec[]} */
const DEVICE_FIELDS = [
  { key: "station", label: "Station", kind: "whole", placeholder: "0" },
  { key: "poll", label: "Read every", placeholder: "1s, or auto" },
  { key: "modbus_unit", label: "Modbus unit", kind: "whole", placeholder: "Station + 1" },
];

/** @param {string} port */
export function hasAlpha2(port) {
  return String(valueAt(["ports", port, "driver"]) ?? "alpha2").toLowerCase() === "alpha2";
}

export function linesStep() {
  const devicesOn = (/** @type {string} */ port) =>
    namesAt(["devices"]).filter((name) => valueAt(["devices", name, "port"]) === port);
  const read = () => namesAt(["ports"]).map((port) => ({ port, devices: devicesOn(port) }));
  return [finderCard(), redrawn(html("div", { class: "stack" }), read, (lines) => lines.map(lineCard))];
}

/** @param {{port: string, devices: string[]}} line */
function lineCard({ port, devices }) {
  const paths = [["ports", port], ["share", port], ...devices.map((name) => ["devices", name])];
  const removeLine = () => change(...paths.map((path) => ({ path, value: null })));
  const deviceRow = (/** @type {string} */ name) => {
    const remove = devices.length === 1 ? removeLine : () => change({ path: ["devices", name], value: null });
    return html(
      "li",
      {},
      html(
        "header",
        {},
        html("strong", {}, name),
        html("a", { href: linkToTags(name) }, "Tags"),
        button("Remove", remove, { class: "link", "aria-label": `Remove the device ${name}` }),
      ),
      fields(["devices", name], DEVICE_FIELDS, ["tags", "equipment"]),
    );
  };
  return html(
    "section",
    { class: "card line", "aria-label": `Line ${port}` },
    html(
      "header",
      {},
      html("h2", {}, `Line “${port}”`),
      button("Remove", removeLine, { class: "link", "aria-label": `Remove the line ${port}` }),
    ),
    // Other drivers have other defaults, which these fields would misstate.
    fields(["ports", port], hasAlpha2(port) ? LINE_FIELDS : LINE_FIELDS.slice(0, 1)),
    html("ul", {}, ...devices.map(deviceRow)),
  );
}
