"""The page on which a person reviews one recording's detections."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.evaluation.marking import Marking, Trace
from seizure_jax.reports.drawing import BLUE, GREY, ORANGE, draw_traces, draw_weights, panels
from seizure_jax.reports.page import SYNTHETIC, Picture, Section, write_page
from seizure_jax.reports.tables import Cell, Table
from seizure_jax.runs.folder import RunFolder

DISCLAIMER = (
    "This is research software and no medical device. "
    "Its marks are model-labelled: they can be false, and seizures can be missed."
)
MOST_EVENTS_DRAWN = 100
_BEFORE_ONSET_S, _SHOWN_S = 5, 20
_POINTS = 2000


def write_review(
    path: Path,
    run: RunFolder,
    folds: Sequence[int],
    marking: Marking,
    reader: SignalReader,
    trace: Trace,
    events: Sequence[Event],
    doubts: Sequence[str],
) -> None:
    confidences = [trace.confidence(event) for event in events]
    rows: list[list[Cell]] = [
        [k + 1, clock(e.start_s), clock(e.stop_s), f"{e.stop_s - e.start_s:.1f}", f"{confidences[k]:.2f}"]
        for k, e in enumerate(events)
    ]
    listing = Table("Times count from the first sample", ["event", "start", "end", "seconds", "mean probability"], rows)
    nothing = f"No seizure was marked. The highest probability was {trace.probability.max():.2f}."
    sections = [Section("Probability over time", [_overview(trace, events, marking), listing if events else nothing])]
    for k in sorted(np.argsort(confidences)[::-1][:MOST_EVENTS_DRAWN]):
        title = f"Event {k + 1}: {clock(events[k].start_s)} to {clock(events[k].stop_s)}"
        sections.append(Section(title, [_event(events[k], reader, trace)]))

    used = f"fold {folds[0]}" if len(folds) == 1 else f"the mean of {len(folds)} folds"
    lead = (
        f"{clock(reader.file.duration_s)} of recording, marked by {run.config['model']['name']} ({used}) "
        f"at a threshold of {marking.threshold:g}. Events last at least {marking.min_seconds:g} s, "
        f"and those under {marking.gap_seconds:g} s apart are joined."
    )
    notices = [DISCLAIMER, *[SYNTHETIC] * run.is_synthetic, *doubts]
    if len(events) > MOST_EVENTS_DRAWN:
        notices.append(f"All {len(events)} events are listed, and the {MOST_EVENTS_DRAWN} most probable are drawn.")
    write_page(path, reader.file.path.name, lead, notices, sections)


def clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def _overview(trace: Trace, events: Sequence[Event], marking: Marking) -> Picture:
    """Each point is the highest probability in its share of the time, so that no peak is lost. Gaps stay blank."""
    end_s = trace.stop_s[-1]
    unit, unit_s = next(
        pair for pair in (("hours", 3600), ("minutes", 60), ("seconds", 1)) if end_s > 3 * pair[1] or pair[1] == 1
    )
    edges = np.linspace(0, end_s, _POINTS + 1)
    firsts, stops = np.searchsorted(trace.stop_s, edges[:-1], side="right"), np.searchsorted(trace.start_s, edges[1:])
    peaks = [
        trace.probability[first:stop].max() if first < stop else np.nan
        for first, stop in zip(firsts, stops, strict=True)
    ]
    with panels([10], 2.2) as (figure, (axes,)):
        axes.plot((edges[1:] + edges[:-1]) / 2 / unit_s, peaks, color=BLUE, linewidth=1)
        axes.axhline(marking.threshold, color=GREY, linestyle="--", linewidth=1)
        bars = [(event.start_s / unit_s, (event.stop_s - event.start_s) / unit_s) for event in events]
        axes.broken_barh(bars, (-0.02, 1.04), color=ORANGE, alpha=0.25)
        axes.set(xlabel=unit, ylabel="probability of seizure", xlim=(0, end_s / unit_s), ylim=(-0.02, 1.02))
        return Picture.of(figure, "Marked events are shaded. The dashed line is the threshold.")


def _event(event: Event, reader: SignalReader, trace: Trace) -> Picture:
    span, spec = reader.span_at(event.start_s), reader.spec
    start_s = max(span.start_s, event.start_s - _BEFORE_ONSET_S)
    (signal,) = reader.read_segments([(start_s, min(_SHOWN_S, span.stop_s - start_s))])
    weights = trace.channel_weights
    with panels([10] if weights is None else [7.3, 2.7], min(1.5 + 0.16 * len(spec.channels), 12)) as (figure, axes):
        draw_traces(axes[0], signal, start_s, spec.rate_hz, spec.channels)
        axes[0].axvspan(
            event.start_s, min(event.stop_s, start_s + len(signal) / spec.rate_hz), color=ORANGE, alpha=0.08
        )
        caption = "The start of the event, shaded, in the channels that the model read."
        if weights is not None:
            draw_weights(axes[1], weights[trace.during(event)].mean(axis=0), spec.channels)
            caption += " The weights are the model's attention over the event; they do not localise the seizure."
        return Picture.of(figure, caption)
