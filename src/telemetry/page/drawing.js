
// A plot as SVG. It needs no style sheet, so the same drawing serves the page and a file.

/** @typedef {{ink: string, grid: string, mark: string, lines: string[], dashes: string[]}} Palette */

const LINE_COLOURS = ["blue", "orange", "green", "purple", "red", "teal", "pink", "quiet"];

/** @type {Palette} */
const ON_SCREEN = { ink: "var(--quiet)", grid: "var(--line)", mark: "var(--ink)", lines: LINE_COLOURS.map((name) => `var(--${name})`), dashes: [] };

/** Its lines differ in black and white too. @type {Palette} */
const ON_PAPER = {
  ink: "#000",
  grid: "#ddd",
  mark: "#000",
  lines: ["#1f66d1", "#b85c00", "#18753c", "#7a3fc4", "#c62f3b", "#0b7c86", "#b52f88", "#5b6572"],
  dashes: ["none", "7 4", "1 4", "9 4 1 4", "12 4", "4 4", "9 4 1 4 1 4", "2 7"],
};

/** The outlines of points, about a centre. */
const SYMBOLS = ["m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0", "m-3-3h6v6h-6z", "m0-4l4 7h-8z", "m0-4l4 4l-4 4l-4-4z", "m0 4l4-7h-8z"];
const FONT_SIZE = 12;
const LETTER_WIDTH = 6.8;
/** Beyond so many, commands are marked at the top alone. */
const MAX_RULES = 20;

/** All that it has along x, with room around points. @param {Plot} plot @returns {Extent} */
function wholeExtent({ form, xs, x }) {
  const [first, last] = [xs[0], xs[xs.length - 1]];
  if (form === "spans") return [first, last];
  if (x.names) return [first - 0.5, last + 0.5];
  const factor = (last / first) ** 0.04;
  if (x.isLog) return factor > 1 ? [first / factor, last * factor] : [first / 2, last * 2];
  const margin = Math.max((last - first) * 0.04, form === "steps" ? last * 0.02 : 0) || Math.abs(last) / 2 || 1;
  return [first < 0 ? first - margin : Math.max(0, first - margin), last + margin];
}

/** Where along x the value at `index` holds. @param {Plot} plot @param {number} index @returns {Extent} */
const reachOf = ({ form, xs }, index) => [xs[index], form === "points" ? xs[index] : (xs[index + 1] ?? Infinity)];

/** The places of the values that show within `extent`. @param {Plot} plot @param {Extent} extent */
const placesIn = (plot, [least, most]) => wholeNumbers(0, plot.xs.length - (plot.form === "spans" ? 2 : 1)).filter((index) => {
  const [from, to] = reachOf(plot, index);
  return plot.form === "points" ? from >= least && from <= most : to > least && from < most;
});

/** From zero, unless it is logarithmic, where a bar may reach far below all else. @param {Plot} plot @param {number[]} places @returns {Extent} */
function extentUpward({ lines, y }, places) {
  let [least, most] = [y.isLog ? Infinity : 0, y.top ?? 0];
  for (const { values, bars } of lines) {
    for (const value of places.flatMap((index) => [values[index], ...(bars?.[index] ?? []).slice(y.isLog ? 1 : 0)])) {
      if (value !== null && (value > 0 || !y.isLog)) [least, most] = [Math.min(least, value), Math.max(most, value)];
    }
  }
  if (y.isLog) return most > 0 ? [least, Math.max(most, least * 2)] : [1, 10];
  return [least, most > least ? most : 1];
}

/** @param {Plot} plot @param {Line} line @param {number[]} places @param {Scale} across @param {Scale} up */
function pathOf(plot, { values }, places, across, up) {
  const [x, y] = [across, up].map((scale) => (/** @type {number} */ value) => scale.pixelOf(value).toFixed(1));
  let path = plot.form === "steps" && places[0] === 0 ? `M${across.start} ${y(0)}H${x(plot.xs[0])}` : "";
  let isJoined = Boolean(path);
  for (const index of places) {
    const [value, [from, to]] = [values[index], reachOf(plot, index)];
    if (value !== null) path += `${isJoined ? "L" : "M"}${x(from)} ${y(value)}${plot.form === "points" ? "" : `H${x(to)}`}`;
    isJoined = plot.form === "points" ? Boolean(path) && !plot.x.names : value !== null;
  }
  return path;
}

/** @param {Palette} palette @param {number} number */
const penOf = ({ lines, dashes }, number) => ({ stroke: lines[number], "stroke-dasharray": dashes[number] ?? "none", fill: "none", "stroke-width": 1.5, "stroke-linecap": "round", "stroke-linejoin": "round" });

/** @param {Element} svg @param {Plot} plot @param {number[]} places @param {Scale} across @param {Scale} up @param {Palette} palette */
function drawLines(svg, plot, places, across, up, palette) {
  plot.lines.forEach((line, number) => {
    drawn(svg, "path", { class: "line", d: pathOf(plot, line, places, across, up), ...penOf(palette, number) });
    if (plot.form !== "points") return;
    const aside = plot.x.names ? 7 * (number - (plot.lines.length - 1) / 2) : 0;
    let [points, bars] = ["", ""];
    for (const index of places) {
      const [x, value, bar] = [(across.pixelOf(plot.xs[index]) + aside).toFixed(1), line.values[index], line.bars?.[index]];
      if (value !== null) points += `M${x} ${up.pixelOf(value).toFixed(1)}${SYMBOLS[number % SYMBOLS.length]}`;
      const [low, high] = (bar ?? [0, 0]).map((end) => up.pixelOf(end).toFixed(1));
      if (low !== high) bars += `M${x} ${low}m-3 0h6m-3 0V${high}m-3 0h6`;
    }
    drawn(svg, "path", { class: "bars", d: bars, fill: "none", stroke: palette.lines[number] });
    drawn(svg, "path", { class: "points", d: points, fill: palette.lines[number] });
  });
}

