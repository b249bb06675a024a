"""The lock on an output."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from qrse import InputError
from qrse.files import locked, write_atomically, write_once

HOLDER = """
import os, sys
from qrse.files import locked, write_atomically

with locked(sys.argv[1]):
    write_atomically(sys.argv[1], b"first")
    write_atomically(sys.argv[1], b"second")
    if os.fork():  # the child stands for a worker that outlives the run
        print(flush=True)
    sys.stdin.read()
    os._exit(0)
"""

RIVAL = """
import sys
from pathlib import Path
from qrse import InputError
from qrse.files import locked, write_atomically

path, added = Path(sys.argv[1]), 0
while added < 100:
    try:
        with locked(path):
            write_atomically(path, path.read_bytes() + b"x")
            added += 1
    except InputError:
        pass
"""


@contextmanager
def held_elsewhere(path):
    command = [sys.executable, "-c", HOLDER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process


def test_a_lock_outlasts_saves_and_ends_with_a_killed_process(tmp_path):
    (link := tmp_path / "link.json").symlink_to(path := tmp_path / "a.json")
    with held_elsewhere(path) as process:
        for name in (path, link):
            with pytest.raises(InputError, match="another run is writing"):
                write_once(name, b"third", overwrite=True)
        assert path.read_bytes() == b"second"
        write_once(tmp_path / "b.json", b"", overwrite=False)
        process.kill()
        process.wait()
        write_once(path, b"third", overwrite=True)
    assert sorted(os.listdir(tmp_path)) == ["a.json", "b.json", "link.json"]


def test_rival_processes_lose_no_update(tmp_path):
    (path := tmp_path / "count").touch()
    rivals = [subprocess.Popen([sys.executable, "-c", RIVAL, path]) for _ in range(3)]
    assert [rival.wait() for rival in rivals] == [0, 0, 0]
    assert (len(path.read_bytes()), os.listdir(tmp_path)) == (300, ["count"])


def test_within_a_process_only_the_holder_writes(tmp_path):
    with locked(path := tmp_path / "a.json"), ThreadPoolExecutor(1) as pool:
        with pytest.raises(InputError, match="another run"), locked(path):
            pass
        assert "another run" in str(pool.submit(write_once, path, b"theirs", True).exception())
        write_once(path, b"ours", overwrite=False)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (b"ours", ["a.json"])


def test_a_draft_is_removed_only_once_its_run_is_gone(tmp_path, monkeypatch):
    with held_elsewhere(path := tmp_path / "a.json") as process:
        with monkeypatch.context() as killed:
            killed.setattr(os, "replace", lambda *_: None)
            killed.setattr("qrse.files._remove", lambda _: None)
            write_atomically(path, b"half")
        with pytest.raises(InputError), locked(path):
            pass
        assert len(list(tmp_path.glob(".*.tmp"))) == 1
        process.kill()
        process.wait()
    with locked(path):
        assert not list(tmp_path.glob(".*.tmp"))


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", unsupported)
    with pytest.warns(UserWarning, match="cannot be locked"):
        write_once(tmp_path / "a.json", b"saved", overwrite=False)
    assert os.listdir(tmp_path) == ["a.json"]
