"""`train.scenes`: augmented copies of real EEG, as another person, room and amplifier might have given it.

A corpus shows a seizure only on its own patient's background, and a seizure-free corpus never shows one. A model
could tell the corpora apart and call that detection. So every stretch, whatever its label, is also laid over another's
background, set between others, and given artefacts. Its segments keep their labels. A `Scene` is the plan of one such
stretch. A fold takes only those made wholly of its own training segments, so under `random` and `kfold` it gets few.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import fft

from seizure_jax.augment.artefacts import Samples, Synthesiser, log_uniform, loudest, sizes
from seizure_jax.data.folds import Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.head import Head

_SEGMENTS_PER_SCENE = 30
_MOST_BESIDE = 11  # windows on each side
_CONFINED_SHARE = 3 / 8  # of the hard scenes; the others get a mimic


def consecutive_segments(dataset: SegmentSet, longest: int | None = None) -> list[Indices]:
    """The stretches of segments that follow each other in one recording, cut evenly to at most `longest` segments."""
    segments = dataset.segments
    order = np.array(sorted(range(len(segments)), key=lambda k: (segments[k].recording, segments[k].start_s)))
    breaks = [
        a.recording != b.recording or b.start_s > a.start_s + a.seconds + 1e-6
        for a, b in itertools.pairwise(segments[k] for k in order)
    ]
    stretches = np.split(order, np.flatnonzero(breaks) + 1)
    if longest is None:
        return stretches
    return [piece for stretch in stretches for piece in np.array_split(stretch, math.ceil(len(stretch) / longest))]


@dataclasses.dataclass(frozen=True)
class Scene:
    """Consecutive segments that are altered together.

    Attributes:
        copy: Which of the dataset's copies it belongs to. Each has every segment once, and copy 0 is not altered.
        donor: The segments of another stretch, whose signal is mixed in; or none.
        is_confined: Whether it shows in only a few neighbouring channels, with the donor's background in the rest.
        has_mimic: Whether it gets an artefact that looks like a seizure.
    """

    copy: int
    segments: Indices
    donor: Indices = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    is_confined: bool = False
    has_mimic: bool = False


class SceneMixer:
    """Plans the scenes of a dataset's altered copies, and renders their signal.

    A scene depends on the dataset and its copy's number alone, so all folds and seeds share it.

    Args:
        hard_share: `train.hard_scenes`.
    """

    def __init__(self, dataset: SegmentSet, copies: int, hard_share: float = 0.0) -> None:
        self.hard_share = hard_share
        self._dataset, self._copies, self._head = dataset, copies, Head(dataset.signal.channels)
        self._window = int(dataset.lengths[0])
        self._stretches = consecutive_segments(dataset, _SEGMENTS_PER_SCENE)
        self._holds_seizure = np.array([self._has_seizure(stretch) for stretch in self._stretches])
        self.scenes = [scene for copy in range(1, copies + 1) for scene in self._made_harder(self._plan(copy))]

    def usable(self, train: Indices) -> Bool[np.ndarray, "copy segment"]:
        """The examples that a fold may train on: copy 0, and those whose scene holds only its training segments."""
        is_train = np.isin(np.arange(len(self._dataset.labels)), train)
        usable = np.ones((1 + self._copies, len(is_train)), bool)
        for scene in self.scenes:
            usable[scene.copy, scene.segments] = is_train[scene.segments].all() and is_train[scene.donor].all()
        return usable

    def render(self, scene: Scene) -> tuple[Float[np.ndarray, "window time channel"], slice]:
        """The scene's windows, and which of them are its segments. Absent channels stay absent."""
        random, window = np.random.default_rng([scene.copy, scene.segments[0], 1]), self._window
        own = self._signal(scene.segments)
        absent = np.isnan(own[:, 0])
        x = self._at_another_pace(np.nan_to_num(own), random)
        before, after = random.integers(_MOST_BESIDE, size=2)
        if not len(scene.donor) or random.random() >= 0.7:
            before = after = 0
        if len(scene.donor):
            x = self._with_donor(x, scene, (before * window, after * window), random)
        x = self._disturbed(x, float(np.median(sizes(x)[~absent])), scene.has_mimic, random)
        x = self._through_another_amplifier(x, random)
        x[absent] = np.nan
        return x.reshape(len(x), -1, window).transpose(1, 2, 0), slice(before, before + len(scene.segments))

    def _plan(self, copy: int) -> list[Scene]:
        """Some stretches are cut up, so that a short recording, and a recording's start, say nothing of the label."""
        random, scenes = np.random.default_rng([copy, 0]), []
        sources = np.array([self._dataset.sources[stretch[0]] for stretch in self._stretches])
        chances = np.where(self._holds_seizure, 0.5, 1) / np.bincount(sources)[sources]
        for stretch in self._stretches:
            cuts = random.random(len(stretch) - 1) < random.choice([0, 0.08, 0.5], p=[0.5, 0.35, 0.15])
            pieces = np.split(stretch, np.flatnonzero(cuts) + 1)
            donors = random.choice(len(chances), len(pieces), p=chances / chances.sum())
            for piece, donor in zip(pieces, donors, strict=True):
                has_donor = random.random() < 0.6
                scenes.append(Scene(copy, piece, self._stretches[donor]) if has_donor else Scene(copy, piece))
        return scenes

    def _made_harder(self, scenes: list[Scene]) -> Iterator[Scene]:
        """With draws of its own, so that the other scenes are the same whatever the share."""
        random, backgrounds = np.random.default_rng([scenes[0].copy, 2]), np.flatnonzero(~self._holds_seizure)
        for scene in scenes:
            draw = random.random()
            if draw < self.hard_share * _CONFINED_SHARE and len(backgrounds):
                yield dataclasses.replace(scene, donor=self._stretches[random.choice(backgrounds)], is_confined=True)
            else:
                yield dataclasses.replace(scene, has_mimic=draw < self.hard_share)

    def _has_seizure(self, segments: Indices) -> bool:
        return bool(self._dataset.labels[segments].any())

    def _signal(self, segments: Indices) -> Samples:
        return np.concatenate([self._dataset.signal_of(int(k)).T for k in segments], axis=1)

    def _at_another_pace(self, x: Samples, random: np.random.Generator) -> Samples:
        """Rhythms become faster or slower, and each window still shows the same moment."""
        length, window = x.shape[1], self._window
        played = fft.next_fast_len(round(length / log_uniform(random, 0.85, 1.25)), real=True)
        x = _repeated(fft.irfft(fft.rfft(x), played) * np.float32(played / length), 0, max(played, window))
        middles = (np.arange(length // window) + 0.5 + random.uniform(-0.25, 0.25)) * window * played / length
        starts = np.clip(np.round(middles - window / 2).astype(int), 0, x.shape[1] - window)
        return np.concatenate([x[:, start : start + window] for start in starts], axis=1)

    def _with_donor(self, x: Samples, scene: Scene, beside: tuple[int, int], random: np.random.Generator) -> Samples:
        """A donor's background goes under the stretch and on past its ends, or only beside it, as a seizure does."""
        lent = self._signal(scene.donor)
        absent = np.isnan(lent[:, 0])
        lent[absent] = random.choice(lent[~absent], absent.sum())
        lent = _repeated(lent, int(random.integers(lent.shape[1])), x.shape[1] + sum(beside))
        within, scale = np.s_[:, beside[0] : beside[0] + x.shape[1]], loudest(x) / loudest(lent)
        if scene.is_confined:
            lent *= scale * log_uniform(random, 0.15, 0.8)
            few = self._few_channels(x, random)
            lent[within][few] = x[few] + random.uniform(0, 0.7) * lent[within][few]
        elif self._has_seizure(scene.donor):
            lent *= scale * log_uniform(random, 1, 5)
            lent[within] = x
        elif sum(beside) and random.random() < 0.5:
            lent *= scale * log_uniform(random, 0.1, 1 if self._has_seizure(scene.segments) else 5)
            lent[within] = x
        else:
            lent *= scale * log_uniform(random, 0.2, 0.7)
            lent[within] += self._focal(x, random) if random.random() < 0.75 else x
        return lent

    def _focal(self, x: Samples, random: np.random.Generator) -> Samples:
        """Faded with the distance from one of its louder channels, which stay as loud as the loudest were."""
        distances = (self._offsets_from_a_focus(x, random) ** 2).sum(axis=1, keepdims=True)
        faded = x * (random.uniform(0, 0.15) + np.exp(-distances / random.uniform(0.3, 1) ** 2)).astype(np.float32)
        return faded * (loudest(x) / loudest(faded))

    def _few_channels(self, x: Samples, random: np.random.Generator) -> Indices:
        """Three to six around one of the louder channels: a patch, or a chain from front to back."""
        offsets = self._offsets_from_a_focus(x, random) * (log_uniform(random, 1, 6), 1)
        return np.argsort((offsets**2).sum(axis=1))[: random.integers(3, 7)]

    def _offsets_from_a_focus(self, x: Samples, random: np.random.Generator) -> Float[np.ndarray, "channel 2"]:
        places, power = self._head.channel_places, sizes(x).astype(float) ** 4
        return places - places[random.choice(len(x), p=power / power.sum())]

    def _disturbed(self, x: Samples, size: float, has_mimic: bool, random: np.random.Generator) -> Samples:
        synthesiser = Synthesiser(self._head, self._dataset.signal.rate_hz, x.shape[1], random)
        if has_mimic:
            x = x + size * synthesiser.mimic()
        for _ in range(random.choice(3, p=[0.5, 0.3, 0.2])):
            x = x + size * synthesiser.artefact()
        if random.random() < 0.05:  # the amplifier drops out
            first = random.integers(x.shape[1])
            x[:, first : first + round(self._window * log_uniform(random, 0.2, 4))] = 0
        return x + size * log_uniform(random, 1, 4) * synthesiser.alpha() if random.random() < 0.15 else x

    def _through_another_amplifier(self, x: Samples, random: np.random.Generator) -> Samples:
        """Other filters, an uneven response, and electrodes that differ a little."""
        hertz = fft.rfftfreq(x.shape[1], 1 / self._dataset.signal.rate_hz) + 1e-3
        uneven = np.interp(np.log2(hertz), np.arange(-1, 7, 1.5), random.normal(0, 0.25, 6))
        gain = np.exp(uneven) * ((hertz + 1) / 8) ** random.normal(0, 0.15)
        gain /= np.sqrt(1 + (hertz / log_uniform(random, 22, 90)) ** (2 * random.integers(2, 7)))
        gain /= np.sqrt(1 + (log_uniform(random, 0.3, 1.8) / hertz) ** 4)
        gain = (gain * random.lognormal(0, 0.15, (len(x), 1))).astype(np.float32)
        return fft.irfft(fft.rfft(x) * gain, x.shape[1])


def _repeated(x: Samples, first: int, length: int) -> Samples:
    """From `first` on. Past its end it runs backwards, and so has no jump."""
    return np.pad(x, [(0, 0), (0, max(0, first + length - x.shape[1]))], "reflect")[:, first : first + length]
