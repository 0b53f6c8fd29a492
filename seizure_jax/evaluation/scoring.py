"""Event scoring: OVLP and TAES as Temple's nedc_eeg_eval 6.0.0 computes them, and SzCORE through `timescoring`."""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from seizure_jax.eeg.events import Event, check_lengths
from seizure_jax.errors import UserError
from seizure_jax.evaluation.intervals import count_interval, ratio_interval

RATES = ("sensitivity", "precision", "f1", "fa_per_24h")


@dataclasses.dataclass(frozen=True)
class Counts:
    """Events found, missed and falsely detected. TAES counts in fractions."""

    tp: float = 0
    fn: float = 0
    fp: float = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.tp + other.tp, self.fn + other.fn, self.fp + other.fp)

    def scores(self, recorded_s: float | None) -> dict[str, Any]:
        """The counts and the `RATES`. A rate that is undefined is None."""

        def ratio(numerator: float, denominator: float | None) -> float | None:
            return numerator / denominator if denominator else None

        return dataclasses.asdict(self) | {
            "sensitivity": ratio(self.tp, self.tp + self.fn),
            "precision": ratio(self.tp, self.tp + self.fp),
            "f1": ratio(2 * self.tp, 2 * self.tp + self.fn + self.fp),
            "fa_per_24h": ratio(86400 * self.fp, recorded_s),
        }


@dataclasses.dataclass(frozen=True)
class Pair:
    """One recording's true and detected seizures."""

    subject: str
    reference: Sequence[Event]
    hypothesis: Sequence[Event]
    recorded_s: float | None


Scorer = Callable[[Sequence[Event], Sequence[Event]], Counts]


def score_pairs(pairs: Sequence[Pair]) -> dict[str, Any]:
    """Counts pooled over recordings, as Temple does. SzCORE also gets its benchmark's mean over subjects."""
    by_subject = collections.defaultdict(list)
    for pair in pairs:
        by_subject[pair.subject].append(pair)
    subjects, recorded_s = list(by_subject.values()), _recorded_s(pairs)
    overlap = pooled(ovlp, pairs)
    return {
        "recordings": len(pairs),
        "subjects": len(subjects),
        "recorded_seconds": recorded_s,
        "ovlp": overlap,
        "taes": pooled(taes, pairs),
        **_szcore_scores("szcore", szcore, subjects),
        **_szcore_scores("szcore_samples", szcore_samples, subjects),
        "marked_share": marked_share(pairs),
        "fa_per_24h_interval": [86400 * n / recorded_s for n in count_interval(overlap["fp"])] if recorded_s else None,
        "intervals_over_subjects": _subject_intervals(subjects),
    }


def pooled(scorer: Scorer, pairs: Sequence[Pair]) -> dict[str, Any]:
    """The scores of all the recordings' counts added together."""
    return sum((scorer(pair.reference, pair.hypothesis) for pair in pairs), Counts()).scores(_recorded_s(pairs))


def marked_share(pairs: Sequence[Pair]) -> float | None:
    """The share of recorded time that lies in detections. Unlike a count of false alarms, it exposes an endless one."""
    recorded_s = _recorded_s(pairs)
    detected_s = sum(event.stop_s - event.start_s for pair in pairs for event in pair.hypothesis)
    return detected_s / recorded_s if recorded_s else None


def _szcore_scores(name: str, scorer: Callable[..., Counts], subjects: Sequence[Sequence[Pair]]) -> dict[str, Any]:
    """One of SzCORE's scorings, both pooled and as the mean over subjects."""
    total, by_subject = Counts(), []
    for pairs in subjects:
        counts = sum((scorer(pair.reference, pair.hypothesis, pair.recorded_s) for pair in pairs), Counts())
        by_subject.append(counts.scores(_whole_seconds(pairs)))
        total += counts
    means = {}
    for rate in RATES:
        values = [scores[rate] for scores in by_subject if scores[rate] is not None]
        means[rate] = sum(values) / len(values) if values else None
    all_pairs = [pair for pairs in subjects for pair in pairs]
    return {name: total.scores(_whole_seconds(all_pairs)), f"{name}_mean_over_subjects": means}


def _whole_seconds(pairs: Sequence[Pair]) -> int | None:
    """The time recorded as SzCORE counts it, with each recording cut down to a whole second."""
    return None if _recorded_s(pairs) is None else sum(int(pair.recorded_s or 0) for pair in pairs)


def _subject_intervals(subjects: Sequence[Sequence[Pair]]) -> dict[str, list[float] | None]:
    """Intervals for OVLP's pooled rates. They resample subjects, since one person's events are not independent."""
    scores = [pooled(ovlp, pairs) for pairs in subjects]
    days = [(_recorded_s(pairs) or 0) / 86400 for pairs in subjects]
    intervals = {
        "sensitivity": ratio_interval([s["tp"] for s in scores], [s["tp"] + s["fn"] for s in scores]),
        "fa_per_24h": ratio_interval([s["fp"] for s in scores], days) if all(days) else None,
    }
    return {name: list(interval) if interval else None for name, interval in intervals.items()}


