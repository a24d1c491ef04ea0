
// The picture of the network, with its traffic and drops.

const PORT_SIZE = 11;
const MAX_LABEL = 14;
/** Beyond so many links, their rates are not written on them. */
const MAX_RATE_LABELS = 16;
/** Up to so many links are easier to point at than their thin lines. */
const MAX_GRIPS = 2000;
const LINKS = ["channel", "restrict"];
const ENDS = ["endpoint", "host", "udp", "tcp", "tun"];
const RATE_LABEL = { width: 64, height: 13 };

/** A link's curve from border to border. Those that share their two nodes, or pass others, bow aside.
 * @param {Spot} from @param {Spot} to @param {number} rank Its place among the links that go the same way.
 * @param {boolean} isDuplex @param {boolean} passesOthers */
function curve(from, to, rank, isDuplex, passesOthers) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const length = Math.hypot(dx, dy) || 1;
  const inset = Math.min(0.45, (NODE_WIDTH / 2 + 3) / Math.abs(dx), (NODE_HEIGHT / 2 + 3) / Math.abs(dy));
  const [aside, bow] = [(isDuplex ? 7 : 0) + rank * 12, passesOthers ? 90 : 0];
  /** @param {number} share @param {number} offset */
  const beside = (share, offset) => ({ x: from.x + dx * share + (dy / length) * offset, y: from.y + dy * share - (dx / length) * offset });
  const [start, middle, end] = [beside(inset, aside), beside(0.5, aside + bow), beside(1 - inset, aside)];
  return {
    path: `M${start.x} ${start.y}Q${middle.x} ${middle.y} ${end.x} ${end.y}`,
    port: beside(inset + 13 / length, aside + (passesOthers ? 6 : 0)),
    label: beside(0.5, aside + bow / 2 + 10 + 30 * Math.abs(dy / length)),
  };
}

/** Moves a label down until it covers none of `taken`, and adds it to those.
 * @param {Spot[]} taken @param {Spot} wanted */
function clearOf(taken, wanted) {
  const spot = { x: wanted.x, y: wanted.y + 4 };
  while (taken.some(({ x, y }) => Math.abs(x - spot.x) < RATE_LABEL.width && Math.abs(y - spot.y) < RATE_LABEL.height)) spot.y += RATE_LABEL.height;
  taken.push(spot);
  return spot;
}

class Graph {
  /** @param {Shape} shape @param {(node: number | null) => void} choose */
  constructor(shape, choose) {
    this.svg = byId("graph", SVGSVGElement);
    const edges = edgesOf(shape);
    const { spots, width, height } = layOut(shape, edges);
    this.spots = spots;
    this.size = { width, height };
    this.view = { x: 0, y: 0, scale: 1, isFitted: true };
    /** @type {number | null} */
    this.chosen = null;
    const marker = { id: "arrow", viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 10, markerHeight: 10, markerUnits: "userSpaceOnUse", orient: "auto" };
    drawn(drawn(this.svg, "marker", marker), "path", { d: "M0 0L10 5L0 10z" });
    this.svg.classList.toggle("crowded", edges.length > 200);
    const ports = new Set(edges.map(({ port }) => port));
    const labels = shortNames(shape.nodes.map(([name], node) => (ports.has(node) ? "" : name)), MAX_LABEL);
    this.links = this.drawLinks(edges, shape);
    this.nodes = shape.nodes.map(([name, kind], node) => this.drawNode(node, name, labels[node], kind, ports.has(node)));
    this.listen(choose);
    new ResizeObserver(() => (this.view.isFitted ? this.fit() : this.show())).observe(this.svg);
  }

