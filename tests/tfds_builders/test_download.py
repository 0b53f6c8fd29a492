"""Against servers on loopback."""

import contextlib
import email.utils
import hashlib
import http.server
import random
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import types
import urllib.parse

import pytest
from tqdm.auto import tqdm

import seizure_jax
from seizure_jax import UserError
from seizure_jax.files import locked
from tests.support.runs import full_disk
from tfds_builders.demo.corpus import write_patient
from tfds_builders.download import physionet_urls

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
    def file_name(self):
        # As on S3, a bare plus sign stands for a space.
        return urllib.parse.unquote_plus(self.path).removeprefix(self.server.folder)

    def do_HEAD(self):
        if not self.server.gives_sizes or self.file_name() not in self.server.files:
            self.send_error(404 if self.server.gives_sizes else 501)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(self.server.files[self.file_name()])))
        self.end_headers()

    def do_GET(self):
        server, name = self.server, self.file_name()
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
        server.after_sending(name, self)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(folder="/"):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.requests, server.refusals = folder, [], {}
        server.takes_ranges, server.gives_sizes, server.cut_after = True, True, None
        server.after_sending = lambda name, handler: None
        server.url = f"http://127.0.0.1:{server.server_port}"
        publish(server, FILES)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def publish(server, files):
    server.files = files | {"SHA256SUMS.txt": checksums(files)}


@pytest.fixture
def waits(monkeypatch):
    """The pauses that were asked for, of which none is made."""
    asked = []
    monkeypatch.setattr("time.sleep", asked.append)
    return asked


@pytest.fixture
def server(waits):
    with serving() as server:
        server.waits = waits
        yield server


@pytest.fixture
def physionet(monkeypatch, waits):
    """Stand-ins for the cloud copy and PhysioNet's own host, in place of the default addresses."""
    with serving("/chbmit/1.0.0/") as cloud, serving("/files/chbmit/1.0.0/") as host:
        monkeypatch.setattr("tfds_builders.download.PHYSIONET_ROOTS", (cloud.url, f"{host.url}/files"))
        yield cloud, host


def asked_for(server):
    return {name for name, _ in server.requests}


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
    seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert held(tmp_path) == FILES
    assert [first for name, first in server.requests if name == LARGE] == list(range(0, 200_000, 5_000))
    assert not server.waits


@pytest.mark.parametrize("name", ["SHA256SUMS.txt", LARGE])
def test_a_busy_server_is_given_the_time_it_asks_for(server, tmp_path, name):
    date = email.utils.formatdate(time.time() + 600, usegmt=True)
    server.refusals[name] = [(429, "120"), (503, date), (503, "soon"), (502, None)]
    seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert held(tmp_path) == FILES
    assert server.waits == [120, pytest.approx(600, abs=30), 4, 8]


@pytest.mark.parametrize(
    ("refusal", "message", "waited_s"),
    [((503, None), "503", 183), ((404, None), "404", 0), ((429, "86400"), "pause of 24.0 hours", 0)],
)
def test_when_it_gives_up(server, tmp_path, refusal, message, waited_s):
    server.refusals[LARGE] = [refusal] * 100
    with pytest.raises(UserError, match=message):
        seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert sum(server.waits) == waited_s


def test_a_list_that_is_cut_short_does_not_pass_for_a_smaller_corpus(server, tmp_path):
    server.cut_after = server.files["SHA256SUMS.txt"].index(b"\n") + 1
    with pytest.raises(UserError, match=r"SHA256SUMS\.txt: the connection closed"):
        seizure_jax.download("chbmit", tmp_path, url=server.url)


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
        seizure_jax.download("chbmit", tmp_path, url=address.format(f"127.0.0.1:{server.server_port}"))
    assert not server.waits


def test_the_default_addresses():
    assert physionet_urls("siena-scalp-eeg") == [
        "https://physionet-open.s3.amazonaws.com/siena-scalp-eeg/1.0.0/",
        "https://physionet.org/files/siena-scalp-eeg/1.0.0/",
    ]


def test_the_cloud_copy_comes_first(physionet, tmp_path):
    _, host = physionet
    seizure_jax.download("chbmit", tmp_path)
    assert (held(tmp_path), host.requests) == (FILES, [])


@pytest.mark.parametrize("name", ["SHA256SUMS.txt", LARGE])
@pytest.mark.parametrize("fault", ["absent", "forbidden", "damaged"])
def test_only_what_the_copy_cannot_give_comes_from_the_host(physionet, waits, tmp_path, caplog, name, fault):
    cloud, host = physionet
    if fault == "absent":
        del cloud.files[name]
    elif fault == "forbidden":
        cloud.refusals[name] = [(403, None)]
    else:
        cloud.files[name] = b"something else"
    seizure_jax.download("chbmit", tmp_path, connections=1)
    assert (held(tmp_path), asked_for(host), waits) == (FILES, {name}, [])
    assert f"Trying {host.url}" in caplog.text


