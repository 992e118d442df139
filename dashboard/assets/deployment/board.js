// One server's blackboard.

import { card, footnote, h } from "../../../report/assets/dom.js";
import { bytes, count } from "../../../report/assets/format.js";
import { operate, poll } from "../call.js";
import { form, input, labelled, liveTable, notice } from "../widgets.js";

/** @import { Column } from "../../../report/assets/table.js" */

/** @typedef {{path: string, type: string, bytes: number, value: string | null}} Entry */

const PAUSE_MS = 3000;

/** @type {Column<Entry>[]} */
const COLUMNS = [
  { title: "Path", value: (row) => row.path, show: (row) => h("code", {}, row.path) },
  { title: "Type", value: (row) => row.type },
  {
    title: "Value",
    value: (row) => row.value,
    show: (row) => (row.value == null
      ? h("span", { class: "muted" }, `${bytes(row.bytes)}; see “sojourn board get”`)
      : h("code", { class: "clipped" }, row.value)),
  },
];

/** @param {string[]} servers */
export function board(servers) {
  const server = h("select", { name: "server", onchange: look }, servers.map((name) => h("option", { value: name }, name)));
  const path = input({ name: "path", placeholder: "everything" });
  const list = liveTable({ label: "Blackboard", columns: COLUMNS, pageSize: 8, empty: "No entries." });
  const [trouble, cut] = [notice(), footnote()];
  let [below, latest, isLarge] = ["", 0, false];

  async function look() {
    const mine = ++latest;
    const reply = operate("board", { server: server.value, path: below });
    await reply.catch(() => {});
    // An answer about a server that was chosen earlier may come later.
    if (mine !== latest) return;
    await trouble.attempt(async () => {
      const { entries, count: all } = await reply;
      trouble.clear();
      list.update(entries);
      isLarge = all > entries.length;
      cut.textContent = `These are the first ${entries.length} of ${count(all)} entries, read only when you ask. Give a path to see fewer.`;
    });
    list.element.hidden = trouble.element.hasChildNodes();
    cut.hidden = list.element.hidden || !isLarge;
  }

  function read() {
    below = path.value.trim();
    return look();
  }

  const element = h("div", { id: "board", class: "cell" }, card("Blackboard",
    form({ class: "fields" }, read, labelled("Server", server), labelled("At and below", path), h("button", {}, "Read")),
    trouble.element, list.element, cut));
  // A server sends all the entries below the path, so a large board is not read over and over.
  poll(element, () => PAUSE_MS, async () => void (isLarge || await look()));
  return element;
}
