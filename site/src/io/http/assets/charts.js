// Series over the horizon, and bars against a limit.

import { html, largest, name, number, svg } from "./elements.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [340, 170, 48, 10, 8, 20];

/** Round values that cover the span from `low` to `high`. */
function ticks(low, high, count, leastStep = 0) {
  const span = high - low || 1;
  const decade = 10 ** Math.floor(Math.log10(span / count));
  const round = [1, 2, 5, 10].find((factor) => factor * decade * count >= span) ?? 10;
  const step = Math.max(round * decade, leastStep);
  const [first, last] = [Math.floor(low / step + 1e-3), Math.ceil((low + span) / step - 1e-3)];
  return Array.from({ length: Math.max(2, last - first + 1) }, (_, k) => (first + k) * step);
}

function extent(values) {
  const known = values.filter((value) => value !== null);
  if (known.length === 0) return [0, 0];
  return [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
}

/** The corners of each unbroken stretch of a line that holds each value for one place. */
function steps(places, values, x, y) {
  const runs = [[]];
  values.forEach((value, k) => {
    if (value === null) return runs.push([]);
    const end = places[k + 1] ?? places[k] + 1;
    runs.at(-1).push(`${x(places[k])},${y(value)}`, `${x(end)},${y(value)}`);
  });
  return runs.filter((run) => run.length > 0);
}

export function chart({ title, places, series, limit, spread }) {
  const all = [...series.map((line) => line.values), limit ?? [], spread?.least ?? [], spread?.most ?? []];
  let [low, high] = extent(all.flat());
  const size = largest([low, high]);
  if (size < 1e-7) [low, high] = [0, 0];
  // The axis starts at 0 if that is near, or if the lines are flat but for their last digits.
  if (Math.min(Math.abs(low), Math.abs(high)) <= high - low || high - low <= 2e-3 * size) {
    [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  }
  const levels = ticks(low, high, 4);
  const [first, last] = [places[0], places.at(-1) + 1];
  const x = (place) => (LEFT + ((place - first) / (last - first)) * (WIDTH - LEFT - RIGHT)).toFixed(1);
  const share = (value) => (value - levels[0]) / (levels.at(-1) - levels[0]);
  const y = (value) => (HEIGHT - BOTTOM - share(value) * (HEIGHT - TOP - BOTTOM)).toFixed(1);

  const line = (kind, label, values) => steps(places, values, x, y).map((run) =>
    svg("polyline", { class: kind, points: run.join(" ") }, svg("title", {}, label)));
  const band = (lows, highs) => {
    const tops = steps(places, highs, x, y);
    return steps(places, lows, x, y).map((run, k) =>
      svg("polygon", { points: [...run, ...tops[k].reverse()].join(" ") }));
  };
  const picture = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title },
    levels.map((level) => [
      svg("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(level), y2: y(level) }),
      svg("text", { x: LEFT - 5, y: y(level), dy: 4, "text-anchor": "end" }, number(level, largest(levels))),
    ]),
    ticks(first, last, 6, 1).filter((place) => place >= first && place <= last).map((place) =>
      svg("text", { x: x(place), y: HEIGHT - 4, "text-anchor": "middle" }, String(place))),
    spread && [band(spread.least, spread.most), band(spread.lower, spread.upper)],
    series.map((one) => line(`c${one.colour}`, one.name, one.values)).reverse(),
    limit && line("limit", "limit", limit));
  const key = html("div.key",
    series.map((one) => html("span", html(`i.c${one.colour}`), name(one.name))),
    spread && [html("span", html("i.band.inner"), "middle half"), html("span", html("i.band"), `all ${spread.count}`)],
    limit && html("span", html("i.limit"), "limit"));
  return html("figure", html("figcaption", name(title)), picture, key);
}

/** A function that draws an allowance and its use from 0, on a scale that holds all of `values`. */
export function bars(values) {
  const [low, high] = extent([0, ...values]);
  const margin = 0.04 * (high - low) || 1;
  const [left, right] = [low < 0 ? low - margin : 0, high > 0 || low === 0 ? high + margin : margin];
  const at = (value) => (100 * (value - left)) / (right - left);
  const span = (kind, from, to) => {
    const part = html(`i.${kind}`);
    part.style.left = `${at(Math.min(from, to))}%`;
    part.style.width = `${Math.abs(at(to) - at(from))}%`;
    return part;
  };
  return (allowance, used, limit = null, sense = "at_most") => html("div.bar",
    allowance !== null && span("allowed", 0, allowance),
    used !== null && span("used", 0, used),
    limit !== null && [span("beyond", limit, sense === "at_most" ? right : left), span("mark", limit, limit)]);
}

/** Every holder as a thin column, for sites too large to list. */
export function columns(holders, tone) {
  const [low, high] = extent([0, ...holders.flatMap((holder) => [holder.allowance, holder.used])]);
  const y = (value) => (100 * (high - value)) / (high - low || 1);
  const column = (kind, k, value) => value !== null && svg("rect",
    { class: kind, x: k + 0.1, width: 0.8, y: y(Math.max(value, 0)), height: Math.abs(y(value) - y(0)) });
  return svg("svg", { class: "columns", viewBox: `0 0 ${holders.length} 100`, preserveAspectRatio: "none" },
    holders.map((holder, k) => svg("g", { class: tone(holder.state) },
      svg("title", {}, `${holder.name}: uses ${number(holder.used)} of ${number(holder.allowance)}`),
      svg("rect", { class: "back", x: k, width: 1, y: 0, height: 100 }),
      column("allowed", k, holder.allowance), column("used", k, holder.used))));
}
