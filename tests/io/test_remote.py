"""Remote files, against servers on the loopback interface."""

import _thread
import asyncio
import base64
import os
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.resources import ROOT, package
from support.servers import http_server, s3_server

from bgen_fast._io.remote import cache, ranges
from bgen_fast._io.remote import file as remote_file
from bgen_fast._io.remote.event_loop import event_loop
from bgen_fast._io.remote.file import RemoteFile

DATA = np.random.default_rng(1).bytes(200_000)
OTHER = DATA[::-1]
SIGNATURE = "X-Amz-Signature=SECRET%2F%7E%3D&X-Amz-Date=1"
WAIT = 20  # seconds after which a hang counts as a failure


@pytest.fixture(autouse=True)
def quick_and_private(monkeypatch, tmp_path):
    monkeypatch.setattr(remote_file, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(remote_file, "PATIENCE_SECONDS", 1)
    monkeypatch.setenv("BGEN_FAST_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(ranges, "DOWNLOAD_BYTES", 10_000)
    monkeypatch.setattr(ranges, "REQUEST_BYTES", 5_000)
    monkeypatch.setattr(remote_file, "BYTES_AHEAD", 30_000)


@pytest.fixture
def server(tmp_path):
    (tmp_path / "x.bgi").write_bytes(DATA)
    with http_server(tmp_path) as server:
        yield server


@pytest.fixture
def remote(server):
    remote = RemoteFile(server.url("x.bgi"), None)
    server.log.clear()
    return remote


@pytest.fixture(scope="module")
def s3():
    with s3_server() as bucket:
        yield bucket


def replace(server, data):
    (server.folder / "new").write_bytes(data)
    (server.folder / "new").replace(server.folder / "x.bgi")


def check_fetch(remote, offsets, sizes, **options):
    offsets, sizes = np.array(offsets, np.int64), np.array(sizes, np.int64)
    pieces = list(remote.fetch(offsets, sizes, **options))
    places = [(piece.data, position) for piece in pieces for position in piece.positions]
    for (data, position), offset, size in zip(places, offsets, sizes, strict=True):
        assert bytes(data[position : position + size]) == DATA[offset : offset + size]


def whole_file(remote):
    return remote.fetch(np.arange(0, len(DATA), 1000), np.full(200, 1000))


def wait_until_idle():
    async def others():
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            assert not (await asyncio.wait(tasks, timeout=WAIT))[1]

    event_loop().complete(others())


def test_read(server, remote):
    assert (remote.size, remote.name) == (len(DATA), server.url("x.bgi"))
    assert remote.read(7, 1000) == DATA[7:1007]
    assert remote.read(len(DATA), 0) == b""
    assert server.bytes_sent() == 1000
    for start, size in [(-1, 1), (0, -1), (len(DATA) - 1, 2), (2**63 - 1, 5)]:
        with pytest.raises(ValueError, match="outside"):
            remote.read(start, size)


@pytest.mark.parametrize("data", [b"", b"a"])
def test_tiny_files(server, data):
    replace(server, data)
    assert RemoteFile(server.url("x.bgi"), None).cached_copy().read_bytes() == data


@pytest.mark.parametrize(("count", "largest"), [(0, 1), (60, 300), (60, 5000), (5, 50_000)])
def test_any_order_with_repeats_and_overlaps(server, remote, small_pieces, count, largest):
    rng = np.random.default_rng(largest)
    offsets, sizes = rng.integers(0, 150_000, count), rng.integers(0, largest, count)
    picks = rng.integers(0, max(count, 1), 2 * count)
    check_fetch(remote, offsets[picks], sizes[picks])
    assert server.bytes_sent() <= 1.2 * sizes[picks].sum()
    assert all(request.sent <= 5000 for request in server.log)


def test_neighbours_share_a_request(server, remote):
    check_fetch(remote, [1050, 0, 90_000, 2100, 0], [1000] * 5)
    asked = sorted(request.headers["range"] for request in server.log)
    assert asked == ["bytes=0-3099", "bytes=90000-90999"]


def test_plans_reach_past_4_gib_and_over_many_ranges():
    offsets = 2**40 + 10 * np.arange(300_000)
    pieces = list(ranges.plan(offsets, np.full(300_000, 10), 2**41))
    found = np.concatenate([piece.starts[0] + piece.positions for piece in pieces])
    assert np.array_equal(found, offsets)
    assert sum(piece.size for piece in pieces) == 3_000_000


def test_requests_overlap_up_to_the_limit(server, remote):
    together, seen = threading.Barrier(4, action=lambda: seen.append(len(server.log))), []
    server.gate = lambda request: together.wait(WAIT)
    check_fetch(remote, range(0, 120_000, 10_000), [10] * 12, in_flight=4)
    assert seen == [4, 8, 12]


def test_fetching_runs_ahead_of_the_consumer_but_not_far(server, remote, small_pieces):
    pieces = whole_file(remote)
    next(pieces)
    wait_until_idle()
    assert server.bytes_sent() == 10_000 + 30_000


def test_dropping_the_iterator_stops_its_requests(server, remote, small_pieces):
    def stall_later_pieces(request):
        if request.headers["range"] not in ("bytes=0-4999", "bytes=5000-9999"):
            server.stopping.wait()

    server.gate = stall_later_pieces
    assert bytes(next(whole_file(remote)).data) == DATA[:10_000]
    wait_until_idle()


def test_ctrl_c_ends_a_stalled_read(server, remote):
    server.fault = "stall"
    server.gate = lambda request: _thread.interrupt_main()
    with pytest.raises(KeyboardInterrupt):
        remote.read(0, 10)
    wait_until_idle()


@pytest.mark.parametrize("fault", ["drop", "truncate", "short", "long", "garbage", "503", "522"])
def test_passing_faults_are_retried_but_not_for_ever(server, fault, monkeypatch):
    monkeypatch.setattr(remote_file, "PATIENCE_SECONDS", WAIT)
    server.faults.extend([fault, fault, None, fault, fault, fault])
    remote = RemoteFile(server.url("x.bgi"), None)
    assert remote.read(5, 3000) == DATA[5:3005]
    server.fault = fault
    monkeypatch.setattr(remote_file, "PATIENCE_SECONDS", 0.02)
    with pytest.raises(OSError, match="gave up at byte 5 after"):
        remote.read(5, 3000)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("ignore_ranges", "ignores requests for a range"),
        ("from_start", "ignores requests for a range"),
        ("other_range", "asked for the range 5-104, but the server answered with bytes 4-103"),
        ("gzip", "Content-Encoding"),
        ("403", "access is refused"),
    ],
)
def test_wrong_replies_are_refused_at_once(server, remote, fault, message):
    server.fault = fault
    with pytest.raises(OSError, match=message):
        remote.read(5, 100)
    assert len(server.log) == 1


