// One tag's steps as a chart: the mean as a line, the extremes as a band, and gaps hatched.

import { html, svg } from "./dom.js";
import { FLOAT_DIGITS, MONTHS, formatNumber, formatTime } from "./words.js";

/** @import { PastDefinition, Step } from "./api.js" */
/** @import { Tag } from "./plant.js" */
/** @typedef {{from: number, to: number, step: number}} Span In milliseconds. */
/** @typedef {{start: number, end: number, min: number, mean: number, max: number, coverage: number, definition?: PastDefinition}} Point */

const MARGIN = { left: 52, right: 12, top: 10, bottom: 26 };
const TIME_TICK_SPACINGS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 7200, 14_400].map(
  (minutes) => minutes * 60_000,
);
/** A sample takes up to this many milliseconds to reach the disk, so that last stretch is not drawn as a gap. */
const STORAGE_DELAY = 7000;

/** A float has no step, so its magnitude limits how close its ticks can be.
 * @param {number} lowest @param {number} highest @param {Tag} tag */
function minTickSpacing(lowest, highest, tag) {
  if (tag.type !== "float") return tag.step ?? 1;
  const magnitude = Math.max(Math.abs(lowest), Math.abs(highest));
  return magnitude / (lowest === highest ? 10 : 10 ** FLOAT_DIGITS) || 1;
}

/** The ticks of the value axis: round numbers that enclose all the points.
 * @param {Point[]} points @param {Tag} tag */
function valueTicks(points, tag) {
  if (tag.type === "bit") return [0, 1];
  const [lowest, highest] = [
    Math.min(...points.map((point) => point.min)),
    Math.max(...points.map((point) => point.max)),
  ];
  const rough = Math.max((highest - lowest) / 4, minTickSpacing(lowest, highest, tag));
  const power = 10 ** Math.floor(Math.log10(rough));
  const size = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const padding = lowest === highest ? 1 : 0;
  const [first, last] = [Math.floor(lowest / size) - padding, Math.ceil(highest / size) + padding];
  return Array.from({ length: last - first + 1 }, (_, index) => Number(((first + index) * size).toPrecision(12)));
}

/** The ticks of the time axis: round local times, each with its label.
 * @param {Span} span @param {number} maxCount @returns {[number, string][]} */
function timeTicks({ from, to }, maxCount) {
  const size = TIME_TICK_SPACINGS.find((each) => (to - from) / each <= maxCount) ?? 10 * 86_400_000;
  const offsetAt = (/** @type {number} */ time) => new Date(time).getTimezoneOffset() * 60_000;
  const first = Math.ceil((from - offsetAt(from)) / size) * size;
  const times = Array.from({ length: maxCount + 1 }, (_, index) => first + index * size).map(
    (local) => local + offsetAt(local),
  );
  return times
    .filter((time) => time >= from && time <= to)
    .map((time) => {
      const [date, clock] = [new Date(time), formatTime(time).slice(11, 16)];
      return [time, clock === "00:00" ? `${date.getDate()} ${MONTHS[date.getMonth()]}` : clock];
    });
}

/** Splits the steps into continuous stretches, at each gap and at each change of the tag's definition.
 * @param {Step[]} steps @param {PastDefinition[]} definitions @param {Span} span */
function stretchesOf(steps, definitions, span) {
  /** @type {Point[][]} */
  const stretches = [[]];
  for (const { time, min, mean, max, coverage } of steps) {
    const [start, end] = [Math.max(Date.parse(time), span.from), Math.min(Date.parse(time) + span.step, span.to)];
    if (min === null || mean === null || max === null) {
      stretches.push([]);
      continue;
    }
    const definition = definitions.filter(({ since }) => Date.parse(since) < end).pop() ?? definitions[0];
    if (stretches[stretches.length - 1][0]?.definition !== definition) stretches.push([]);
    const share = (coverage * span.step) / (end - start);
    stretches[stretches.length - 1].push({ start, end, min, mean, max, coverage: share, definition });
  }
  return stretches.filter((stretch) => stretch.length > 0);
}

/** The unit that the point was recorded in. @param {Point} point @param {Tag} tag */
function unitOf(point, tag) {
  return (point.definition ? point.definition.unit : tag.unit) ?? "";
}

/** @param {PastDefinition} definition @param {PastDefinition} before */
function describeChange(definition, before) {
  const changes = definition.changed.map((key) =>
    key === "address" || key === "unit" || key === "scale" || key === "offset"
      ? `${key} ${before[key] ?? "none"} → ${definition[key] ?? "none"}`
      : `other ${key}`,
  );
  return `Changed ${formatTime(Date.parse(definition.since))}: ${changes.join(", ")}.`;
}

/** Covers only the points under the tag's latest definition, as earlier values are not comparable.
 * @param {Point[]} points @param {Tag} tag */
function describeExtremes(points, tag) {
  if (tag.type === "bit") return "";
  const last = points[points.length - 1];
  const comparable = points.filter((point) => point.definition === last.definition);
  const [lowest, highest] = [
    Math.min(...comparable.map((point) => point.min)),
    Math.max(...comparable.map((point) => point.max)),
  ];
  const since = comparable.length < points.length ? " since the change" : "";
  return `Lowest ${formatNumber(lowest, tag)}, highest ${formatNumber(highest, tag)} ${unitOf(last, tag)}${since}`;
}

