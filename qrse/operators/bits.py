"""Bit counting for compiled kernels, and the options that all of them are compiled with."""

from typing import Any

import numba
from numba.extending import intrinsic, register_jitable

from qrse.operators.kernel_cache import cached_jit

_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

kernel: Any = cached_jit(**_OPTIONS)
inlined: Any = cached_jit(**_OPTIONS, inline="always")
vectorised: Any = cached_jit(**_OPTIONS, fastmath={"reassoc", "contract"})
"""For sums that may be reordered into SIMD lanes."""
routine: Any = register_jitable(error_model="numpy", _nrt=False)
"""For a part of a kernel that allocates nothing. Without an entry from Python and without counting
references to its arrays, it compiles and runs faster."""
vectorised_routine: Any = register_jitable(
    error_model="numpy", _nrt=False, fastmath={"reassoc", "contract"}
)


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
def lowest(mask: int) -> int:
    """The position of the lowest set bit."""
    return popcount((mask & -mask) - 1)


@kernel
def between(mask: int) -> int:
    """The bits between the two set bits of `mask`, or 0 if it has none."""
    low = mask & -mask
    return (mask ^ low) - 2 * low


@kernel
def scatter(key: int, bits: int) -> int:
    """A hash of `key` with that many bits."""
    return ((key * 0x61C8864680B583EB) >> (64 - bits)) & ((1 << bits) - 1)


@vectorised_routine
def dot(left: Any, right: Any) -> float:
    """For vectors so short that a call to BLAS would take longer than their sum."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total
