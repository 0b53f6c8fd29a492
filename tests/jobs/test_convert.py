"""From a checkpoint in the layout of SeizureTransformer's authors to a run, and what each command makes of that run."""

import json
import shutil

import jax
import numpy as np
import pytest
from scipy import signal
from scipy.special import expit

import seizure_jax
from seizure_jax.commands import main
from seizure_jax.config.loading import checked
from seizure_jax.errors import UserError
from seizure_jax.jobs.train import make_trainer
from seizure_jax.ops.batch import Mode
from tests.support.recordings import Signal, noise, write, write_edf
from tests.support.runs import rows
from tests.support.seizure_transformer import REFERENCE, SMALL_SHAPES, SMALL_SIZES, checkpoint
from tests.support.torch_files import save

ELECTRODES = "Fp1 F3 C3 P3 O1 F7 T3 T5 Fz Cz Pz Fp2 F4 C4 P4 O2 F8 T4 T6".split()  # noqa: SIM905
SMALL = {f"model.{key}": value for key, value in SMALL_SIZES.items()} | {"data.segment_seconds": 4}
# Without all but one block of each stack, it compiles quickly.
SMALL |= {"model.depth": 1, "model.residual_taps": (3,)}
LATER_BLOCKS = tuple(f"{stack}.{k}." for stack in ("layers", "members") for k in range(1, 8))


@pytest.fixture(scope="module")
def arrays():
    return {name: array for name, array in checkpoint(SMALL_SHAPES).items() if not any(map(name.count, LATER_BLOCKS))}


@pytest.fixture(scope="module")
def run(tmp_path_factory, arrays):
    folder = tmp_path_factory.mktemp("converted")
    seizure_jax.convert("seizure_transformer", save(folder / "model.pth", arrays), folder / "run", SMALL)
    return folder / "run"


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    for seed, name in enumerate(("ann/a", "bob/b")):
        write_edf(folder / f"{name}.edf", noise(ELECTRODES, 30, seed=seed))
        write(folder / f"{name}.csv", "start,end\n10,20\n")
    return folder


def network_logits(model, windows):
    variables = {name: tree["network"] for name, tree in model.variables.items()}
    return np.asarray(jax.jit(lambda v, x: model.module.network.apply(v, x, Mode()).logits)(variables, windows))[..., 1]


@pytest.mark.slow
def test_the_logits_are_those_of_the_authors_network(tmp_path):
    file = save(tmp_path / "model.pth", checkpoint(REFERENCE["shapes"]))
    assert seizure_jax.convert("seizure_transformer", file, tmp_path / "run")["parameters"] == 37_848_897
    window = np.random.RandomState(1000).standard_normal((19, 15360)).astype(np.float32).T
    logits = network_logits(seizure_jax.load(tmp_path / "run", fold=0), window[None])
    np.testing.assert_allclose(logits[0, REFERENCE["samples"]], REFERENCE["logits"], rtol=0, atol=1e-3)


@pytest.mark.slow
def test_a_recording_is_prepared_as_plain_scipy_prepares_it(tmp_path, arrays):
    keys = SMALL | {"detect.step_seconds": 0, "detect.open_close_steps": 0}
    seizure_jax.convert("seizure_transformer", save(tmp_path / "model.pth", arrays), tmp_path / "run", keys)
    model, random = seizure_jax.load(tmp_path / "run", fold=0), np.random.default_rng(0)
    uv = random.normal(random.uniform(-500, 500, (19, 1)), random.uniform(10, 90, (19, 1)), (19, 10 * 500))

    x = uv - uv.mean(axis=0)
    x = signal.resample((x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True), 10 * 256, axis=1)
    x = np.pad(x, [(0, 0), (0, 2 * 256)]).T.reshape(3, 4 * 256, 19)
    band = signal.butter(3, (0.5, 120), "bandpass", fs=256)
    for b, a in (band, signal.iirnotch(1, 30, 256), signal.iirnotch(60, 30, 256)):
        x = signal.lfilter(b, a, x, axis=1)
    expected = expit(network_logits(model, x.astype(np.float32)).ravel()[: 10 * 256])

    assert expected.std() > 0.05
    found = model.probabilities(uv[::-1], rate_hz=500, channels=ELECTRODES[::-1])
    np.testing.assert_allclose(found.probability, expected, atol=1e-4)


