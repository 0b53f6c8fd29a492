// The page's text: the settings, the list of events, the chosen one, and what saving will mean.
// Names reach the page as text nodes only, and never as markup.

const DRIVERS_SHOWN = 5;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function say(words) {
  Object.assign(byId("message"), { textContent: words, hidden: !words });
}

/** The channels that drove an event, the strongest first, each with its share, and that against the strongest's. */
function driversOf(event) {
  const drivers = (marked.get(event?.number)?.drivers ?? []).filter(([, share]) => share > 0);
  if (drivers.length > 2 && drivers[0][1] === drivers.at(-1)[1]) return []; // equal shares mean that none stood out
  return drivers.map(([name, share]) => ({ name, share, length: share / drivers[0][1] }));
}

function show() {
  markSeen(view.start, pageStop());
  for (const name in SETTINGS) byId(name).value = view[name];
  const decided = work.events.length - inState("undecided").length;
  byId("progress").textContent = `${decided} of ${work.events.length} decided${work.unsaved ? ", not saved" : ""}`;
  byId("undo").disabled = !work.history.length;
  showChosen();
  showList();
  drawPage();
  drawOverview();
}

function showChosen() {
  const event = chosenEvent();
  byId("event").hidden = !event;
  if (!event) return;
  byId("event").className = event.state;
  byId("event-title").textContent = `Event ${event.number}: ${(event.stop - event.start).toFixed(1)} s, ${decisionOf(event)}`;
  for (const edge of ["start", "stop"]) byId(edge).value = clock(event[edge], 2);
  byId("kind").value = event.kind;

  const drivers = driversOf(event).slice(0, DRIVERS_SHOWN);
  byId("drivers").replaceChildren(
    ...drivers.flatMap(({ name, share, length }) => [
      element("span", {}, name),
      element("i", { style: `width: ${100 * length}%` }),
      element("span", {}, `${Math.round(100 * share)}%`),
    ]),
  );
  byId("drivers-note").textContent = driversNote(marked.get(event.number), drivers);
}

function driversNote(original, drivers) {
  if (!original) return "";
  if (!original.drivers.length) return "The channels that drove an event are worked out for the likeliest events only.";
  if (!drivers.length) return "No one channel drove this event.";
  return "Each channel's share in the model's score. It says what the model used, not where a seizure began.";
}

let listed = {}; // what the list was last built from: it can be long, and paging does not change it

function showList() {
  if (listed.events === work.events && listed.chosen === view.chosen) return;
  listed = { events: work.events, chosen: view.chosen };
  const rows = work.events.map((event) => {
    const { probability, held = 1 } = marked.get(event.number) ?? {};
    const lack = held === 0 ? " (no EEG)" : held < 1 ? " (part of EEG)" : "";
    const cells = [
      event.number, clock(event.start), (event.stop - event.start).toFixed(1), probability?.toFixed(2) ?? "",
      decisionOf(event) + lack,
    ];
    const className = event.state + (event.number === view.chosen ? " chosen" : "");
    return element("tr", { className }, ...cells.map((cell) => element("td", {}, cell)));
  });
  byId("events").replaceChildren(...rows);
  byId("events").querySelector(".chosen")?.scrollIntoView({ block: "nearest" });
}

/** A reviewed file says that all else is background. So every event needs a decision, and what was not seen, a yes. */
function showSaving() {
  const [accepted, rejected, undecided] = [inState("accepted"), inState("rejected"), toDecide()];
  const seizureSeconds = accepted.reduce((sum, event) => sum + event.stop - event.start, 0);
  byId("summary").textContent =
    `The file will hold ${counted(accepted.length, "seizure")}, of ${seizureSeconds.toFixed(1)} s in all. ` +
    `You rejected ${counted(rejected.length, "event")}. All time outside the seizures counts as background.`;

  byId("undecided").hidden = !undecided.length;
  byId("undecided-text").textContent =
    `Still to decide: ${counted(undecided.length, "event")}. Until then, you can save only a draft.`;

  const leftOut = DATA.unlisted + inState("undecided").length - undecided.length;
  byId("left-out").hidden = !leftOut;
  byId("left-out-text").textContent =
    `Nobody has decided ${counted(leftOut, "event")} whose EEG did not fit on this page. Count that as background.`;

  const unread = [...accepted, ...rejected].filter((event) => !wasSeen(event)).length;
  byId("unseen").hidden = !unread && work.seen.size >= Math.floor(DATA.recorded);
  byId("unseen-text").textContent =
    `You have seen ${clock(work.seen.size)} of the ${clock(DATA.recorded)} here` +
    (unread ? `, and not both ends of ${counted(unread, "event")} that you decided. ` : ". ") +
    "A seizure that the model missed in the rest would be learnt as background. I accept that, or have read the rest elsewhere.";

  const isAgreed = (id) => byId(id).hidden || byId(`${id}-agreed`).checked;
  byId("save-reviewed").disabled = undecided.length > 0 || !isAgreed("left-out") || !isAgreed("unseen");
}
