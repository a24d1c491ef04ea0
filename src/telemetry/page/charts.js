
// Charts of the whole network, or of the chosen node.

/** @typedef {Omit<Plot, "title" | "y" | "lines">} Timeline */

/** What all charts over model time share. @param {Figures} figures @returns {Timeline} */
function timelineOf({ edges, steering }) {
  const applied = steering.filter(({ outcome }) => outcome === "applied");
  return { form: "spans", x: { title: "Time", unit: "s" }, xs: edges, marks: applied.map(({ time, action }) => [time, action]) };
}

/** A column that a run leaves out is all zero, or for latency, all gaps.
 * @param {Timeline} timeline @param {Series | null | undefined} series @param {keyof Series} figure @returns {Column} */
const columnOf = ({ xs }, series, figure) => series?.[figure] ?? xs.slice(1).map(() => (series && !["mean", "p99"].includes(figure) ? 0 : null));

/** @typedef {{name: string, detail: Detail | null}} Subject */

/** @returns {(overview: Overview, chosen: Subject | null, bottleneck: Subject | null) => void} */
function makeCharts() {
  const [throughput, utilisation, queue, loss, latency, cdf] = ["throughput", "utilisation", "queue", "loss", "latency", "cdf"].map((id) => Chart.make(id, "charts"));
  return ({ figures, whole }, chosen, bottleneck) => {
    const timeline = timelineOf(figures);
    const own = chosen ? { name: ` at ${chosen.name}`, detail: chosen.detail } : { name: "", detail: whole };
    /** A node with no queue leaves that chart to the bottleneck, and one where no packet ends, to the whole network.
     * @param {keyof Counts} figure @param {Subject | null} other */
    const pick = (figure, other) => (chosen && (!chosen.detail || chosen.detail.counts?.[figure] !== undefined) ? own : other);
    const excuseOf = (/** @type {Detail | null} */ detail, usual = "Nothing yet") => (!detail ? "The run did not send these figures" : detail.series ? usual : "Only the busiest nodes have charts");
    /** @param {string} title @param {Subject | null} subject @param {Axis} y @param {Partial<Record<keyof Series, string>>} names
     * @param {string} [excuse] @returns {Plot | null} */
    const plot = (title, subject, y, names, excuse) => subject && {
      ...timeline,
      title: title + subject.name,
      y,
      lines: Object.entries(names).map(([figure, name]) => ({ name, values: columnOf(timeline, subject.detail?.series, /** @type {keyof Series} */ (figure)) })),
      excuse: excuseOf(subject.detail, excuse),
    };
    const narrowest = bottleneck && { ...bottleneck, name: ` at the bottleneck, ${bottleneck.name}` };
    const hasRate = narrowest?.detail?.counts?.utilisation !== undefined;
    throughput.show(plot("Throughput", own, { title: "Rate", unit: "bit/s" }, chosen ? { bits_in: "in", bits_out: "out" } : { bits_in: "delivered" }));
    utilisation.show(plot("Utilisation", pick("utilisation", hasRate ? narrowest : null), { title: "Busy", unit: "share", top: 1 }, { utilisation: "busy" }));
    queue.show(plot("Queue", pick("queue_packets", narrowest), { title: "Packets", unit: "", isWhole: true }, { mean_queue: "mean", max_queue: "peak" }));
    const hasMarks = own.detail?.series?.marks;
    loss.show(plot(hasMarks ? "Loss and marks" : "Loss", own, { title: "Packets", unit: "share" }, { loss: "dropped", ...(hasMarks && { marks: "marked" }) }));
    const undelivered = "No packet has been delivered";
    const ends = pick("latency", null) ?? { name: chosen ? " in the whole network" : "", detail: whole };
    latency.show(plot("Latency", ends, { title: "Latency", unit: "s" }, { mean: "mean", p99: "p99" }, undelivered));
    const [times, shares] = ends.detail?.cdf ?? [[], []];
    cdf.show({
      title: `Latency CDF${ends.name}`,
      form: "steps",
      x: { title: "Latency", unit: "s" },
      y: { title: "Packets", unit: "share", top: 1 },
      xs: times,
      lines: [{ name: "at most that", values: shares }],
      excuse: excuseOf(ends.detail, undelivered),
    });
  };
}
