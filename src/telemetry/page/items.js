
// Charts with a line for each observer, item of connections or measure.

/** Of more than fit one chart, those that the menu `id` has chosen.
 * @template {{name: string}} T @param {string} id @param {T[]} all @param {() => void} onchange */
function chosenOf(id, all, onchange) {
  const [menu, size] = [byId(id, HTMLSelectElement), LINE_COLOURS.length];
  for (let first = menu.length * size; first < all.length; first += size) {
    menu.append(new Option(all.slice(first, first + size).map(({ name }) => name).join(", "), String(first)));
  }
  menu.closest("label")?.toggleAttribute("hidden", menu.length < 2);
  menu.onchange = onchange;
  return all.slice(Number(menu.value)).slice(0, size);
}

/** A line for each item, through the means of its classes of size. It is null until any has completed.
 * @param {Item[]} items @param {"completion_by_size" | "slowdown_by_size"} figure @param {string} title @param {Axis} y
 * @returns {Plot | null} */
function bySize(items, figure, title, y) {
  const classes = items.map(({ figures }) => new Map((figures[figure] ?? []).map(({ bytes, mean }) => [Math.max(bytes, 1), mean])));
  const xs = [...new Set(classes.flatMap((own) => [...own.keys()]))].sort((a, b) => a - b);
  const unfinished = items.reduce((sum, { figures }) => sum + figures.completion.unfinished, 0);
  const lines = items.map(({ name }, item) => ({ name, values: xs.map((size) => classes[item].get(size) ?? null) }));
  const x = { title: "Size", unit: "B", isLog: true };
  return xs.length ? { title: `${title}${unfinished ? `, without ${asCount(unfinished)} unfinished` : ""}`, form: "points", x, y, xs, lines } : null;
}

/** @returns {(figures: Figures) => void} */
function makeItemCharts() {
  const [delay, rate, loss] = ["observed-latency", "observed-rate", "observed-loss"].map((id) => Chart.make(id, "observer-charts"));
  const [goodput, window, rtt, completion, slowdown] = ["goodput", "window", "rtt", "completion", "slowdown"].map((id) => Chart.make(id, "item-charts"));
  const means = Chart.make("means", "charts");

  return function show(figures) {
    const timeline = timelineOf(figures);
    /** @param {string} title @param {string} up @param {string} unit @param {Line[]} lines */
    const plot = (title, up, unit, lines) => (lines.length ? { ...timeline, title, y: { title: up, unit }, lines } : null);

    const observers = chosenOf("observer-chooser", figures.observed.filter(({ series }) => series), () => show(figures));
    const observed = (/** @type {keyof Series} */ figure) => observers.map(({ name, series }) => ({ name, values: columnOf(timeline, series, figure) }));
    delay.show(plot("Observed latency, p99", "Latency, p99", "s", observed("p99")));
    rate.show(plot("Observed throughput", "Rate", "bit/s", observed("bits_in")));
    loss.show(plot("Observed loss", "Dropped", "share", observed("loss")));

    const items = chosenOf("item-chooser", figures.connections.filter(({ series }) => series), () => show(figures));
    const ofItems = (/** @type {number} */ figure) => items.map(({ name, series }) => ({ name, values: series?.[figure] ?? [] }));
    goodput.show(plot("Goodput", "Rate", "bit/s", ofItems(0)));
    window.show(plot("Congestion window", "Window", "B", ofItems(1)));
    rtt.show(plot("Round trip", "Mean round trip", "s", ofItems(2)));
    completion.show(bySize(items, "completion_by_size", "Completion time by size", { title: "Mean time", unit: "s" }));
    slowdown.show(bySize(items, "slowdown_by_size", "Slowdown by size", { title: "Mean slowdown", unit: "" }));

    means.show(plot("Measures", "Mean time", "s", figures.measure_series.map(([name, values]) => ({ name, values }))));
  };
}
