// The bar that is always in view, with each line's load, and the dialog that saves.

import { ApiError, explain, request } from "../api.js";
import { badge, button, confirmFirst, html, live, openDialog, redrawn } from "../dom.js";
import { capitalised } from "../words.js";
import { change, hasChanges, namesAt, setup, startOver } from "./draft.js";
import { errorNote, warningNote } from "./fields.js";

/** @import { Remark } from "../api.js" */
/** @import { Draft, LineLoad } from "./draft.js" */

/** A reload waits for an action that is in progress, which can take a minute. */
const SAVE_TIMEOUT = 120_000;
const MAX_NAMED_TAGS = 12;

export function saveBar() {
  const readLoads = () => ({
    lines: (setup.valid?.lines ?? []).filter(({ port }) => !setup.draft?.tables || namesAt(["ports"]).includes(port)),
    isCurrent: setup.valid === setup.draft,
  });
  const loads = redrawn(html("div", { class: "loads" }), readLoads, ({ lines, isCurrent }) =>
    lines.length > 0 ? lines.map((line) => lineLoad(line, isCurrent)) : [html("small", {}, "No line is polled yet.")],
  );
  const readState = () => ({ isChanged: hasChanges(), errors: setup.draft?.errors.length ?? 0 });
  const state = redrawn(html("div", { role: "status" }), readState, ({ isChanged, errors }) => [
    isChanged &&
      (errors > 0 ? badge("alarm", errors === 1 ? "1 error" : `${errors} errors`) : badge("warning", "Not saved")),
  ]);
  const askToDiscard = () =>
    confirmFirst("Discard the changes?", "The file stays as it is.", "Discard", () => startOver(""));
  const discard = live(button("Discard", askToDiscard), (it) => (it.hidden = !hasChanges()));
  // It is never disabled, as the click that reaches it may be the one that ends an edit.
  const review = button("Review and save", openReview, { class: "primary" });
  return html("footer", { class: "save-bar" }, loads, html("div", { class: "actions" }, state, discard, review));
}

/** @param {LineLoad} line @param {boolean} isCurrent */
function lineLoad({ port, load, overloaded, refresh_ms }, isCurrent) {
  const refresh = refresh_ms === null ? "" : `, every value within ${(refresh_ms / 1000).toFixed(1)} s`;
  return html(
    "div",
    { "data-line": port },
    html("progress", { value: load, "aria-hidden": "true" }),
    html(isCurrent ? "strong" : "s", {}, `${Math.round(load * 100)}%`),
    overloaded && badge("warning", "Overloaded"),
    html("small", {}, `Predicted load of “${port}”`, html("span", {}, isCurrent ? refresh : ", before the errors")),
  );
}

/** @param {string} title @param {string[]} tags */
function tagNote(title, tags) {
  const more = tags.length > MAX_NAMED_TAGS ? ` and ${tags.length - MAX_NAMED_TAGS} more` : "";
  return tags.length > 0 && warningNote(`${title}: ${tags.slice(0, MAX_NAMED_TAGS).join(", ")}${more}`);
}

/** @param {string} diff A unified diff. */
function differences(diff) {
  const lines = diff
    .split("\n")
    .slice(2, -1)
    .filter((line) => !line.startsWith("\\"));
  const row = (/** @type {string} */ line) => {
    if (line.startsWith("@@")) return html("span", { class: "gap" }, `Line ${/\+(\d+)/.exec(line)?.[1]}`);
    return html(line.startsWith("+") ? "ins" : line.startsWith("-") ? "del" : "span", {}, line || " ");
  };
  return html("pre", { class: "diff", tabindex: 0, "aria-label": "Changes" }, ...lines.map(row));
}

async function openReview() {
  if (!(await change()) || !setup.draft || document.querySelector("dialog")) return;
  const { draft } = setup;
  const outcome = html("div", { class: "remarks", role: "alert" });
  const back = button("Back", () => dialog.close(), { autofocus: true });
  const confirm = button(draft.diff ? "Save" : "Reload the file", async () => {
    confirm.disabled = back.disabled = true;
    outcome.replaceChildren("Saving…");
    try {
      const notice = await save(draft);
      dialog.close();
      await startOver(notice);
      window.scrollTo(0, 0);
    } catch (error) {
      confirm.disabled = back.disabled = false;
      if (error instanceof ApiError && error.status === 412) {
        dialog.close();
        dialog.remove();
        setup.notice = "The file was changed elsewhere, so nothing was saved. Look at the changes again.";
        return openReview();
      }
      const unknown = "The gateway does not answer, so the file may or may not have been saved.";
      outcome.replaceChildren(errorNote(error instanceof ApiError ? explain(error) : unknown));
    }
  });
  confirm.className = "primary";
  confirm.disabled = draft.errors.length > 0;
  const dialog = openDialog(
    `Save ${draft.file}`,
    html(
      "div",
      { class: "remarks" },
      setup.notice.includes("elsewhere") && warningNote(setup.notice),
      ...draft.errors.map(({ text }) => errorNote(text)),
      ...draft.warnings.map(({ text }) => warningNote(text)),
      tagNote("Clients will be able to write", draft.newly_writable),
      tagNote("A write will have another effect, or other limits", draft.changed_writable),
      tagNote("These tags will be gone", draft.removed_tags),
    ),
    draft.diff ? differences(draft.diff) : html("p", { class: "quiet" }, "Nothing has been changed."),
    outcome,
    html("div", { class: "actions" }, back, confirm),
  );
  dialog.classList.add("wide");
}

/** Saves exactly the text that was reviewed. Returns what to tell the user. @param {Draft} draft */
async function save({ text, version, warnings }) {
  const options = { method: "PUT", body: text, headers: { "if-match": version } };
  /** @type {{reloaded: boolean, warnings: Remark[]}} */
  const saved = await (await request("config", { ...options, signal: AbortSignal.timeout(SAVE_TIMEOUT) })).json();
  const notes = saved.warnings.filter((note) => !warnings.some((known) => known.text === note.text));
  const lead = saved.reloaded ? "Saved, and running." : "Saved.";
  return [lead, ...notes.map((note) => `${capitalised(note.text)}.`)].join(" ");
}
