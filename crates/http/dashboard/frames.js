// The page that shows a line's frames as they come.

import { explain, get } from "./api.js";
import { badge, button, html, live, redrawn, refresh, repeat } from "./dom.js";
import { FrameLog, MAX_EXCHANGES } from "./frame-log.js";
import { plant } from "./plant.js";
import { capitalised } from "./words.js";

/** @import { Line } from "./frame-log.js" */
/** @typedef {{port: string, log: FrameLog, last: number | null, filter: string, isPaused: boolean, scrollTop: number}} View */

const POLL_PAUSE = 500;
/** @type {Record<string, {label: string, selector: string, ifEmpty: string}>} */
const FILTERS = {
  all: { label: "All", selector: "li", ifEmpty: "Waiting for the first frame…" },
  faults: { label: "Faults", selector: ".fault", ifEmpty: "No fault has been seen." },
  writes: { label: "Writes", selector: ".write", ifEmpty: "No write has been seen." },
};

/** The page is drawn anew when the gateway reloads or restarts, which must not clear what it has gathered.
 * @type {View | undefined} */
let latestView;

/** @param {string} port */
export function framesPage(port) {
  if (latestView?.port !== port)
    latestView = { port, log: new FrameLog(), last: null, filter: "all", isPaused: false, scrollTop: 0 };
  const view = latestView;
  const empty = live(html("p", { class: "quiet" }), (note) => {
    const { selector, ifEmpty } = FILTERS[view.filter];
    note.textContent = view.log.element.querySelector(selector) ? "" : ifEmpty;
  });
  const attributes = { class: "card frames", tabindex: 0, "aria-label": "Frames", "data-filter": view.filter };
  const box = html("section", attributes, view.log.element, empty);
  const showNewest = () => {
    box.scrollTop = box.scrollHeight;
    view.scrollTop = box.scrollTop;
  };
  // Someone who scrolls back wants to read, so the lines must stand still.
  box.addEventListener("scroll", () => {
    const isAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 8;
    if (box.scrollTop < view.scrollTop && !isAtEnd) view.isPaused = true;
    view.scrollTop = box.scrollTop;
    refresh();
  });
  queueMicrotask(() => (box.scrollTop = view.scrollTop));

  const failure = html("output", { class: "outcome" });
  repeat(box, POLL_PAUSE, async () => {
    if (view.isPaused) return;
    try {
      const after = view.last === null ? "" : `?after=${view.last}`;
      /** @type {{lines: Line[], last: number, missed: boolean}} */
      const { lines, last, missed } = await get(`ports/${encodeURIComponent(port)}/frames${after}`);
      if (view.isPaused || !box.isConnected) return;
      view.last = last;
      view.log.add(lines, missed);
      failure.replaceChildren();
      showNewest();
    } catch (error) {
      failure.replaceChildren(badge("warning", "Not up to date"), html("small", {}, explain(error)));
    }
    refresh();
  });

  const choose = (/** @type {string} */ filter) => {
    box.dataset.filter = view.filter = filter;
    refresh();
    showNewest();
  };
  return [
    html("h1", {}, `Frames on ${port}`),
    html("div", { class: "toolbar frames-tools" }, filters(view, choose), pauseButton(view), state(view), failure),
    box,
    html("small", {}, `The page keeps the latest ${MAX_EXCHANGES} exchanges, and as many faults and writes.`),
  ];
}

/** @param {View} view @param {(filter: string) => void} choose */
function filters(view, choose) {
  return redrawn(
    html("div", { class: "segments", role: "group", "aria-label": "Show" }),
    () => view.filter,
    (chosen) =>
      Object.entries(FILTERS).map(([name, { label }]) =>
        button(label, () => choose(name), { "aria-pressed": String(name === chosen), "data-key": name }),
      ),
  );
}

/** @param {View} view */
function pauseButton(view) {
  const toggle = () => {
    view.isPaused = !view.isPaused;
    refresh();
  };
  return live(button("", toggle), (element) => {
    const text = view.isPaused ? "Resume" : "Pause";
    if (element.textContent !== text) element.textContent = text;
  });
}

/** Says why no frames come, if the cause is known.
 * @param {View} view */
function state(view) {
  const read = () => {
    const port = plant.ports.find(({ name }) => name === view.port);
    return { isPaused: view.isPaused, whyClosed: port && !port.open && (port.detail ?? "") };
  };
  return redrawn(html("div", { role: "status" }), read, ({ isPaused, whyClosed }) => {
    if (isPaused) return [badge("warning", "Paused")];
    return whyClosed ? [badge("alarm", "Closed"), html("small", {}, capitalised(whyClosed))] : [];
  });
}
