// The two canvases: a page of EEG, and the overview of the whole recording.

const styled = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const COLOURS = Object.fromEntries(["ink", "quiet", "rule", "blue", "held", ...STATES].map((n) => [n, styled(n)]));
const SIDES = { left: "#14468c", right: "#a3231f", middle: COLOURS.ink, heart: "#1c6b4a" };
const DRIVER = "#7a4fb5";
const HEART_GAIN = 0.1;
// In pixels. From the top, the page has the events' headings, the probability, the traces and the times.
const [LEFT, RIGHT, HEADING, PROBABILITY, TIMES, LEAST_ROW] = [112, 22, 20, 30, 20, 16];
const CHAIN_GAP = 0.5; // in rows

/** Clears a canvas, at the screen's own resolution, and gives the means to draw the times [start, stop] on it. */
function sheet(canvas, start, stop) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  const x = (time) => LEFT + ((time - start) / (stop - start)) * (width - LEFT - RIGHT);
  return {
    pen, width, height, x,
    text(words, left, y, fillStyle = COLOURS.quiet, textAlign = "left", widest = width) {
      Object.assign(pen, { fillStyle, textAlign }).fillText(words, left, y, widest);
    },
    line(x0, y0, x1, y1, strokeStyle, lineWidth = 1, dashes = []) {
      const sharp = (value) => Math.floor(value) + (lineWidth % 2) / 2;
      Object.assign(pen, { strokeStyle, lineWidth }).setLineDash(dashes);
      pen.beginPath();
      pen.moveTo(sharp(x0), sharp(y0));
      pen.lineTo(sharp(x1), sharp(y1));
      pen.stroke();
      pen.setLineDash([]);
    },
    band(from, to, top, bottom, fillStyle, least = 0) {
      const [left, right] = [from, to].map((time) => Math.round(x(clamp(time, start, stop))));
      Object.assign(pen, { fillStyle }).fillRect(left, top, Math.max(right - left, least), bottom - top);
    },
  };
}

/** The time under the mouse, on a canvas that shows [start, stop]. */
function timeUnder(mouse, canvas, start, stop) {
  const share = (mouse.clientX - canvas.getBoundingClientRect().left - LEFT) / (canvas.clientWidth - LEFT - RIGHT);
  return clamp(start + clamp(share, 0, 1) * (stop - start), 0, DATA.duration);
}

/** Each row's baseline, and the distance between two. A montage of very many rows makes the page scroll. */
function layOutRows() {
  const slots = chains().flat().length + CHAIN_GAP * (chains().length - 1) + 1;
  const margins = HEADING + PROBABILITY + TIMES;
  byId("eeg").style.minHeight = `${margins + LEAST_ROW * slots}px`;
  const rowPx = (byId("eeg").clientHeight - margins) / slots;
  let count = 0;
  const rows = chains().flatMap((chain, index) =>
    chain.map((row) => ({ row, y: HEADING + PROBABILITY + rowPx * (++count + CHAIN_GAP * index) })),
  );
  return { rows, rowPx };
}

function drawPage() {
  const { rows } = layOutRows();
  const page = sheet(byId("eeg"), view.start, pageStop());
  const [top, bottom] = [HEADING + PROBABILITY, page.height - TIMES];
  const held = stretchesIn(view.start, pageStop());
  page.band(view.start, pageStop(), top, bottom, "#eceff2");
  for (const stretch of held) page.band(stretch.start, stretch.stop, top, bottom, "#fffef9");
  drawTimes(page, top, bottom);
  for (const probabilities of DATA.probabilities) drawProbability(page, probabilities, HEADING + 2, top - 1);
  drawThreshold(page, HEADING + 2, top - 1);
  for (const event of shownEvents()) if (event.start < pageStop() && view.start < event.stop) drawEvent(page, event, bottom);
  drawNames(page, rows);

  page.pen.save();
  page.pen.beginPath();
  page.pen.rect(LEFT, top, page.width - LEFT - RIGHT, bottom - top);
  page.pen.clip();
  for (const stretch of held) for (const { row, y } of rows) if (row.terms.length) drawTrace(page, stretch, row, y);
  page.pen.restore();

  if (held.length) drawScale(page, bottom);
  else page.text("This page holds no EEG here. The arrow keys go on to where it does.", page.width / 2, top + 60, COLOURS.ink, "center");
  page.line(page.x(view.cursor), HEADING, page.x(view.cursor), bottom, COLOURS.ink, 1, [2, 3]);
  page.text(`cursor ${clock(view.cursor, 1)}`, 10, HEADING / 2 + 1);
}

function drawTimes(page, top, bottom) {
  const every = view.seconds <= 15 ? 1 : view.seconds <= 30 ? 2 : 5;
  for (let second = view.start; second <= pageStop(); second++) {
    const x = page.x(second);
    for (let fifth = 1; fifth < 5 && view.seconds <= 15 && second < pageStop(); fifth++) {
      page.line(page.x(second + fifth / 5), top, page.x(second + fifth / 5), bottom, "#0000000a");
    }
    page.line(x, top, x, bottom + 3, "#00000029");
    if (second % every === 0 && x > LEFT + 12 && second < pageStop()) page.text(clock(second), x, bottom + 12, COLOURS.quiet, "center");
  }
  if (DATA.began) page.text(`clock ${timeOfDay(view.start)}`, 10, bottom + 12, COLOURS.ink);
}

