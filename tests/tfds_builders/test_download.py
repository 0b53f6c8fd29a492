"""Against a server on loopback."""

import email.utils
import hashlib
import http.server
import random
import threading
import time

import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.files import locked
from tests.support.runs import full_disk
from tfds_builders.download import download

FILES = {
    "RECORDS": b"chb01/chb01_01.edf\n",
    "chb01/chb01-summary.txt": b"File Name: chb01_01.edf\n",
    "chb01/chb01_01.edf": random.Random(0).randbytes(200_000),
    "chb02/chb02_16+.edf": random.Random(1).randbytes(1000),
}
LARGE = "chb01/chb01_01.edf"


def checksums(files):
    return "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items()).encode()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path[1:].replace("%2B", "+")
        first = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.takes_ranges else 0
        server.requests.append((name, first))
        if server.refusals.get(name):
            status, retry_after = server.refusals[name].pop(0)
            self.send_response(status)
            if retry_after:
                self.send_header("Retry-After", retry_after)
            self.end_headers()
            return
        if name not in server.files or first >= len(server.files[name]):
            self.send_error(404 if name not in server.files else 416)
            return
        body = server.files[name][first:]
        self.send_response(206 if first else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: server.cut_after])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests = FILES | {"SHA256SUMS.txt": checksums(FILES)}, []
        server.takes_ranges, server.cut_after, server.refusals, server.waits = True, None, {}, []
        monkeypatch.setattr("time.sleep", server.waits.append)
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_cases_then_the_rest_and_nothing_twice(server, tmp_path, cli):
    assert cli("download", "chbmit", "--out", tmp_path, "--cases", "chb02", "--url", server.url)[0] == 0
    assert sorted(held(tmp_path)) == ["RECORDS", "chb02/chb02_16+.edf"]
    seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert held(tmp_path) == FILES
    assert sorted(name for name, _ in server.requests if name in FILES) == sorted(FILES)


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_a_broken_download_passes_for_nothing_and_goes_on(server, tmp_path, takes_ranges):
    server.cut_after, server.takes_ranges = 10_000, False  # so no attempt gets further than the first
    with pytest.raises(UserError, match=r"chb01_01\.edf.*same command"):
        seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert LARGE not in held(tmp_path)
    server.cut_after, server.requests, server.takes_ranges = None, [], takes_ranges
    seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert held(tmp_path) == FILES
    assert (LARGE, 10_000 if takes_ranges else 0) in server.requests


def test_a_connection_that_makes_progress_is_no_failure(server, tmp_path):
    server.cut_after = 5_000
    download(server.url, tmp_path)
    assert held(tmp_path) == FILES
    assert [first for name, first in server.requests if name == LARGE] == list(range(0, 200_000, 5_000))
    assert not server.waits


@pytest.mark.parametrize("name", ["SHA256SUMS.txt", LARGE])
def test_a_busy_server_is_given_the_time_it_asks_for(server, tmp_path, name):
    date = email.utils.formatdate(time.time() + 600, usegmt=True)
    server.refusals[name] = [(429, "120"), (503, date), (503, "soon"), (502, None)]
    download(server.url, tmp_path)
    assert held(tmp_path) == FILES
    assert server.waits == [120, pytest.approx(600, abs=30), 4, 8]


@pytest.mark.parametrize(
    ("refusal", "message", "waited_s"),
    [((503, None), "503", 183), ((404, None), "404", 0), ((429, "86400"), "pause of 24.0 hours", 0)],
)
def test_when_it_gives_up(server, tmp_path, refusal, message, waited_s):
    server.refusals[LARGE] = [refusal] * 100
    with pytest.raises(UserError, match=message):
        download(server.url, tmp_path)
    assert sum(server.waits) == waited_s


def test_a_list_that_is_cut_short_does_not_pass_for_a_smaller_corpus(server, tmp_path):
    server.cut_after = server.files["SHA256SUMS.txt"].index(b"\n") + 1
    with pytest.raises(UserError, match=r"SHA256SUMS\.txt: the connection closed"):
        download(server.url, tmp_path)


def test_a_full_disk(server, tmp_path):
    with pytest.raises(OSError, match=r"chb01_01\.edf\.part"), full_disk(100_000):
        seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert LARGE not in held(tmp_path)
    seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert held(tmp_path) == FILES


def test_a_wrong_checksum_is_never_kept(server, tmp_path):
    server.files[LARGE] = b"<html>Please log in</html>"
    with pytest.raises(UserError, match="does not match the published checksum"):
        seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert not [name for name in held(tmp_path) if name.startswith(LARGE)]


def test_a_file_damaged_on_disk_is_fetched_again(server, tmp_path):
    seizure_jax.download("chbmit", tmp_path, url=server.url)
    (tmp_path / LARGE).write_bytes(b"x" * 200_000)
    seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert held(tmp_path) == FILES


@pytest.mark.parametrize("name", ["../outside", "chb01/../../outside", "{outside}", "..\\outside"])
def test_the_list_cannot_write_outside_its_folder(server, tmp_path, name):
    server.files["SHA256SUMS.txt"] = checksums({name.format(outside=tmp_path / "outside"): b"x"})
    with pytest.raises(UserError, match=r"line 1: .* outside the download folder"):
        seizure_jax.download("chbmit", tmp_path / "out", url=server.url)
    assert not held(tmp_path)


def test_refusals(server, tmp_path):
    with pytest.raises(UserError, match=r"no case chb99\. The cases are chb01, chb02"):
        seizure_jax.download("chbmit", tmp_path, cases=["chb99"], url=server.url)
    with locked(tmp_path, ""), pytest.raises(UserError, match="Another download"):
        seizure_jax.download("chbmit", tmp_path, url=server.url)
    with pytest.raises(UserError, match=r"manual download.*upf\.edu.*--config\.data\.source"):
        seizure_jax.download("bonn", tmp_path)


@pytest.mark.parametrize("address", ["ftp://{}", "http://{}/a b", "http://{}/é", "http://{}x", "http://[{}"])
def test_a_mistyped_address_is_not_tried_again(server, tmp_path, address):
    with pytest.raises(UserError, match=r"address must start|Could not fetch"):
        download(address.format(f"127.0.0.1:{server.server_port}"), tmp_path)
    assert not server.waits
