// Fetches this page again each second, and changes only what differs. An element that stays keeps
// its focus, its scroll position and a click that has begun on it.

const PERIOD = 1000;
/** A node that is stopped, and not dead, takes the connection and never answers. */
const TIMEOUT = 4000;

const node = document.querySelector("h1 span").textContent;
const gone = document.getElementById("gone");
/** The view is in the address: `agent` has whose plans are shown, and `open` each open part. */
const view = new URL(location);
let heard = new Date();

function showOpen(page) {
  for (const part of page.querySelectorAll("details")) part.open = view.searchParams.has("open", part.dataset.key);
}

function noteOpen() {
  for (const { open, dataset: { key } } of document.querySelectorAll("details")) {
    if (open !== view.searchParams.has("open", key)) view.searchParams[open ? "append" : "delete"]("open", key);
  }
  if (view.search !== location.search) history.replaceState(null, "", view);
}

const keyOf = (part) => part.dataset?.key;

/** Makes `old` equal to `fresh`. Children are matched by their keys, or else by their places. */
function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Text) return void (old.data = fresh.data);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const left = [...old.childNodes];
  for (const child of [...fresh.childNodes]) {
    const near = keyOf(child) === undefined ? left.slice(0, 1) : left;
    const place = near.findIndex((part) => part.nodeName === child.nodeName && keyOf(part) === keyOf(child));
    left.splice(0, place).forEach((part) => part.remove());
    if (place < 0) old.insertBefore(child, left[0] ?? null);
    else morph(left.shift(), child);
  }
  left.forEach((part) => part.remove());
}

/** The browser parses the answer itself, so this script never makes markup from text. */
function ask() {
  return new Promise((resolve) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "document", timeout: TIMEOUT });
    request.onloadend = () => resolve(request.status === 200 ? request.response : null);
    request.open("GET", view);
    request.send();
  });
}

async function update() {
  const agent = view.searchParams.get("agent");
  const fresh = await ask();
  if (agent !== view.searchParams.get("agent")) return;
  gone.hidden = fresh !== null;
  document.title = fresh?.title ?? `${node}: no answer`;
  if (fresh === null) {
    const text = `${node} does not answer. What you see is from ${heard.toLocaleString()}. Still trying.`;
    if (gone.textContent !== text) gone.textContent = text;
    return;
  }
  heard = new Date();
  noteOpen();
  showOpen(fresh);
  morph(document.querySelector("main"), fresh.querySelector("main"));
}

showOpen(document);
document.addEventListener("toggle", noteOpen, true);
document.addEventListener("change", ({ target: { value } }) => {
  if (value === "") view.searchParams.delete("agent");
  else view.searchParams.set("agent", value);
  noteOpen();
  update();
});
for (;;) {
  await new Promise((resume) => setTimeout(resume, PERIOD));
  await update().catch(reportError);
}