def test_a_copy_that_cannot_be_reached_is_not_waited_for(physionet, waits, tmp_path, monkeypatch):
    _, host = physionet
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        roots = f"http://127.0.0.1:{deaf.getsockname()[1]}", f"{host.url}/files"
        monkeypatch.setattr("tfds_builders.download.PHYSIONET_ROOTS", roots)
        seizure_jax.download("chbmit", tmp_path)
    assert (held(tmp_path), waits) == (FILES, [])


def test_the_host_goes_on_where_the_copy_broke_down(physionet, waits, tmp_path):
    cloud, host = physionet
    cloud.cut_after, cloud.takes_ranges = 10_000, False
    seizure_jax.download("chbmit", tmp_path, connections=1)
    assert held(tmp_path) == FILES
    assert host.requests == [(LARGE, 10_000), ("chb02/chb02_16+.edf", 0)]
    assert sum(waits) == 183


def test_when_both_fail_both_are_named(physionet, tmp_path):
    cloud, host = physionet
    del cloud.files[LARGE]
    host.files[LARGE] = b"something else"
    with pytest.raises(UserError, match=f"{cloud.url}.*404.*{host.url}.*checksum.*same command"):
        seizure_jax.download("chbmit", tmp_path)


def test_a_named_mirror_has_no_fallback(physionet, server, tmp_path):
    del server.files[LARGE]
    with pytest.raises(UserError, match="404"):
        seizure_jax.download("chbmit", tmp_path, url=server.url)
    assert [mirror.requests for mirror in physionet] == [[], []]


@pytest.mark.parametrize(("flags", "connections"), [((), 8), (("--connections", 3), 3)])
def test_files_are_fetched_side_by_side_after_their_labels(server, tmp_path, cli, flags, connections):
    recordings = {f"chb01/chb01_{number:02d}.edf": bytes([number]) * 2000 for number in range(2 * connections)}
    files = recordings | {"chb01/z-summary.txt": b"labels"}
    publish(server, files)
    together, requests_so_far, had_labels = threading.Barrier(connections, timeout=20), [], []

    def finish_together(name, handler):
        if name in recordings:
            had_labels.append((tmp_path / "chb01/z-summary.txt").exists())
            if together.wait() == 0:
                requests_so_far.append(len(asked_for(server) & set(recordings)))
            together.wait()
            handler.wfile.write(recordings[name][server.cut_after :])

    server.cut_after, server.after_sending = len(server.files["SHA256SUMS.txt"]), finish_together
    assert cli("download", "chbmit", "--out", tmp_path, "--url", server.url, *flags)[0] == 0
    assert held(tmp_path) == files
    assert (requests_so_far, all(had_labels)) == ([connections, 2 * connections], True)


@pytest.mark.parametrize("connections", [0, -1, 2.5])
def test_a_senseless_number_of_connections(server, tmp_path, connections):
    with pytest.raises(UserError, match="connections must be"):
        seizure_jax.download("chbmit", tmp_path, url=server.url, connections=connections)


@pytest.mark.parametrize(
    ("choice", "recordings"),
    [
        ({"files": ["chb01/chb01_02.edf"]}, ["chb01/chb01_02.edf"]),
        ({"files": "chb01_02.edf"}, ["chb01/chb01_02.edf"]),
        ({"files": ["chb01/*_0[12].edf"]}, [LARGE, "chb01/chb01_02.edf"]),
        ({"files": ["*16+.edf", LARGE]}, [LARGE, "chb02/chb02_16+.edf"]),
        ({"files": [LARGE], "cases": ["chb02"]}, [LARGE, "chb02/chb02_16+.edf"]),
    ],
)
def test_chosen_files_bring_their_summary_and_no_other(server, tmp_path, choice, recordings):
    publish(server, FILES | {"chb01/chb01_02.edf": b"2", "chb01/chb01_03.edf": b"3", "chb03/chb03-summary.txt": b"s"})
    seizure_jax.download("chbmit", tmp_path, url=server.url, **choice)
    assert sorted(held(tmp_path)) == ["RECORDS", "chb01/chb01-summary.txt", *recordings]


def test_one_chosen_file_is_a_labelled_corpus(server, tmp_path, cli):
    write_patient(tmp_path / "published/chb01", seed=1)
    publish(server, held(tmp_path / "published"))
    out = tmp_path / "out"
    assert cli("download", "chbmit", "--out", out, "--url", server.url, "--files", "chb01/chb01_03.edf")[0] == 0
    stats = seizure_jax.stats("chbmit", out)
    assert (stats["recordings_used"], stats["seizures_used"]) == (1, 1)


