// Builds elements, and keeps them up to date. Text always becomes a text node, and is never parsed as HTML.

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

/** @param {string} className @param {string[]} headings @param {HTMLElement} body */
export function table(className, headings, body) {
  const cells = headings.map((heading) => html("th", { scope: "col" }, heading));
  return html("table", { class: className }, html("thead", {}, html("tr", {}, ...cells)), body);
}

/** A label for a state. A warning or an alarm also has a shape, so that it does not rely on colour alone.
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

/** Redraws the element's children whenever the result of `read` changes. A child that had the focus gets it back, by
 * its `data-key`.
 * @template {Element} E @template T @param {E} element @param {() => T} read @param {(state: T) => Child[]} draw */
export function redrawn(element, read, draw) {
  /** @type {string | undefined} */
  let drawnSignature;
  return live(element, () => {
    const state = read();
    const signature = JSON.stringify([state]);
    if (signature === drawnSignature) return;
    drawnSignature = signature;
    const focusedKey = element.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
    const children = draw(state);
    element.replaceChildren();
    fill(element, {}, children);
    const toFocus = focusedKey && element.querySelector(`[data-key="${CSS.escape(focusedKey)}"]`);
    if (toFocus instanceof HTMLElement) toFocus.focus({ preventScroll: true });
  });
}

/** Updates every live element, and forgets those that have left the page. */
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

/** Has the browser save `blob` as a file. A plain link to the gateway could not carry the token.
 * @param {string} name @param {Blob} blob */
export function saveFile(name, blob) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Opens a modal dialog, which is removed when it closes.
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

/** Runs `action` only if the user confirms it. Cancel has the focus, so that a stray Enter does nothing.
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
