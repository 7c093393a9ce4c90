// Elements are built from nodes and text, never from markup, so a symbol's name can only ever be text.

export const byId = (id) => document.getElementById(id);

/** `shape` is a tag with any classes, as in "span.state". */
export function element(shape, properties = {}, ...children) {
  const [tag, ...classes] = shape.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(properties)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const headline = (...parts) => element("div.headline", {}, ...parts);

export const badge = (state, text = state) => element("span.state", { "data-state": state }, text);

/** A bar that reaches its mark at a pressure of 1, where an alert fires. */
export function meter(pressure) {
  const level = pressure >= 1 ? "over" : pressure >= 0.6 ? "near" : "under";
  const node = element("span.meter", { "data-level": level, role: "img", "aria-label": pressure.toFixed(2) });
  node.style.setProperty("--fill", Math.min(pressure, 1.25).toFixed(2));
  return node;
}

export const figure = (name, value, note = "") =>
  element("div", {}, element("dt", {}, name), element("dd", {}, value, element("small", {}, note)));

const keyOf = (node) => node.dataset?.key;

/**
 * Make `parent`'s children look like `fresh`, changing only what differs. An element that stays keeps its focus and
 * selection, and still takes a click that began before the update. One with a `data-key` never stands for another.
 */
export function update(parent, fresh) {
  const focused = document.activeElement;
  const old = [...parent.childNodes];
  const keyed = new Map(old.filter(keyOf).map((node) => [keyOf(node), node]));
  const unkeyed = old.filter((node) => !keyOf(node)).values();
  const wanted = fresh.map((node) => {
    const kept = keyOf(node) ? keyed.get(keyOf(node)) : unkeyed.next().value;
    keyed.delete(keyOf(node));
    if (kept?.nodeName !== node.nodeName) return node;
    if (!kept.isEqualNode(node)) mend(kept, node);
    return kept;
  });
  const staying = new Set(wanted);
  for (const node of old) if (!staying.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function mend(old, node) {
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style")
      old.style.cssText = value; // the content policy forbids setting it as an attribute
    else old.setAttribute(name, value);
  }
  update(old, [...node.childNodes]);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
