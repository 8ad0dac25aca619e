// The page of trends. Its URL holds the tags and the range, so that it can be bookmarked.

import { explain, get, request } from "./api.js";
import { drawChart } from "./chart.js";
import { badge, button, html, repeat, saveFile } from "./dom.js";
import { isNumeric, now, plant } from "./plant.js";
import { readout } from "./readout.js";
import { formatTime, labelOf } from "./words.js";

/** @import { PastDefinition, Step } from "./api.js" */
/** @import { Span } from "./chart.js" */
/** @import { Tag } from "./plant.js" */

/** @type {Record<string, [number, number]>} The length and the step, in seconds. */
const RANGES = {
  "5m": [300, 1],
  "1h": [3600, 10],
  "6h": [21_600, 60],
  "24h": [86_400, 120],
  "7d": [604_800, 1200],
  "30d": [2_592_000, 3600],
};
const MAX_CHARTS = 6;

/** @param {Tag} tag */
function hasTrend(tag) {
  return Boolean(plant.status?.history) && (tag.type === "bit" || isNumeric(tag)) && tag.readable;
}

/** The text, as a link to the tag's trend if it has one.
 * @param {Tag} tag @param {string} text */
export function linkToTrend(tag, text) {
  return hasTrend(tag) ? html("a", { href: `#/trends?tags=${pathOf(tag)}`, title: "Show its trend" }, text) : text;
}

/** @param {Tag} tag */
function pathOf(tag) {
  return `${tag.device}/${tag.name}`;
}

/** @param {URLSearchParams} query */
export function trendsPage(query) {
  const title = html("h1", {}, "Trends");
  if (!plant.status?.history)
    return [title, html("p", {}, "No history is kept. Add [history] to the gateway's configuration.")];
  const all = plant.devices.flatMap((device) => device.tags).filter(hasTrend);
  const measured = all.filter((tag) => isNumeric(tag) && !tag.writable);
  const paths = query.get("tags")?.split(",") ?? (measured.length > 0 ? measured : all).slice(0, 2).map(pathOf);
  const tags = paths.flatMap((path) => all.filter((tag) => pathOf(tag) === path)).slice(0, MAX_CHARTS);
  const range = Object.keys(RANGES).find((name) => name === query.get("range")) ?? "5m";
  const [length, step] = RANGES[range].map((seconds) => seconds * 1000);
  const end = Date.parse(query.get("to") ?? "") || null;
  /** @param {{tags?: string[], range?: string, to?: number | null}} change */
  const show = (change) => {
    const next = { tags: tags.map(pathOf), range, to: end, ...change };
    const to = next.to && next.to < now() ? `&to=${new Date(next.to).toISOString()}` : "";
    location.hash = `#/trends?tags=${next.tags.join(",")}&range=${next.range}${to}`;
  };
  const span = () => ({ from: Math.round(end ?? now()) - length, to: Math.round(end ?? now()), step });

  const ranges = Object.keys(RANGES).map((name) =>
    button(name, () => show({ range: name }), { "aria-pressed": String(name === range), "data-key": name }),
  );
  const toolbar = html(
    "div",
    { class: "toolbar" },
    html("div", { class: "segments", role: "group", "aria-label": "Range" }, ...ranges),
    html(
      "div",
      { class: "segments" },
      button("← Earlier", () => show({ to: span().from }), { "data-key": "earlier" }),
      button("Later →", () => show({ to: span().to + length }), { "data-key": "later", disabled: !end }),
      button("Now", () => show({ to: null }), { disabled: !end }),
    ),
    picker(
      all.filter((tag) => !tags.includes(tag)),
      tags.length < MAX_CHARTS,
      (path) => show({ tags: [...tags.map(pathOf), path] }),
    ),
  );
  const remove = (/** @type {Tag} */ tag) => show({ tags: tags.filter((other) => other !== tag).map(pathOf) });
  const legend = `The line is the mean of each step, and the band its extremes. Hatching means no good value.`;
  return [
    title,
    toolbar,
    ...tags.map((tag) => trend(tag, span, () => remove(tag))),
    html("small", {}, (end && `Up to ${formatTime(end)}. `) || "", legend),
  ];
}

/** @param {Tag[]} tags @param {boolean} hasRoom @param {(path: string) => void} add */
function picker(tags, hasRoom, add) {
  const groups = plant.devices.map(({ name }) => {
    const own = tags.filter((tag) => tag.device === name);
    return html("optgroup", { label: name }, ...own.map((tag) => html("option", { value: pathOf(tag) }, labelOf(tag))));
  });
  const list = html("select", { "aria-label": "Tag to add", "data-key": "picker" }, ...groups);
  const adder = button("Add", () => add(list.value), { "data-key": "add" });
  return html("fieldset", { class: "control", disabled: !hasRoom || tags.length === 0 }, list, adder);
}

/** @param {Tag} tag @param {() => Span} span @param {() => void} remove */
function trend(tag, span, remove) {
  const name = `${tag.device}: ${labelOf(tag)}`;
  const frame = html("div", {
    class: "chart",
    tabindex: 0,
    role: "group",
    "aria-label": `${name}. The arrow keys move a cursor.`,
  });
  const [failure, exportFailure] = [html("output", { class: "outcome" }), html("output", { class: "outcome" })];
  /** @param {Span} during */
  const route = ({ from, to }) =>
    `devices/${tag.device}/tags/${tag.name}/history?from=${new Date(from).toISOString()}&to=${new Date(to).toISOString()}`;
  let draw = () => {};
  window.addEventListener("resize", function redraw() {
    if (frame.isConnected) draw();
    else window.removeEventListener("resize", redraw);
  });
  repeat(frame, Math.min(60_000, Math.max(2000, span().step / 2)), async () => {
    try {
      const during = span();
      /** @type {{samples: Step[], definitions: PastDefinition[]}} */
      const { samples, definitions } = await get(`${route(during)}&step=${during.step}ms`);
      draw = () => drawChart(frame, tag, samples, definitions, during);
      draw();
      failure.replaceChildren();
    } catch (error) {
      failure.replaceChildren(badge("warning", "Not up to date"), html("small", {}, explain(error)));
    }
  });
  const save = async () => {
    exportFailure.replaceChildren("Exporting…");
    try {
      // There is no timeout, as a month of samples may take minutes.
      const response = await request(`${route(span())}&format=csv`, { signal: null });
      saveFile(`${tag.device}.${tag.name}.csv`, await response.blob());
      exportFailure.replaceChildren();
    } catch (error) {
      exportFailure.replaceChildren(badge("warning", "Not exported"), html("small", {}, explain(error)));
    }
  };
  const actions = html(
    "div",
    { class: "control" },
    button("Export CSV", save),
    button("Remove", remove, { "aria-label": `Remove ${name}` }),
  );
  return html(
    "section",
    { class: "card trend", "aria-label": name },
    html("header", {}, html("h2", {}, name), readout(tag), actions),
    failure,
    exportFailure,
    frame,
  );
}