/** @param {Point | undefined} point @param {Tag} tag */
function describePoint(point, tag) {
  if (!point) return "no data";
  const share = point.coverage < 0.99 ? `, with data for ${Math.round(point.coverage * 100)}% of the step` : "";
  if (tag.type === "bit")
    return (
      (point.min === point.max ? ["Off", "On"][point.min] : `On ${Math.round(point.mean * 100)}% of the time`) + share
    );
  const roundedMean = tag.type === "float" ? point.mean : Number(point.mean.toPrecision(5));
  const [min, mean, max] = [point.min, roundedMean, point.max].map((value) => formatNumber(value, tag));
  const unit = unitOf(point, tag);
  return (min === max ? `${min} ${unit}` : `mean ${mean} ${unit}, from ${min} to ${max}`) + share;
}

/** Draws the chart into `frame`. The pointer and the arrow keys then move a cursor over it.
 * @param {HTMLElement} frame @param {Tag} tag @param {Step[]} steps @param {PastDefinition[]} definitions @param {Span} span */
export function drawChart(frame, tag, steps, definitions, span) {
  const stretches = stretchesOf(steps, definitions, span);
  const points = stretches.flat();
  if (points.length === 0)
    return frame.replaceChildren(html("p", { class: "quiet" }, "No good value was recorded in this range."));
  const [width, height] = [frame.clientWidth, tag.type === "bit" ? 100 : 220];
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const ticks = valueTicks(points, tag);
  const x = (/** @type {number} */ time) => left + ((time - span.from) / (span.to - span.from)) * (right - left);
  const y = (/** @type {number} */ value) =>
    bottom - ((value - ticks[0]) / (ticks[ticks.length - 1] - ticks[0])) * (bottom - top);
  /** @param {Point[]} stretch @param {"min" | "mean" | "max"} statistic */
  const corners = (stretch, statistic) =>
    stretch.flatMap((point) => [point.start, point.end].map((time) => `${x(time)},${y(point[statistic])}`));
  /** @param {number} start @param {number} end @param {number} topY */
  const hatch = (start, end, topY) =>
    svg("rect", {
      class: "gap",
      fill: "url(#hatch)",
      x: x(start),
      width: x(end) - x(start),
      y: topY,
      height: bottom - topY,
    });

  // The start and the end of each gap, alternately.
  const edges = [
    span.from,
    ...stretches.flatMap((each) => [each[0].start, each[each.length - 1].end]),
    span.to - STORAGE_DELAY,
  ];
  const gaps = edges.flatMap((start, index) =>
    index % 2 === 0 && start < edges[index + 1] ? [hatch(start, edges[index + 1], top)] : [],
  );
  const partial = points.filter((point) => point.coverage < 0.99 && point.end < span.to - STORAGE_DELAY);
  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom, visibility: "hidden" });
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" },
    svg(
      "pattern",
      { id: "hatch", width: 7, height: 7, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
      svg("rect", { width: 1.5, height: 7 }),
    ),
    ...gaps,
    ...partial.map((point) => hatch(point.start, point.end, bottom - 12)),
    ...ticks.flatMap((tick) => [
      svg("line", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      svg(
        "text",
        { x: left - 8, y: y(tick) + 4, "text-anchor": "end" },
        tag.type === "bit" ? ["Off", "On"][tick] : String(tick),
      ),
    ]),
    ...timeTicks(span, Math.floor(width / 90)).flatMap(([time, label]) => [
      svg("line", { x1: x(time), x2: x(time), y1: top, y2: bottom + 4 }),
      svg("text", { x: Math.min(x(time), width - 20), y: height - 6, "text-anchor": "middle" }, label),
    ]),
    ...stretches.flatMap((stretch) => [
      svg("polygon", {
        class: "band",
        points: [...corners(stretch, "max"), ...corners(stretch, "min").reverse()].join(" "),
      }),
      svg("polyline", { class: "mean", points: corners(stretch, "mean").join(" ") }),
    ]),
    ...definitions
      .slice(1)
      .map(({ since }) => x(Date.parse(since)))
      .map((at) => svg("line", { class: "change", x1: at, x2: at, y1: top, y2: bottom })),
    cursor,
  );

  const extremes = describeExtremes(points, tag);
  const changes = definitions.slice(1).map((each, index) => html("p", {}, describeChange(each, definitions[index])));
  const caption = html("output", {}, extremes);
  /** The cursor's time is stored on the frame, so that it survives a redraw. @param {number | null} time */
  const moveCursor = (time) => {
    frame.dataset.cursor = time === null ? "" : String(time);
    const isShown = time !== null && time >= span.from && time <= span.to;
    cursor.setAttribute("visibility", isShown ? "visible" : "hidden");
    ["x1", "x2"].forEach((end) => cursor.setAttribute(end, String(x(time ?? 0))));
    const underCursor = points.find((each) => each.start <= Number(time) && Number(time) < each.end);
    caption.textContent = isShown ? `${formatTime(time)}: ${describePoint(underCursor, tag)}` : extremes;
  };
  frame.onpointermove = ({ clientX }) =>
    moveCursor(
      span.from + ((clientX - frame.getBoundingClientRect().left - left) / (right - left)) * (span.to - span.from),
    );
  frame.onpointerleave = frame.onblur = () => moveCursor(null);
  frame.onkeydown = ({ key, shiftKey }) => {
    const move = ({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0) * span.step * (shiftKey ? 10 : 1);
    const time = Number(frame.dataset.cursor || points[points.length - 1].end) + move;
    if (move) moveCursor(Math.min(span.to, Math.max(span.from, time)));
  };
  frame.replaceChildren(picture, caption, ...changes);
  if (frame.dataset.cursor) moveCursor(Number(frame.dataset.cursor));
}
