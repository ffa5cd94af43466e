// Asks the node for its state each second, and shows that, or that there is no answer.

import { duration, html, name } from "./elements.js";
import * as sections from "./sections.js";

const PERIOD = 1000;
/** A node that is stopped, and not dead, takes the connection and never answers. */
const TIMEOUT = 4000;

const byId = (id) => document.getElementById(id);
const shown = new Map();
let last = null;

/** Redraws a part only if its data has changed, so that text in it can be selected. */
function show(id, data, draw) {
  const text = JSON.stringify(data);
  if (shown.get(id) === text) return;
  const [box, content, focused] = [byId(id), draw(data), document.activeElement?.dataset.key];
  box.replaceChildren(...html("div", content).childNodes);
  box.closest("section")?.toggleAttribute("hidden", !content);
  [...box.querySelectorAll("button")].find((button) => button.dataset.key === focused)?.focus({ preventScroll: true });
  shown.set(id, text);
}

function options(planners) {
  byId("focus").hidden = planners.length < 2;
  const chosen = byId("focus").value;
  const option = ({ id, name: text }) => new Option(text, id, false, String(id) === chosen);
  return [{ id: "", name: "All agents" }, ...planners].map(option);
}

function render(state) {
  const risks = state.limits.filter((limit) => limit.risk !== null);
  const dated = (event) => ({ ...event, ago: `${duration(state.seconds - event.seconds)} ago` });
  show("summary", state, sections.summary);
  show("alerts", risks.map((limit) => [limit.name, limit.risk]), sections.alerts);
  show("limits", state.limits, sections.limits);
  show("allowances", state.allowances, sections.allowances);
  show("agents", state.agents, sections.agents);
  show("shared", [state.shared, state.status === "solved"], sections.shared);
  const chooser = JSON.stringify(state.planners);
  if (shown.get("focus") !== chooser) byId("focus").replaceChildren(...options(state.planners));
  shown.set("focus", chooser);
  show("plans", state.plans, (plans) => sections.figures(plans) || (byId("focus").value && "No plan yet."));
  show("events", state.events.map(dated), sections.events);
  document.title = `${state.node}: ${risks.length > 0 ? "at risk" : sections.status(state)}`;
}

function setGone(gone) {
  if (gone === document.body.classList.contains("gone")) return;
  document.body.classList.toggle("gone", gone);
  byId("gone").hidden = !gone;
  if (!gone) return;
  const node = last?.node ?? "The node";
  const since = last ? `What you see is from ${last.at.toLocaleString()}. ` : "";
  byId("gone").replaceChildren(html("strong", name(node), " does not answer. "), since, "Still trying.");
  document.title = `${node}: no answer`;
}

async function ask() {
  const agent = byId("focus").value;
  const url = agent === "" ? "state.json" : `state.json?agent=${agent}`;
  const response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(TIMEOUT) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function update() {
  const state = await ask().catch(() => null);
  setGone(state === null);
  if (state === null) return;
  last = { node: state.node, at: new Date() };
  render(state);
}

byId("focus").onchange = update;
for (;;) {
  await update().catch(reportError);
  await new Promise((resume) => setTimeout(resume, PERIOD));
}
