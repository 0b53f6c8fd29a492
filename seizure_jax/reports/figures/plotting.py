"""What the figures share: their style, EEG traces, and channel weights on a head."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from seizure_jax.eeg.montage import POSITIONS, parse_label

BLUE, ORANGE, GREY = "#1f6fb2", "#d9622b", "#8a949e"
_LEGEND_COLUMNS = 3
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.edgecolor": "none",
    "text.parse_math": False,  # a name with a dollar sign stays text
}


@contextlib.contextmanager
def panels(
    widths: Sequence[float], height: float, rows: int = 1, legend: int = 0
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Rows of axes, with their widths and height in inches. No pyplot, so no window and no global state.

    Args:
        legend: Leaves room for a `legend_below` of this many entries.
    """
    with mpl.rc_context(_STYLE):
        below = 0.2 * math.ceil(legend / _LEGEND_COLUMNS)
        figure = Figure(figsize=(sum(widths), height * rows + below), layout="constrained")
        yield figure, list(figure.subplots(rows, len(widths), width_ratios=widths, squeeze=False).flat)


def legend_below(figure: Figure) -> None:
    """One legend for all axes, from the lines of the first."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=_LEGEND_COLUMNS)


def line_style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", ":", "-.")[index // 10 % 4]}


def draw_traces(
    axes: Axes, signal_uv: np.ndarray, start_s: float, rate_hz: float, channels: Sequence[str], spacing_uv: float = 0
) -> None:
    centred = signal_uv - np.median(signal_uv, axis=0)
    spacing_uv = spacing_uv or trace_spacing(centred)
    offsets = -spacing_uv * np.arange(len(channels))
    axes.plot(start_s + np.arange(len(centred)) / rate_hz, centred + offsets, color="#1d2630", linewidth=0.5)
    axes.set_yticks(offsets, channels, fontsize=7)
    axes.set(
        xlabel=f"seconds; traces are {spacing_uv:g} µV apart",
        ylim=(offsets[-1] - 1.5 * spacing_uv, 1.5 * spacing_uv),
        xmargin=0,
    )
    axes.ticklabel_format(axis="x", useOffset=False)


def trace_spacing(signal_uv: np.ndarray) -> float:
    """A round number of µV between traces, at which they seldom cross."""
    return float(f"{2.5 * np.nanpercentile(np.abs(signal_uv - np.median(signal_uv, axis=0)), 97):.1g}") or 1.0


def draw_weights(
    axes: Axes, weights: np.ndarray, channels: Sequence[str], limits: tuple[float, float] | None = None
) -> None:
    """Draws channel weights on a head, with a pair midway between its electrodes; or as bars, if they have no place."""
    electrodes = [[POSITIONS[name] for name in parse_label(channel) if name in POSITIONS] for channel in channels]
    if not all(electrodes):
        axes.barh(range(len(channels)), weights, color=BLUE)
        axes.set_yticks(range(len(channels)), channels, fontsize=7)
        axes.invert_yaxis()
        axes.set_xlabel("channel weight")
        return
    axes.add_patch(Circle((0, 0), 1, fill=False, color=GREY))
    axes.plot([-0.1, 0, 0.1], [0.995, 1.1, 0.995], color=GREY, linewidth=1)
    places = np.array([np.mean(pair, axis=0) for pair in electrodes])
    low, high = limits or (weights.min(), weights.max())
    dots = axes.scatter(places[:, 0], places[:, 1], c=weights, s=150, cmap="viridis", vmin=low, vmax=high)
    for channel, (x, y) in zip(channels, places, strict=True):
        # Pairs that share a pole of the head lie side by side, so the outer one's name goes outwards.
        above = abs(y) > 0.5 and (y > 0) == (np.hypot(x, y) > 0.72)
        axes.text(x, y + (0.13 if above else -0.14), channel, fontsize=5.5, ha="center", va="center")
    axes.set(aspect="equal", xlim=(-1.05, 1.05), ylim=(-1.05, 1.15))
    axes.set_axis_off()
    axes.figure.colorbar(dots, ax=axes, location="bottom", shrink=0.8, label="channel weight", ticks=MaxNLocator(4))
