// Keys, mouse and buttons, and the page's start.

const REVIEWED_NAME = `${DATA.stem}_reviewed.tsv`;
const ADDED_S = 10;
const GRIP_PX = 6;

/** A handler that does something, and then shows the result. */
const acting = (action) => (input) => {
  say("");
  action(input);
  show();
};

/** Changes the chosen event. One that is out of sight comes into view first, so that none is decided by mistake. */
function withChosen(change) {
  const event = chosenEvent();
  if (!event) return say("Choose an event first, or add one.");
  if (event.stop + 60 < view.start || pageStop() < event.start - 60) {
    choose(event);
    return say(`Nothing was changed: event ${event.number} is the chosen one, and was far from the page. Here it is.`);
  }
  change(event);
}

function adjust(event, changes) {
  const adjusted = { ...event, ...changes, state: "accepted" };
  if (isWithinRecording(adjusted)) putEvent(adjusted);
  else say(`An event must start before it ends, between 0:00:00 and ${clock(DATA.duration, 2)}.`);
}

function setEdge(edge) {
  if (chosenEvent()) adjust(chosenEvent(), { [edge]: view.cursor });
  else say("Choose an event first, or add one.");
}

function add() {
  const start = clamp(view.cursor, 0, DATA.duration - SHORTEST_S);
  const event = newEvent(start, Math.min(start + ADDED_S, DATA.duration));
  putEvent(event);
  view.chosen = event.number;
}

function chooseNeighbour(step) {
  const index = work.events.indexOf(chosenEvent());
  if (index >= 0) return choose(work.events[index + step]);
  choose(step > 0 ? work.events.find((e) => e.start >= view.cursor) : work.events.findLast((e) => e.start < view.cursor));
}

function chooseUndecided() {
  const undecided = toDecide();
  choose(undecided.find((event) => event.start > (chosenEvent()?.start ?? -1)) ?? undecided[0]);
}

function goToNearMiss(time) {
  if (time === undefined) return;
  view.chosen = null;
  goTo(time);
}

function openSaving() {
  byId("left-out-agreed").checked = byId("unseen-agreed").checked = false;
  showSaving();
  byId("saving").showModal();
}

const BUTTONS = {
  "page-back": () => turn(-view.seconds),
  "page-on": () => turn(view.seconds),
  previous: () => chooseNeighbour(-1),
  next: () => chooseNeighbour(1),
  add,
  undo: () => choose(undo()),
  accept: () => withChosen((event) => putEvent({ ...event, state: "accepted" })),
  reject: () => withChosen((event) => putEvent({ ...event, state: "rejected" })),
  reset: () => withChosen(resetEvent),
  help: () => byId("keys").showModal(),
  "close-keys": () => byId("keys").close(),
  save: openSaving,
  "close-saving": () => byId("saving").close(),
  "to-undecided": () => {
    byId("saving").close();
    choose(toDecide()[0]);
  },
  "save-reviewed": () => {
    download(REVIEWED_NAME, reviewedTable(), "text/tab-separated-values");
    byId("saving").close();
  },
  "save-draft": () => {
    download(`${DATA.stem}_draft.json`, draft(), "application/json");
    byId("saving").close();
  },
  "open-draft": () => byId("draft-file").click(),
};