  /** @param {Edge[]} edges @param {Shape} shape */
  drawLinks(edges, { nodes }) {
    /** @type {Map<string, number>} */
    const counts = new Map();
    /** @param {string} key */
    const count = (key) => counts.set(key, (counts.get(key) ?? 0) + 1).get(key) ?? 1;
    const ranks = edges.map(({ from, to }) => [count(`${from}>${to}`), count(`${from}>`), count(`>${to}`)][0] - 1);
    /** @type {Spot[]} */
    const labels = [];
    return edges.map(({ from, to, port }, index) => {
      const [a, b] = [from, to].map((node) => this.spots.get(node) ?? { x: 0, y: 0 });
      const isFarInLine = (a.y === b.y && Math.abs(a.x - b.x) > CHAIN_STEP.along) || (a.x === b.x && Math.abs(a.y - b.y) > CHAIN_STEP.across);
      const isBetween = (/** @type {Spot} */ { x, y }) => Math.abs(Math.hypot(x - a.x, y - a.y) + Math.hypot(x - b.x, y - b.y) - Math.hypot(a.x - b.x, a.y - b.y)) < 0.01;
      const passesOthers = isFarInLine && edges.length < 200 && [...this.spots.values()].filter(isBetween).length > 2;
      const way = curve(a, b, ranks[index], counts.has(`${to}>${from}`), passesOthers);
      if (port !== undefined && !this.spots.has(port)) this.spots.set(port, way.port);
      // A line stands for the interface that sends on it, or in a chain, for the link that it enters or leaves.
      const node = port ?? (LINKS.includes(nodes[to][1]) || !LINKS.includes(nodes[from][1]) ? to : from);
      if (edges.length <= MAX_GRIPS) drawn(drawn(this.svg, "path", { class: "grip", d: way.path, "data-node": node }), "title", {}, nodes[node][0]);
      const path = drawn(this.svg, "path", { class: "link", "data-node": node, d: way.path, ...(edges.length < 200 && { "marker-end": "url(#arrow)" }) });
      const label = edges.length <= MAX_RATE_LABELS ? drawn(this.svg, "text", { class: "rate", ...clearOf(labels, way.label) }) : null;
      // Only nodes are counted, so a link has the rate of an end that has no other.
      /** @param {Load[]} loads */
      const rate = (loads) => {
        if (port !== undefined || counts.get(`${from}>`) === 1) return loads[port ?? from][1];
        return counts.get(`>${to}`) === 1 ? loads[to][0] : null;
      };
      return { path, label, rate, port };
    });
  }

  /** @param {number} node @param {string} name @param {string} label @param {string} kind @param {boolean} isPort */
  drawNode(node, name, label, kind, isPort) {
    const { x, y } = this.spots.get(node) ?? { x: 0, y: 0 };
    const group = drawn(this.svg, "g", { class: isPort ? "node port" : "node", transform: `translate(${x} ${y})`, "data-node": node });
    const [width, height] = isPort ? [PORT_SIZE, PORT_SIZE] : [NODE_WIDTH, NODE_HEIGHT];
    drawn(group, "title", {}, `${name} (${kind})`);
    drawn(group, "rect", { x: -width / 2, y: -height / 2, width, height, rx: ENDS.includes(kind) ? height / 2 : 5 });
    if (isPort) return { group };
    drawn(group, "text", { class: "name", y: -2 }, label);
    drawn(group, "text", { class: "kind", y: 13 }, kind);
    return { group, isFlow: kind === "flow", queue: drawn(group, "text", { class: "queue", y: -28 }), drops: drawn(group, "text", { class: "drops", y: 36 }) };
  }

  /** @param {Overview} overview */
  update({ loads, bottlenecks, figures: { down } }) {
    const [areDown, narrowest] = [new Set(down), new Set(bottlenecks)];
    const most = Math.max(1, ...loads.map(([, rateOut]) => rateOut));
    for (const { path, label, rate, port } of this.links) {
      const known = rate(loads);
      path.classList.toggle("busy", Boolean(known));
      path.classList.toggle("bottleneck", narrowest.has(port ?? -1));
      path.setAttribute("stroke-width", (1 + (this.links.length > 200 ? 1 : 3.5) * Math.sqrt((known ?? 0) / most)).toFixed(1));
      if (label) setText(label, known ? asRate(known) : "");
    }
    this.nodes.forEach(({ group, isFlow, queue, drops }, node) => {
      const [rateIn, rateOut, isDropping, dropped, queued] = loads[node];
      group.classList.toggle("busy", rateIn + rateOut > 0);
      group.classList.toggle("dropping", isDropping);
      group.classList.toggle("bottleneck", narrowest.has(node));
      group.classList.toggle("down", areDown.has(node));
      const state = isFlow ? asRate(rateOut) : [narrowest.has(node) && "bottleneck", queued && `${asCount(queued)} queued`].filter(Boolean).join(", ");
      if (queue) setText(queue, areDown.has(node) ? "down" : state);
      if (drops) setText(drops, dropped ? `${asCount(dropped)} dropped` : "");
    });
  }

