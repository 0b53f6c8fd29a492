"""The page on which a person reviews one recording's detections. Its script is in templates/review."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.writers import REVIEWED_COLUMNS
from seizure_jax.eeg.signals.formats import recording_stem
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.reports.page import SYNTHETIC, template_text, write_template
from seizure_jax.reports.review import excerpts
from seizure_jax.reports.review.montages import Derivation, Montage, montages_of
from seizure_jax.runs.folder import RunFolder

DISCLAIMER = (
    "This is research software and no medical device. "
    "Its events are model-labelled: they can be false, and seizures can be missed."
)
MOST_EVENTS_LISTED = 1000
_OVERVIEW_POINTS = 2000
_SCRIPTS = ("signal", "decisions", "view", "drawing", "panels", "controls")


def write_review(
    path: Path,
    run: RunFolder,
    folds: Sequence[int],
    post_processing: PostProcessing,
    reader: SignalReader,
    trace: Trace,
    events: Sequence[Event],
    doubts: Sequence[str],
    attributions: Sequence[Mapping[str, float]] = (),
) -> None:
    """Writes one offline file, whose size is bounded whatever the recording and its events.

    Args:
        attributions: For each event, each channel's share of its probability; empty where that was not worked out.
    """
    file, montages = reader.file, montages_of(reader)
    derivations = [derivation for montage in montages for derivation in montage.derivations]
    signals = list(dict.fromkeys(label for derivation in derivations for label, _ in derivation.terms))
    confidences = [trace.confidence(event) for event in events]
    listed = likeliest(confidences)[:MOST_EVENTS_LISTED]
    cells = Trace(*trace.cells(), trace.probability)
    selection = excerpts.select([events[k] for k in listed], cells, file.duration_s, len(signals))
    shares = {k: selection.share_of(events[k]) for k in listed}
    shown = SignalReader(file, SignalSpec(tuple(signals), selection.rate_hz), reader.unit)
    data: dict[str, Any] = {
        "stem": recording_stem(file.path),
        "duration": file.duration_s,
        "recorded": sum(span.stop_s - span.start_s for span in file.spans),
        "began": f"{file.start:%Y-%m-%d %H:%M:%S}" if file.start else None,
        "columns": REVIEWED_COLUMNS,
        "threshold": post_processing.threshold,
        "overview": excerpts.peaks(cells, np.linspace(0, file.duration_s, _OVERVIEW_POINTS + 1)),
        "events": [
            {
                "number": k + 1,
                "start": events[k].start_s,
                "stop": events[k].stop_s,
                "probability": round(confidences[k], 4),
                "held": round(shares[k], 4),
                "drivers": _rounded_shares(attributions[k]) if attributions else [],
            }
            for k in sorted(listed)
        ],
        "unlisted": len(events) - len(listed),
        "nearMisses": selection.near_misses_s,
        "montages": [_described(montage, signals) for montage in montages],
        "rate": selection.rate_hz,
        "probabilities": excerpts.probabilities(selection, cells),
        "pieces": list(excerpts.packed_chunks(selection, shown)),
    }
    # The browser keeps decisions under this key. Two patients' files may share a name, but not their signal.
    identity = data["stem"], file.duration_s, [(e.start_s, e.stop_s) for e in events], data["pieces"][:1]
    data["key"] = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]

    script = '"use strict";\n' + "\n".join(template_text(f"review/{name}.js") for name in _SCRIPTS)
    notices = [SYNTHETIC] if run.is_synthetic else []
    notices += [*doubts, *_left_out(len(events), list(shares.values()))]
    nothing_found = f"No seizure was detected. The highest probability was {trace.probability.max():.2f}."
    write_template(
        path,
        "review/review.html",
        title=file.path.name,
        lead=_lead(run, folds, post_processing, file.duration_s),
        disclaimer=DISCLAIMER,
        notices=notices,
        contents=_contents(selection, file.duration_s),
        nothing=None if events else nothing_found,
        plain=[f"Event {k + 1}: {clock(events[k].start_s)} to {clock(events[k].stop_s)}" for k in sorted(listed)],
        data=data,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def likeliest(confidences: Sequence[float]) -> list[int]:
    """The events' indices, from the highest confidence down."""
    return np.argsort(-np.array(confidences), kind="stable").tolist()


def clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def _rounded_shares(attribution: Mapping[str, float]) -> list[tuple[str, float]]:
    return [(channel, round(float(share), 3)) for channel, share in attribution.items()]


def _described(montage: Montage, signals: Sequence[str]) -> dict[str, Any]:
    """The montage as the page's script reads it, with each signal given by its index."""

    def described(derivation: Derivation) -> dict[str, Any]:
        terms = [(signals.index(label), weight) for label, weight in derivation.terms]
        return {"name": derivation.name, "side": derivation.side, "terms": terms}

    return {"name": montage.name, "chains": [list(map(described, chain)) for chain in montage.chains]}


def _lead(run: RunFolder, folds: Sequence[int], post_processing: PostProcessing, duration_s: float) -> str:
    used = f"fold {folds[0]}" if len(folds) == 1 else f"the mean of {len(folds)} folds"
    gap_s = post_processing.gap_seconds
    joined = f", and those under {gap_s:g} s apart are joined" if gap_s else ""
    return (
        f"{clock(duration_s)} of recording, assessed by {run.name} ({run.config['model']['name']}, {used}) "
        f"at a threshold of {post_processing.threshold:g}. Events last at least {post_processing.min_seconds:g} s"
        f"{joined}."
    )


def _contents(selection: excerpts.Selection, duration_s: float) -> str:
    rate = f"at {selection.rate_hz} Hz"
    if len(selection.seconds) >= duration_s:
        return f"This page holds the whole recording, {rate}."
    peaks = ", and other peaks of probability" if selection.near_misses_s else ""
    return (
        f"This page holds {clock(len(selection.seconds))} of the {clock(duration_s)}, {rate}: "
        f"events with {selection.around_s} s on each side{peaks}."
    )


def _left_out(detected: int, shares: Sequence[float]) -> list[str]:
    notices = []
    if detected > len(shares):
        notices.append(
            f"Of {detected} events, only the {len(shares)} likeliest are listed. The events file has them all."
        )
    counts = {"left out": shares.count(0), "held only in part": sum(0 < share < 1 for share in shares)}
    if lacks := [f"the EEG of {count} events is {how}" for how, count in counts.items() if count]:
        notices.append(
            f"To keep this page small, {', and '.join(lacks)}. "
            "The list says which. See them in your own viewer, or detect again at a higher threshold."
        )
    return notices
