"""One SIMD register of doubles as a value in kernels, for sums that must stay in registers.

Numba's own vectoriser takes one loop at a time, and short loops spend longer on their remainders
than on their bodies. Nothing here checks bounds: arrays are padded to what is loaded from them.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.extending import intrinsic, models, register_model

from qrse.operators.bits import kernel

_HOST = binding.get_host_cpu_features() if numba.config.CPU_NAME is None else {}  # type: ignore[attr-defined]
LANES = 8 if _HOST.get("avx512f") else 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType()


def padded(count: Any, registers: int) -> Any:
    """`count`, rounded up to whole groups of so many registers."""
    return -(-count // (registers * LANES)) * registers * LANES


@kernel
def aligned(count: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no register's load straddles two."""
    zeros = np.zeros(count + 8)
    start = -(np.int64(zeros.ctypes.data) >> 3) & 7
    return zeros[start : start + count]


def _pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=8)

    return _lanes(array, numba.int64), generate


def _store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=8)

    return numba.void(array, numba.int64, _lanes), generate


def _splat(_: Any, number: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(numba.float64), generate


def _add_product(_: Any, start: Any, left: Any, right: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        product = builder.fmul(values[1], values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), generate


def _total(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(LANES)]
        while half := len(parts) // 2:
            parts = list(map(builder.fadd, parts[:half], parts[half:]))
        return parts[0]

    return numba.float64(_lanes), generate


load: Any = intrinsic(_load)
"""load(array, at): the doubles from flat position `at` of a contiguous array."""
store: Any = intrinsic(_store)
"""store(array, at, lanes)."""
splat: Any = intrinsic(_splat)
"""splat(number): that number in every lane."""
add_product: Any = intrinsic(_add_product)
"""add_product(a, b, c): a + b × c in each lane."""
total: Any = intrinsic(_total)
"""total(lanes): their sum."""
