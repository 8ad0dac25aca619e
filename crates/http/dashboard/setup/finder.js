// Chooses a port, scans it, and adds the controllers that answer.

import { button, card, html, redrawn, refresh, repeat } from "../dom.js";
import { call, change, namesAt, valueAt } from "./draft.js";
import { errorNote, labelled, select, textInput } from "./fields.js";
import { FieldError, parseName } from "./form.js";
import { followScan, isScanOf, scan, scanProgress, startScan, stationOf } from "./scan.js";

/** @import { Edit } from "./draft.js" */
/** @import { ScanView } from "./scan.js" */

export const BAUDS = [9600, 19200, 4800, 2400, 1200, 600, 300];
export const PARITIES = ["none", "odd", "even"];

/** @param {string} device */
export function linkToTags(device) {
  return `#/setup/tags?device=${encodeURIComponent(device)}`;
}

export function finderCard() {
  const path = textInput({ placeholder: "/dev/ttyUSB0 or tcp://192.168.1.20:4001", value: scan.view?.path });
  const baud = select([...BAUDS, ["", "Try each"]], "9600");
  const parity = select(PARITIES, "none");
  const stopBits = select([1, 2], "1");
  const begin = () =>
    startScan({
      path: path.value,
      baud: Number(baud.value) || undefined,
      parity: parity.value,
      stop_bits: Number(stopBits.value),
    });
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    begin();
  };
  const tryEveryRate = () =>
    baud.value !== "" &&
    !scan.view?.port &&
    !path.value.startsWith("tcp://") &&
    button("Try every baud rate", () => {
      baud.value = "";
      begin();
    });
  const refusal = redrawn(
    html("div", { class: "remarks", role: "alert" }),
    () => scan.refusal,
    (why) => {
      path.setAttribute("aria-invalid", String(why !== ""));
      return [why && errorNote(why)];
    },
  );
  const settings = [labelled("Baud rate", baud), labelled("Parity", parity), labelled("Stop bits", stopBits)];
  const element = card(
    "Find a controller",
    html("p", { class: "quiet" }, "Choose the port that it is connected to. A scan only reads."),
    serialPorts((chosen) => {
      path.value = chosen;
      begin();
    }),
    html(
      "form",
      { class: "finder", onsubmit },
      labelled("Port or device server", path),
      ...settings,
      html("button", { class: "primary" }, "Scan"),
    ),
    refusal,
    scanProgress(() => true, tryEveryRate),
    foundControllers(),
  );
  followScan(element);
  return element;
}

/** The list follows adapters as they are plugged in. @param {(path: string) => void} choose */
function serialPorts(choose) {
  /** @type {{path: string, device: string | null}[] | null} */
  let ports = null;
  const list = redrawn(
    html("div", { class: "ports" }),
    () => ports,
    (found) => {
      if (found?.length === 0) return [html("small", {}, "The gateway has no serial port. Plug an adapter in.")];
      return (found ?? []).map(({ path, device }) =>
        html(
          "button",
          { type: "button", onclick: () => choose(path), "data-key": path },
          html("strong", {}, (device ?? path).replace("/dev/", "")),
          html("small", {}, device ? path.split("/").at(-1) : "Scan this port"),
        ),
      );
    },
  );
  repeat(list, 2000, async () => {
    ports = (await call("ports").catch(() => ({ ports }))).ports;
    refresh();
  });
  return list;
}

function foundControllers() {
  const read = () => {
    const port = namesAt(["ports"]).find(isScanOf);
    const onPort = namesAt(["devices"]).filter((name) => valueAt(["devices", name, "port"]) === port);
    const deviceAt = (/** @type {number} */ station) => onPort.find((name) => stationOf(name) === station);
    return scan.view?.controllers.map((found) => ({ ...found, port, device: deviceAt(found.station) })) ?? [];
  };
  const list = html("ul", { class: "found" });
  // On a phone, the list appears below the screen's edge.
  new ResizeObserver(() => list.querySelector("form")?.scrollIntoView({ block: "nearest" })).observe(list);
  return redrawn(list, read, (controllers) =>
    controllers.map(({ station, summary, model, port, device }) =>
      html(
        "li",
        {},
        html("div", {}, html("strong", {}, `Station ${station}`), html("small", {}, summary)),
        device ? html("a", { href: linkToTags(device) }, `The tags of ${device}`) : addForm(station, model, port),
      ),
    ),
  );
}

/** The first of `name`, `name2` and so on that the table at `path` does not have.
 * @param {string[]} path @param {string} name */
export function unusedName(path, name) {
  const taken = namesAt(path);
  const candidates = Array.from({ length: taken.length + 1 }, (_, index) => name + (index > 0 ? index + 1 : ""));
  return candidates.find((candidate) => !taken.includes(candidate)) ?? name;
}

/** @param {number} station @param {string | null} model @param {string | undefined} knownPort */
function addForm(station, model, knownPort) {
  const name = textInput({ value: unusedName(["devices"], "plc") });
  const notes = html("div", { class: "remarks", role: "alert" });
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    try {
      const device = parseName(["devices"], name.value);
      const port = knownPort ?? unusedName(["ports"], "main");
      /** @type {Edit[]} */
      const edits = knownPort || !scan.view ? [] : [{ path: ["ports", port], value: portTable(scan.view) }];
      if (await change(...edits, { path: ["devices", device], value: { port, station, model, poll: "auto" } }))
        location.hash = linkToTags(device);
    } catch (error) {
      if (!(error instanceof FieldError)) throw error;
      name.setAttribute("aria-invalid", "true");
      notes.replaceChildren(errorNote(error.message));
    }
  };
  const add = html("button", { class: "primary" }, "Add this controller");
  return html("form", { class: "inline", onsubmit }, labelled("Its name", name), add, notes);
}

/** @param {ScanView} view */
function portTable({ path, baud, parity, stop_bits }) {
  return { path, baud, parity: parity === "none" ? null : parity, stop_bits: stop_bits === 1 ? null : stop_bits };
}
