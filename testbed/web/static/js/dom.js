// Builds elements. Text goes in as text, so a name from a lab file is never markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// These two leave an element alone when nothing changed, which spares the browser a layout.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null) node.removeAttribute(name);
    else if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
}

export function setTag(node, text, tone) {
  setText(node, text);
  setAttributes(node, { "data-tone": tone });
}

// A title that starts with "#" heads a column of numbers.
export function tableHead(titles) {
  const cell = (title) =>
    el("th", { scope: "col", class: title.startsWith("#") && "number" }, title.replace("#", ""));
  return el("thead", {}, el("tr", {}, titles.map(cell)));
}

export function keyEntry(label, color, kind = "") {
  const swatch = el("i", { class: `swatch ${kind}` });
  swatch.style.color = color;
  return el("li", {}, swatch, el("span", {}, label));
}