const cycling = (name) => (shift) => stepSetting(name, shift ? -1 : 1, true);
const KEYS = {
  arrowleft: (shift) => turn(shift ? -1 : -view.seconds),
  arrowright: (shift) => turn(shift ? 1 : view.seconds),
  pageup: BUTTONS["page-back"],
  pagedown: BUTTONS["page-on"],
  arrowup: () => stepSetting("sensitivity", -1),
  arrowdown: () => stepSetting("sensitivity", 1),
  "+": () => stepSetting("seconds", 1),
  "=": () => stepSetting("seconds", 1),
  "-": () => stepSetting("seconds", -1),
  m: cycling("montage"),
  l: cycling("lowCut"),
  h: cycling("highCut"),
  f: cycling("notch"),
  n: (shift) => (shift ? chooseUndecided() : chooseNeighbour(1)),
  p: BUTTONS.previous,
  home: () => goTo(chosenEvent()?.start ?? 0),
  end: () => goTo(chosenEvent()?.stop ?? DATA.duration),
  g: () => goToNearMiss(DATA.nearMisses.find((time) => time > view.cursor) ?? DATA.nearMisses[0]),
  a: BUTTONS.accept,
  r: BUTTONS.reject,
  u: BUTTONS.reset,
  ",": () => moveCursor(-0.1),
  ".": () => moveCursor(0.1),
  j: () => moveCursor(-1),
  k: () => moveCursor(1),
  s: () => setEdge("start"),
  e: () => setEdge("stop"),
  i: add,
  z: BUTTONS.undo,
  "?": BUTTONS.help,
};

function onKey(press) {
  const key = press.key.toLowerCase();
  if (document.querySelector("dialog[open]") || press.altKey) return;
  const isInField = press.target.matches("input") || (press.target.matches("select") && key.length > 1);
  const action = press.ctrlKey || press.metaKey ? { s: openSaving, z: !isInField && KEYS.z }[key] : !isInField && KEYS[key];
  if (!action) return;
  press.preventDefault();
  if (press.target.matches("input")) press.target.blur(); // what was typed there counts
  acting(action)(press.shiftKey);
}

const timeOnPage = (mouse) => Math.round(100 * timeUnder(mouse, byId("eeg"), view.start, pageStop())) / 100;
const gripSeconds = () => (GRIP_PX * view.seconds) / byId("eeg").clientWidth;

/** What a drag from here would take hold of: an event's start, its stop, the whole of it, or nothing. */
function gripAt(mouse) {
  const time = timeOnPage(mouse);
  for (const event of [chosenEvent(), ...work.events].filter(Boolean)) {
    const part = ["start", "stop"].find((edge) => Math.abs(event[edge] - time) <= gripSeconds());
    if (part) return { event, part, time };
  }
  const event = work.events.findLast((each) => each.start <= time && time <= each.stop);
  return { event, part: event && mouse.offsetY < HEADING ? "whole" : null, time };
}

function draggedTo({ event, part, time: from }, to) {
  if (!part) return newEvent(Math.min(from, to), Math.max(from, to));
  const shift = clamp(to - from, -event.start, DATA.duration - event.stop);
  const changes = {
    start: { start: clamp(to, 0, event.stop - SHORTEST_S) },
    stop: { stop: clamp(to, event.start + SHORTEST_S, DATA.duration) },
    whole: { start: event.start + shift, stop: event.stop + shift },
  };
  return { ...event, ...changes[part], state: "accepted" };
}

function listenToPage(canvas) {
  let grip = null;
  canvas.onpointerdown = (mouse) => {
    if (mouse.button !== 0 || mouse.offsetX < LEFT - GRIP_PX) return;
    document.activeElement.blur();
    grip = gripAt(mouse);
    canvas.setPointerCapture(mouse.pointerId);
  };
  canvas.onpointermove = (mouse) => {
    if (!grip) {
      canvas.style.cursor = { start: "ew-resize", stop: "ew-resize", whole: "grab" }[gripAt(mouse).part] ?? "crosshair";
    } else if (view.dragged || Math.abs(timeOnPage(mouse) - grip.time) > gripSeconds()) {
      view.cursor = timeOnPage(mouse);
      view.dragged = draggedTo(grip, view.cursor);
      drawPage();
    }
  };
  canvas.onpointerup = acting((mouse) => {
    if (!grip) return;
    if (view.dragged && isWithinRecording(view.dragged)) putEvent(view.dragged);
    view.cursor = timeOnPage(mouse);
    view.chosen = (view.dragged ?? grip.event)?.number ?? view.chosen;
    grip = view.dragged = null;
  });
  canvas.onpointercancel = acting(() => (grip = view.dragged = null));
}

