// What is on the screen: the page's place in the recording, its settings, the cursor and the chosen event.

const byId = (id) => document.getElementById(id);
const PX_PER_MM = 96 / 25.4;
const LEAD_IN = 0.3; // the share of the page that comes before the time that it was sent to

const inHertz = (hertz) => (hertz ? `${hertz} Hz` : "off");
const SETTINGS = {
  montage: { choices: DATA.montages.map((_, index) => index), label: (index) => DATA.montages[index].name },
  sensitivity: { choices: [1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200], label: (size) => `${size} µV/mm` },
  lowCut: { choices: [0, 0.1, 0.3, 0.5, 1, 1.6, 3, 5], label: inHertz },
  highCut: { choices: [0, 15, 30, 35, 50, 70, 100].filter((hertz) => hertz < DATA.rate / 2), label: inHertz },
  notch: { choices: [0, 50, 60], label: inHertz },
  seconds: { choices: [2, 5, 10, 15, 20, 30, 60], label: (seconds) => `${seconds} s` },
};

const view = {
  start: 0,
  cursor: 0,
  chosen: null, // an event's number
  dragged: null, // an event as it would be if the mouse let go now
  montage: 0,
  sensitivity: 7,
  lowCut: 1,
  highCut: SETTINGS.highCut.choices.includes(70) ? 70 : 0,
  notch: 0,
  seconds: 10,
};

const pageStop = () => view.start + view.seconds;
const chosenEvent = () => work.events.find((event) => event.number === view.chosen);
const chains = () => DATA.montages[view.montage].chains;

function shownEvents() {
  if (!view.dragged) return work.events;
  return [...work.events.filter((event) => event.number !== view.dragged.number), view.dragged];
}

/** The cursor keeps its place on the screen. */
function startPageAt(time) {
  const start = clamp(Math.round(time), 0, Math.max(0, Math.ceil(DATA.duration - view.seconds)));
  view.cursor = clamp(start + clamp(view.cursor - view.start, 0, view.seconds), 0, DATA.duration);
  view.start = start;
}

function goTo(time) {
  startPageAt(time - LEAD_IN * view.seconds);
  view.cursor = clamp(time, 0, DATA.duration);
}

/** A turn that would land where the page holds no EEG goes on to the next that it does hold. */
function turn(seconds) {
  const start = view.start + seconds;
  if (stretchesIn(start, start + view.seconds).length) return startPageAt(start);
  const beyond = seconds > 0 ? stretches.find((s) => s.start >= start) : stretches.findLast((s) => s.stop <= start);
  if (beyond) startPageAt(seconds > 0 ? Math.floor(beyond.start) : Math.ceil(beyond.stop) - view.seconds);
}

function moveCursor(seconds) {
  const time = clamp(Math.round(100 * (view.cursor + seconds)) / 100, 0, DATA.duration);
  if (time < view.start || time > pageStop()) startPageAt(time - view.seconds / 2);
  view.cursor = time;
}

function choose(event) {
  if (!event) return;
  view.chosen = event.number;
  goTo(event.start);
}

function stepSetting(name, step, wraps) {
  const { choices } = SETTINGS[name];
  const index = choices.indexOf(view[name]) + step;
  view[name] = choices[wraps ? (index + choices.length) % choices.length : clamp(index, 0, choices.length - 1)];
}

/** The usual 7 µV/mm, unless the first event's traces would then run into each other, or lie flat. */
function fitSensitivity(rowPx) {
  const [start, stop] = [view.start, view.start + 60];
  const sizes = stretchesIn(start, stop)
    .flatMap((stretch) =>
      chains().flat().filter((row) => row.side !== "heart").map((row) => rowSamples(stretch, row, start, stop, view)),
    )
    .map(({ values }) => Math.sqrt(values.reduce((sum, value) => sum + value * value, 0) / values.length))
    .filter((size) => size > 0)
    .sort((a, b) => a - b);
  if (!sizes.length) return;
  const wanted = (2 * sizes[sizes.length >> 1]) / (rowPx / PX_PER_MM);
  const { choices } = SETTINGS.sensitivity;
  if (wanted < choices[0] / 5 || wanted > choices.at(-1)) {
    // Far from any EEG, as when the file states the wrong unit: the choices move to where the signal is.
    const factor = 10 ** Math.round(Math.log10(wanted / 10));
    choices.forEach((size, index) => (choices[index] = Number((size * factor).toPrecision(3))));
  } else if (wanted > 2 && wanted < view.sensitivity) return;
  view.sensitivity = choices.find((size) => size >= wanted);
}

function clock(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  const minutes = String(Math.floor(rounded / 60) % 60).padStart(2, "0");
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${Math.floor(rounded / 3600)}:${minutes}:${rest}`;
}

/** Seconds, minutes:seconds or hours:minutes:seconds. Anything else is NaN. */
function parseClock(text) {
  if (!/^(\d+:){0,2}\d+([.,]\d*)?$/.test(text.trim())) return NaN;
  return text.replace(",", ".").split(":").reduce((seconds, part) => 60 * seconds + Number(part), 0);
}

function timeOfDay(seconds) {
  return clock((parseClock(DATA.began.slice(-8)) + Math.floor(seconds)) % 86400).padStart(8, "0");
}