def test_one_failed_request_fails_the_fetch(server, remote, small_pieces):
    server.faults.extend([None] * 9 + ["404"])
    with pytest.raises(FileNotFoundError):
        list(whole_file(remote))
    wait_until_idle()


@pytest.mark.parametrize("fault", ["ignore_ranges", "from_start"])
def test_opening_notices_ignored_ranges_without_downloading_the_file(server, fault):
    os.truncate(server.folder / "x.bgi", 1 << 30)
    server.fault = fault
    with pytest.raises(OSError, match="ignores requests for a range"):
        RemoteFile(server.url("x.bgi"), None)
    assert server.bytes_sent() < 1 << 26


@pytest.mark.parametrize(
    ("etags", "data"),
    [(True, OTHER), (False, DATA + b"x"), (False, b"x")],
    ids=["etag", "longer", "shorter"],
)
def test_a_replaced_file_is_noticed(server, etags, data):
    server.etags = etags
    remote = RemoteFile(server.url("x.bgi"), None)
    replace(server, data)
    with pytest.raises(OSError, match="changed since it was opened"):
        remote.read(10, 10)


def test_absent_and_forbidden(server):
    with pytest.raises(FileNotFoundError, match=r"no\.bgi"):
        RemoteFile(server.url("no.bgi"), None)
    server.fault = "403"
    with pytest.raises(PermissionError):
        RemoteFile(server.url("x.bgi"), None)


@pytest.mark.parametrize("chain", ["", "simplecache::"])
@pytest.mark.parametrize("fault", ["drop", "garbage", "403", "404", "500"])
def test_secrets_are_sent_but_never_shown(server, fault, chain, caplog):
    server.signature = SIGNATURE
    url = server.url("x.bgi").replace("://", "://me:SECRET@")
    remote = RemoteFile(url, {"headers": {"X-Token": "SECRET"}})
    sent = server.log[0].headers
    assert sent["x-token"] == "SECRET"
    assert base64.b64decode(sent["authorization"].split()[1]) == b"me:SECRET"
    server.fault = fault
    with pytest.raises(OSError, match=r"x\.bgi") as caught:
        RemoteFile(chain + url, None)
    assert "SECRET" not in f"{remote!r} {remote.name} {caught.value!r} {caught.value} {caplog.text}"
    assert caught.value.__cause__ is caught.value.__context__ is None


def test_cache_follows_the_version_and_not_the_signature(server, remote, small_pieces):
    first = remote.cached_copy()
    assert (first.read_bytes(), first.suffix) == (DATA, ".bgi")
    assert (first.parent.stat().st_mode & 0o777, first.stat().st_mode & 0o777) == (0o700, 0o600)
    server.log.clear()
    assert RemoteFile(f"{server.url('x.bgi')}?{SIGNATURE}", None).cached_copy() == first
    assert server.bytes_sent() == 1
    os.truncate(first, 10)
    assert remote.cached_copy().read_bytes() == DATA
    replace(server, OTHER)
    second = RemoteFile(server.url("x.bgi"), None).cached_copy()
    assert second.read_bytes() == OTHER
    assert list(second.parent.iterdir()) == [second]


def test_a_copy_with_no_version_is_not_trusted(server):
    server.etags = False
    assert RemoteFile(server.url("x.bgi"), None).cached_copy().read_bytes() == DATA
    replace(server, OTHER)
    remote = RemoteFile(server.url("x.bgi"), None)
    assert (remote.version, remote.cached_copy().read_bytes()) == ("", OTHER)


