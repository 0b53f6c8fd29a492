"""Every config key: its type, default, range and meaning.

Each section of a config is a dataclass here. Flags, checks, `--help` and docs/reference/config.md all come from these
fields, so a new key is one new field. The `model.*` keys are the fields of the network's own class.
"""

import dataclasses
import enum
import math
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from seizure_jax.config import values
from seizure_jax.eeg.channel_sets import BIPOLAR_17
from seizure_jax.errors import UserError, check_choice
from seizure_jax.outside import is_outside, name_of


class Effect(enum.Enum):
    """What a key changes, and so who must agree on it."""

    RESULTS = "what is trained: a resumed run must keep it"
    SPEED = "only the speed: it may change on resuming, but all hosts need the same value"
    LOCAL = "nothing of the training: it may change on resuming, and differ between hosts"


class Range(typing.NamedTuple):
    """The numbers that a key takes."""

    wording: str
    holds: Callable[[float], bool]


POSITIVE = Range("above 0", lambda x: 0 < x < math.inf)
NOT_NEGATIVE = Range("0 or more", lambda x: 0 <= x < math.inf)
FRACTION = Range("0 or more and below 1", lambda x: 0 <= x < 1)
POSITIVE_FRACTION = Range("above 0 and below 1", lambda x: 0 < x < 1)
PROBABILITY = Range("a probability, so 0 or more and at most 1", lambda x: 0 <= x <= 1)
SEED = Range(f"0 or more and below {2**32}", lambda x: 0 <= x < 2**32)
REQUIRED: Any = dataclasses.MISSING


@dataclasses.dataclass(frozen=True)
class Key:
    """One config key.

    Attributes:
        range: Of a number, or of each number in a list.
        choices: The words that it takes, if they are a fixed few.
        may_be_empty: Of a list.
        older_runs: The value that gives what runs did before the key existed. None if that is the default.
        parse: For a key that takes several types, such as a name or a function: makes plain data of any of them.
        type: Its field's annotation.
    """

    default: Any = None
    help: str = ""
    range: Range = POSITIVE
    choices: tuple[str, ...] = ()
    may_be_empty: bool = True
    effect: Effect = Effect.RESULTS
    older_runs: Any = None
    parse: Callable[[Any], Any] | None = None
    type: Any = None

    def check(self, name: str, value: Any) -> None:
        if self.choices:
            check_choice(name, value, self.choices)
        items = value if isinstance(value, list | tuple) else [value]
        if not items and not self.may_be_empty:
            raise UserError(f"{name} cannot be empty.")
        for item in items:
            if type(item) in (int, float) and not self.range.holds(item):
                raise UserError(f"{name} must be {self.range.wording}; got {item}.")


