
// The page's lists and tables.

const BUSIEST_ROWS = 10;

/** What each last showed, so that the same is not drawn again. @type {WeakMap<Element, string>} */
const shownIn = new WeakMap();

/** @param {Element} target @param {unknown} content @param {() => Node[]} draw */
function redraw(target, content, draw) {
  if (shownIn.get(target) === JSON.stringify(content)) return;
  shownIn.set(target, JSON.stringify(content));
  target.replaceChildren(...draw());
}

/** @param {string} id @param {string[][]} pairs */
function showPairs(id, pairs) {
  redraw(byId(id, HTMLElement), pairs, () => pairs.map(([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value))));
}

/** @param {string[]} titles */
const titleRow = (titles) => element("tr", {}, ...titles.map((title) => element("th", { scope: "col" }, title)));

/** With no rows it says `empty`, or else its card is hidden.
 * @param {string} id @param {string[]} titles @param {string[][]} rows @param {string} [empty] */
function showTable(id, titles, rows, empty) {
  const table = byId(id, HTMLTableElement);
  table.closest("section")?.toggleAttribute("hidden", !rows.length && !empty);
  const body = () => rows.map((row) => element("tr", {}, ...row.map((cell) => element("td", {}, cell))));
  redraw(table, rows, () => (rows.length ? [titleRow(titles), ...body()] : [titleRow([empty ?? ""])]));
}

/** @param {Fact} fact */
const describeFact = ({ time, node, value }) => `at ${asInstant(time)}${node === null ? "" : ` on ${node}`}, with the value ${typeof value === "number" ? significant(value, 6) : JSON.stringify(value)}`;

/** @param {Figures} figures */
function showTables(figures) {
  const { time, events, delivered, dropped, in_flight, run } = figures;
  const share = dropped ? ` (${significant((100 * dropped) / (dropped + delivered), 2)}%)` : "";
  showPairs("totals", [
    ["Model time", time < 1 ? asTime(time) : `${time.toFixed(1)} s`],
    ["Delivered", asCount(delivered)],
    ["Dropped", asCount(dropped) + share],
    ["In flight", asCount(in_flight)],
    ["Events", asCount(events)],
    run.paced ? ["Lateness, p99", asTime(run.lateness.p99, 3)] : ["Wall time", asTime(run.wall_seconds, 3)],
  ]);
  const actions = figures.steering.map(({ time, rule, action, outcome, cause }) => [asInstant(time), rule, outcome === "applied" ? action : `${action} (${outcome}${cause ? `: ${cause}` : ""})`]);
  showTable("steering", ["Time", "By", "Action"], actions.reverse(), "Nothing has been changed.");
  const constraints = figures.constraints.map(([name, checks, failures, first]) => [name, asCount(checks), asCount(failures), first ? describeFact(first) : ""]);
  showTable("constraints", ["Name", "Checks", "Failures", "First failed"], constraints);
  const measures = figures.measures.map(([name, { count, mean, p50, p99, max }]) => [name, asCount(count), ...[mean, p50, p99, max].map((time) => asTime(time))]);
  showTable("measures", ["Name", "Count", "Mean", "p50", "p99", "Max"], measures);
  const median = (/** @type {Summary} */ { count, p50 }) => (count ? asTime(p50) : "");
  const items = figures.connections.map(({ name, figures: item }) => [
    name,
    ...[item.opened, item.completed, item.completion.unfinished, item.failed].map(asCount),
    asSize(item.bytes_delivered + item.bytes_returned),
    ...[item.retransmits, item.timeouts].map(asCount),
    ...[item.rtt, item.completion, item.exchange].map(median),
    item.slowdown?.count ? significant(item.slowdown.p99) : "",
    item.fairness === undefined ? "" : significant(item.fairness),
  ]);
  showTable("connections", ["Name", "Opened", "Completed", "Unfinished", "Failed", "Read", "Retransmits", "Timeouts", "RTT, p50", "Completion, p50", "Exchange, p50", "Slowdown, p99", "Fairness"], items);
  const watched = (/** @type {Observed} */ { delivered, bytes, dropped, latency }) => [
    asCount(delivered),
    asSize(bytes),
    Object.entries(dropped).flatMap(([node, reasons]) => Object.entries(reasons).map(([reason, count]) => `${asCount(count)} at ${node}: ${reason}`)).join("\n") || "0",
    ...[latency.mean, latency.p50, latency.p99].map((time) => (latency.count ? asTime(time) : "")),
  ];
  const titles = ["Delivered", "Bytes", "Dropped", "Latency, mean", "p50", "p99"];
  showTable("observed", ["Name", ...titles], figures.observed.map(({ name, figures: own }) => [name, ...watched(own)]));
  showTable("conversations", ["Protocol", "From", "To", ...titles], (run.conversations ?? []).map((own) => [own.protocol, own.from, own.to, ...watched(own)]));
  const outside = Object.entries(run.dropped).flatMap(([node, reasons]) => Object.entries(reasons).map(([reason, count]) => `${asCount(count)} packets were lost outside the model at ${node}: ${reason}`));
  showTable("warnings", [], [...outside, ...figures.warnings].map((warning) => [warning]));
}

