// The button that saves a support bundle.

import { explain, request } from "./api.js";
import { badge, button, html, live, saveFile } from "./dom.js";
import { mayWrite, now } from "./plant.js";
import { formatTime } from "./words.js";

export function supportButton() {
  const outcome = html("output", { class: "outcome" });
  let isBusy = false;
  const save = async () => {
    isBusy = control.disabled = true;
    outcome.replaceChildren("Recording the lines for 10 seconds…");
    try {
      const bundle = await (await request("support_bundle")).blob();
      saveFile(`a2gw-support-${formatTime(now()).slice(0, 10)}.zip`, bundle);
      outcome.replaceChildren("Saved. It shows your tags, their values and your servers' names, but no secret.");
    } catch (error) {
      outcome.replaceChildren(badge("warning", "Not saved"), html("small", {}, explain(error)));
    }
    isBusy = false;
  };
  const control = button("Save a support bundle", save);
  live(control, () => (control.disabled = isBusy || !mayWrite()));
  return html("div", {}, control, outcome);
}