def key(default: Any, help: str, range: Range = POSITIVE, **attributes: Any) -> Any:
    """A field of a section. A number must be above 0 unless `range` says otherwise. `attributes` are `Key`'s."""
    return dataclasses.field(default=default, metadata={"key": Key(default, help, range, **attributes)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class DataConfig:
    """The corpus, how its signal is prepared, and how it is cut into segments. See [corpora](../corpora.md)."""

    corpus: str = key(REQUIRED, "The corpus. It is also the preset, which changes some of the defaults here.")
    source: str = key("", "The corpus's folder.", effect=Effect.LOCAL)  # the dataset's fingerprint guards the content
    extra: tuple[str, ...] = key((), "More corpora for the run, as `CORPUS:DIR,CORPUS:DIR`.", effect=Effect.LOCAL)
    shares: tuple[float, ...] = key(
        (),
        "Each corpus's share of an epoch, `data.source` first. The last number is split evenly among the corpora that "
        "remain. Empty: by their sizes.",
    )
    cache_dir: str = key(
        "",
        "For built datasets, features and compiled steps. Empty: `$SEIZURE_JAX_CACHE`, or `~/.cache/seizure_jax`.",
        effect=Effect.LOCAL,
    )
    subject: str = key("", "Use this patient only.")
    task: str = key("seizure", "The classes to tell apart. Each corpus offers its own tasks.")
    labelling: str = key(
        "exact",
        "How a recording is cut into labelled segments: `exact`, `published` or `inside`. Or `dense`: whole recordings "
        "are stored, and windows are cut from them at any offset, with a target for each time step.",
    )
    segment_seconds: float = key(4.0, "The length of the EEG that a network classifies at a time.")
    context_seconds: float = key(
        0.0,
        "Under `dense`: signal on each side of a window that the network reads, and gives no output for.",
        NOT_NEGATIVE,
    )
    length_factors: tuple[float, ...] = key(
        (1.0,), "Several segment lengths, as multiples of that. Each batch has one length.", may_be_empty=False
    )
    channels: tuple[str, ...] = key(BIPOLAR_17, "Pairs such as `FP1-F7`, or electrodes.")
    rate_hz: float = key(256.0, "The sampling rate to resample to.")
    common_average: bool = key(False, "Take each electrode against the scalp's mean.")
    notch_hz: tuple[float, ...] = key((), "Frequencies to remove, such as the mains', each with a band of 3 Hz.")
    remove_mean: bool = key(False, "Remove each recording's mean.")
    highpass_hz: float = key(
        0.0,
        "Remove offsets and drift: the gain is a half at this frequency, and 1 from twice it. 0 for none.",
        NOT_NEGATIVE,
    )
    remove_tones: bool = key(False, "Subtract tones that last through a whole recording. Needs `data.highpass_hz`.")
    standardise_recording: bool = key(
        False, "Standardise each channel over the whole recording, and then resample by FFT. It takes no filter."
    )
    missing_channels: str = key(
        "refuse",
        "`refuse` a file that cannot give a channel, or read that channel as `absent`, which only a montage-free "
        "network takes.",
    )
    scaling: str = key(
        "none",
        "Standardise nothing; each channel by the training set; each channel of a segment over time; or each time "
        "sample across channels.",
        choices=("none", "train", "segment", "sample"),
    )
    unit: str = key("", "The unit of signals that state none: `uV`, `mV`, `V` or `nV`.")
    unannotated: str = key("skip", "`skip` a recording that has no annotation, or take it as `background`.")
    labels: str = key(
        "",
        "A label table, as `labels --write` writes it. It alone is then the truth about `data.source`.",
        effect=Effect.LOCAL,
    )
    seizure_labels: tuple[str, ...] = key((), "Your own words for a seizure.")
    ignore_labels: tuple[str, ...] = key((), "Your own words for what is no seizure.")
    doubt_names: bool = key(
        True,
        "Leave out a recording if its seizures stand under an unknown title, or may be listed under a misspelt name. "
        "If false, that only draws a warning.",
        older_runs=False,
    )
    background_ratio: float = key(5.0, "Background segments to keep for each seizure segment; 0 for all.", NOT_NEGATIVE)
    run_seconds: float = key(
        0.0,
        "Sample the background in stretches of this length, and also keep half this length before and after each "
        "seizure. At 0, single segments are sampled.",
        NOT_NEGATIVE,
    )
    seed: int = key(0, "Sets the sample of background.", SEED)
    shuffle_labels: bool = key(False, "Train on random labels, as a control for leaks.")
    shuffle_by: str = key(
        "overlap",
        "What gets one random label: each `overlap` (segments that share samples), `recording`, `patient` or "
        "`segment`.",
        older_runs="segment",
    )
    memory_gb: float = key(
        2.0,
        "Signals or features up to this size stay in memory, and on the devices if they also fit a quarter of an "
        "accelerator's memory. Larger ones are read from disk.",
        NOT_NEGATIVE,
        effect=Effect.LOCAL,
    )
    beam_runner: str = key(
        "",
        "Build the dataset on this Apache Beam runner, whose workers must see the source and the cache. Needs the "
        "`beam` extra.",
        effect=Effect.LOCAL,
    )
    beam_options: tuple[str, ...] = key((), "Flags for that runner.", effect=Effect.LOCAL)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CrossValidationConfig:
    """Each fold's training, validation and test sets. See [protocols](../configs.md#protocols)."""

    protocol: str = key(
        "random",
        "What is kept apart. Only `patient`, `official` and `source` test on new people.",
        choices=("random", "kfold", "seizure", "patient", "official", "source", "chronological"),
    )
    folds: int = key(10, "The number of folds. `source` and `chronological` choose their own.")
    test_fraction: float = key(0.15, "The test set's share, under `random`.", POSITIVE_FRACTION)
    validation_fraction: float = key(
        0.15,
        "The validation set's share; 0 for none. It is a share of patients under `patient`, `official` and "
        "`source`. Under `seizure`, any value above 0 takes one whole fold.",
        FRACTION,
    )
    balance: bool = key(True, "Use as many segments of each other class as of seizure, in all three sets.")
    test_split: str = key("dev", "The corpus's own set to test on, under `official`: `dev` or `eval`.")
    disjoint: bool = key(
        True,
        "Keep segments that share samples in one set. If not, they leak, and the results say so.",
        older_runs=False,
    )
    first_hours: float = key(5.0, "The least past to learn from, under `chronological`.")
    step_hours: float = key(1.0, "The length of each test set, under `chronological`.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """How the network is trained. See [losses, augmentations and fine-tuning](../extending.md)."""

    epochs: int = key(REQUIRED, "Passes over the training set. It may be raised when a run resumes.")
    batch_size: int = key(REQUIRED, "Examples in each fold's batch. An epoch's last batch is topped up from its first.")
    learning_rate: float = key(REQUIRED, "Before the schedule scales it.")
    optimizer: str = key("adam", "The optimiser.", choices=("adam", "adamw", "radam", "rmsprop", "sgd"))
    momentum: float = key(0.9, "SGD's momentum.", FRACTION)
    weight_decay: float = key(
        0.0, "Adds this times half the weights' sum of squares to the loss; decoupled under `adamw`.", NOT_NEGATIVE
    )
    clip_norm: float = key(0.0, "Clip the gradient's norm to this; 0 for no clipping.", NOT_NEGATIVE)
    clip_value: float = key(0.0, "Clip the gradient's entries to this; 0 for no clipping.", NOT_NEGATIVE)
    schedule: str = key(
        "constant",
        "Of the learning rate. `cosine` warms up first, `step` divides it by ten, and `plateau` halves it.",
        choices=("constant", "step", "cosine", "plateau"),
    )
    decay_epochs: int = key(10, "Epochs between two divisions, under the `step` schedule.")
    plateau_epochs: int = key(3, "Epochs with no better validation loss before a halving, under `plateau`.")
    patience: int = key(
        0, "Stop a fold after this many epochs with no better validation loss; 0 for never.", NOT_NEGATIVE
    )
    keep: str = key("best", "The epoch to test. The best has the lowest validation loss.", choices=("best", "last"))
    redraw_background: bool = key(False, "Draw as much background as seizure anew in each epoch.")
    statistics_batches: int = key(
        8, "Training batches from which batch norm's statistics are recomputed; 0 for all.", NOT_NEGATIVE
    )
    precision: str = key(
        "float32",
        "For matmuls. A CPU ignores it; on a GPU the last two need Ampere or later."
        " Front ends, and the recurrences of the IndRNN and "
        "the LSTM, stay in float32.",
        choices=("float32", "tensorfloat32", "bfloat16"),
    )
    loss: str = key("cross_entropy", "`cross_entropy`, `focal`, or your own as `module:function`.", parse=name_of)
    class_weights: str | tuple[float, ...] = key(
        (), "A weight in the loss for each class, or `balanced`.", parse=values.class_weights
    )
    label_smoothing: float = key(0.0, "The share of each label that is spread evenly over the classes.", FRACTION)
    augment: tuple[str, ...] = key((), "Augmentations to apply in order, as in `gain=3,polarity`.", parse=values.names)
    augment_copies: int = key(
        0,
        "Augment this many copies of the data once, and cache their features: faster with a front end, but with less "
        "variety and no mixup. At 0, each step augments its batch.",
        NOT_NEGATIVE,
    )
    scenes: int = key(
        0,
        "Train on this many augmented copies of the data: at other speeds, over other recordings' background, and "
        "with synthetic artefacts. Needs a network with a front end. A larger `train.augment_copies` raises it.",
        NOT_NEGATIVE,
    )
    hard_scenes: float = key(
        0.0,
        "The share of those copies that get a loose electrode or rhythmic eye movements, or show in few channels.",
        PROBABILITY,
    )
    mined_share: float = key(
        0.0,
        "Hard negative mining: the share of an epoch's background that is drawn in proportion to the model's own "
        "probability of seizure.",
        FRACTION,
    )
    mine_whole_recordings: bool = key(
        False,
        "Also mine the background that `data.background_ratio` left out, for a network with a front end. Under "
        "`dense`, mining always does.",
    )
    windows_per_epoch: int = key(
        0, "Under `dense`: for each fold. 0 for as many as its training set holds end to end.", NOT_NEGATIVE
    )
    window_shares: tuple[float, ...] = key(
        (0.25, 0.15, 0.6),
        "Under `dense`: the shares of windows that hold a seizure's edge, only seizure, and only background.",
        NOT_NEGATIVE,
    )
    balance_patients: bool = key(False, "Under `dense`: draw evenly from patients, and not by their hours of EEG.")
    init_from: str = key("", "A finished run whose weights to start from, or `pretrained`.", parse=values.run_path)
    freeze: tuple[str, ...] = key(
        (), "Layers that stay fixed: `backbone`, `head`, paths, or patterns of paths.", parse=values.words
    )

    @property
    def copies(self) -> int:
        """How many augmented copies of the data there are, by `scenes` or by `augment`."""
        return max(self.scenes, self.augment_copies)


@dataclasses.dataclass(frozen=True, kw_only=True)
class DetectConfig:
    """Post-processing: from a recording's probabilities to its events. See [evaluation](../evaluation.md)."""

    threshold: float = key(0.5, "The least probability that counts as seizure.", PROBABILITY, effect=Effect.LOCAL)
    rule: str = key(
        "merge",
        "`merge` joins nearby stretches and then drops short events. Under `absorb`, the TDNN-LSTM paper's rule, one "
        "stretch must be long enough alone, and takes in those after it.",
        choices=("merge", "absorb"),
        effect=Effect.LOCAL,
        older_runs="absorb",
    )
    min_seconds: float = key(  # CHB-MIT's shortest seizure has 6
        5.0, "The shortest event that is kept.", NOT_NEGATIVE, effect=Effect.LOCAL
    )
    gap_seconds: float = key(30.0, "A shorter pause does not end an event.", NOT_NEGATIVE, effect=Effect.LOCAL)
    stride_seconds: float = key(
        0.0, "From one window's start to the next; 0 for a whole window.", NOT_NEGATIVE, effect=Effect.LOCAL
    )
    open_close_steps: int = key(
        0,
        "Under `dense`: morphological opening and then closing of the network's outputs, which removes peaks and "
        "then dips of fewer time steps than this.",
        NOT_NEGATIVE,
        effect=Effect.LOCAL,
    )
    step_seconds: float = key(
        0.0,
        "Under `dense`: join the network's outputs into steps of this length, each with the least of its "
        "probabilities. 0 keeps them all.",
        NOT_NEGATIVE,
        effect=Effect.LOCAL,
    )
    smooth_seconds: float = key(0.0, "Average the probabilities over this time.", NOT_NEGATIVE, effect=Effect.LOCAL)
    calibrate: bool = key(
        False, "Fit the probabilities and the threshold on validation recordings, after training.", effect=Effect.LOCAL
    )
    fa_per_24h: float = key(
        0.0, "The false-alarm rate that calibration aims at; 0 for the best F1.", NOT_NEGATIVE, effect=Effect.LOCAL
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class DevicesConfig:
    """Where the folds run. See [devices](../devices.md)."""

    count: int = key(0, "Devices to use on each host; 0 for all.", NOT_NEGATIVE, effect=Effect.SPEED)
    vmap_folds: int = key(
        0, "Folds that a device runs at once. 0: one on a CPU, or as many as fit.", NOT_NEGATIVE, effect=Effect.SPEED
    )
    microbatch: int = key(
        0, "On a CPU, take a batch this many rows at a time; 0 for all at once.", NOT_NEGATIVE, effect=Effect.SPEED
    )
    coordinator: str = key(
        "", "For several hosts: the first one's `HOST:PORT`, or `auto` under Slurm or on a pod.", effect=Effect.LOCAL
    )
    processes: int = key(0, "The number of hosts, with an address as coordinator.", NOT_NEGATIVE, effect=Effect.SPEED)
    process_id: int = key(0, "This host's number among them, from 0.", NOT_NEGATIVE, effect=Effect.LOCAL)
    local_ids: tuple[int, ...] = key((), "The GPUs of this process. Empty: all.", NOT_NEGATIVE, effect=Effect.LOCAL)


@dataclasses.dataclass(frozen=True, kw_only=True)
class WandbConfig:
    """Logging to Weights & Biases. [What is sent](../configs.md#logging)."""

    mode: str = key(
        "auto",
        "`auto` follows W&B's own switches. With no login a run logs offline, and never prompts.",
        choices=("auto", "online", "offline", "disabled"),
        effect=Effect.LOCAL,
    )
    project: str = key("seizure_jax", "The project to log to.", effect=Effect.LOCAL)
    entity: str = key("", "The user or team. Empty: your default.", effect=Effect.LOCAL)
    group: str = key("", "Empty: a group for each run, or for each sweep.", effect=Effect.LOCAL)
    traces: bool = key(False, "Also send the figures that show a patient's EEG.", effect=Effect.LOCAL)


SECTIONS: dict[str, type] = {
    "data": DataConfig,
    "cv": CrossValidationConfig,
    "train": TrainConfig,
    "detect": DetectConfig,
    "devices": DevicesConfig,
    "wandb": WandbConfig,
}
KEYS: dict[str, Key] = {"seed": Key(0, "Sets the folds, the initial weights and the order of batches.", SEED, type=int)}
KEYS |= {
    f"{section}.{field.name}": dataclasses.replace(field.metadata["key"], type=field.type)
    for section, section_class in SECTIONS.items()
    for field in dataclasses.fields(section_class)
}

# A key of one of our networks takes numbers above 0, or a list of whole ones that is not empty, unless it is here.
_MODEL_KEYS = {
    "model.dropout": Key(range=FRACTION),
    "model.channel_dropout": Key(range=FRACTION),
    "model.noise": Key(range=NOT_NEGATIVE, may_be_empty=False, type=tuple[float, ...]),
    "model.experts": Key(may_be_empty=False, type=tuple[str, ...]),
    "model.state_vectors": Key(range=NOT_NEGATIVE),
    "model.recurrent_widths": Key(),
    "model.head_widths": Key(),
    "model.recurrence": Key(effect=Effect.SPEED),
}
_EFFECT_OF_SECTION = {"wandb": Effect.LOCAL, "detect": Effect.LOCAL, "devices": Effect.SPEED}
Section = TypeVar("Section")


def key_named(name: str) -> Key:
    """Any key, also one of a network, or one that a user's config has added for itself."""
    effect = _EFFECT_OF_SECTION.get(name.partition(".")[0], Effect.RESULTS)
    return KEYS.get(name) or _MODEL_KEYS.get(name) or Key(may_be_empty=False, effect=effect)


def typed(section: type[Section], given: Mapping[str, Any]) -> Section:
    """A section of a config as its dataclass. Keys that the schema does not know are left out."""
    return section(**{name: value for name, value in given.items() if name in section.__annotations__})


def defaults(section: str) -> dict[str, Any]:
    fields = dataclasses.fields(SECTIONS[section])
    return {field.name: field.default for field in fields if field.default is not REQUIRED}


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each key of nested dicts by its dotted name, with its value."""
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def check_values(config: Mapping[str, Any]) -> None:
    """Refuses a value outside its key's range or choices. `config` is nested dicts, and may lack sections or keys."""
    flat = dict(flatten(config))
    is_our_network = not is_outside(flat.get("model.name"))  # only its author knows what another's fields may be
    for name, value in flat.items():
        if name in KEYS or (name.startswith("model.") and is_our_network):
            key_named(name).check(name, value)
