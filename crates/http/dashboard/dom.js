// Builds elements, and keeps them up to date. Text only ever becomes a text node.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => void)>} Attributes */

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @template {keyof HTMLElementTagNameMap} K @param {K} name @param {Attributes} attributes @param {Child[]} children */
export function html(name, attributes = {}, ...children) {
  return fill(document.createElement(name), attributes, children);
}

/** @param {string} name @param {Attributes} attributes @param {Child[]} children */
export function svg(name, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
}

/** @param {string} title @param {Child[]} children */
export function card(title, ...children) {
  return html("section", { class: "card", "aria-label": title }, html("h2", {}, title), ...children);
}

/** @param {string} text @param {() => void} action @param {Attributes} attributes */
export function button(text, action, attributes = {}) {
  return html("button", { type: "button", onclick: action, ...attributes }, text);
}

/** @param {string} name @param {string[]} headings @param {HTMLElement} body */
export function table(name, headings, body) {
  const cells = headings.map((heading) => html("th", { scope: "col" }, heading));
  return html("table", { class: name }, html("thead", {}, html("tr", {}, ...cells)), body);
}

/** Words for a state. One that needs attention also has a shape, so that colour is never alone.
 * @param {"calm" | "warning" | "alarm"} level @param {string} text */
export function badge(level, text) {
  return html("span", { class: `badge ${level}` }, text);
}

/** @type {Map<Element, () => void>} */
const updaters = new Map();

/** Runs `update` now, and at each refresh for as long as the element is in the page.
 * @template {Element} E @param {E} element @param {(element: E) => void} update */
export function live(element, update) {
  updaters.set(element, () => update(element));
  update(element);
  return element;
}

/** Draws the element's children anew whenever what `read` returns has changed.
 * @template {Element} E @template T @param {E} element @param {() => T} read @param {(state: T) => Child[]} draw */
export function redrawn(element, read, draw) {
  /** @type {string | undefined} */
  let drawn;
  return live(element, () => {
    const state = read();
    const signature = JSON.stringify([state]);
    if (signature === drawn) return;
    drawn = signature;
    const focused = element.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
    const children = draw(state);
    element.replaceChildren();
    fill(element, {}, children);
    const again = focused && element.querySelector(`[data-key="${CSS.escape(focused)}"]`);
    if (again instanceof HTMLElement) again.focus({ preventScroll: true });
  });
}

export function refresh() {
  for (const [element, update] of updaters) {
    if (element.isConnected) update();
    else updaters.delete(element);
  }
}

/** Runs `work` now, and again after each pause for as long as the element is in the page.
 * @param {Element} element @param {number} pause In milliseconds. @param {() => Promise<void>} work */
export async function repeat(element, pause, work) {
  do {
    await work();
    await new Promise((resolve) => setTimeout(resolve, pause));
  } while (element.isConnected);
}

/** Shows a dialog in place of the page's other controls, until it is closed.
 * @param {string} title @param {Child[]} children */
export function openDialog(title, ...children) {
  const dialog = html(
    "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    html("h2", {}, title),
    ...children,
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Asks first. Cancel has the focus, so that a stray Enter does nothing.
 * @param {string} question @param {string} consequence @param {string} verb @param {() => void} action */
export function confirmFirst(question, consequence, verb, action) {
  const cancel = button("Cancel", () => dialog.close(), { autofocus: true });
  const confirm = button(
    verb,
    () => {
      dialog.close();
      action();
    },
    { class: "primary" },
  );
  const dialog = openDialog(question, html("p", {}, consequence), html("div", { class: "actions" }, cancel, confirm));
}
