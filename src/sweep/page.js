
// Draws what `page.rs` has put in a sweep's report.

/** @typedef {{key: string, values?: string[], unit?: string | null, amounts?: number[] | null}} Along */
/** @typedef {{figure: string, unit: string, x: Along, lines: [name: string, marks: ([mean: number, low: number, high: number] | null)[]][]}} Swept */

/** @param {string} words */
const asTitle = (words) => words.charAt(0).toUpperCase() + words.slice(1).replaceAll("_", " ");

/** Such as "Buffer packets" for `links.0.buffer.packets`. @param {string} key */
const titleOfKey = (key) => asTitle(key.replace(/\b(nodes|links|layouts|connections)\.(\d+\.)?/g, "").replaceAll(".", " "));

/** Such as "RTT, p99" for `connections.web.rtt.p99`. @param {string} figure */
function titleOf(figure) {
  const [last, parent = ""] = figure.split(".").reverse();
  const isPart = ["count", "mean", "min", "p50", "p99", "max", "unfinished"].includes(last) || ["dropped", "shares", "packets"].includes(parent);
  return asTitle((isPart ? `${parent}, ${last}` : last).replace("_by_size", "").replace(/^rtt/, "RTT"));
}

/** Whether even steps would crowd most of them into a corner. @param {number[]} amounts In order. */
const isSpread = (amounts) => amounts[0] > 0 && amounts.length > 2 && amounts[amounts.length - 1] >= 10 * amounts[0] && amounts[amounts.length >> 1] < amounts[amounts.length - 1] / 3;

/** @param {Swept} swept @returns {Plot} */
function plotOf({ figure, unit, x: { key, values, amounts, unit: along }, lines }) {
  const order = [...(amounts ?? values ?? []).keys()].sort((a, b) => (amounts ? amounts[a] - amounts[b] : 0));
  const xs = order.map((index) => amounts?.[index] ?? index);
  const isBySize = !values;
  const isSteep = isBySize && lines.some(([, marks]) => marks.some((mark) => mark && mark[0] > 20));
  return {
    title: figure,
    form: "points",
    x: { title: titleOfKey(key), unit: isBySize ? "B" : (along ?? ""), isLog: (isBySize && xs[0] > 0) || (Boolean(amounts) && isSpread(xs)), isWhole: !along && xs.every(Number.isInteger), ...(!amounts && { names: values }) },
    y: { title: titleOf(figure), unit, isLog: isSteep },
    xs,
    lines: lines.map(([name, marks]) => ({
      name,
      values: order.map((index) => marks[index]?.[0] ?? null),
      bars: order.map((index) => marks[index] && [marks[index][1], marks[index][2]]),
    })),
  };
}

/** @type {Swept[]} */
const sweptFigures = JSON.parse(byId("data", HTMLElement).textContent ?? "");
// Each is drawn once it has a size, so that the page is laid out once and not for each.
sweptFigures.forEach((swept, number) => new Chart(byId(`plot${number}`, HTMLElement)).hold(plotOf(swept)));
