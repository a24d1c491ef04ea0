
// An axis of a chart: where a value goes, its ticks, and its title.

/** @param {number} value @param {string} unit */
const inUnit = (value, unit) => (unit ? inUnits(value, UNITS[unit], 4) : Number(significant(value, 4)).toLocaleString("en", { maximumFractionDigits: 12 }));

/** The least of 1, 2 and 5 times a power of ten that is at least `size`. @param {number} size */
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * ([1, 2, 5].find((factor) => factor * power >= size * 0.999) ?? 10);
}

/** @param {number} first @param {number} last */
const wholeNumbers = (first, last) => Array.from({ length: Math.max(0, last - first + 1) }, (_, index) => first + index);

/** @typedef {[least: number, most: number]} Extent */
/** @typedef {{title: string, extent: Extent, ticks: [value: number, text: string][]}} Ticks */

/** All ticks are in one unit, which the title names.
 * @param {Axis} axis @param {Extent} extent @param {number} room For so many steps. @param {boolean} mayGrow @returns {Ticks} */
function evenTicks({ title, unit, isWhole }, [least, most], room, mayGrow) {
  const step = Math.max(roundStep((most - least) / room), isWhole ? 1 : 0);
  const [first, last] = mayGrow ? [Math.floor(least / step + 1e-6), Math.ceil(most / step - 1e-6)] : [Math.ceil(least / step - 1e-6), Math.floor(most / step + 1e-6)];
  const [size, symbol] = scaleOf(Math.max(-first, last) * step, UNITS[unit]);
  const text = (/** @type {number} */ value) => Number((value / size).toPrecision(10)).toLocaleString("en", { maximumFractionDigits: 12 });
  return {
    title: symbol ? `${title} (${symbol})` : title,
    extent: mayGrow ? [first * step, last * step] : [least, most],
    ticks: wholeNumbers(first, last).map((count) => [count * step, text(count * step)]),
  };
}

/** @param {Axis} axis @param {Extent} extent @param {number} room @param {boolean} mayGrow @returns {Ticks} */
function logarithmicTicks({ title, unit }, [least, most], room, mayGrow) {
  const powers = wholeNumbers(Math.floor(Math.log10(least)), Math.ceil(Math.log10(most)));
  const choices = [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]].map((factors) => {
    const all = powers.flatMap((power) => factors.map((factor) => factor * 10 ** power));
    const [low, high] = mayGrow ? [all.findLast((value) => value <= least * 1.001) ?? least, all.find((value) => value >= most) ?? most] : [least, most];
    return all.filter((value) => value >= low * 0.999 && value <= high * 1.001);
  });
  const values = choices.find((own) => own.length <= room + 1) ?? choices[3];
  const stride = Math.ceil(values.length / (room + 1));
  return {
    title,
    extent: mayGrow ? [values[0], values[values.length - 1]] : [least, most],
    ticks: values.filter((_, index) => index % stride === 0).map((value) => [value, inUnit(value, unit)]),
  };
}

/** @param {Axis} axis @param {Extent} extent @param {number} pixels @returns {Ticks} */
function namedTicks({ title, names = [] }, extent, pixels) {
  const shown = wholeNumbers(Math.max(0, Math.ceil(extent[0])), Math.min(names.length - 1, Math.floor(extent[1])));
  const stride = Math.ceil((shown.length * 50) / pixels);
  const short = shortNames(names, Math.max(6, Math.floor((pixels * stride) / shown.length / 7)));
  return { title, extent, ticks: shown.filter((_, place) => place % stride === 0).map((index) => [index, short[index]]) };
}

/** Puts the values of `extent` between two pixels.
 * @param {Axis} axis @param {Extent} extent @param {number} start @param {number} end
 * @param {boolean} isUpright Then it ends on ticks. */
function makeScale(axis, extent, start, end, isUpright) {
  const pixels = Math.abs(end - start);
  const room = Math.max(5, Math.floor(pixels / (isUpright ? 32 : 60)));
  const made = axis.names ? namedTicks(axis, extent, pixels) : (axis.isLog && (isUpright || extent[1] > 3 * extent[0]) ? logarithmicTicks : evenTicks)(axis, extent, Math.min(room, 10), isUpright);
  const [bend, unbend] = axis.isLog ? [Math.log, Math.exp] : [Number, Number];
  const [low, high] = made.extent.map((value) => bend(value));
  return {
    ...made,
    start,
    end,
    /** @param {number} value */
    pixelOf: (value) => start + (end - start) * Math.min(1, Math.max(0, (bend(axis.isLog ? Math.max(value, made.extent[0]) : value) - low) / (high - low))),
    /** @param {number} pixel */
    valueAt: (pixel) => unbend(low + ((high - low) * (pixel - start)) / (end - start)),
  };
}

/** @typedef {ReturnType<typeof makeScale>} Scale */
