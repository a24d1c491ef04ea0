
// A card with a plot, which people read values from, zoom, enlarge and save.

/** Charts that have the same along x zoom together. @type {Map<string, Extent>} */
const zooms = new Map();
/** @type {Set<Chart>} */
const allCharts = new Set();

/** Text that a spreadsheet would run as a formula gets a `'` before it. @param {string | number | null} value */
function asCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^(\s*[=+\-@]|[\t\r])/.test(value) && !Number.isFinite(Number(value)) ? `'${value}` : value;
  return /[,;"\n\r\t]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** All its values, in seconds, bits per second, bytes and shares of 1. @param {Plot} plot */
function asCsvFile(plot) {
  const { form, xs, x, y, lines } = plot;
  const titled = (/** @type {string} */ name, /** @type {Axis} */ { unit }) => (unit && unit !== "share" ? `${name} (${unit})` : name);
  const titles = [
    ...(form === "spans" ? ["Start", "End"] : [x.title]).map((name) => titled(name, x)),
    ...lines.flatMap(({ name, bars }) => ["", ...(bars ? [", low", ", high"] : [])].map((part) => titled((name || y.title) + part, y))),
  ];
  const rows = placesIn(plot, [-Infinity, Infinity]).map((index) => [
    ...(form === "spans" ? reachOf(plot, index) : [x.names?.[index] ?? xs[index]]),
    ...lines.flatMap(({ values, bars }) => [values[index], ...(bars ? (bars[index] ?? [null, null]) : [])]),
  ]);
  return [titles, ...rows].map((cells) => `${cells.map(asCell).join(",")}\n`).join("");
}

/** @param {string} name @param {string} type @param {string} text */
function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

class Chart {
  /** @param {HTMLElement} card It has a heading and an `svg`. */
  constructor(card) {
    const [heading, svg] = [card.querySelector("h2"), card.querySelector("svg")];
    if (!heading || !svg) throw new Error(`#${card.id} is no chart`);
    this.card = card;
    this.heading = heading;
    this.svg = svg;
    /** @type {Plot | null} */
    this.plot = null;
    /** @type {ReturnType<typeof drawPlot> | null} */
    this.scales = null;
    /** Where along x values are read, or null for the last. @type {number | null} */
    this.cursor = null;
    /** The pixels that a drag has covered. @type {Extent | null} */
    this.dragged = null;
    const button = (/** @type {string} */ text, /** @type {() => void} */ onclick) => element("button", { type: "button", onclick }, text);
    this.unzoom = button("Show all", () => this.zoomTo(null));
    const enlarge = button("Enlarge", () => setText(enlarge, card.classList.toggle("large") ? "Shrink" : "Enlarge"));
    this.tools = element("span", { className: "tools" }, this.unzoom, enlarge, button("SVG", () => this.save("svg")), button("CSV", () => this.save("csv")));
    this.legend = element("div", { className: "legend" });
    this.excuse = element("p", { className: "empty" });
    card.prepend(element("div", { className: "bar" }, heading, this.tools));
    svg.after(this.legend, this.excuse);
    svg.setAttribute("tabindex", "0");
    svg.setAttribute("role", "application");
    this.listen();
    allCharts.add(this);
    new ResizeObserver(() => this.draw()).observe(svg);
  }

  /** A new one, at the end of the element `within`. @param {string} id @param {string} within */
  static make(id, within) {
    const card = element("section", { className: "card chart", id }, element("h2"), document.createElementNS(SVG, "svg"));
    return new Chart(byId(within, HTMLElement).appendChild(card));
  }

  /** @param {Plot | null} plot Null hides it. */
  show(plot) {
    this.hold(plot);
    this.draw();
  }

  /** It is drawn when its size next changes. @param {Plot | null} plot */
  hold(plot) {
    this.card.hidden = !plot;
    const hasValues = plot?.lines.some(({ values }) => values.some((value) => value !== null));
    this.plot = hasValues ? plot : null;
    setText(this.heading, plot?.title ?? "");
    setText(this.excuse, hasValues ? "" : (plot?.excuse ?? "Nothing yet"));
    this.svg.ariaLabel = `${plot?.title}. Arrow keys read values, plus and minus zoom, and 0 shows all.`;
  }

  /** What is shown along x. A zoom that has left the plot behind does not count. @param {Plot} plot */
  extentOf(plot) {
    const [whole, zoom] = [wholeExtent(plot), zooms.get(plot.x.title)];
    return zoom && zoom[0] < whole[1] && zoom[1] > whole[0] ? zoom : whole;
  }

  draw() {
    const { plot, svg } = this;
    this.tools.hidden = !plot;
    this.unzoom.hidden = !plot || !zooms.has(plot.x.title);
    const sheet = { width: svg.clientWidth, height: svg.clientHeight, palette: ON_SCREEN };
    this.scales = plot && sheet.width > 0 ? drawPlot(svg, plot, this.extentOf(plot), sheet) : null;
    if (!plot) svg.replaceChildren();
    this.drawCursor();
  }

  /** The place of the values that the legend has. */
  placeRead() {
    const { plot, scales, cursor } = this;
    if (!plot || !scales) return undefined;
    if (cursor === null) return scales.places.findLast((index) => plot.lines.some(({ values }) => values[index] !== null));
    if (plot.form !== "points") return scales.places.findLast((index) => plot.xs[index] <= cursor) ?? scales.places[0];
    const distance = (/** @type {number} */ index) => Math.abs(scales.across.pixelOf(plot.xs[index]) - scales.across.pixelOf(cursor));
    return scales.places.toSorted((a, b) => distance(a) - distance(b))[0];
  }

  drawCursor() {
    const [{ plot, scales }, index] = [this, this.placeRead()];
    this.svg.querySelector(".cursor")?.remove();
    if (!plot || !scales || index === undefined) return this.legend.replaceChildren();
    const [{ across, up }, [from, to]] = [scales, reachOf(plot, index)];
    const [left, right] = (this.dragged ?? [from, plot.form === "spans" ? to : from].map(across.pixelOf)).toSorted((a, b) => a - b);
    if (this.cursor !== null) drawn(this.svg, "rect", { class: "cursor", x: left - 1, y: up.end, width: right - left + 2, height: up.start - up.end });
    const values = plot.lines.map(({ name, values, bars }, number) => {
      const [value, bar, swatch] = [values[index], bars?.[index], element("i")];
      swatch.style.background = ON_SCREEN.lines[number];
      const interval = bar && bar[0] < bar[1] ? ` (${bar.map((end) => inUnit(end, plot.y.unit)).join(" to ")})` : "";
      return element("span", {}, swatch, `${name} `, element("b", {}, value === null ? "–" : inUnit(value, plot.y.unit)), interval);
    });
    const commands = (plot.marks ?? []).filter(([at]) => this.cursor !== null && at >= from && at < to).map(([, text]) => element("span", {}, `▼ ${text}`));
    const place = plot.x.names?.[index] ?? (plot.form === "spans" ? asInstant(to) : inUnit(from, plot.x.unit));
    this.legend.replaceChildren(element("span", { className: "quiet" }, place), ...values, ...commands);
  }

  /** @param {Extent | null} extent */
  zoomTo(extent) {
    if (!this.plot) return;
    const [key, [least, most]] = [this.plot.x.title, wholeExtent(this.plot)];
    if (extent && extent[1] - extent[0] < Math.abs(extent[1]) * 1e-7) return;
    if (extent && (extent[0] > least || extent[1] < most)) zooms.set(key, [Math.max(extent[0], least), Math.min(extent[1], most)]);
    else zooms.delete(key);
    if (!zooms.has(key) && document.activeElement === this.unzoom) this.svg.focus();
    allCharts.forEach((chart) => chart.plot?.x.title === key && chart.draw());
  }

  /** About the cursor, or else the middle. @param {number} factor */
  zoomBy(factor) {
    if (!this.scales) return;
    const { start, end, pixelOf, valueAt } = this.scales.across;
    const pivot = this.cursor === null ? (start + end) / 2 : pixelOf(this.cursor);
    this.zoomTo([valueAt(pivot - (pivot - start) / factor), valueAt(pivot + (end - pivot) / factor)]);
  }

  /** At the edge of a zoom, that moves too. @param {number} step */
  moveCursor(step) {
    const [{ plot, scales }, index] = [this, this.placeRead()];
    if (!plot || !scales || index === undefined || plot.lines[0].values[index + step] === undefined) return;
    const { start, end, valueAt } = scales.across;
    const shift = (step * (end - start)) / 2;
    this.cursor = plot.xs[index + step];
    if (!scales.places.includes(index + step)) this.zoomTo([valueAt(start + shift), valueAt(end + shift)]);
    this.drawCursor();
  }

  /** @param {"svg" | "csv"} format */
  save(format) {
    if (!this.plot) return;
    const name = `${this.plot.title.replace(/[^\p{L}\p{N}._]+/gu, "-")}.${format}`;
    if (format === "svg") download(name, "image/svg+xml", asSvgFile(this.plot, this.extentOf(this.plot)));
    else download(name, "text/csv", asCsvFile(this.plot));
  }

  listen() {
    const { svg } = this;
    const pixelOf = (/** @type {PointerEvent} */ { clientX }) => clientX - svg.getBoundingClientRect().x;
    const follow = (/** @type {PointerEvent} */ event) => {
      this.cursor = this.scales?.across.valueAt(pixelOf(event)) ?? null;
      if (this.dragged) this.dragged[1] = pixelOf(event);
      this.drawCursor();
    };
    svg.onpointerdown = (event) => {
      this.dragged = event.button === 0 ? [pixelOf(event), pixelOf(event)] : null;
      svg.setPointerCapture(event.pointerId);
      follow(event);
    };
    svg.onpointermove = follow;
    svg.onpointerup = () => {
      const [[left, right], across] = [(this.dragged ?? [0, 0]).toSorted((a, b) => a - b), this.scales?.across];
      this.dragged = null;
      if (across && right - left > 5) this.zoomTo([across.valueAt(left), across.valueAt(right)]);
    };
    svg.onblur = svg.onpointercancel = () => {
      [this.cursor, this.dragged] = [null, null];
      this.drawCursor();
    };
    // A finger leaves as it lifts, and what it chose is to stay.
    svg.onpointerleave = (event) => event.pointerType === "mouse" && svg.onpointercancel?.(event);
    svg.ondblclick = () => this.zoomTo(null);
    onKeys(svg, {
      ArrowLeft: () => this.moveCursor(-1),
      ArrowRight: () => this.moveCursor(1),
      "+": () => this.zoomBy(2),
      "=": () => this.zoomBy(2),
      "-": () => this.zoomBy(0.5),
      0: () => this.zoomTo(null),
    });
  }
}
