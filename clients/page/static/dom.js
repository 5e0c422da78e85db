// Elements are only ever built here, from nodes and text, so nothing that a server sends can become markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const path = (kind, d) => svg("path", { class: kind, d });

export const label = (x, y, text = "", kind = "") => svg("text", { x, y, class: kind }, text);

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

/** Unchanged text is left alone, so that it can be selected, and a screen reader does not repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** For SVG too, which has no `hidden` property. */
export function setShown(element, shown) {
  element.toggleAttribute("hidden", !shown);
}

function fill(element, attributes, children) {
  setAttributes(element, attributes);
  element.append(...children.flat());
  return element;
}
