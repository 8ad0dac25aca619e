// The card that saves a device's settings to a file, and compares and restores such a file.

import { ApiError, explain, request } from "./api.js";
import { controls } from "./controls.js";
import { badge, button, card, confirmFirst, html, live, redrawn, refresh, saveFile } from "./dom.js";
import { isLive, mayWrite, now, plant } from "./plant.js";
import { countOf, differenceTable, namesNote, notice, outcomeTable } from "./settings-report.js";
import { formatTime } from "./words.js";

/** @import { Child } from "./dom.js" */
/** @import { Controller } from "./plant.js" */
/** @import { Report, SettingsFile } from "./settings-report.js" */
/** @typedef {() => Child[]} View */
/** @typedef {{name: string, text: string}} ChosenFile */

/** The gateway's limit. */
const MAX_FILE_BYTES = 256 * 1024;
/** The gateway reads the controller before it answers, and a restore then writes one setting after another. */
const READ_TIMEOUT = 90_000;
const TIMEOUT_FOR_EACH_WRITE = 10_000;

/** What each device's card shows. It outlives the page, so that leaving the page does not lose a restore's outcomes.
 * @type {Map<string, {id: number, isBusy: boolean, view: View}>} */
const shown = new Map();
let lastId = 0;

/** @param {Controller} device */
export function settingsCard(device) {
  if (device.settings.length === 0 && !shown.has(device.name)) return false;
  const onchange = () => {
    const file = chooser.files?.[0];
    // Otherwise the same file could not be chosen again.
    chooser.value = "";
    if (file) compareChosen(device, file);
  };
  const chooser = html("input", { type: "file", accept: ".json,application/json", hidden: true, onchange });
  const buttons = html(
    "fieldset",
    { class: "control" },
    button("Save to a file", () => save(device)),
    button("Compare or restore a file…", () => chooser.click()),
    chooser,
  );
  const result = redrawn(
    html("div", { class: "result", role: "status" }),
    () => shown.get(device.name)?.id,
    () => shown.get(device.name)?.view() ?? [],
  );
  const section = card(
    "Settings",
    html("small", {}, "The set values and time switches of the controller."),
    live(buttons, (group) => (group.disabled = !isLive() || shown.get(device.name)?.isBusy === true)),
    result,
  );
  section.classList.add("settings");
  return section;
}

/** @param {Controller} device @param {View} view */
function show(device, view, isBusy = false) {
  shown.set(device.name, { id: ++lastId, isBusy, view });
  refresh();
}

/** @param {Controller} device @param {string} text */
function showBusy(device, text) {
  show(device, () => [html("p", { class: "quiet" }, text)], true);
}

/** @param {Controller} device @param {ChosenFile} file @param {string} event @param {Child[]} result */
function showResult(device, file, event, result) {
  const children = [heading(file, event), ...result, footer(device, file)];
  show(device, () => children);
}

/** @param {Controller} device @param {string} query @param {RequestInit} options */
function send(device, query, options = {}, timeout = READ_TIMEOUT) {
  return request(`devices/${device.name}/settings${query}`, { ...options, signal: AbortSignal.timeout(timeout) });
}

/** @param {Controller} device */
async function save(device) {
  showBusy(device, "Reading the controller…");
  try {
    const blob = await (await send(device, "")).blob();
    /** @type {SettingsFile} */
    const { settings, omitted = {} } = JSON.parse(await blob.text());
    const name = `${device.name}-settings-${formatTime(now()).slice(0, 16).replace(" ", "-").replace(":", "")}.json`;
    saveFile(name, blob);
    const reasons = Object.entries(omitted).map(([tag, why]) => `\`${tag}\`: ${why}`);
    show(device, () => [
      html("p", {}, `✓ Saved ${countOf(Object.keys(settings).length)} as ${name}`),
      reasons.length > 0 && notice(`${countOf(reasons.length)} could not be saved`, reasons),
    ]);
  } catch (error) {
    show(device, () => [notice("Not saved", [explain(error)])]);
  }
}

/** @param {Controller} device @param {File} file */
async function compareChosen(device, file) {
  const isTooLarge = file.size > MAX_FILE_BYTES;
  const text = isTooLarge ? null : await file.text().catch(() => null);
  if (text !== null) return compare(device, { name: file.name, text });
  const why = isTooLarge ? "is too large to be a file of settings" : "cannot be read";
  show(device, () => [notice("Not compared", [`“${file.name}” ${why}; choose another file.`])]);
}

/** The text is sent as it is, as parsing it would hide a tag that is given twice.
 * @param {Controller} device @param {ChosenFile} file */
