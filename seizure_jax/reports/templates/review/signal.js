// The EEG that the page holds: unpacking it, deriving a montage's rows, and filtering them.

const DATA = JSON.parse(document.getElementById("data").textContent);
const SETTLING_S = 10; // filters start this long before the page, so that it does not show their start

/** Unbroken runs of signal, in order: {start, stop, signals}, with a Float32Array of microvolts for each signal. */
const stretches = [];

/** Undoes `_packed` of excerpts.py. */
async function unpack(piece) {
  const text = atob(piece.data);
  const packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const inflated = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(inflated).arrayBuffer());
  return piece.steps.map((step, signal) => {
    const values = new Float32Array(piece.length);
    for (let i = 0, at = signal * piece.length, level = 0; i < piece.length; i++, at++) {
      const folded = bytes[at] | (bytes[bytes.length / 2 + at] << 8);
      level = ((level + ((folded >> 1) ^ -(folded & 1))) << 16) >> 16;
      values[i] = piece.offsets[signal] + level * step;
    }
    return values;
  });
}

async function loadSignal() {
  const runs = [];
  for (const piece of DATA.pieces) {
    if (!runs.length || Math.abs(runs.at(-1).stop - piece.start) > 0.5 / DATA.rate) {
      runs.push({ start: piece.start, parts: [] });
    }
    runs.at(-1).parts.push(await unpack(piece));
    runs.at(-1).stop = piece.start + piece.length / DATA.rate;
  }
  for (const { start, stop, parts } of runs) {
    const signals = parts[0].map((_, signal) => joined(parts.map((part) => part[signal])));
    stretches.push({ start, stop, signals });
  }
}

function joined(arrays) {
  const whole = new Float32Array(arrays.reduce((length, array) => length + array.length, 0));
  arrays.reduce((at, array) => (whole.set(array, at), at + array.length), 0);
  return whole;
}

function stretchesIn(start, stop) {
  return stretches.filter((stretch) => stretch.start < stop && start < stretch.stop);
}

/** A row's filtered microvolts, where a stretch and [start, stop] meet, and the time of the first. */
function rowSamples(stretch, row, start, stop, filters) {
  const index = (time) => clamp(Math.round((time - stretch.start) * DATA.rate), 0, stretch.signals[0].length);
  const [settling, first, end] = [index(start - SETTLING_S), index(start), index(stop + 1 / DATA.rate)];
  const values = new Float64Array(end - settling);
  for (const [signal, weight] of row.terms) {
    const source = stretch.signals[signal];
    for (let i = 0; i < values.length; i++) values[i] += weight * source[settling + i];
  }
  subtractMean(values);
  for (const section of filterSections(filters)) applySection(values, section);
  const shown = values.subarray(first - settling);
  if (!filters.lowCut) subtractMean(shown);
  return { start: stretch.start + first / DATA.rate, values: shown };
}

function subtractMean(values) {
  const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
  for (let i = 0; i < values.length; i++) values[i] -= mean;
}

/**
 * Sections [b0, b1, b2, a1, a2], by the bilinear transform. They run forwards only, as an EEG machine's do, so that
 * nothing shows before it happened: a first-order low cut, a second-order Butterworth high cut, and a notch.
 */
function filterSections({ lowCut, highCut, notch }) {
  const warped = (hertz) => Math.tan((Math.PI * hertz) / DATA.rate);
  const secondOrder = (k, damping, numerator) =>
    [...numerator, 2 * (k * k - 1), 1 - damping * k + k * k].map((value) => value / (1 + damping * k + k * k));
  const [low, high, mains] = [lowCut, highCut, notch].map(warped);
  return [
    lowCut && [1, -1, 0, low - 1, 0].map((value) => value / (1 + low)),
    highCut && secondOrder(high, Math.SQRT2, [high * high, 2 * high * high, high * high]),
    notch && secondOrder(mains, notchDamping(notch), [1 + mains ** 2, 2 * (mains ** 2 - 1), 1 + mains ** 2]),
  ].filter(Boolean);
}

/** For a notch 4 Hz wide, however near it lies to half the rate. */
function notchDamping(hertz) {
  return (2 * Math.tan((Math.PI * 4) / DATA.rate)) / Math.sin((2 * Math.PI * hertz) / DATA.rate);
}

function applySection(values, [b0, b1, b2, a1, a2]) {
  for (let i = 0, first = 0, second = 0; i < values.length; i++) {
    const input = values[i];
    values[i] = b0 * input + first;
    first = b1 * input - a1 * values[i] + second;
    second = b2 * input - a2 * values[i];
  }
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}