function listenToOverview(canvas) {
  canvas.onpointerdown = acting((mouse) => {
    const time = timeUnder(mouse, canvas, 0, DATA.duration);
    const reach = (GRIP_PX * DATA.duration) / canvas.clientWidth;
    const near = ({ start, stop }) => start - reach <= time && time <= stop + reach;
    // On a long recording a pixel is minutes wide, so a click near an event, or near held EEG, goes to it.
    const [event, stretch] = [work.events.find(near), stretches.find(near)];
    if (event) view.chosen = event.number;
    const target = reach > view.seconds ? (event ?? stretch) : null;
    goTo(target && (time < target.start || time > target.stop || target.stop - target.start < reach) ? target.start : time);
  });
}

async function openDraft(input) {
  const [file] = input.files;
  byId("saving").close();
  try {
    const { events, seen } = parseDraft(await file.text());
    work.seen = new Set([...work.seen, ...seen]);
    setEvents(events);
    say(`${file.name} is open. Undo brings back what was here.`);
  } catch (error) {
    const cause = error.name === "Error" ? error.message : "it is no draft";
    say(`${file.name} was not opened: ${cause}.`);
  }
  input.value = "";
  show();
}

let usesKeyboard = false;

/** A changed field gives the keys back to the page, unless it is a list that the keys are stepping through. */
function onChange(id, action) {
  byId(id).onchange = acting(({ target }) => {
    action(target.value);
    if (!usesKeyboard || target.matches("input")) target.blur();
  });
}

function listen() {
  for (const [id, action] of Object.entries(BUTTONS)) byId(id).onclick = acting(action);
  for (const [name, { choices, label }] of Object.entries(SETTINGS)) {
    byId(name).append(...choices.map((value) => element("option", { value }, label(value))));
    onChange(name, (value) => (view[name] = Number(value)));
  }
  for (const edge of ["start", "stop"]) onChange(edge, (text) => adjust(chosenEvent(), { [edge]: parseClock(text) }));
  onChange("kind", (kind) => adjust(chosenEvent(), { kind }));
  byId("events").onclick = acting(({ target }) => choose(work.events[target.closest("tr")?.sectionRowIndex]));
  byId("near-misses").hidden = !DATA.nearMisses.length;
  byId("near-misses").append(
    ...DATA.nearMisses.map((time) => element("button", { onclick: acting(() => goToNearMiss(time)) }, clock(time))),
  );
  byId("left-out-agreed").onchange = byId("unseen-agreed").onchange = showSaving;
  byId("draft-file").onchange = ({ target }) => openDraft(target);
  listenToPage(byId("eeg"));
  listenToOverview(byId("overview"));
  addEventListener("keydown", (press) => {
    usesKeyboard = true;
    onKey(press);
  });
  addEventListener("pointerdown", () => (usesKeyboard = false));
  addEventListener("hashchange", acting(chooseLinked));
  addEventListener("beforeunload", (leaving) => work.unsaved && leaving.preventDefault());
  // The same page in another tab: follow its decisions, or the next one here would overwrite them.
  addEventListener("storage", ({ key }) => key === STORAGE_KEY && acting(recall)());
  new ResizeObserver(() => (drawPage(), drawOverview())).observe(byId("paper"));
}

/** The index links to page.html#event=3. */
function chooseLinked() {
  choose(work.events.find((event) => location.hash === `#event=${event.number}`));
}

async function begin() {
  await loadSignal();
  recall();
  if (work.events.some((event) => event.state !== "undecided")) say("Your earlier decisions are back, from this browser.");
  goTo(DATA.nearMisses[0] ?? 0);
  choose(toDecide()[0] ?? work.events[0]);
  chooseLinked();
  fitSensitivity(layOutRows().rowPx);
  byId("file-name").textContent = REVIEWED_NAME;
  listen();
  show();
}

begin().catch((error) => say(`This browser cannot show the page (${error.message}). Try a newer one.`));
