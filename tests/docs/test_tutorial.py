"""The tutorial's commands, against a loopback server of real clips, print what it shows."""

import re
import shlex

import pytest

from tests.support.runs import ROOT
from tests.tfds_builders.test_download import publish, serving

BLOCKS = re.findall(r"```(sh|text|python)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)


def clips(data):
    """The short and the long clips as one mirror. A clip's name starts with its recording's."""
    files = {}
    for path in sorted(path for folder in ("chbmit_clips", "chbmit_long") for path in (data / folder).glob("chb*/*")):
        name, content = f"{path.parent.name}/{path.name}", path.read_bytes()
        files[name] = files[name] + b"\n" + content[content.index(b"File Name:") :] if name in files else content
    return files


def outline(text):
    """Without the numbers, which differ between machines, and the spaces that align them."""
    return re.sub(r"[\d.,%\s]|n/a|-", "", text)


@pytest.mark.slow
def test_the_tutorial(data, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with serving() as server:
        publish(server, clips(data))
        printed, missing = "", []
        for kind, block in BLOCKS:
            if kind == "python":
                exec(block, {})
                continue
            if kind == "text":
                missing += [line for line in block.splitlines() if outline(line) not in outline(printed)]
                continue
            printed = ""
            for program, *arguments in map(shlex.split, block.replace("\\\n", " ").splitlines()):
                if program == "seizure-jax":
                    code, out, messages = cli(*arguments, *["--url", server.url] * (arguments[0] == "download"))
                    assert code == 0, messages
                    printed += messages + out
    assert missing == []
    named = re.findall(r"`((?:runs|detections)/\S+\.\w+)`", (ROOT / "docs/tutorial.md").read_text())
    assert named and [path for path in named if not (tmp_path / path).exists()] == []
