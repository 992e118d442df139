// Two runs side by side: what was changed, their figures, and their charts over each other.

import { compareRuns } from "../../../report/assets/compare.js";
import { card, columns, footnote, h } from "../../../report/assets/dom.js";
import { count, percent, rate, time } from "../../../report/assets/format.js";
import { drawVerdict } from "../../../report/assets/run.js";
import { table } from "../../../report/assets/table.js";
import { badge } from "../widgets.js";
import { withInterval } from "./runs.js";

/** @import { Child } from "../../../report/assets/dom.js" */
/** @import { Figure } from "../../../report/assets/format.js" */
/** @import { View } from "../../../report/assets/view.js" */
/** @import { Change } from "./runs.js" */

/** @typedef {{label: string, view: View}} Side */
/** @typedef {View["total"]["round_trip_s"]} Statistics */

/** @type {(value: number, format: (value: Figure) => string) => string} */
const signed = (value, format) => (value > 0 ? "+" : value < 0 ? "−" : "") + format(Math.abs(value));

/** @type {(before: Figure, after: Figure, format: (value: Figure) => string) => string[]} */
function gap(before, after, format) {
  if (before == null || after == null) return [format(null), format(null)];
  return [signed(after - before, format), before ? signed(after / before - 1, percent) : format(null)];
}

/**
 * The interval of the difference is that of two independent means, which needs one confidence.
 * @type {(name: string, both: Statistics[], isComparable: boolean) => Child[]}
 */
function means(name, both, isComparable) {
  const [before, after] = both;
  const [amount, share] = gap(before.mean, after.mean, time);
  const cells = [name, ...both.map(({ mean, ci }) => withInterval(mean, ci))];
  if (!isComparable || before.mean == null || after.mean == null || !before.ci || !after.ci) return [...cells, amount, share, null];
  const [change, margin] = [after.mean - before.mean, Math.hypot(before.ci[1] - before.mean, after.ci[1] - after.mean)];
  const clear = change < 0 ? badge("good", "shorter") : badge("bad", "longer");
  return [...cells, margin ? `${amount} ± ${time(margin)}` : amount, share, Math.abs(change) > margin ? clear : badge("", change ? "within chance" : "the same")];
}

/** @param {Side[]} sides */
function figuresOf(sides) {
  const [totals, [one, other]] = [sides.map(({ view }) => view.total), sides.map(({ view }) => view.confidence)];
  /** @type {(name: string, figure: (total: View["total"]) => Figure, format: (value: Figure) => string) => Child[]} */
  const single = (name, figure, format) => {
    const [before, after] = totals.map(figure);
    return [name, format(before), format(after), ...gap(before, after, format), null];
  };
  const rows = [
    means("Mean round trip", totals.map((total) => total.round_trip_s), one === other),
    single("Median round trip", (total) => total.round_trip_s.p50, time),
    single("95th percentile", (total) => total.round_trip_s.p95, time),
    single("99th percentile", (total) => total.round_trip_s.p99, time),
    means("Mean time on the network", totals.map((total) => total.network_s), one === other),
    single("Throughput", (total) => total.throughput_per_s, rate),
    single("Finished", (total) => total.finished, count),
    single("Failed", (total) => total.failed, count),
  ];
  const isNumeric = (/** @type {number} */ column) => column > 0 && "numeric";
  const titles = ["Figure", ...sides.map(({ label }) => label), "Difference", "Relative", "Reading"];
  return [
    h("div", { class: "table" }, h("div", { class: "scroll" }, h("table", { "aria-label": "The figures of both runs" },
      h("thead", {}, h("tr", {}, titles.map((title, at) => h("th", { scope: "col", class: isNumeric(at) }, title)))),
      h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell, at) => h("td", { class: isNumeric(at) }, cell)))))))),
    footnote(one === other
      ? `± is a ${+(one * 100).toFixed(2)}% confidence interval. That of a difference takes the runs as independent. A figure without one may differ by chance.`
      : "The runs have different levels of confidence, so their differences have no intervals."),
  ];
}

/** @type {(sides: Side[], changes: Change[]) => HTMLElement[]} */
export function difference(sides, changes) {
  /** @type {(title: string, key: keyof Change) => import("../../../report/assets/table.js").Column<Change>} */
  const column = (title, key) => ({
    title,
    value: (row) => row[key],
    show: (row) => (row[key] == null ? h("span", { class: "muted" }, "not set") : h("code", { class: "clipped" }, row[key])),
  });
  const changed = table({
    label: "What was changed",
    rows: changes,
    columns: [column("Key", "key"), column(sides[0].label, "from"), column(sides[1].label, "to")],
    empty: "Nothing: both runs have the same scenario and seed.",
  });
  return [
    h("div", { id: "changed" }, card("What was changed", changed.element)),
    h("div", { id: "figures" }, card("Figures", figuresOf(sides))),
    compareRuns(sides),
    columns(sides.map(({ label, view }) => h("div", { class: "side stack tight" }, h("h3", {}, label), drawVerdict(view)))),
  ];
}
