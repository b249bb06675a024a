"""This machine's memory and threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import psutil
from pyscf import lib
from threadpoolctl import ThreadpoolController

from qrse.errors import InputError
from qrse.progress import reported

T = TypeVar("T")
R = TypeVar("R")

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory() -> int:
    """Bytes of memory: the machine's, or the container's limit where that is lower."""
    total = psutil.virtual_memory().total
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return total


def require_memory(needed: float, what: str, cure: str) -> None:
    """Refuse `what` if its `needed` bytes cannot fit."""
    if needed > memory():
        raise InputError(
            f"{what} needs {needed / 1e9:,.1f} GB of memory and this machine has "
            f"{memory() / 1e9:,.1f} GB; {cure}"
        )


def threads() -> int:
    """Threads to use. `OMP_NUM_THREADS` sets it, as it does for PySCF and Aer."""
    return max(1, lib.num_threads())


def in_threads(function: Callable[[T], R], items: Sequence[T], activity: str = "") -> list[R]:
    """Map a function that releases the GIL over `items`, and report the `activity`'s progress."""
    if len(items) == 1:
        return [function(items[0])]
    return list(reported(activity, _from_threads(function, items), len(items)))


def _from_threads(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Plain threads, because Numba's own pools are unsafe under fork or under Dask's threads."""
    if (workers := min(threads(), len(items))) <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        yield from pool.map(function, items)  # on Ctrl-C this cancels what has not begun


Cluster = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Maps a function over items on other machines, and yields its values in order."""

_cluster: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def using_cluster(cluster: Cluster | None) -> Iterator[None]:
    token = _cluster.set(cluster)
    try:
        yield
    finally:
        _cluster.reset(token)


def spread(function: Callable[[T], R], items: Sequence[T], activity: str) -> Iterator[R]:
    """As `in_threads`, one value at a time, and on the cluster if there is one.

    `function` must be picklable, and its value must depend on the item alone.
    """
    if len(items) <= 1:
        return map(function, items)
    return reported(activity, (_cluster.get() or _from_threads)(function, items), len(items))


def shares(count: int, work: float) -> list[slice]:
    """Cut `count` items, `work` machine operations in all, into slices for `in_threads`."""
    parts = 1 if work < 2e6 or threads() == 1 else max(1, min(count, 8 * threads()))
    return [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller sees it)

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: our matrices are small, and its idle threads spin on the cores."""
    with _pools().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def serial_pyscf(serial: bool = True) -> Iterator[None]:
    """Keep PySCF on one thread, where its sums come out the same to the last bit every time."""
    with lib.with_omp_threads(1 if serial and threads() > 1 else None):
        yield
