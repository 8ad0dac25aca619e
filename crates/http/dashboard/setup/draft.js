// The unsaved text of the configuration. The gateway applies each edit to it, and reviews the result.

import { ApiError, explain, request } from "../api.js";
import { refresh } from "../dom.js";

/** @import { Remark } from "../api.js" */
/** @typedef {Record<string, any>} Table */
/** @typedef {{path: string[], value: unknown, from?: string}} Edit */
/** @typedef {{base: string, text: string, version: string}} Texts */
/** @typedef {{port: string, load: number, overloaded: boolean, refresh_ms: number | null}} LineLoad */
/** @typedef {{name: string, address: string | null}} KnownTag */
/** @typedef {Texts & {file: string, unwritable: string | null, merge: "clean" | "conflict" | "secret" | null, tables: Table | null, tags: Record<string, KnownTag[]> | null, app_broker: string | null, kinds: [string, [string, boolean][]][], errors: Remark[], warnings: Remark[], diff: string, keys: string[], lines: LineLoad[], removed_tags: string[], newly_writable: string[], changed_writable: string[]}} Draft */

/** What the gateway shows in place of a secret, and takes to mean "as it is". */
export const STORED_SECRET = "(secret)";
const STORAGE_KEY = `a2gw draft ${location.pathname}`;

export const setup = {
  /** @type {Draft | null} */
  draft: null,
  /** The last draft that had no errors. Only such a one has loads and tags. @type {Draft | null} */
  valid: null,
  /** Why the last request has failed. */
  failure: "",
  /** What has last happened to the file. */
  notice: "",
  /** Increases whenever the text has changed other than by the forms, which then have to be filled anew. */
  epoch: 0,
};

/** Edits that have not reached the gateway yet. They go with the next request. @type {Edit[]} */
let unsent = [];
/** @type {Promise<unknown>} */
let queue = Promise.resolve();

/** Calls one of the routes that serve this page.
 * @param {string} path @param {RequestInit} [options] */
export async function call(path, options) {
  return (await request(`../setup/${path}`, options)).json();
}

/** @param {string} path @param {unknown} body */
export function post(path, body) {
  return call(path, { method: "POST", body: JSON.stringify(body) });
}

/** Runs `work` after all earlier work, as each edit builds on the text that the one before has made.
 * @template T @param {() => Promise<T>} work */
export function inTurn(work) {
  const result = queue.then(work).finally(remember).finally(refresh);
  queue = result.catch(() => {});
  return result;
}

/** What the draft holds at a path of keys. @param {string[]} path @returns {any} */
export function valueAt(path) {
  const child = (/** @type {any} */ table, /** @type {string} */ key) =>
    table && Object.hasOwn(table, key) ? table[key] : undefined;
  return path.reduce(child, setup.draft?.tables);
}

/** @param {string[]} path */
export function namesAt(path) {
  return Object.keys(valueAt(path) ?? {});
}

/** A device's tags that come from its tag list or its templates, and so cannot be edited here.
 * @param {string} device */
export function tagsFromElsewhere(device) {
  const has = (/** @type {string[]} */ ...path) => valueAt(["devices", device, ...path]) !== undefined;
  const all = has("tags_file") || has("equipment") ? (setup.valid?.tags?.[device] ?? []) : [];
  // A device with no tags at all has one for each terminal.
  return all.filter(({ name, address }) => !has("tags", name) && (has("tags_file") || name !== address));
}

/** The file may write a switch as a word. @param {unknown} value */
export function isOn(value) {
  return /^(true|yes|y|x|on|1|1\.0|wahr|ja|j|vrai|истина)$/i.test(String(value).trim());
}

/** Whether a remark is about the key at `path`, or about one within it.
 * @param {Remark} remark @param {string[]} path */
export function isAbout({ key }, path) {
  const normal = (/** @type {string} */ text) => `${text}.`.toLowerCase().replaceAll("-", "_");
  return normal(key).startsWith(normal(path.join(".")));
}

