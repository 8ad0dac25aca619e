// The set-up page: its steps, and what it has to say about the file.

import { html, redrawn, refresh } from "../dom.js";
import { change, namesAt, setup } from "./draft.js";
import { errorNote, warningNote } from "./fields.js";
import { linesStep } from "./lines.js";
import { saveBar } from "./review.js";
import { servicesStep } from "./services.js";
import { tagsStep } from "./tags.js";
import { textStep } from "./text.js";

/** @import { Child } from "../dom.js" */

const STEPS = { "": "1 Connect", tags: "2 Tags", services: "3 Services", text: "Text" };

/** @param {string} step @param {URLSearchParams} query */
export function setupPage(step, query) {
  /** A step is drawn only once the draft has caught up with the file and with the last step's edits. */
  let isReady = false;
  change().then(() => {
    isReady = true;
    refresh();
  });
  const links = Object.entries(STEPS).map(([name, text]) =>
    html("a", { href: `#/setup/${name}`, "aria-current": name === step && "step", "data-key": `step ${name}` }, text),
  );
  let shownEpoch = setup.epoch;
  const read = () => {
    if (!isReady || !setup.draft) return null;
    // Filling the fields anew has to wait while one of them is being typed in.
    if (!document.activeElement?.matches(".setup :is(input, textarea)")) shownEpoch = setup.epoch;
    return shownEpoch;
  };
  return [
    html("header", { class: "title" }, html("h1", {}, "Set-up"), html("div", { class: "steps" }, ...links)),
    notices(),
    redrawn(html("div", { class: "stack setup" }), read, (epoch) => (epoch === null ? [] : content(step, query))),
    saveBar(),
  ];
}

/** @param {string} step @param {URLSearchParams} query @returns {Child[]} */
function content(step, query) {
  /** @param {string} text @param {string} target @param {string} link */
  const goFirst = (text, target, link) => [html("p", { class: "card" }, text, " ", html("a", { href: target }, link))];
  if (step === "text") return textStep();
  if (!setup.draft?.tables) return goFirst("The file has a syntax error.", "#/setup/text", "Correct it in the text");
  if (step !== "tags" && step !== "services") return linesStep();
  if (namesAt(["devices"]).length === 0) return goFirst("There is no controller yet.", "#/setup", "Find one");
  return step === "tags" ? tagsStep(query.get("device")) : servicesStep();
}

function notices() {
  const read = () => {
    const { failure, notice, draft } = setup;
    const isBroken = draft && draft.text === draft.base && draft.base !== "" && draft.errors.length > 0;
    return { failure, notice, unwritable: draft?.unwritable, firstError: isBroken && draft.errors[0].text };
  };
  return redrawn(html("div", { class: "remarks notices", role: "alert" }), read, (state) => [
    state.failure && errorNote(state.failure),
    state.unwritable && errorNote(state.unwritable),
    state.firstError && errorNote(`The saved file cannot be used: ${state.firstError}`),
    state.notice.startsWith("Saved, ")
      ? html("p", { class: "remark" }, html("span", {}, state.notice, " ", html("a", { href: "#/" }, "See the plant")))
      : state.notice && warningNote(state.notice),
  ]);
}
