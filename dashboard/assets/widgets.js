// The parts of a page that changes while someone is using it.

import { fill, h } from "../../report/assets/dom.js";
import { table } from "../../report/assets/table.js";
import { Cutoff } from "./call.js";

/** @import { Child } from "../../report/assets/dom.js" */
/** @import { Column } from "../../report/assets/table.js" */

/** @typedef {"good" | "warn" | "bad" | ""} Tone */

/** @type {(tone: Tone, text: string) => HTMLElement} */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

/** @type {(label: string, control: HTMLElement) => HTMLElement} */
export const labelled = (label, control) => h("label", { class: "field" }, h("span", {}, label), control);

/**
 * A field for names and code.
 * @param {Record<string, string | boolean>} attributes
 */
export function input(attributes) {
  return h("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });
}

/**
 * @typedef {object} Notice A place for what came of an action.
 * @property {HTMLElement} element
 * @property {(tone: Tone, ...words: Child[]) => void} say
 * @property {() => void} clear
 * @property {(act: () => Promise<unknown>) => Promise<void>} attempt Does something, and shows why if it fails.
 */

/** @returns {Notice} */
export function notice() {
  const element = h("div", { class: "outcome", role: "status" });
  let shown = "";
  /** @type {Notice["say"]} */
  function say(tone, ...words) {
    const text = h("p", { class: `notice ${tone}` }, words);
    // A screen reader would read it out again.
    if (shown !== text.textContent) fill(element, text.textContent ? text : null);
    shown = text.textContent ?? "";
  }
  return {
    element,
    say,
    clear: () => say(""),
    async attempt(act) {
      try {
        await act();
      } catch (error) {
        // The top of the page tells of a cutoff.
        say("bad", error instanceof Cutoff ? "" : /** @type {Error} */ (error).message);
      }
    },
  };
}

/**
 * A form that is not sent a second time while the first is under way.
 * @param {Record<string, string>} attributes
 * @param {() => Promise<unknown>} submit
 * @param {...(Child | Child[])} children
 */
export function form(attributes, submit, ...children) {
  const element = h("form", attributes, ...children);
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    await submit().finally(() => (element.ariaBusy = null));
  });
  return element;
}

/**
 * A table whose new rows take away neither the focus, nor selected text, nor a button under a
 * finger. A control keeps the focus if the new rows have the same element.
 * @template Row
 * @param {{label: string, columns: Column<Row>[], empty: string, pageSize?: number}} spec
 */
export function liveTable(spec) {
  const { element, update } = table({ ...spec, rows: /** @type {Row[]} */ ([]) });
  element.tabIndex = -1;
  return {
    element,
    /** @param {Row[]} rows */
    update(rows) {
      const [focused, selection] = [document.activeElement, getSelection()];
      const isSelected = selection?.type === "Range" && element.querySelector("tbody")?.contains(selection.anchorNode);
      if (isSelected || element.querySelector("tbody :active")) return;
      const hadFocus = element.contains(focused);
      update(rows);
      if (hadFocus && focused instanceof HTMLElement) (focused.isConnected ? focused : element).focus({ preventScroll: true });
    },
  };
}

/**
 * Asks before something that cannot be undone. Escape and the first button decline.
 * @param {string} title
 * @param {Child[]} body
 * @param {string[]} answers
 * @returns {Promise<string>} One of the answers, or "".
 */
export function confirm(title, body, answers) {
  /** @type {(value: string) => HTMLElement} */
  const button = (value) =>
    h("button", { type: "button", value, class: value && "danger", onclick: () => dialog.close(value) }, value || "Cancel");
  const dialog = h("dialog", { "aria-label": title },
    h("div", { class: "stack" }, h("h2", {}, title), body, h("div", { class: "toolbar end" }, ["", ...answers].map(button))));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue);
  }));
}