def test_a_failed_download_leaves_nothing(server, remote, small_pieces):
    server.faults.extend([None] * 10)
    server.fault = "truncate"
    with pytest.raises(OSError, match="gave up"):
        remote.cached_copy()
    assert list(cache.cache_folder().iterdir()) == []


def test_default_cache_folder(monkeypatch, tmp_path):
    monkeypatch.delenv("BGEN_FAST_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache.cache_folder() == tmp_path / "xdg" / "bgen-fast"
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setenv("HOME", str(tmp_path))
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    assert cache.cache_folder() == tmp_path / usual / "bgen-fast"


def test_threads_share_a_file(remote):
    starts = range(0, 32_000, 1000)
    with ThreadPoolExecutor(8) as pool:
        assert b"".join(pool.map(remote.read, starts, [1000] * 32)) == DATA[:32_000]


FORKING = """
import gc, os, sys
from bgen_fast._io.remote.file import RemoteFile
remote = RemoteFile(sys.argv[1], None)
before = remote.read(5, 50)
if os.fork() == 0:
    same = remote.read(5, 50) == before
    del remote
    gc.collect()
    sys.exit(0 if same else 1)
assert os.wait()[1] == 0
print(remote.read(5, 50).hex())
"""


def test_parent_and_child_both_read_after_a_fork_and_exit_quietly(server):
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", FORKING]
    done = subprocess.run(
        [*command, server.url("x.bgi")], cwd=ROOT, capture_output=True, text=True, timeout=WAIT
    )
    assert (done.stdout.strip(), done.stderr) == (DATA[5:55].hex(), "")
    assert len(server.log) == 4


@pytest.mark.parametrize(
    ("absent", "protocol", "extra"),
    [("fsspec", "http", "remote"), ("aiohttp", "http", "remote"), ("s3fs", "s3", "s3")],
)
def test_a_missing_package_names_its_extra(server, monkeypatch, absent, protocol, extra):
    monkeypatch.setitem(sys.modules, absent, None)
    options = {"endpoint_url": server.url(""), "key": "dummy", "secret": "dummy"}
    with pytest.raises(ImportError, match=f"{absent}.*'{extra}' extra"):
        RemoteFile(server.url("x.bgi").replace("http", protocol), options)


def test_other_file_systems(tmp_path, small_pieces):
    package("fsspec")
    path = tmp_path / "x.bgen"
    path.write_bytes(DATA)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, "x.bgen")
    for url in (f"zip://x.bgen::file://{tmp_path}/a.zip", f"file://{path}"):
        remote = RemoteFile(url, None)
        check_fetch(remote, [90_000, 3, 3], [20_000, 10, 7])
        with pytest.raises(FileNotFoundError):
            RemoteFile(url.replace("x.bgen", "y.bgen"))
    path.write_bytes(OTHER)
    os.utime(path, (1, 1))
    with pytest.raises(OSError, match="changed since it was opened"):
        remote.read(0, 10)


def test_an_asynchronous_file_system(small_pieces):
    fsspec = package("fsspec")
    replies = [DATA[:3], ConnectionResetError()]

    class Flaky(package("fsspec.asyn").AsyncFileSystem):
        protocol = "flaky"

        async def _info(self, path):
            return {"size": len(DATA), "type": "file", "generation": "17"}

        async def _cat_file(self, path, start, end):
            reply = replies.pop() if replies else DATA[start:end]
            if isinstance(reply, Exception):
                raise reply
            return reply

    fsspec.register_implementation("flaky", Flaky, clobber=True)
    remote = RemoteFile("flaky://bucket/x", None)
    check_fetch(remote, [90_000, 3], [20_000, 10])
    assert (remote.version, replies) == ("17", [])


def test_s3(s3):
    remote = RemoteFile(s3.put("a b/x.bgen", DATA), s3.options)
    check_fetch(remote, [150_000, 3, 3, 70_000], [50_000, 10, 7, 1])
    assert remote.cached_copy().read_bytes() == DATA
    assert RemoteFile(s3.signed_url("a b/x.bgen"), None).read(9, 9) == DATA[9:18]
    assert RemoteFile(s3.put("empty", b""), s3.options).size == 0
    with pytest.raises(FileNotFoundError, match="NoSuchKey"):
        RemoteFile(s3.url("absent"), s3.options)
    s3.put("a b/x.bgen", OTHER)
    with pytest.raises(OSError, match="changed since it was opened"):
        remote.read(0, 10)


def test_s3_replies_are_checked_and_retried(server, s3):
    (server.folder / "bucket").mkdir()
    (server.folder / "bucket" / "x").write_bytes(DATA)
    remote = RemoteFile("s3://bucket/x", s3.options | {"endpoint_url": server.url("")})
    server.faults.extend(["503", "truncate", "short", "drop"])
    assert remote.read(5, 3000) == DATA[5:3005]
    server.fault = "from_start"
    with pytest.raises(OSError, match="ignores requests for a range"):
        remote.read(5, 3000)