export function hasChanges() {
  return unsent.length > 0 || (setup.draft !== null && setup.draft.text !== setup.draft.base);
}

/** @param {Draft} draft */
function adopt(draft) {
  if (draft.base !== setup.draft?.base) setup.epoch += 1;
  if (draft.merge === "clean") setup.notice = "The file was changed elsewhere. Your changes have been added to that.";
  if (draft.merge === "conflict")
    setup.notice = "The file was changed elsewhere, in the same place. Under Text, keep one of the two versions.";
  if (draft.merge === "secret") setup.notice = "A secret may have been changed elsewhere, and yours would replace it.";
  Object.assign(setup, { draft, failure: "", valid: draft.errors.length === 0 ? draft : setup.valid });
}

/** Keeps the changes for a reload of this tab. */
function remember() {
  if (!setup.draft) return;
  const { file, base, text, version } = setup.draft;
  try {
    if (hasChanges()) sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ file, base, text, version, unsent }));
    else sessionStorage.removeItem(STORAGE_KEY);
  } catch {
    // The storage is full. The browser still asks before the page is left.
  }
}

/** @param {Texts | null} texts @param {Edit[]} edits @returns {Promise<Draft>} */
function ask(texts, edits) {
  return post("draft", { draft: texts && { base: texts.base, text: texts.text, version: texts.version }, edits });
}

/** Begins from the file, and from the changes that this tab had before it was reloaded. */
async function begin() {
  const fresh = await ask(null, []);
  const kept = JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? "null");
  return kept?.file === fresh.file ? ask(kept, kept.unsent) : fresh;
}

/** Applies edits, even if they make errors. With none, it catches up with the file. Returns whether that worked.
 * @param {Edit[]} edits */
export function change(...edits) {
  unsent.push(...edits);
  if (edits.length > 0) setup.notice = "";
  return inTurn(async () => {
    const sent = [...unsent];
    try {
      adopt(await (setup.draft ? ask(setup.draft, sent) : begin()));
    } catch (error) {
      setup.failure = explain(error);
      if (!(error instanceof ApiError && error.status === 422)) return false;
    }
    unsent = unsent.slice(sent.length);
    return setup.failure === "";
  });
}

/** Applies edits only if they leave no error at `path`. Returns the errors.
 * @param {string[]} path @param {Edit[]} edits @returns {Promise<Remark[]>} */
export function changeIfValid(path, edits) {
  return inTurn(async () => {
    try {
      const draft = await ask(setup.draft, [...unsent, ...edits]);
      const errors = draft.errors.filter((error) => isAbout(error, path));
      // After a conflict, the errors are those of its markers, and the text has the entry.
      if (errors.length > 0 && draft.merge !== "conflict") return errors;
      [unsent, setup.notice] = [[], ""];
      adopt(draft);
      return [];
    } catch (error) {
      return [{ key: "", line: null, message: explain(error), text: explain(error) }];
    }
  });
}

/** Replaces the whole text. Returns the new draft, or null if the gateway does not answer.
 * @param {Texts} texts */
export function changeText(texts) {
  setup.notice = "";
  return inTurn(async () => {
    try {
      adopt(await ask(texts, []));
      return setup.draft;
    } catch (error) {
      setup.failure = explain(error);
      // What was typed goes with the next request.
      if (setup.draft) Object.assign(setup.draft, texts);
      return null;
    }
  });
}

/** Drops the changes, and begins again from the file. @param {string} notice */
export function startOver(notice) {
  sessionStorage.removeItem(STORAGE_KEY);
  Object.assign(setup, { draft: null, notice });
  unsent = [];
  return change();
}

/** Whether a field has text that is not in the draft yet. */
let isTyping = false;
document.addEventListener("input", ({ target }) => {
  isTyping = target instanceof Element && target.matches(".setup [data-key]");
});
document.addEventListener("change", () => (isTyping = false));
window.addEventListener("beforeunload", (event) => {
  if (hasChanges() || isTyping || document.querySelector("dialog.filled")) event.preventDefault();
});
