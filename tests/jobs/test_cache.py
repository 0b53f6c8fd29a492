"""`seizure-jax cache` lists what the project keeps, and deletes nothing else."""

import json
import shutil
from pathlib import Path

import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.digests import recording_digest
from seizure_jax.files import cache_dir, locked
from tests.support.own_runs import POWERS, own_config, own_trainer
from tests.support.recordings import write
from tfds_builders.demo.corpus import demo_source

FOLDERS = {"datasets": "demo", "compiled": "compiled", "probabilities": "probabilities", "demo": "demo_source"}
FOLDERS |= {"features": "features", "hashes": "hashes"}


@pytest.fixture
def folder(trained, tmp_path):
    """A cache with something of every kind, all of it as the project wrote it."""
    trained("own_calibrated", own_config(changes={"detect.calibrate": True}))
    own_trainer(POWERS).pipeline.loader.prepare()
    recording_digest([Path(pytest.__file__)])
    folder = tmp_path / "cache"
    seizure_jax.build(own_config(changes={"data.cache_dir": str(folder), "data.source": str(demo_source(cache_dir()))}))
    shutil.copytree(demo_source(cache_dir()) / "synthetic01", folder / "demo_source/v1/synthetic01")
    features = next(cache_dir().glob("features/[!i]*/*.features")).parent.relative_to(cache_dir())
    for name in ("compiled", "probabilities", "hashes", features):
        (folder / name).mkdir(parents=True)
        for file in sorted((cache_dir() / name).glob("[!.]*"))[:3]:
            shutil.copy(file, folder / name)
    return folder


def files(folder):
    """Every file but the locks and TFDS's note of its default config."""
    return {path for path in folder.rglob("*") if path.is_file() and not {".lock", ".config"} & set(path.parts)}


def test_it_lists_each_kind_with_its_size(folder, cli, monkeypatch):
    code, out, _ = cli("cache", folder, "--json")
    listing = json.loads(out)
    for kind, name in FOLDERS.items():
        sizes = [file.stat().st_size for file in files(folder / name)]
        assert (listing["kinds"][kind]["files"], listing["kinds"][kind]["bytes"]) == (len(sizes), sum(sizes))
        assert sizes
    assert (code, listing["bytes"]) == (0, sum(file.stat().st_size for file in files(folder)))
    monkeypatch.setenv("SEIZURE_JAX_CACHE", str(folder))
    assert seizure_jax.cache() == listing
    assert f"{folder} holds {listing['bytes'] / 1e6:.1f} MB." in cli("cache")[1]


def test_it_clears_one_kind_at_a_time(folder, cli):
    for kind, name in FOLDERS.items():
        before, of_kind = files(folder), files(folder / name)
        size = sum(file.stat().st_size for file in of_kind)
        cleared = json.loads(cli("cache", folder, "--clear", kind, "--json")[1])["kinds"][kind]
        assert (files(folder), cleared["freed_bytes"], cleared["bytes"]) == (before - of_kind, size, 0)
    assert not files(folder)


def test_it_deletes_nothing_that_the_project_did_not_write(folder, tmp_path, cli):
    names = "notes.txt", "chbmit/chb01/chb01_01.edf", "demo/mine/1.0.0/metadata.json", "compiled/a.o", "probabilities/a"
    for name in (*names, "demo_source/v1/synthetic01/reviewed.tsv"):
        write(folder / name, "mine")
    elsewhere = write(tmp_path / "elsewhere/synthetic01_01.edf", "mine")
    (folder / "demo_source/v2").symlink_to(elsewhere.parent)
    expected = {folder / name for name in names} | files(folder / "demo_source")
    code, _, messages = cli("cache", folder, "--clear")
    assert (code, files(folder), elsewhere.exists()) == (0, expected, True)
    assert "v1 is kept, because it holds reviewed.tsv" in messages


def test_a_dataset_is_not_cleared_while_it_is_built_and_is_built_again_afterwards(folder):
    config = own_config(changes={"data.cache_dir": str(folder), "data.source": str(demo_source(cache_dir()))})
    dataset = seizure_jax.build(config)
    before = files(dataset)
    with locked(dataset.parent, "busy"), pytest.raises(UserError, match="Another process is writing"):
        seizure_jax.cache(folder, clear="datasets")
    seizure_jax.cache(folder, clear="datasets")
    assert not dataset.exists()
    assert files(seizure_jax.build(config)) == before


def test_mistakes_and_a_cache_that_is_not_there_yet(tmp_path, cli, monkeypatch):
    assert cli("cache", tmp_path / "absent")[::2] == (1, f"error: {tmp_path}/absent does not exist.\n")
    assert "--clear must be one of all, datasets" in cli("cache", tmp_path, "--clear", "everything")[2]
    monkeypatch.setenv("SEIZURE_JAX_CACHE", str(tmp_path / "absent"))
    assert seizure_jax.cache(clear="all")["bytes"] == 0
    assert not (tmp_path / "absent").exists()
