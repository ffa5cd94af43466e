// Builds elements. Every string becomes a text node, so no name can turn into markup.

function fill(element, children) {
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** An HTML element, such as `html("span.chip.good", "solved")`. */
export function html(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  return fill(element, children);
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return fill(element, children);
}

/** A name, kept from reordering the text around it. */
export const name = (text) => html("bdi", text);

export const chip = (tone, text) => html(`span.chip.${tone}`, text);

export const table = (header, rows) =>
  html("table", html("tr", header.map((text) => html("th", text))),
    rows.map((row) => html("tr", row.map((cell) => html("td", cell)))));

/** `value` to about five digits. What is tiny beside `scale` is a solver's noise, and shows as 0. */
export function number(value, scale = value) {
  if (value === null || value === undefined) return "–";
  const size = Math.max(Math.abs(scale), Math.abs(value));
  if (size === 0) return "0";
  if (size >= 1e9 || size < 1e-6) return value.toExponential(2);
  const decimals = Math.max(0, 3 - Math.floor(Math.log10(size)));
  const rounded = Number(value.toFixed(decimals)) + 0;
  return rounded.toLocaleString("en", { maximumFractionDigits: decimals });
}

export const largest = (values) => values.reduce((most, v) => Math.max(most, Math.abs(v ?? 0)), 0);

export function duration(seconds) {
  const units = [[172800, 86400, "days"], [7200, 3600, "h"], [120, 60, "min"], [-Infinity, 1, "s"]];
  const [, length, unit] = units.find(([least]) => seconds >= least);
  return `${Math.max(0, Math.floor(seconds / length))} ${unit}`;
}

const opened = new Set();

/** The first `count` of `items`, as `draw` shows them, and a button for the rest. */
export function few(key, items, count, draw) {
  if (items.length <= count + 2) return draw(items);
  const box = html("div");
  const show = () => {
    const open = opened.has(key);
    const button = html("button", open ? "Show fewer" : `Show all ${items.length}`);
    button.dataset.key = key;
    button.onclick = () => {
      if (!opened.delete(key)) opened.add(key);
      show().focus({ preventScroll: !open });
    };
    box.replaceChildren(draw(open ? items : items.slice(0, count)), button);
    return button;
  };
  show();
  return box;
}
