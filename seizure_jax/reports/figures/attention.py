"""The channel weights of a model that has them: one segment's, and each class's mean."""

import numpy as np

from seizure_jax.eeg.montage import chains
from seizure_jax.reports.figures.plotting import BLUE, GREY, draw_traces, draw_weights, panels, trace_spacing
from seizure_jax.reports.page import Picture
from seizure_jax.runs.folder import RunFolder


def attention_pictures(folder: RunFolder) -> dict[str, Picture]:
    """A figure for each class, under the name of its file."""
    examples, spec, pictures = folder.attention(), folder.signal, {}
    if not examples:
        return {}
    order = [index for chain in chains(spec.channels) for index in chain]
    channels = [spec.channels[index] for index in order]
    means = np.concatenate([example.mean_weights for example in examples.values()])
    spacing_uv = max(trace_spacing(example.signal) for example in examples.values())
    for label, example in examples.items():
        widths = [7, 3] if example.weights is None else [5.7, 1.5, 2.8]
        with panels(widths, min(1.5 + 0.14 * len(channels), 12)) as (figure, all_axes):
            traces, head = all_axes[0], all_axes[-1]
            draw_traces(traces, example.signal[:, order], 0, spec.rate_hz, channels, spacing_uv)
            if example.weights is not None:
                bars = all_axes[1]
                bars.barh(traces.get_yticks(), example.weights[order], 0.6 * spacing_uv, color=BLUE)
                bars.axvline(np.mean(example.weights), color=GREY, linestyle=":")
                bars.set(xlabel="its weights", ylim=traces.get_ylim(), yticks=[])
            draw_weights(head, example.mean_weights[order], channels, (means.min(), means.max()))
            head.set_title(f"mean over {folder.classes[label]} segments", fontsize="medium")
            its = "" if example.weights is None else " its own channel weights,"
            caption = f"a test segment of median confidence,{its} and the mean channel weights over all of its class."
            pictures[f"attention_{label}"] = Picture.of(figure, f"{folder.classes[label].capitalize()}: {caption}")
    return pictures
