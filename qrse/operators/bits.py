"""Bit counting for compiled kernels, and the options that all of them are compiled with."""

from typing import Any

import numba
from numba.extending import intrinsic

_OPTIONS: Any = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

kernel: Any = numba.njit(**_OPTIONS)
inlined: Any = numba.njit(**_OPTIONS, inline="always")
vectorised: Any = numba.njit(**_OPTIONS, fastmath={"reassoc", "contract"})
"""For sums that may be reordered into SIMD lanes."""


def _popcount(_context: Any, _mask: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.int64), generate


popcount: Any = intrinsic(_popcount)


@kernel
def sign(mask: int) -> float:
    """−1 for an odd number of set bits, else +1."""
    return 1.0 - 2.0 * (popcount(mask) & 1)


@kernel
def scatter(key: int, bits: int) -> int:
    """A hash of `key` with that many bits."""
    return ((key * 0x61C8864680B583EB) >> (64 - bits)) & ((1 << bits) - 1)