def test_a_file_of_siena_brings_its_list(physionet, tmp_path):
    cloud, _ = physionet
    cloud.folder = "/siena-scalp-eeg/1.0.0/"
    names = ["PN00/PN00-1.edf", "PN00/Seizures-list-PN00.txt", "PN00/PN00-2.edf", "PN01/Seizures-list-PN01.txt"]
    publish(cloud, dict.fromkeys(names, b"x"))
    seizure_jax.download("siena", tmp_path, files=["PN00-1.edf"])
    assert sorted(held(tmp_path)) == names[:2]


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("chb01/chb01_1.edf", f"The nearest names are {LARGE}"),
        ("CHB01_01.EDF", f"The nearest names are {LARGE}"),
        ("chb02_16+", "The nearest names are chb02/chb02_16+.edf"),
        ("*.bdf", "The files are RECORDS, chb01/"),
    ],
)
def test_a_misspelt_file_is_refused_before_anything_is_fetched(server, tmp_path, name, advice):
    with pytest.raises(UserError, match=re.escape(f"No file matches {name!r}. {advice}")):
        seizure_jax.download("chbmit", tmp_path, files=[LARGE, name], url=server.url)
    assert not held(tmp_path)


def test_a_dropped_zero_is_the_first_suggestion(server, tmp_path):
    publish(server, {f"chb01/chb01_{number:02d}.edf": b"x" for number in range(46, 0, -1)})
    with pytest.raises(UserError, match=r"nearest names are chb01/chb01_03\.edf"):
        seizure_jax.download("chbmit", tmp_path, files=["chb01/chb01_3.edf"], url=server.url)


def test_the_disk_must_hold_what_is_left_to_fetch(server, tmp_path, cli, monkeypatch):
    files = FILES | {LARGE: bytes(3_000_000)}
    publish(server, files)
    command = "download", "chbmit", "--out", tmp_path, "--url", server.url
    monkeypatch.setattr("shutil.disk_usage", lambda _: types.SimpleNamespace(free=2_500_000))
    code, _, messages = cli(*command)
    assert (code, held(tmp_path)) == (1, {})
    assert f"4 files needs 3.0 MB of disk, and {tmp_path} has 2.5 MB free" in messages
    (tmp_path / "chb01").mkdir()
    (tmp_path / f"{LARGE}.part").write_bytes(bytes(1_000_000))
    code, _, messages = cli(*command)
    assert (code, held(tmp_path)) == (0, files)
    assert "needs 2.0 MB" in messages
    assert re.search(r"Downloading: 100%.* 2\.00M/2\.00M \[\d\d:\d\d<00:00", messages)


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_bytes_that_are_thrown_away_leave_the_bar(server, tmp_path, cli, takes_ranges):
    server.takes_ranges = takes_ranges
    (tmp_path / "chb01").mkdir()
    (tmp_path / f"{LARGE}.part").write_bytes(b"x" * 50_000)
    _, _, messages = cli("download", "chbmit", "--out", tmp_path, "--url", server.url)
    assert held(tmp_path) == FILES
    assert "151k/151k" in messages


def test_a_mirror_that_gives_no_sizes(server, tmp_path, cli):
    server.gives_sizes = False
    code, _, messages = cli("download", "chbmit", "--out", tmp_path, "--url", server.url)
    assert (code, held(tmp_path)) == (0, FILES)
    assert "an unknown amount of disk" in messages
    assert "4/4 [" in messages


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        threading.Event().wait(0.01)


def stall(server):
    """Makes the large file stop after 10,000 bytes. The rest of it follows once the event that is returned is set."""
    released = threading.Event()

    def send_the_rest(name, handler):
        if name == LARGE and released.wait(120):
            with contextlib.suppress(ConnectionError):
                handler.wfile.write(FILES[LARGE][10_000:])

    server.cut_after, server.after_sending = 10_000, send_the_rest
    return released


def test_ctrl_c_does_not_wait_for_a_stalled_server_and_the_same_command_resumes(tmp_path, cli):
    part = tmp_path / f"{LARGE}.part"
    program = (
        "import signal, sys; from seizure_jax.commands import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"  # a background job ignores it
    )
    with serving() as server:
        released = stall(server)
        command = ["download", "chbmit", "--out", str(tmp_path), "--url", server.url]
        with subprocess.Popen([sys.executable, "-c", program, *command], stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_until(lambda: part.exists() and part.stat().st_size == 10_000)
                process.send_signal(signal.SIGINT)
                _, messages = process.communicate(timeout=10)
            finally:
                process.kill()
                released.set()
        assert (process.returncode, messages.splitlines()[-1]) == (130, "Interrupted.")
        server.cut_after, server.after_sending = None, lambda name, handler: None
        assert cli(*command)[0] == 0
    assert (held(tmp_path), (LARGE, 10_000) in server.requests) == (FILES, True)


def test_nothing_is_written_once_a_download_has_ended(server, tmp_path, monkeypatch):
    part, released, threads_before = tmp_path / f"{LARGE}.part", stall(server), set(threading.enumerate())
    server.refusals["chb02/chb02_16+.edf"] = [(503, None), (404, None)]
    monkeypatch.setattr("time.sleep", lambda _: wait_until(lambda: part.exists() and part.stat().st_size == 10_000))
    with pytest.raises(UserError, match="404"):
        seizure_jax.download("chbmit", tmp_path, url=server.url)
    released.set()
    wait_until(lambda: set(threading.enumerate()) <= threads_before | {tqdm.monitor})
    assert part.stat().st_size == 10_000
