
// Charts with a line for each item of connections, or for each measure.

const LINE_COLOURS = ["blue", "orange", "green", "purple", "red", "quiet"];

/** Charts whose lines are named by the run. They are made again when the names change.
 * @template Charts @param {string} within @param {(design: {lines: string[], colours: string[], within: string}) => Charts} make */
function chartsByNames(within, make) {
  /** @type {[names: string, charts: Charts] | undefined} */
  let made;
  return (/** @type {string[]} */ lines) => {
    if (made?.[0] !== JSON.stringify(lines)) {
      byId(within, HTMLElement).replaceChildren();
      made = [JSON.stringify(lines), make({ lines, colours: LINE_COLOURS, within })];
    }
    return made[1];
  };
}

/** @returns {(figures: Figures, times: number[]) => void} */
function makeItemCharts() {
  /** @type {[string, Format]} */
  const x = ["time", asInstant];
  const [empty, y] = ["Nothing yet", (/** @type {number} */ time) => asTime(time)];
  const ofItems = chartsByNames("item-charts", (design) => ({
    goodput: makeChart("goodput", { ...design, x, y: asRate, empty }),
    window: makeChart("window", { ...design, x, y: asSize, empty }),
    rtt: makeChart("rtt", { ...design, x, y, empty, joinsGaps: true }),
    completion: makeChart("completion", { ...design, x: ["size", asSize], y, empty: "No connection has completed", joinsGaps: true, isScatter: true }),
  }));
  const ofMeasures = chartsByNames("measure-charts", (design) => makeChart("means", { ...design, x, y, empty, joinsGaps: true }));
  const chooser = byId("item-chooser", HTMLSelectElement);

  /** @param {Item[]} charted @param {number[]} times */
  function showItems(charted, times) {
    for (let first = chooser.length * LINE_COLOURS.length; first < charted.length; first += LINE_COLOURS.length) {
      chooser.append(new Option(charted.slice(first, first + LINE_COLOURS.length).map(({ name }) => name).join(", "), String(first)));
    }
    chooser.closest("label")?.toggleAttribute("hidden", chooser.length < 2);
    chooser.onchange = () => showItems(charted, times);
    const items = charted.slice(Number(chooser.value)).slice(0, LINE_COLOURS.length);
    const { goodput, window, rtt, completion } = ofItems(items.map(({ name }) => name));
    const columns = (/** @type {number} */ figure) => items.map(({ series }) => series?.[figure] ?? []);
    goodput("Goodput", times, columns(0));
    window("Congestion window", times, columns(1));
    rtt("Round trip", times, columns(2));
    const classes = items.map(({ figures }) => new Map(figures.completion_by_size.map(({ bytes, mean }) => [Math.max(bytes, 1), mean])));
    const sizes = [...new Set(classes.flatMap((own) => [...own.keys()]))].sort((a, b) => a - b);
    const unfinished = items.reduce((sum, { figures }) => sum + figures.completion.unfinished, 0);
    completion(`Mean completion time by size${unfinished ? `, without ${asCount(unfinished)} unfinished` : ""}`, sizes, classes.map((own) => sizes.map((size) => own.get(size) ?? null)));
    byId("completion", HTMLElement).hidden = !sizes.length;
  }

  return ({ connections, measure_series: measures }, times) => {
    if (connections.length) showItems(connections.filter(({ series }) => series), times);
    if (measures.length) ofMeasures(measures.map(([name]) => name))("Measures, as means", times, measures.map(([, means]) => means));
  };
}
