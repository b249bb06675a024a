"""Compiled kernels are kept on disk for as long as the whole package's source stays the same.

A kernel's machine code includes that of the kernels that it calls, and the constants that it reads.
Numba checks only the kernel's own file, so after an upgrade it could run old code. Here the name of
each cached file carries a digest of all the source. The folders are Numba's: `NUMBA_CACHE_DIR`,
else `__pycache__`, else the user's cache. Without a writable one, each process compiles anew.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache

_PACKAGE = Path(__file__).parents[1]


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        with suppress(OSError):  # an editor's lock file may be a link to nowhere
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


@cache
def _remove_stale(folder: str) -> None:
    """Remove what other versions of the source have left in one of our cache folders."""
    for path in Path(folder).glob("*.nb[ic]"):
        if _source_digest() not in path.name:
            with suppress(OSError):
                path.unlink()


class _NamedBySource(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(f"{fullname}-{_source_digest()}", abiflags)


class _KernelCache(FunctionCache):
    """A cache that cannot be read or written costs time, and never the run."""

    _impl_class = _NamedBySource

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            _remove_stale(self.cache_path)
            super().save_overload(sig, data)


def cached_jit(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with these options, and with this cache in place of `cache=True`."""

    def decorate(function: Any) -> Any:
        compiled: Any = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError):  # no folder is writable
            compiled._cache = _KernelCache(function)
        return compiled

    return decorate
