// The reader's work: their events, what they have seen, and the files and storage that keep both.

const SHORTEST_S = 0.1;
const MOST_UNDONE = 200;
const STORAGE_KEY = `seizure-jax review ${DATA.key}`;
const STATES = ["undecided", "accepted", "rejected"];
const KINDS = ["sz", "sz_foc", "sz_gen"];

/** What the model marked, by number. An event whose number is not here was added by the reader. */
const marked = new Map(DATA.events.map((event) => [event.number, event]));
const asMarked = ({ number, start, stop }) => ({ number, start, stop, state: "undecided", kind: "sz" });

const work = {
  events: DATA.events.map(asMarked), // replaced whole at each change, so that `history` can share them
  history: [],
  seen: new Set(), // whole seconds that have been on the screen
  unsaved: false,
};

function isAdjusted(event) {
  const original = marked.get(event.number);
  return Boolean(original) && (original.start !== event.start || original.stop !== event.stop);
}

function decisionOf(event) {
  if (event.state !== "accepted") return event.state;
  return !marked.has(event.number) ? "added" : isAdjusted(event) ? "adjusted" : "accepted";
}

function inState(state) {
  return work.events.filter((event) => event.state === state);
}

/** The undecided events that a reader can judge here. Of the others, the page holds no EEG. */
function toDecide() {
  return inState("undecided").filter((event) => marked.get(event.number)?.held !== 0);
}

function setEvents(events) {
  work.history = [...work.history.slice(-MOST_UNDONE), work.events];
  work.events = [...events].sort((a, b) => a.start - b.start || a.number - b.number);
  work.unsaved = true;
  remember();
}

function putEvent(event) {
  setEvents([...work.events.filter((other) => other.number !== event.number), event]);
}

function newEvent(start, stop) {
  const number = Math.max(DATA.events.length + DATA.unlisted, ...work.events.map((event) => event.number)) + 1;
  return { number, start, stop, state: "accepted", kind: "sz" };
}

/** Back to what the model marked, which for an added event is nothing. */
function resetEvent({ number }) {
  if (marked.has(number)) putEvent(asMarked(marked.get(number)));
  else setEvents(work.events.filter((event) => event.number !== number));
}

/** Returns an event that the undoing changed, if one is left. */
function undo() {
  if (!work.history.length) return undefined;
  const later = new Set(work.events);
  work.events = work.history.pop();
  work.unsaved = true;
  remember();
  return work.events.find((event) => !later.has(event));
}

function isWithinRecording({ start, stop }) {
  return start >= 0 && stop - start >= SHORTEST_S / 2 && stop <= DATA.duration + SHORTEST_S;
}

function markSeen(start, stop) {
  for (const stretch of stretchesIn(start, stop)) {
    const [first, end] = [Math.max(start, stretch.start), Math.min(stop, stretch.stop)];
    for (let second = Math.round(first); second < Math.round(end); second++) work.seen.add(second);
  }
}

/** Whether both ends of an event have been on the screen. */
function wasSeen({ start, stop }) {
  return [start, stop].every((edge) => work.seen.has(Math.round(edge)) || work.seen.has(Math.round(edge) - 1));
}

function draft() {
  return JSON.stringify({ key: DATA.key, events: work.events, seen: [...work.seen], unsaved: work.unsaved });
}

/** Throws, and changes nothing, unless the text is a whole draft of this very page. */
function parseDraft(text) {
  const { key, events, seen, unsaved } = JSON.parse(text);
  if (key !== DATA.key) throw new Error("it belongs to another recording, or to other detections in this one");
  const isValid = (event) =>
    [event.number, event.start, event.stop].every(Number.isFinite) &&
    0 <= event.start && event.start < event.stop && STATES.includes(event.state) && KINDS.includes(event.kind);
  const numbers = new Set(events.map((event) => event.number));
  if (!events.every(isValid) || ![...marked.keys()].every((number) => numbers.has(number))) {
    throw new Error("it is damaged");
  }
  return { events, seen: new Set(seen), unsaved: Boolean(unsaved) };
}

// A browser may refuse storage, or have none left. The page still works, and asks before it closes on unsaved work.
function remember() {
  try {
    localStorage.setItem(STORAGE_KEY, draft());
  } catch {}
}

function recall() {
  try {
    Object.assign(work, parseDraft(localStorage.getItem(STORAGE_KEY)));
  } catch {}
}

/** SzCORE's columns and `reviewed`, with a row for each accepted event, or else one of background. */
function reviewedTable() {
  const hundredths = (seconds) => Math.round(100 * seconds);
  const row = (start, stop, eventType) => ({
    onset: (hundredths(start) / 100).toFixed(2),
    duration: ((hundredths(stop) - hundredths(start)) / 100).toFixed(2),
    eventType,
    dateTime: DATA.began,
    recordingDuration: DATA.duration.toFixed(2),
    reviewed: "yes",
  });
  const rows = inState("accepted").map((event) => row(event.start, event.stop, event.kind));
  const cells = (rows.length ? rows : [row(0, DATA.duration, "bckg")]).map((each) =>
    DATA.columns.map((column) => each[column] ?? "n/a"),
  );
  return [DATA.columns, ...cells].map((line) => `${line.join("\t")}\n`).join("");
}

function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  work.unsaved = false;
  remember();
}
