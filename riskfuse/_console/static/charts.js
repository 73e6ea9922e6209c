import { h, svg } from "./dom.js";
import { counted, duration, figure, msOf, rounded, shortName, unit } from "./words.js";

const DOTS_MAX = 60;

// Round steps, so that an axis reads 0, 50, 100.
function ticks(most) {
  const rough = Math.max(most / 4, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= rough);
  return Array.from({ length: Math.floor(most / step) + 1 }, (_, index) => index * step);
}

const label = (x, y, anchor, text, kind = "axis") => svg("text", { x, y, "text-anchor": anchor, class: kind }, text);

const grid = (most, y, left, right) =>
  ticks(most).map((value) => [
    svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), class: "grid" }),
    label(left - 8, y(value) + 4, "end", value.toLocaleString("en-US", { notation: "compact" })),
  ]);

export function climb(story) {
  const [width, height, left, right, top, bottom] = [520, 180, 42, 504, 16, 156];
  const end = msOf(story.ts);
  const span = Math.max(...story.steps.map((step) => end - msOf(step.ts)), 0);
  const most = Math.max(story.limit, ...story.steps.map((step) => step.value), 1) * 1.12;
  const y = (value) => bottom - ((bottom - top) * value) / most;
  const start = left + 24;
  let reached = start; // a late entry is drawn where it was counted, never behind the one before
  const points = story.steps.map((step, index) => {
    const along = span ? 1 - Math.max(0, end - msOf(step.ts)) / span : (index + 1) / story.steps.length;
    reached = Math.max(reached, start + (right - start) * along);
    return { step, x: reached, y: y(step.value) };
  });
  const line = `M${left} ${bottom}${points.map((point) => `H${point.x}V${point.y}`).join("")}`;
  const last = points.at(-1);
  const summary = `The count reached ${figure(story.observed)}${unit(story)} against a limit of ${figure(story.limit)}`;
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, class: "chart climb", role: "img", "aria-label": summary },
    grid(most, y, left, right),
    svg("path", { d: `${line}V${bottom}Z`, class: "area" }),
    svg("path", { d: line, class: "line" }),
    svg("line", { x1: left, x2: right, y1: y(story.limit), y2: y(story.limit), class: "limit" }),
    label(left + 4, y(story.limit) - 6, "start", `Limit ${figure(story.limit)}${unit(story)}`, "limit-text"),
    (points.length > DOTS_MAX ? [last] : points).map((point) =>
      svg("circle", { cx: point.x, cy: point.y, r: 3.5, class: point === last ? "dot last" : "dot" },
        svg("title", {}, `${point.step.ts}: ${rounded(point.step.value, story.limit)}${unit(story)}`))),
    label(last.x - 9, last.y - 4, "end", `${rounded(last.step.value, story.limit)}${unit(story)}`, "peak"),
    span > 0 && label(start, height - 6, "middle", `−${duration(span)}`),
    span > 0 && label((start + right) / 2, height - 6, "middle", `−${duration(span / 2)}`),
    label(right + 12, height - 6, "end", "trigger"));
}

function overTime({ bars, bar_ms: barMs }) {
  const [width, height, left, right, top, bottom] = [760, 150, 34, 756, 8, 128];
  const [first, last] = [msOf(bars[0].ts), msOf(bars.at(-1).ts)];
  const slots = Math.max(20, Math.round((last - first) / barMs) + 1);
  const totals = new Map();
  const placed = bars.map((bar) => {
    const below = totals.get(bar.ts) ?? 0;
    totals.set(bar.ts, below + bar.count);
    return { ...bar, below };
  });
  const most = Math.max(...totals.values());
  const y = (value) => bottom - ((bottom - top) * value) / most;
  const step = (right - left) / slots;
  const stamp = (slot) => new Date(first + slot * barMs).toISOString().slice(...(barMs < 3.6e6 ? [11, 19] : [5, 16])).replace("T", " ");
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, class: "chart", role: "img", "aria-label": "Triggers over time" },
    grid(most, y, left, right),
    placed.map((bar) =>
      svg("rect", {
        x: left + ((msOf(bar.ts) - first) / barMs) * step + 1, width: step - 2, class: `bar p-${bar.protection}`,
        y: y(bar.below + bar.count), height: y(bar.below) - y(bar.below + bar.count),
      }, svg("title", {}, `${bar.ts.slice(0, 19)}: ${counted(bar.count, `${shortName(bar.protection)} trigger`)}`))),
    label(left, height - 5, "start", stamp(0)),
    label((left + right) / 2, height - 5, "middle", stamp(slots / 2)),
    label(right, height - 5, "end", stamp(slots)));
}

export const meter = (percent, tone = "") => h("span", { class: `meter ${tone}` }, h("span", { share: percent }));

const ranking = (title, totals) =>
  h("div", {}, h("h3", {}, title), totals.slice(0, 5).map(({ name, count }) =>
    h("div", { class: "rank" }, h("span", {}, name), meter((100 * count) / totals[0].count), h("b", {}, figure(count)))));

export function activity(found) {
  const legend = found.by_protection.map(({ name, count }) =>
    h("span", { class: `key p-${name}` }, `${shortName(name)} ${figure(count)}`));
  return found.bars.length > 0 && h("div", { class: "activity" },
    h("div", {}, h("h3", {}, `Triggers per ${duration(found.bar_ms)}`, legend), overTime(found)),
    ranking("By member", found.by_member),
    ranking("By class", found.by_class));
}
