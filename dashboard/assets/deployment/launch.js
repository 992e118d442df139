// Launches an agent, and follows each launch of this tab to its result.

import { card, fill, footnote, h } from "../../../report/assets/dom.js";
import { time } from "../../../report/assets/format.js";
import { keep, operate, poll, recall } from "../call.js";
import { badge, form, input, labelled, notice } from "../widgets.js";
import { stop } from "./agents.js";

/** @typedef {{agent: string, kind: string, server: string}} Launch */
/**
 * @typedef {object} State
 * @property {"active" | "finished" | "failed" | "gone"} status
 * @property {number | null} [round_trip_s]
 * @property {string} [result]
 * @property {boolean} [is_cut]
 * @property {string} [error]
 */

const MOST_FOLLOWED = 10;
const PAUSE_MS = 700;
const TONES = /** @type {const} */ ({ active: "", finished: "good", failed: "bad", gone: "" });

/** @type {(launch: Launch, forget: () => void) => {element: HTMLElement, look(): Promise<void>}} */
function follower({ agent, kind, server }, forget) {
  const [outcome, trouble, status, body] = [notice(), notice(), h("span", { role: "status" }, badge("", "active")), h("div", { class: "stack tight" })];
  let hasEnded = false;
  const acknowledge = () => outcome.attempt(() => operate("acknowledge", { server, agent }).then(forget));
  const button = h("button", { type: "button", class: "small end", onclick: () => stop(agent, outcome) }, "Stop…");

  /** @param {State} state */
  function show({ status: word, round_trip_s, result, is_cut, error }) {
    hasEnded = true;
    fill(status, badge(TONES[word], word), round_trip_s != null && h("span", { class: "muted small" }, ` in ${time(round_trip_s)}`));
    const output = h("pre", { class: "output", tabindex: 0, role: "group", "aria-label": `The outcome of ${agent}` },
      result ?? error ?? "Its result has been collected.");
    // Not where “Stop” was, or a late click would throw the result away unread.
    fill(body, output, h("div", { class: "toolbar" },
      h("button", { type: "button", class: "small", onclick: acknowledge }, "Acknowledge and forget"),
      is_cut && footnote(`This is the start of it. “sojourn results ${agent}” prints it all.`)));
    if (document.activeElement === button) output.focus({ preventScroll: true });
    button.remove();
  }

  return {
    element: h("li", { "data-agent": agent },
      h("div", { class: "toolbar" }, h("strong", {}, kind), status, button),
      h("p", { class: "muted small" }, h("code", {}, agent), `, from ${server}`),
      body, trouble.element, outcome.element),
    async look() {
      if (hasEnded) return;
      await trouble.attempt(async () => {
        const state = await operate("result", { server, agent });
        trouble.clear();
        if (state.status !== "active") show(state);
      });
    },
  };
}

/** @param {string[]} servers */
export function launcher(servers) {
  const kind = input({ name: "kind", required: true, placeholder: "library:Type" });
  const home = h("select", { name: "home" }, servers.map((name) => h("option", { value: name }, name)));
  const args = h("textarea", { name: "args", rows: 2, spellcheck: "false", placeholder: "{}" });
  const [outcome, list] = [notice(), h("ul", { class: "entries" })];
  /** @type {Map<Launch, ReturnType<typeof follower>>} The oldest first. */
  const followed = new Map();

  /** @param {Launch} launch */
  function forget(launch) {
    const element = followed.get(launch)?.element;
    if (element?.contains(document.activeElement)) kind.focus();
    element?.remove();
    followed.delete(launch);
    keep("launches", [...followed.keys()]);
  }

  /** @param {Launch} launch */
  function follow(launch) {
    const entry = follower(launch, () => forget(launch));
    followed.set(launch, entry);
    list.prepend(entry.element);
    keep("launches", [...followed.keys()]);
    if (followed.size > MOST_FOLLOWED) forget([...followed.keys()][0]);
  }

  async function launch() {
    const order = { server: home.value, agent: kind.value.trim(), args: args.value.trim() || "{}" };
    outcome.say("", `Launching at ${order.server}…`);
    const { agent } = await operate("launch", order);
    outcome.clear();
    follow({ agent, kind: order.agent, server: order.server });
  }

  const element = h("div", { id: "launch", class: "cell" }, card("Launch an agent",
    form({ class: "stack tight" }, () => outcome.attempt(launch),
      h("div", { class: "fields" }, labelled("Agent", kind), labelled("Home", home)),
      labelled("Arguments, as JSON", args),
      h("div", { class: "toolbar" }, h("button", { class: "primary" }, "Launch"), footnote("Its result stays on its home until you acknowledge it."))),
    outcome.element, list));
  (recall("launches") ?? []).forEach(follow);
  poll(element, () => PAUSE_MS, async () => {
    // One at a time, so that a home that is down does not take all the browser's connections.
    for (const entry of [...followed.values()].reverse()) await entry.look();
  });
  return element;
}