/** @param {string} kind @param {Counts | null} counts */
function showCounts(kind, counts) {
  if (!counts) return showPairs("counts", []);
  const { packets_in, packets_out, dropped, marked, utilisation, queue_packets, mean_queue_packets = 0, max_queue_packets = 0, latency } = counts;
  showPairs("counts", [
    ["Type", kind],
    ["Packets in, out", `${asCount(packets_in)}, ${asCount(packets_out)}`],
    ...Object.entries(dropped).map(([reason, count]) => [`Dropped: ${reason}`, asCount(count)]),
    ...(marked ? [["Marked", asCount(marked)]] : []),
    ...(utilisation === undefined ? [] : [["Utilisation", asShare(utilisation)]]),
    ...(queue_packets === undefined ? [] : [["Queue now, mean, peak", `${asCount(queue_packets)}, ${inUnit(mean_queue_packets, "")}, ${asCount(max_queue_packets)}`]]),
    ...(latency ? [["Latency p50, p99", `${asTime(latency.p50)}, ${asTime(latency.p99)}`]] : []),
  ]);
}

/** @param {Shape} shape @param {Load[]} loads @param {(node: number) => void} choose */
function showBusiest(shape, loads, choose) {
  const table = byId("busiest", HTMLTableElement);
  // What a link is offered may be more than it carries.
  const rate = (/** @type {number} */ node) => Math.max(ENDS.includes(shape.nodes[node][1]) ? loads[node][0] : 0, loads[node][1]);
  const busy = (/** @type {number} */ node) => loads[node][5] ?? 0;
  // In the network's order, and still while it is in use, so that no row moves from under the user.
  const isInUse = table.matches(":hover, :focus-within") && shownIn.has(table);
  const ranked = [...loads.keys()].filter((node) => loads.length <= BUSIEST_ROWS || rate(node) + loads[node][3] > 0).sort((a, b) => loads[b][3] - loads[a][3] || busy(b) - busy(a) || rate(b) - rate(a));
  /** @type {number[]} */
  const nodes = isInUse && loads.length ? JSON.parse(shownIn.get(table) ?? "[]") : ranked.slice(0, BUSIEST_ROWS).sort((a, b) => a - b);
  const row = (/** @type {number} */ node) => element("tr", {}, element("td", {}, element("button", { type: "button", onclick: () => choose(node) }, shape.nodes[node][0])), element("td"), element("td"), element("td"));
  redraw(table, nodes, () => (nodes.length ? [titleRow([loads.length > BUSIEST_ROWS ? "Busiest" : "Node", "Rate", "Busy", "Dropped"]), ...nodes.map(row)] : []));
  nodes.forEach((node, place) => [asRate(rate(node)), loads[node][5] === null ? "" : `${Math.round(100 * busy(node))}%`, asCount(loads[node][3])].forEach((text, column) => setText(table.rows[place + 1].cells[column + 1], text)));
}
