
// Where each node goes. Chains run from left to right, and devices stand in tiers above their hosts.

const NODE_WIDTH = 112;
const NODE_HEIGHT = 42;
const CHAIN_STEP = { along: 205, across: 96 };
const TIER_STEP = { along: 150, across: 128 };
const DEVICES = ["host", "switch", "router"];

/** A link as it is drawn. `port` is the interface that it leaves by, which takes no place of its own.
 * @typedef {{from: number, to: number, port?: number}} Edge */

/** @param {Shape} shape @returns {Edge[]} */
function edgesOf({ nodes, links }) {
  const owners = new Map(links.filter(([from, to]) => nodes[to][1] === "interface" && DEVICES.includes(nodes[from][1])).map(([from, to]) => [to, from]));
  const drawn = links.filter(([, to]) => !owners.has(to));
  return drawn.map(([from, to]) => (owners.has(from) ? { from: owners.get(from) ?? from, to, port: from } : { from, to }));
}

/** Each node's distance from the nearest of `roots`. @param {number[]} roots @param {number[][]} next */
function distances(roots, next) {
  const found = new Map(roots.map((root) => [root, 0]));
  for (const [node, distance] of found) {
    for (const other of next[node]) if (!found.has(other)) found.set(other, distance + 1);
  }
  return found;
}

/** The length of the longest way to each node, or null if they have a loop.
 * @param {number[]} members @param {number[][]} inputs @param {number[][]} outputs */
function depths(members, inputs, outputs) {
  const found = new Map(members.filter((node) => inputs[node].length === 0).map((node) => [node, 0]));
  const waiting = new Map(members.map((node) => [node, inputs[node].length]));
  for (const [node, depth] of found) {
    for (const other of outputs[node]) {
      waiting.set(other, (waiting.get(other) ?? 0) - 1);
      if (waiting.get(other) === 0) found.set(other, depth + 1);
    }
  }
  return found.size === members.length ? found : null;
}

/** Sorts each layer by where its neighbours in the one beside it are, so that fewer links cross.
 * @param {number[][]} layers @param {number[][]} neighbours */
function untangle(layers, neighbours) {
  const order = [...layers.keys()];
  for (const [sweep, back] of /** @type {const} */ ([[order, -1], [[...order].reverse(), 1], [order, -1]])) {
    for (const level of sweep.filter((level) => layers[level + back])) {
      const beside = layers[level + back];
      const places = new Map(beside.map((node, place) => [node, (place + 0.5) / beside.length]));
      const pulls = new Map(layers[level].map((node, place) => {
        const known = neighbours[node].flatMap((other) => places.get(other) ?? []);
        return [node, known.length ? known.reduce((a, b) => a + b) / known.length : (place + 0.5) / layers[level].length];
      }));
      layers[level].sort((a, b) => (pulls.get(a) ?? 0) - (pulls.get(b) ?? 0));
    }
  }
}

/** Places one connected part, from the origin. @param {number[][]} layers @param {boolean} inTiers */
function placeLayers(layers, inTiers) {
  const step = inTiers ? TIER_STEP : CHAIN_STEP;
  const widest = Math.max(...layers.map((layer) => layer.length));
  const breadth = Math.max(widest * step.across, inTiers ? 720 : 0);
  // A very wide part gets room between its layers, so that its links do not all lie flat.
  const gap = Math.max(step.along, breadth / 4 / layers.length);
  const length = (layers.length - 1) * gap + step.along;
  /** @type {[number, Spot][]} */
  const spots = layers.flatMap((layer, level) => layer.map((node, place) => {
    const [along, across] = [level * gap + step.along / 2, ((place + 0.5) / layer.length) * breadth];
    return /** @type {[number, Spot]} */ ([node, inTiers ? { x: across, y: length - along } : { x: along, y: across }]);
  }));
  return { spots, width: inTiers ? breadth : length, height: inTiers ? length : breadth };
}

/** @param {Shape} shape @param {Edge[]} edges @returns {{spots: Map<number, Spot>, width: number, height: number}} */
function layOut({ nodes }, edges) {
  const [inputs, outputs] = [0, 1].map(() => nodes.map(() => /** @type {number[]} */ ([])));
  for (const { from, to } of edges) {
    outputs[from].push(to);
    inputs[to].push(from);
  }
  const neighbours = nodes.map((_, node) => [...outputs[node], ...inputs[node]]);
  const placed = new Set(edges.flatMap(({ port }) => port ?? []));
  const parts = [];
  for (const first of nodes.keys()) {
    if (placed.has(first)) continue;
    const members = [...distances([first], neighbours).keys()].sort((a, b) => a - b);
    members.forEach((node) => placed.add(node));
    const hosts = members.filter((node) => nodes[node][1] === "host");
    const inTiers = hosts.length > 2;
    // A loop starts from one end, and from any others that are joined to it just as that is.
    const end = hosts[0] ?? first;
    const ends = hosts.length ? [end] : members.filter((node) => String(neighbours[node]) === String(neighbours[end]));
    const levels = inTiers ? distances(hosts, neighbours) : depths(members, inputs, outputs) ?? distances(ends, neighbours);
    /** @type {number[][]} */
    const layers = [];
    members.forEach((node) => (layers[levels.get(node) ?? 0] ??= []).push(node));
    untangle(layers, neighbours);
    parts.push(placeLayers(layers, inTiers));
  }

  // The parts go on shelves, in about the proportions of the picture, and those of one node last.
  parts.sort((a, b) => Number(a.spots.length === 1) - Number(b.spots.length === 1));
  const area = parts.reduce((sum, part) => sum + part.width * part.height, 0);
  const shelf = Math.max(Math.sqrt(area * 4), ...parts.map((part) => part.width));
  const whole = { spots: new Map(), width: 0, height: 0 };
  let [left, top] = [0, 0];
  const firstSingle = parts.find((part) => part.spots.length === 1);
  for (const part of parts) {
    if (left + part.width > shelf || part === firstSingle) [left, top] = [0, whole.height];
    part.spots.forEach(([node, { x, y }]) => whole.spots.set(node, { x: left + x, y: top + y }));
    left += part.width;
    [whole.width, whole.height] = [Math.max(whole.width, left), Math.max(whole.height, top + part.height)];
  }
  return whole;
}
