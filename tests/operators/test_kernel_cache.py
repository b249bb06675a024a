"""An installed copy of the package, with two small kernels added of which one calls the other."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qrse

PACKAGE = Path(qrse.__file__).parent
KERNEL = "from qrse.operators.bits import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
CALL = "from qrse.operators.outer import outer; print(outer(), len(outer.stats.cache_hits))"


def install(site, value):
    """As pip upgrades: the source is replaced, and files that it did not install stay."""
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PACKAGE, site / "qrse", ignore=caches, dirs_exist_ok=True)
    folder, imported = site / "qrse/operators", "from qrse.operators.inner import inner"
    (folder / "inner.py").write_text(KERNEL.format("", "inner", value))
    (folder / "outer.py").write_text(KERNEL.format(imported, "outer", "inner() + 1"))
    return folder / "__pycache__"


def call(site, before="", **variables):
    """The outer kernel's value in a new process, and whether it came from the cache."""
    usual = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables = usual | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"} | variables
    command = [sys.executable, "-c", before + CALL]
    done = subprocess.run(command, cwd=site, env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    value, hits = map(int, done.stdout.split())
    return value, bool(hits)


@pytest.mark.slow
def test_an_upgraded_copy_runs_the_new_code_and_drops_the_old(tmp_path):
    cache = install(tmp_path, 10)
    assert [call(tmp_path), call(tmp_path)] == [(11, False), (11, True)]
    old = set(cache.iterdir())
    install(tmp_path, 20)
    for path in old:  # as a release named them, with classes inside that no longer exist
        (cache / re.sub("-[0-9a-f]{16}", "", path.name)).write_bytes(b"must not be unpickled")
    assert [call(tmp_path), call(tmp_path)] == [(21, False), (21, True)]
    new = set(cache.iterdir())
    assert (len(new), old & new) == (len(old), set())


@pytest.mark.slow
def test_kernels_run_where_no_cache_folder_is_writable(tmp_path):
    (blocked := install(tmp_path, 10)).touch()  # a file in the folder's place stops even root
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert call(tmp_path, **places) == (11, False)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_kernels_run_when_the_disk_is_full(tmp_path):
    install(tmp_path, 10)
    full = "import numba, resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64)); "
    assert call(tmp_path, full) == (11, False)
    assert not list(tmp_path.rglob("*.nbc"))


def test_no_kernel_has_numbas_own_cache():
    users = [path.name for path in PACKAGE.rglob("*.py") if "njit" in path.read_text()]
    assert users == ["kernel_cache.py"]