function drawProbability(page, { start, step, values }, top, bottom) {
  values.forEach((value, index) => {
    const [from, to] = [start + index * step, start + (index + 1) * step];
    if (page.x(to) <= LEFT || page.x(from) >= page.width - RIGHT) return;
    if (value === null) page.band(from, to, top, bottom, "#eceff2");
    else page.band(from, to, bottom - Math.max(1, ((bottom - top) * value) / 100), bottom, "#7fadd6", 1);
  });
}

function drawThreshold(page, top, bottom) {
  const y = bottom - (bottom - top) * DATA.threshold;
  page.line(LEFT, y, page.width - RIGHT, y, COLOURS.quiet, 1, [4, 4]);
  page.text("probability", 10, (top + bottom) / 2);
}

function drawEvent(page, event, bottom) {
  const [colour, isChosen] = [COLOURS[event.state], event.number === view.chosen];
  page.band(event.start, event.stop, HEADING + PROBABILITY, bottom, `${colour}14`);
  page.band(event.start, event.stop, 2, HEADING, isChosen ? colour : `${colour}88`);
  for (const edge of [event.start, event.stop].filter((time) => view.start <= time && time <= pageStop())) {
    page.line(page.x(edge), 2, page.x(edge), bottom, colour, isChosen ? 2 : 1);
  }
  const left = Math.max(page.x(event.start), LEFT);
  const room = Math.min(page.x(event.stop), page.width - RIGHT) - left - 12;
  const words = [`Event ${event.number}, ${decisionOf(event)}`, `${event.number}`];
  page.text(words.find((each) => page.pen.measureText(each).width < room) ?? "", left + 6, HEADING / 2 + 2, "#fff");
}

/** Beside the name of each channel that the model read is a bar for how much it drove the chosen event. */
function drawNames(page, rows) {
  const drivers = driversOf(chosenEvent());
  for (const { row, y } of rows) {
    page.text(row.name, 10, y, row.terms.length ? SIDES[row.side] : COLOURS.held, "left", LEFT - 44);
    if (!row.terms.length) page.text("not in this file", LEFT + 8, y, COLOURS.held);
    const driver = drivers.find(({ name }) => name.toUpperCase() === row.name.toUpperCase());
    if (driver) page.line(LEFT - 4 - 26 * driver.length, y, LEFT - 4, y, DRIVER, 6);
  }
}

function drawTrace({ pen, x }, stretch, row, y) {
  const { start, values } = rowSamples(stretch, row, view.start, pageStop(), view);
  const pxPerMicrovolt = ((row.side === "heart" ? HEART_GAIN : 1) * PX_PER_MM) / view.sensitivity;
  Object.assign(pen, { strokeStyle: SIDES[row.side], lineWidth: 0.9 }).beginPath();
  // A canvas counts downwards, which puts negative up, as EEG is read.
  values.forEach((value, index) => pen.lineTo(x(start + index / DATA.rate), y + value * pxPerMicrovolt));
  pen.stroke();
}

/** A centimetre's worth of microvolts, in the margin, where it hides no trace. */
function drawScale(page, bottom) {
  const [x, top] = [page.width - RIGHT / 2, bottom - 10 * PX_PER_MM];
  page.line(x, top, x, bottom, COLOURS.ink, 2);
  page.pen.save();
  page.pen.translate(x, top - 6);
  page.pen.rotate(-Math.PI / 2);
  page.text(`${Number((10 * view.sensitivity).toPrecision(3))} µV`, 0, 0, COLOURS.ink);
  page.pen.restore();
}

function drawOverview() {
  const whole = sheet(byId("overview"), 0, DATA.duration);
  const [top, bottom] = [14, whole.height - 28];
  drawProbability(whole, { start: 0, step: DATA.duration / DATA.overview.length, values: DATA.overview }, top, bottom);
  drawThreshold(whole, top, bottom);
  for (const event of shownEvents()) whole.band(event.start, event.stop, 4, top - 3, COLOURS[event.state], 3);
  for (const stretch of stretches) whole.band(stretch.start, stretch.stop, bottom + 3, bottom + 8, COLOURS.held, 1);
  for (const second of work.seen) whole.band(second, second + 1, bottom + 3, bottom + 8, COLOURS.ink, 1);
  whole.band(view.start, pageStop(), 2, bottom + 10, "#1d263038", 2);
  whole.text("events", 10, 8);

  const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400];
  const step = steps.find((seconds) => DATA.duration / seconds <= 12) ?? 86400 * Math.ceil(DATA.duration / 86400 / 12);
  for (let time = 0; whole.x(time) < whole.width - 30; time += step) {
    whole.line(whole.x(time), bottom + 9, whole.x(time), bottom + 13, COLOURS.quiet);
    whole.text(clock(time), whole.x(time), bottom + 20, COLOURS.quiet, "center");
  }
}