async function compare(device, file) {
  showBusy(device, "Reading the controller…");
  try {
    /** @type {Report & {plan: SettingsFile}} */
    const report = await (await send(device, "?dry_run=true", { method: "PUT", body: file.text })).json();
    // The values keep the units of this moment, whatever a reload changes before or after it.
    const current = plant.devices.find((each) => each.name === device.name) ?? device;
    const [title, chosen] = [heading(file, "Compared"), new Set(report.differences.map(({ tag }) => tag))];
    show(device, () => [title, ...comparison(current, file, report, chosen)]);
  } catch (error) {
    showResult(device, file, "Tried", [notice("Not compared", reasonsOf(error))]);
  }
}

/** @param {Controller} device @param {ChosenFile} file @param {Report & {plan: SettingsFile}} report
 * @param {Set<string>} chosen The tags to restore. */
function comparison(device, file, { differences, unchanged, not_in_file: absent, warnings, plan }, chosen) {
  const details = warnings.map((warning) => warning.detail);
  const warning = details.length > 0 && notice("Check before you restore", details);
  const notes = [namesNote("The same", unchanged), namesNote("Not in the file, and left as they are", absent)];
  if (differences.length === 0) return [warning, html("p", {}, "✓ No differences"), ...notes, footer(device, file)];

  const consent = html("input", { type: "checkbox", onchange: refresh });
  const ask = () => {
    const [tags, count] = [[...chosen], countOf(chosen.size)];
    const consequence = "The values of the file are written one by one, and the program acts on each at once.";
    confirmFirst(`Restore ${count} of ${device.name}?`, consequence, `Write ${count}`, () =>
      restore(device, file, plan, tags),
    );
  };
  const restoreButton = live(button("", ask, { class: "primary" }), (element) => {
    const text = `Restore ${countOf(chosen.size)}…`;
    if (element.textContent !== text) element.textContent = text;
    element.disabled = chosen.size === 0 || (warnings.length > 0 && !consent.checked);
  });
  return [
    warning,
    differenceTable(device, differences, chosen),
    ...notes,
    warning && controls("choices", html("label", {}, consent, "I have checked the warnings")),
    footer(device, file, controls("control", restoreButton)),
  ];
}

/** Sends only the chosen part of the plan. The gateway refuses it if a value or a tag is no longer as it was shown.
 * @param {Controller} device @param {ChosenFile} file @param {SettingsFile} plan @param {string[]} tags */
async function restore(device, file, plan, tags) {
  const finish = (/** @type {Child[]} */ result) => showResult(device, file, "Restore ended", result);
  if (!mayWrite()) return finish([notice("Not restored", ["The connection or the right to write has ended."])]);
  showBusy(device, `Restoring ${countOf(tags.length)}…`);
  const body = JSON.stringify({ ...plan, settings: Object.fromEntries(tags.map((tag) => [tag, plan.settings[tag]])) });
  try {
    const timeout = READ_TIMEOUT + tags.length * TIMEOUT_FOR_EACH_WRITE;
    const report = await (await send(device, "", { method: "PUT", body }, timeout)).json();
    finish(outcomes(device, report));
  } catch (error) {
    finish(failure(device, error));
  }
}

/** @param {Controller} device @param {Report} report */
function outcomes(device, { differences, unchanged }) {
  const confirmed = differences.filter((difference) => difference.outcome === "confirmed").length;
  const summary =
    confirmed === differences.length
      ? `✓ Restored ${countOf(confirmed)}`
      : badge("warning", `${confirmed} of ${countOf(differences.length)} confirmed`);
  return [
    html("p", {}, summary),
    differences.length > 0 && outcomeTable(device, differences),
    namesNote("Already as in the file", unchanged),
  ];
}

/** @param {Controller} device @param {unknown} error @returns {Child[]} */
function failure(device, error) {
  const problem = error instanceof ApiError ? error.problem : {};
  if ("differences" in problem) {
    return [notice("Stopped", [explain(error)]), ...outcomes(device, /** @type {Report} */ (problem))];
  }
  // With no outcome, the answer is not the gateway's.
  if (problem.outcome && problem.outcome !== "unknown") return [notice("Nothing was written", reasonsOf(error))];
  return [notice("Unknown", [explain(error), "Some or all of the settings may have been written. Compare again."])];
}

/** @param {unknown} error */
function reasonsOf(error) {
  const { problems, warnings } = /** @type {Partial<Report>} */ (error instanceof ApiError ? error.problem : {});
  return (problems ?? warnings)?.map((finding) => finding.detail) ?? [explain(error)];
}

/** @param {ChosenFile} file @param {string} event */
function heading(file, event) {
  return html("p", {}, html("strong", {}, file.name), html("small", {}, `${event} at ${formatTime(now())}`));
}

/** @param {Controller} device @param {ChosenFile} file @param {Child} [mainAction] */
function footer(device, file, mainAction) {
  const close = button("Close", () => show(device, () => []));
  const again = button("Compare again", () => compare(device, file));
  return html("div", { class: "actions" }, close, again, mainAction);
}