@pytest.mark.slow
def test_detect_szcore_and_evaluate_on_take_the_run(run, corpus, tmp_path):
    (detection,) = seizure_jax.detect(run, corpus / "ann/a.edf", out=tmp_path, threshold=0)
    assert [(event.start_s, event.stop_s) for event in detection.events] == [(0, 30)]
    assert len(detection.drivers[0]) == 19
    assert not detection.warnings
    assert len(rows(tmp_path / "a_probabilities.csv")) == 4 * 30
    seizure_jax.szcore(run, corpus / "ann/a.edf", tmp_path / "szcore.tsv")
    assert rows(tmp_path / "szcore.tsv", "\t")[0]["recordingDuration"] == "30.00"

    evaluation = seizure_jax.evaluate(run, on=f"recordings:{corpus}", out=tmp_path / "scores")
    assert (evaluation["threshold"], evaluation["seizures"]["all"]["seizures"]) == (0.8, 2)
    assert "trained their checkpoint on TUSZ and Siena" in evaluation["notes"][0]
    assert "was converted from a checkpoint" in (tmp_path / "scores/evaluation.html").read_text()


@pytest.mark.slow
def test_training_starts_from_its_weights_and_prepares_the_signal_as_it_does(run, arrays, corpus):
    keys = SMALL | {"data.source": corpus, "cv.folds": 2, "cv.validation_fraction": 0, "train.init_from": run}
    trainer = make_trainer(
        [checked(seizure_jax.load_config("seizure_transformer:recordings", keys))], jax.devices()[:1]
    )
    kernels = trainer.fine_tuning.initial_weights["params", "network", "head", "kernel"]
    np.testing.assert_array_equal(kernels, [arrays["conv_d.weight"].T] * 2)
    assert "Nothing shows whom" in trainer.fine_tuning.notes(trainer.folds)[0]

    x = np.array([channel.values for channel in noise(ELECTRODES, 30)])
    x -= x.mean(axis=0)
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    np.testing.assert_allclose(trainer.dataset.signal_of(1), x.T[1024:2048], atol=2e-3)


def test_the_command_prints_json_and_replaces_nothing(tmp_path, arrays, capsys):
    flags = [f"--config.{key}={str(value).strip('(,)')}" for key, value in SMALL.items()]
    command = ["convert", "seizure_transformer", str(save(tmp_path / "model.pth", arrays)), str(tmp_path / "run")]
    assert main([*command, *flags, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["folder"], printed["window_s"], len(printed["channels"])) == (str(tmp_path / "run"), 4, 19)
    assert sorted(path.name for path in (tmp_path / "run").iterdir()) == ["config.json", "weights.npz"]
    assert main([*command, *flags]) == 1
    assert "is not an empty folder" in capsys.readouterr().err


def test_a_file_that_is_no_checkpoint_leaves_no_folder(tmp_path):
    file = write_edf(tmp_path / "a.edf", [Signal("C3", np.zeros(256))])
    with pytest.raises(UserError, match=r"a\.edf cannot be read as a PyTorch state dict"):
        seizure_jax.convert("seizure_transformer", file, tmp_path / "run", SMALL)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("job", ["report", "evaluate", "train"])
def test_what_needs_a_record_of_training_says_so(run, job):
    arguments = [seizure_jax.load_config("lstm:demo")] if job == "train" else []
    with pytest.raises(UserError, match="holds a model that was converted from a checkpoint"):
        getattr(seizure_jax, job)(*arguments, run)


def test_damaged_weights_are_refused(run, tmp_path):
    file = shutil.copytree(run, tmp_path / "run") / "weights.npz"
    content = bytearray(file.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 1000] = bytes(1000)
    file.write_bytes(content)
    with pytest.raises(UserError, match=r"weights\.npz is missing or damaged"):
        seizure_jax.load(tmp_path / "run")
