// The parts of the page, each made from its part of the state.

import { bars, chart, columns } from "./charts.js";
import { chip, duration, few, html, largest, name, number, table } from "./elements.js";

const TONES = { present: "good", recalled: "plain", late: "warn", waiting: "warn", unheard: "warn" };
const tone = (state) => TONES[state] ?? "bad";
const untroubled = (agent) => agent.state === "present";
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const facts = (pairs) => html("dl", pairs.filter(([, value]) => value !== null)
  .map(([term, value]) => html("div", html("dt", term), html("dd", value))));

/** A run that goes on without a verdict is at work, whatever its status would be if it ended. */
export const status = (state) => (state.running && state.status === "limit_reached" ? "solving" : state.status);

export function summary(state) {
  const word = status(state);
  const risks = state.limits.filter((limit) => limit.risk !== null).length;
  const cost = word === "solved" ? state.cost?.toLocaleString("en", { maximumSignificantDigits: 6 }) ?? null : null;
  return [
    html("h1", name(state.node), chip({ solved: "good", solving: "plain" }[word] ?? "bad", word),
      risks > 0 && chip("bad", `${plural(risks, "limit")} at risk`)),
    facts([
      ["Step", state.step],
      [state.current ? "Cost" : "Cost, on older data", cost],
      ["Residual", word === "solving" && state.residual !== null ? number(state.residual) : null],
      ["Up for", duration(state.seconds)],
    ]),
    state.message && html("p.message", state.message),
    word === "solving" && html("p.message", "There is no answer yet. Prices, loads and plans are those of the search so far."),
  ];
}

/** Each cause once, with all that it puts at risk. */
export function alerts(risks) {
  const causes = new Map();
  for (const [limit, cause] of risks) causes.set(cause, [...(causes.get(cause) ?? []), limit]);
  return [...causes].slice(0, 4).map(([cause, names]) => html("p.alert",
    html("strong", name(names.slice(0, 3).join(", ")), names.length > 3 && ` and ${names.length - 3} more`,
      names.length > 1 ? " are at risk: " : " is at risk: "), cause));
}

const promise = (limit) =>
  limit.risk === null ? chip("good", "promised") : chip("bad", limit.over ? "over the limit" : "at risk");

function holderTable(limit) {
  const values = limit.holders.flatMap((holder) => [holder.allowance, holder.used]);
  const [bar, scale] = [bars(values), largest([limit.limit / 100, ...values])];
  const many = limit.holders.length > 12;
  const size = (holder) => (many ? Math.abs(holder.used ?? 0) : 0);
  const sorted = [...limit.holders].sort((a, b) => untroubled(a) - untroubled(b) || size(b) - size(a));
  const row = (holder) => [
    [name(holder.name), !untroubled(holder) && chip(tone(holder.state), holder.state)],
    html(`div.${tone(holder.state)}`, bar(holder.allowance, holder.used)),
    number(holder.used, scale), number(holder.allowance, scale),
  ];
  const draw = (holders) => html("div.holders", table(["Holder", "", "Use", "Allowance"], holders.map(row)));
  return [many && columns(limit.holders, tone), few(`holders of ${limit.name}`, sorted, many ? 6 : 12, draw)];
}

function limitCard(limit) {
  const values = [limit.limit, limit.counted, limit.used];
  const shown = (value) => number(value, largest(values));
  return html(limit.risk === null ? "article" : "article.risk",
    html("h3", name(limit.name), promise(limit)),
    facts([
      ["Use", shown(limit.used)], ["Allowances", shown(limit.counted)],
      [limit.sense === "at_most" ? "At most" : "At least", shown(limit.limit)],
      ["Price", limit.price === null ? null : number(limit.price)],
    ]),
    html("div.whole", bars(values)(limit.counted, limit.used, limit.limit, limit.sense)),
    holderTable(limit));
}

export function limits(all) {
  const others = all.filter((limit) => limit.holders === null);
  const row = (limit) => [[name(limit.name), promise(limit)],
    ...[limit.used, limit.counted, limit.limit].map((value) => number(value, limit.limit))];
  return all.length > 0 && [
    html("div.cards", all.filter((limit) => limit.holders !== null).map(limitCard)),
    others.length > 0 && few("limits", others, 5, (some) => table(["More limits", "Use", "Allowances", "Limit"], some.map(row))),
  ];
}

export function allowances({ count, rows }) {
  const values = rows.flatMap((row) => [row.allowance, row.used]);
  const bar = bars(values);
  const leased = rows.some((row) => row.valid_for !== null);
  const cells = (row) => [
    [name(row.agent), " in ", name(row.limit), !untroubled(row) && chip(tone(row.state), row.state)],
    html(`div.${tone(row.state)}`, bar(row.allowance, row.used)),
    number(row.used, largest(values)),
    (row.sense === "at_most" ? "≤ " : "≥ ") + number(row.allowance, largest(values)),
    ...(leased ? [row.valid_for === null ? "–" : duration(row.valid_for)] : []),
  ];
  const header = [count > rows.length ? `${rows.length} of ${count}` : "Holder", "", "Use", "Allowance"];
  const draw = (some) => html("div.holders", table(leased ? [...header, "Valid for"] : header, some.map(cells)));
  return count > 0 && few("allowances", rows, 8, draw);
}

export function agents(all) {
  const counts = new Map();
  for (const agent of all) counts.set(agent.state, (counts.get(agent.state) ?? 0) + 1);
  const tile = (agent) => html(`li.${tone(agent.state)}`, html("b", name(agent.name)),
    html("span", [agent.state, agent.here ? "here" : agent.node, agent.state === "late" && agent.step !== null && `step ${agent.step}`]
      .filter(Boolean).join(" · ")),
    agent.cause && html("p", agent.cause));
  return [
    html("p.counts", [...counts].map(([state, count]) => chip(tone(state), `${count} ${state}`))),
    few("agents", all, 12, (some) => html("ul.tiles", some.map(tile))),
  ];
}

function valueTable({ title, columns: header, count, rows }) {
  const scales = header.map((_, k) => 1e-2 * largest(rows.map((row) => row.values[k])));
  const cells = (row) => [name(row.name), ...row.values.map((value, k) => number(value, scales[k]))];
  const first = count > rows.length ? `${title}: the largest ${rows.length} of ${count}` : title;
  return few(title, rows, 8, (some) => table([first, ...header], some.map(cells)));
}

export function figures({ charts, more_charts: more, tables }) {
  return charts.length + tables.length > 0 && [
    html("div.charts", charts.map(chart)),
    more > 0 && html("p.message", `Charts left out: ${more}.`),
    html("div.charts", tables.map(valueTable)),
  ];
}

export function shared([data, solved]) {
  const content = figures(data);
  const loads = data.charts.some((one) => one.limit) || data.tables.some((one) => one.columns.includes("Load"));
  const note = "Until the plan is solved, its loads may pass a limit. Set-points keep the promised ones.";
  return content && [content, loads && !solved && html("p.message", note)];
}

export function events(all) {
  const item = (event) => html(`li.${event.level}`, html("time", event.ago),
    html("span", event.text, event.count > 1 && ` (${event.count} times)`));
  return all.length > 0 && few("events", all, 8, (some) => html("ol.events", some.map(item)));
}