def _recorded_s(pairs: Iterable[Pair]) -> float | None:
    """The time recorded, or None if any recording's length is unknown."""
    durations = [pair.recorded_s for pair in pairs]
    return None if None in durations else sum(filter(None, durations))


def ovlp(reference: Sequence[Event], hypothesis: Sequence[Event]) -> Counts:
    """Any-overlap scoring: a seizure is found if a detection touches it, and a detection that touches none is false."""
    references, hypotheses = _prepared(reference, hypothesis)
    hits = sum(any(overlaps(r, h) for h in hypotheses) for r in references)
    false_alarms = sum(not any(overlaps(r, h) for r in references) for h in hypotheses)
    return Counts(hits, len(references) - hits, false_alarms)


def taes(reference: Sequence[Event], hypothesis: Sequence[Event]) -> Counts:
    """Time-aligned event scoring: a hit earns the share of the seizure that it covers.

    Temple's program has quirks that are kept, so that figures compare: events count as near by their
    whole seconds, credit can be negative, and a reference can be missed twice.
    """
    references, hypotheses = _prepared(reference, hypothesis)
    unused_references, unused_hypotheses = set(range(len(references))), set(range(len(hypotheses)))
    tp = fn = fp = 0.0
    for i, r in enumerate(references):
        if i not in unused_references or not any(overlaps(r, h) for h in hypotheses):
            continue
        for j, h in enumerate(hypotheses):
            if j not in unused_hypotheses or not _near(r, h):
                continue
            if h.stop_s >= r.stop_s:
                swallowed, credited = [k for k in range(i + 1, len(references)) if _near(references[k], h)], [j]
            else:
                swallowed, credited = [], [k for k in range(j, len(hypotheses)) if _near(r, hypotheses[k])]
            credit = sum(_credit(r, hypotheses[k]) for k in credited)
            tp, fn = tp + credit, fn + 1 - credit + len(swallowed)
            fp += sum(_spill(r, hypotheses[k]) for k in credited)
            unused_references -= {i, *swallowed}
            unused_hypotheses -= set(credited)
    return Counts(tp, fn + len(unused_references), fp + len(unused_hypotheses))


def szcore(reference: Sequence[Event], hypothesis: Sequence[Event], recorded_s: float | None) -> Counts:
    """SzCORE's event-based scoring, as the benchmark's `szcore-evaluation` computes it."""
    scoring = EventScoring(*_masks(reference, hypothesis, recorded_s))
    return Counts(scoring.tp, scoring.refTrue - scoring.tp, scoring.fp)


def szcore_samples(reference: Sequence[Event], hypothesis: Sequence[Event], recorded_s: float | None) -> Counts:
    """SzCORE's sample-based scoring, which counts seconds."""
    scoring = SampleScoring(*_masks(reference, hypothesis, recorded_s))
    return Counts(int(scoring.tp), int(scoring.refTrue - scoring.tp), int(scoring.fp))


def _masks(reference: Sequence[Event], hypothesis: Sequence[Event], recorded_s: float | None) -> list[Annotation]:
    """Each side as a mask at 1 Hz, with every time cut down to its whole second."""
    sides = _prepared(reference, hypothesis)
    last_stop_s = max((event.stop_s for side in sides for event in side), default=0)
    masks = np.zeros((2, int(max(1, recorded_s or 0, last_stop_s))), bool)
    for mask, side in zip(masks, sides, strict=True):
        for event in side:
            mask[int(event.start_s) : int(event.stop_s)] = True
    return [Annotation(mask, 1) for mask in masks]


def overlaps(r: Event, h: Event) -> bool:
    return h.stop_s > r.start_s and h.start_s < r.stop_s


def _near(r: Event, h: Event) -> bool:
    return math.floor(h.start_s) <= math.floor(r.stop_s) and math.floor(r.start_s) <= math.floor(h.stop_s)


def _credit(r: Event, h: Event) -> float:
    """The share of the reference that the hypothesis covers."""
    return (min(r.stop_s, h.stop_s) - max(r.start_s, h.start_s)) / (r.stop_s - r.start_s)


def _spill(r: Event, h: Event) -> float:
    """How far the hypothesis reaches outside the reference, as a share of the reference's length, up to 1."""
    return min(1, (max(0, r.start_s - h.start_s) + max(0, h.stop_s - r.stop_s)) / (r.stop_s - r.start_s))


def _prepared(reference: Sequence[Event], hypothesis: Sequence[Event]) -> tuple[list[Event], list[Event]]:
    check_lengths(reference)
    return _joined(reference), _joined(hypothesis)


def _joined(events: Sequence[Event]) -> list[Event]:
    """The events in order, with each that starts exactly as the one before stops joined to it."""
    joined: list[Event] = []
    for event in sorted(events):
        gap_s = round(event.start_s, 4) - round(joined[-1].stop_s, 4) if joined else math.inf
        if gap_s < 0:
            raise UserError(
                f"{event.origin} overlaps {joined[-1].origin}, so that time would be counted twice. Merge the two."
            )
        if gap_s == 0:
            joined[-1] = dataclasses.replace(joined[-1], stop_s=event.stop_s)
        else:
            joined.append(event)
    return joined
