// The draft as text, for all that has no form.

import { button, html, redrawn } from "../dom.js";
import { STORED_SECRET, changeText, setup } from "./draft.js";
import { errorNote, warningNote } from "./fields.js";

/** @import { Remark } from "../api.js" */

const TYPING_PAUSE = 500;

export function textStep() {
  const area = html("textarea", {
    "aria-label": "Configuration",
    spellcheck: "false",
    autocapitalize: "off",
    wrap: "off",
  });
  area.value = setup.draft?.text ?? "";
  /** The file's text from which the one in the field was made. */
  let { base = "", version = "" } = setup.draft ?? {};
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let timer;
  const send = async () => {
    clearTimeout(timer);
    timer = undefined;
    const text = area.value;
    const draft = await changeText({ base, text, version });
    // A change from elsewhere is brought in only while that cannot undo a keystroke.
    if (draft && area.value === text) {
      ({ base, version } = draft);
      if (draft.text !== text) area.value = draft.text;
    }
  };
  area.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(send, TYPING_PAUSE);
  });
  area.addEventListener("blur", () => timer && send());

  const goTo = (/** @type {number} */ line) => {
    const lines = area.value.split("\n");
    const start = lines.slice(0, line - 1).reduce((length, text) => length + text.length + 1, 0);
    area.focus();
    area.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    area.scrollTop = (area.scrollHeight * (line - 1)) / lines.length - area.clientHeight / 2;
  };
  /** @param {(message: string) => HTMLElement} note @returns {(remark: Remark) => HTMLElement} */
  const item = (note) => (remark) => {
    const { line, key, message, text } = remark;
    const link = line && button(`Line ${line}`, () => goTo(line), { class: "link" });
    return html("li", {}, note(line ? [key, message].filter(Boolean).join(": ") : text), link || null);
  };
  const list = redrawn(
    html("ul", { class: "rows", role: "status" }),
    () => [setup.draft?.errors ?? [], setup.draft?.warnings ?? []],
    ([errors, warnings]) => [...errors.map(item(errorNote)), ...warnings.map(item(warningNote))],
  );
  const about = `Every key can be written here. “${STORED_SECRET}” stands for a secret that stays as it is.`;
  const title = html("h2", {}, setup.draft?.file);
  return [html("section", { class: "card", "aria-label": "Text" }, title, html("small", {}, about), area, list)];
}