  /** @param {number | null} chosen */
  mark(chosen) {
    this.chosen = chosen;
    this.nodes.forEach(({ group }, node) => group.classList.toggle("chosen", node === chosen));
    this.links.forEach(({ path, port }) => path.classList.toggle("chosen", port === chosen));
    const spot = chosen === null ? undefined : this.spots.get(chosen);
    if (!spot) return;
    const { x, y, scale } = this.view;
    const isInSight = Math.abs(spot.x - x) * scale < this.svg.clientWidth / 2 && Math.abs(spot.y - y) * scale < this.svg.clientHeight / 2;
    if (!isInSight || scale < 0.4) this.show({ ...spot, scale: Math.max(scale, 0.7) });
  }

  fit() {
    const { width, height } = this.size;
    const scale = Math.min(1.25, this.svg.clientWidth / width, this.svg.clientHeight / height);
    this.show({ x: width / 2, y: height / 2, scale, isFitted: true });
  }

  /** @param {Partial<Graph["view"]>} [change] */
  show(change) {
    this.view = { ...this.view, ...(change && { isFitted: false, ...change }) };
    const { x, y, scale } = this.view;
    const [width, height] = [this.svg.clientWidth / scale, this.svg.clientHeight / scale];
    if (width > 0 && height > 0) this.svg.setAttribute("viewBox", `${x - width / 2} ${y - height / 2} ${width} ${height}`);
    this.svg.classList.toggle("far", scale < 0.4);
  }

  /** @param {number} factor @param {Spot} pivot In pixels from the middle. */
  zoom(factor, pivot = { x: 0, y: 0 }) {
    const { x, y, scale } = this.view;
    const next = Math.min(3, Math.max(0.002, scale * factor));
    this.show({ x: x + pivot.x / scale - pivot.x / next, y: y + pivot.y / scale - pivot.y / next, scale: next });
  }

  /** The nearest node from the chosen one in a direction. @param {number} dx @param {number} dy */
  toward(dx, dy) {
    const from = this.chosen === null ? undefined : this.spots.get(this.chosen);
    if (!from) return this.nodes.length ? 0 : null;
    const costs = [...this.spots].map(([node, { x, y }]) => {
      const [ahead, aside] = [(x - from.x) * dx + (y - from.y) * dy, Math.abs((x - from.x) * dy + (y - from.y) * dx)];
      return { node, cost: ahead > 1 ? ahead + 2 * aside : Infinity };
    });
    return costs.reduce((best, other) => (other.cost < best.cost ? other : best), { node: this.chosen ?? 0, cost: Infinity }).node;
  }

  /** @param {(node: number | null) => void} choose */
  listen(choose) {
    let dragged = 0;
    this.svg.onpointerdown = () => (dragged = 0);
    this.svg.onpointermove = ({ buttons, movementX, movementY }) => {
      dragged += buttons ? Math.abs(movementX) + Math.abs(movementY) : 0;
      const { x, y, scale } = this.view;
      if (buttons && dragged > 4) this.show({ x: x - movementX / scale, y: y - movementY / scale });
    };
    this.svg.onclick = ({ target }) => {
      const node = target instanceof Element ? target.closest("[data-node]")?.getAttribute("data-node") : null;
      if (dragged <= 4) choose(node ? Number(node) : null);
    };
    // The wheel scrolls the page until the picture has the focus.
    this.svg.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && document.activeElement !== this.svg) return;
      event.preventDefault();
      const box = this.svg.getBoundingClientRect();
      this.zoom(Math.exp(-event.deltaY / 400), { x: event.clientX - box.x - box.width / 2, y: event.clientY - box.y - box.height / 2 });
    }, { passive: false });
    /** @type {Record<string, () => void>} */
    const keys = {
      ArrowLeft: () => choose(this.toward(-1, 0)),
      ArrowRight: () => choose(this.toward(1, 0)),
      ArrowUp: () => choose(this.toward(0, -1)),
      ArrowDown: () => choose(this.toward(0, 1)),
      Escape: () => choose(null),
      "+": () => this.zoom(1.5),
      "=": () => this.zoom(1.5),
      "-": () => this.zoom(1 / 1.5),
      0: () => this.fit(),
    };
    onKeys(this.svg, keys);
    for (const [id, key] of [["zoom-in", "+"], ["zoom-out", "-"], ["zoom-fit", "0"]]) byId(id, HTMLButtonElement).onclick = keys[key];
  }
}
