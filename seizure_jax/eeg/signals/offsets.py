"""Removing offsets and drift for a model whose own preparation does not, since they can erase its detections."""

import dataclasses

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import name_some

LARGE_UV = 100  # ordinary recordings reach 65. The reader warns of lesser offsets.
DRIFT_HIGHPASS_HZ = 0.25
_PROBES, _PROBE_S = 24, 8


def levelled(reader: SignalReader) -> SignalReader:
    """A reader that removes large offsets or drift, and says so in its `remarks`; with neither, the same reader."""
    spec = reader.spec
    if spec.highpass_hz or spec.standardise_recording or not reader.spans:
        return reader
    levels, spreads = _probe(reader)
    large = np.maximum(LARGE_UV, np.median(spreads, axis=0))
    offsets = np.median(levels, axis=0)
    # The median, because an electrode that pops or is knocked moves an ordinary recording's level for a while too.
    drifts = np.median(np.abs(levels - offsets), axis=0)
    drifting, offset = drifts > large, np.abs(offsets) > large
    if drifting.any():
        changed, affected = dataclasses.replace(spec, highpass_hz=DRIFT_HIGHPASS_HZ), drifting
        fault = f"drifts over {np.ptp(levels, axis=0).max():.0f} uV"
        remedy = f"A high-pass at {DRIFT_HIGHPASS_HZ} Hz removed that"
    elif offset.any() and not spec.remove_mean:
        changed, affected = dataclasses.replace(spec, remove_mean=True), offset
        fault, remedy = f"has offsets of up to {np.abs(offsets).max():.0f} uV", "Each channel's mean was removed"
    else:
        return reader
    result = SignalReader(reader.file, changed, reader.unit, spans=reader.spans, joins_filters=reader.joins_filters)
    result.remarks = list(reader.remarks)
    names = name_some((name for name, chosen in zip(spec.channels, affected, strict=True) if chosen), 6)
    result.remarks.append(f"The signal {fault}, in {names}. {remedy}, since the run has no high-pass of its own.")
    return result


def _probe(reader: SignalReader) -> Float[np.ndarray, "2 probe channel"]:
    """Each channel's median and robust standard deviation, in short stretches spaced evenly through the recording."""
    spans = reader.spans
    lengths = np.array([reader.length(span) for span in spans])
    ends, size = np.cumsum(lengths), reader.spec.samples(_PROBE_S)
    count = min(_PROBES, max(4, ends[-1] // size))
    size = max(1, min(size, ends[-1] // count))
    found = []
    for place in (np.arange(count) * ends[-1]) // count:
        k = min(int(np.searchsorted(ends, place, side="right")), len(spans) - 1)
        start = int(max(0, min(place - (ends[k] - lengths[k]), lengths[k] - size)))
        low, level, high = np.percentile(reader.stream(spans[k])(start, start + size), (16, 50, 84), axis=1)
        found.append((level, (high - low) / 2))
    return np.array(found).swapaxes(0, 1)
