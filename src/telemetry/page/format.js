
// Numbers as text, and making elements. Text from a run only ever goes in as text.

/** @typedef {(value: number) => string} Format */

/** @param {number} value @param {number} digits */
const significant = (value, digits = 3) => String(Number(value.toPrecision(digits)));

/** @typedef {[size: number, symbol: string][]} Scales From the largest. */

/** @param {string} unit @returns {Scales} */
const withPrefixes = (unit) => ["T", "G", "M", "k", ""].map((prefix, place) => [1000 ** (4 - place), prefix + unit]);

/** @type {Record<string, Scales>} */
const UNITS = {
  "": [[1, ""]],
  s: [[1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]],
  "bit/s": withPrefixes("bit/s"),
  B: withPrefixes("B"),
  share: [[0.01, "%"]],
  "1/s": [[1, "/s"]],
};

/** The largest that `value` fills. @param {number} value @param {Scales} scales */
const scaleOf = (value, scales) => scales.find(([size]) => Math.abs(value) >= size * 0.9995) ?? scales[scales.length - 1];

/** @param {number} value @param {Scales} scales @param {number} [digits] */
function inUnits(value, scales, digits) {
  const [size, symbol] = scaleOf(value, scales);
  return value === 0 ? "0" : `${significant(value / size, digits)}${/^[%/]/.test(symbol) ? "" : " "}${symbol}`;
}

/** @type {Format} */
const asRate = (bits) => inUnits(bits, UNITS["bit/s"]);

/** @type {Format} */
const asSize = (bytes) => inUnits(bytes, UNITS.B);

/** @param {number} seconds @param {number} [digits] */
const asTime = (seconds, digits = 4) => inUnits(seconds, UNITS.s, digits);

/** @type {Format} */
const asInstant = (seconds) => (seconds < 1 ? asTime(seconds) : `${Number(seconds.toFixed(3)).toLocaleString("en")} s`);

/** @type {Format} */
const asCount = (count) => count.toLocaleString("en");

/** @type {Format} */
const asShare = (share) => inUnits(share, UNITS.share);

/** Names of at most `limit` letters. One that would look like another keeps the part that differs, or else stays whole.
 * @param {string[]} names @param {number} limit */
function shortNames(names, limit) {
  const cut = (/** @type {string[]} */ letters) => (letters.length > limit ? [...letters.slice(0, limit >> 1), "…", ...letters.slice(1 - Math.ceil(limit / 2))] : letters).join("");
  const alike = (/** @type {string[]} */ texts) => [...Map.groupBy(texts.keys(), (place) => texts[place]).values()].filter((places) => places.length > 1 && texts[places[0]]);
  const [letters, short] = [names.map((name) => [...name]), names.map((name) => cut([...name]))];
  for (const places of alike(short)) {
    const shared = Math.max(0, letters[places[0]].findIndex((letter, at) => places.some((place) => letters[place][at] !== letter)));
    const start = Math.max(0, shared - (limit >> 1) + 2);
    places.forEach((place) => (short[place] = `${start ? "…" : ""}${letters[place].slice(start, start + limit - 2).join("")}…`));
  }
  alike(short).flat().forEach((place) => (short[place] = names[place]));
  return short;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {(Node | string)[]} children
 */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** @template {Element} T @param {string} id @param {new () => T} type @returns {T} */
function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no #${id}`);
  return found;
}

/** Leaves the same text alone, which keeps a selection, and a screen reader quiet.
 * @param {Element} target @param {string} text */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const SVG = "http://www.w3.org/2000/svg";

/** Adds an element of SVG to `parent`. XML has no place for control characters.
 * @param {Element} parent @param {string} tag @param {Record<string, string | number>} attributes @param {string} text */
function drawn(parent, tag, attributes, text = "") {
  const made = document.createElementNS(SVG, tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
  made.textContent = text.replace(/\p{Cc}/gu, " ");
  return parent.appendChild(made);
}

/** @param {SVGElement} target @param {Record<string, () => void>} actions By key. */
function onKeys(target, actions) {
  target.onkeydown = (event) => {
    if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
  };
}
