// How the servers are: the headline figures, a row for each, their queues and their failures.

import { card, fill, footnote, h } from "../../../report/assets/dom.js";
import { bytes, count, counted, rate, time } from "../../../report/assets/format.js";
import { figures } from "../../../report/assets/table.js";
import { badge, liveTable } from "../widgets.js";
import { agentsOf, mailOf, movesOf, sum, totalRate } from "./survey.js";

/** @import { Column } from "../../../report/assets/table.js" */
/** @import { Tone } from "../widgets.js" */
/** @import { Panel } from "./page.js" */
/** @import { Rated } from "./survey.js" */

/** @type {Record<Rated["health"], Tone>} */
const TONES = { ok: "good", troubled: "warn", unreachable: "bad", retired: "" };
const MOST_PROBLEMS = 12;

/** @type {(label: string, value: string, note: string, tone?: Tone) => HTMLElement} */
function tile(label, value, note, tone = "") {
  return h("div", { class: `tile ${tone}` },
    h("div", { class: "label" }, label), h("div", { class: "value" }, value), h("div", { class: "note" }, note));
}

/** @returns {Panel} */
export function tiles() {
  const element = h("div", { id: "headlines", class: "tiles" });
  return {
    element,
    update(all, { stuck }) {
      const having = (/** @type {string} */ health) => all.filter((server) => server.health === health).length;
      const [ok, troubled, down] = ["ok", "troubled", "unreachable"].map(having);
      const health = [down && `${down} unreachable`, troubled && `${troubled} troubled`].filter(Boolean).join(", ");
      // Nothing is known when no server answers, which is not the same as zero.
      const known = (/** @type {number} */ figure) => count(ok + troubled ? figure : null);
      fill(element,
        tile("Healthy servers", `${ok} of ${ok + troubled + down}`, health || "all answer", down ? "bad" : troubled ? "warn" : ""),
        tile("Mobile agents", known(sum(all, agentsOf)), "resident or moving"),
        tile("Moves", rate(totalRate(all, movesOf)), "between servers"),
        tile("Queued requests", known(sum(all, mailOf)), "for stationary agents"),
        tile("Failed launches", known(sum(all, (server) => server.totals?.failed)), "since the last start"),
        tile("In doubt or set aside", known(stuck.count), stuck.count ? "see the list below" : "none is held up", stuck.count ? "warn" : ""));
    },
  };
}

/** @returns {Panel} */
export function servers() {
  /** @type {Column<Rated>[]} */
  const columns = [
    { title: "Server", value: (row) => row.server, show: (row) => h("strong", {}, row.server) },
    { title: "Health", value: (row) => row.health, show: (row) => badge(TONES[row.health], row.health) },
    figures("Up for", (row) => row.uptime_s, time),
    figures("Cores in use", (row) => row.rates?.cores, (cores) => cores?.toFixed(2) ?? count(null)),
    figures("Agents", agentsOf, count),
    figures("Visits", (row) => row.rates?.visits, rate),
    figures("Queued", mailOf, count),
    figures("Results waiting", (row) => row.results, count),
    { title: "Version", value: (row) => row.version, show: (row) => h("code", {}, row.version ?? count(null)), numeric: true },
  ];
  const [list, problems] = [liveTable({ label: "Servers", columns, empty: "No servers." }), h("div", { class: "problems" })];
  let shown = "";
  return {
    element: h("div", { id: "health" }, card("Servers", list.element, problems)),
    update(all) {
      list.update(all);
      const found = all.flatMap(({ server, health, problems }) => problems.map((text) => ({ server, health, text })));
      if (shown === JSON.stringify(found)) return;
      shown = JSON.stringify(found);
      found.sort((one, other) => Number(other.health === "unreachable") - Number(one.health === "unreachable"));
      fill(problems,
        found.slice(0, MOST_PROBLEMS).map(({ server, health, text }) =>
          h("p", { class: `notice ${TONES[health]}` }, h("strong", {}, server), text.startsWith(`${server} at `) ? text.slice(server.length) : `: ${text}`)),
        found.length > MOST_PROBLEMS && footnote(`“sojourn status” lists all ${count(found.length)} problems.`));
    },
  };
}

/** @returns {Panel} */
export function queues() {
  /** @type {Column<{server: string, name: string, note: string, waiting: number}>[]} */
  const columns = [
    { title: "Server", value: (row) => row.server },
    { title: "Queue", value: (row) => row.name, show: (row) => [row.name, " ", h("span", { class: "muted small" }, row.note)] },
    figures("Waiting", (row) => row.waiting, count),
  ];
  const list = liveTable({ label: "Queues", columns, pageSize: 6, empty: "No stationary agents, and no backlog." });
  return {
    element: h("div", { id: "queues", class: "cell" }, card("Queues", list.element)),
    update(all) {
      const rows = all.flatMap(({ server, stationary = [], backlog, backlog_bytes }) => [
        ...stationary.map(({ name, instances, mailbox, down }) =>
          ({ server, name, note: down ? "is down" : counted(instances, "instance"), waiting: mailbox })),
        ...(backlog ? [{ server, name: "Backlog", note: `${bytes(backlog_bytes)} not yet acknowledged`, waiting: backlog }] : []),
      ]);
      list.update(rows.sort((one, other) => other.waiting - one.waiting));
    },
  };
}

/** @param {number} seconds */
function ago(seconds) {
  if (seconds < 120) return `${Math.ceil(seconds)} s ago`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min ago` : `${time(seconds)} ago`;
}

/** @returns {Panel} */
export function failures() {
  /** @type {Column<{server: string, ago_s: number, agent: string | null, text: string}>[]} */
  const columns = [
    { title: "When", value: (row) => row.ago_s, show: (row) => h("span", { class: "whole" }, ago(row.ago_s)) },
    { title: "Server", value: (row) => row.server },
    {
      title: "What happened",
      value: (row) => `${row.text} ${row.agent ?? ""}`,
      show: (row) => [h("div", { class: "clipped" }, row.text), row.agent && h("code", { class: "muted" }, row.agent)],
    },
  ];
  const list = liveTable({ label: "Latest failures", columns, pageSize: 4, empty: "No server reports a failure." });
  return {
    element: h("div", { id: "failures", class: "cell" }, card("Latest failures", list.element)),
    update(all) {
      const rows = all.flatMap(({ server, totals }) => (totals?.failures ?? []).map((failure) => ({ server, ...failure })));
      list.update(rows.sort((one, other) => one.ago_s - other.ago_s));
    },
  };
}
