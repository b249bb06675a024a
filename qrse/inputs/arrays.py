"""Integrals from a caller's arrays."""

from typing import Any

import numpy as np
from pyscf import ao2mo

from qrse.chemistry.integrals import ROUNDING, SAME, Integrals, interaction_sign
from qrse.errors import InputError

_SWAP_FIRST, _SWAP_PAIRS, _ADJOINT = (1, 0, 2, 3), (2, 3, 0, 1), (1, 0, 3, 2)


def checked_integrals(constant: Any, one: Any, two: Any, symmetry: str | None = None) -> Integrals:
    """Integrals of the simplest kind that holds these arrays; `two` may be packed as PySCF's are.

    Unrestricted ones come as (α, β) and (αα, αβ, ββ). `symmetry` is the caller's word on `two`.
    """
    constant, one = _real("constant", constant), _real("one_body", one)
    size = one.shape[-1] if one.ndim else 0
    if constant.ndim or not size or one.shape not in ((size, size), (2, size, size)):
        raise InputError(
            "one_body must be one square matrix, or one for each spin, and constant one number, "
            f"not shapes {one.shape} and {constant.shape}"
        )
    if np.abs(one - one.swapaxes(-1, -2)).max() > SAME:
        raise InputError("one_body is not symmetric; non-Hermitian integrals are not supported")
    if one.ndim == 3:
        return Integrals(float(constant), one, _unrestricted(two, size), "unrestricted").simplest()
    two = _unpacked(two, size)
    if not _has(two, _SWAP_PAIRS, _SWAP_FIRST if symmetry == "8-fold" else _ADJOINT):
        raise InputError(
            "two_body lacks the symmetry (pq|rs) = (rs|pq) = "
            f"{'(qp|rs)' if symmetry == '8-fold' else '(qp|sr)'}; pass it in chemists' order"
        )
    integrals = Integrals(float(constant), one, two, "4-fold").simplest()
    if integrals.kind == "4-fold" and symmetry is None:
        check_chemists_order(two)
    return integrals


def check_chemists_order(two: np.ndarray) -> None:
    """Real integrals in physicists' or in OpenFermion's order pass for 4-fold ones."""
    if (_has(two, (2, 1, 0, 3)) or _has(two, (3, 1, 2, 0))) and not interaction_sign(two):
        raise InputError(
            "the two-electron integrals have the symmetry of physicists' order; give them in "
            "chemists' order (pq|rs), or pass --integral-symmetry 4-fold if they are"
        )


def _has(two: np.ndarray, *symmetries: tuple[int, ...]) -> bool:
    return all(np.abs(two - two.transpose(axes)).max() <= SAME for axes in symmetries)


def _unrestricted(blocks: Any, size: int) -> np.ndarray:
    if not hasattr(blocks, "__len__") or len(blocks) != 3:
        raise InputError("unrestricted two_body must be three arrays: αα, αβ and ββ")
    alpha, mixed, beta = two = np.array([_unpacked(block, size) for block in blocks])
    like = all(_has(block, _SWAP_FIRST, _SWAP_PAIRS) for block in (alpha, beta))
    if not like or not _has(mixed, _SWAP_FIRST, _ADJOINT):
        raise InputError(
            "unrestricted two_body lacks the symmetry (pq|rs) = (qp|rs) of real orbitals; "
            "pass αα, αβ and ββ in chemists' order"
        )
    return two


def _unpacked(two: Any, size: int) -> np.ndarray:
    two, pairs = _real("two_body", two), size * (size + 1) // 2
    if two.shape in ((pairs, pairs), (pairs * (pairs + 1) // 2,)):
        two = ao2mo.restore(1, np.ascontiguousarray(two), size)
    if two.shape != (size,) * 4:
        raise InputError(f"two_body has shape {two.shape}; {size} orbitals need {(size,) * 4}")
    return two


def _real(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
        finite = np.isfinite(array).all()
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only") from None
    if not finite:
        raise InputError(f"{name} holds NaN or infinity; check how it was computed")
    if np.iscomplexobj(array) and np.abs(array.imag).max(initial=0) > ROUNDING:
        raise InputError(f"{name} is complex; use real orbitals")
    return np.array(array.real, dtype=float)