/** @param {Element} svg @param {Scale} across @param {Scale} up @param {Palette} palette */
function drawAxes(svg, across, up, { ink, grid }) {
  const rules = [
    ...across.ticks.map(([value]) => `M${across.pixelOf(value).toFixed(1)} ${up.start + 4}V${up.end}`),
    ...up.ticks.map(([value]) => `M${across.start - 4} ${up.pixelOf(value).toFixed(1)}H${across.end}`),
  ];
  drawn(svg, "path", { d: rules.join(""), stroke: grid });
  drawn(svg, "path", { d: `M${across.start} ${up.end}V${up.start}H${across.end}`, fill: "none", stroke: ink });
  const below = drawn(svg, "g", { class: "across", fill: ink, "text-anchor": "middle" });
  across.ticks.forEach(([value, text]) => drawn(below, "text", { x: across.pixelOf(value).toFixed(1), y: up.start + 17 }, text));
  drawn(below, "text", { class: "title", x: (across.start + across.end) / 2, y: up.start + 34 }, across.title);
  const beside = drawn(svg, "g", { class: "up", fill: ink, "text-anchor": "end" });
  up.ticks.forEach(([value, text]) => drawn(beside, "text", { x: across.start - 7, y: (up.pixelOf(value) + 4).toFixed(1) }, text));
  drawn(beside, "text", { class: "title", transform: `translate(13 ${(up.start + up.end) / 2}) rotate(-90)`, "text-anchor": "middle" }, up.title);
}

/** Draws `plot` in place of what `svg` has, and returns its scales.
 * @param {Element} svg @param {Plot} plot @param {Extent} extent Along x.
 * @param {{width: number, height: number, palette: Palette}} sheet */
function drawPlot(svg, plot, extent, { width, height, palette }) {
  const places = placesIn(plot, extent);
  const up = makeScale(plot.y, extentUpward(plot, places), height - 40, 10, true);
  const left = Math.max(50, 30 + LETTER_WIDTH * Math.max(...up.ticks.map(([, text]) => text.length)));
  const across = makeScale(plot.x, extent, Math.round(left), width - 22, false);
  svg.replaceChildren();
  Object.entries({ viewBox: `0 0 ${width} ${height}`, "font-size": FONT_SIZE }).forEach(([name, value]) => svg.setAttribute(name, String(value)));
  drawAxes(svg, across, up, palette);
  const marks = (plot.marks ?? []).filter(([at]) => at >= extent[0] && at <= extent[1]);
  for (const [at, text] of marks) {
    const x = across.pixelOf(at).toFixed(1);
    const mark = drawn(svg, "g", { class: "mark" });
    drawn(mark, "title", {}, text);
    drawn(mark, "path", { d: `M${x} ${up.end}l-4-7h8z`, fill: palette.mark });
    if (marks.length <= MAX_RULES) drawn(mark, "path", { d: `M${x} ${up.end}V${up.start}`, stroke: palette.mark, "stroke-dasharray": "2 3", opacity: 0.5 });
  }
  drawLines(svg, plot, places, across, up, palette);
  return { across, up, places };
}

/** A figure for a paper's column, with its legend below, and no heading, since it will have a caption.
 * @param {Plot} plot @param {Extent} extent */
function asSvgFile(plot, extent) {
  const [width, height, svg] = [440, 280, document.createElementNS(SVG, "svg")];
  const { across } = drawPlot(svg, plot, extent, { width, height, palette: ON_PAPER });
  let [x, y, right] = [across.start, height + 10, width];
  const lines = plot.lines.length > 1 ? plot.lines : [];
  lines.forEach(({ name }, number) => {
    const length = 44 + LETTER_WIDTH * name.length;
    if (x > across.start && x + length > width) [x, y] = [across.start, y + 17];
    drawn(svg, "path", { d: `M${x} ${y - 4}h26`, ...penOf(ON_PAPER, number) });
    if (plot.form === "points") drawn(svg, "path", { d: `M${x + 13} ${y - 4}${SYMBOLS[number % SYMBOLS.length]}`, fill: ON_PAPER.lines[number] });
    drawn(svg, "text", { x: x + 31, y }, name);
    x += length;
    right = Math.max(right, Math.ceil(x));
  });
  const bottom = lines.length ? y + 8 : height;
  svg.prepend(drawn(svg, "title", {}, plot.title), drawn(svg, "rect", { width: right, height: bottom, fill: "#fff" }));
  const frame = { viewBox: `0 0 ${right} ${bottom}`, width: right, height: bottom, "font-family": "Helvetica, Arial, sans-serif" };
  Object.entries(frame).forEach(([name, value]) => svg.setAttribute(name, String(value)));
  return `${new XMLSerializer().serializeToString(svg)}\n`;
}
