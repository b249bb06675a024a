"""Qubit-wise commuting groups: strings that one measurement basis reads together."""

from typing import NamedTuple

import numpy as np

from qrse.measurement.probes import Probe
from qrse.operators.bits import kernel


class Groups(NamedTuple):
    """The bases as Pauli masks, each one's weight, and each string's basis (−1: the identity)."""

    x: np.ndarray
    z: np.ndarray
    weights: np.ndarray
    member: np.ndarray


def grouped(probe: Probe) -> Groups:
    """Sorted insertion: the heaviest strings first, each into the first basis that takes it."""
    paulis = probe.paulis
    squares = paulis.coefficients**2 if probe.matrix is None else (probe.matrix**2).sum(axis=0)
    # In single precision equal weights stay equal, so rounding error does not change the groups.
    order = np.argsort(-squares.astype(np.float32), kind="stable")
    x, z, member = _insert(paulis.x, paulis.z, order)
    weights = np.sqrt(np.bincount(member + 1, squares, minlength=len(x) + 1)[1:])
    return Groups(x, z, weights, member)


@kernel
def _insert(
    x: np.ndarray, z: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    basis_x, basis_z = np.zeros(len(x), dtype=np.int64), np.zeros(len(x), dtype=np.int64)
    member = np.full(len(x), -1, dtype=np.int64)
    count = 0
    for k in order:
        own_x, own_z, group = x[k], z[k], 0
        if own_x | own_z == 0:
            continue
        while (
            ((basis_x[group] ^ own_x) | (basis_z[group] ^ own_z))
            & (basis_x[group] | basis_z[group])
            & (own_x | own_z)
        ):
            group += 1  # ends at the first unused basis, which takes any string
        basis_x[group] |= own_x
        basis_z[group] |= own_z
        member[k], count = group, max(count, group + 1)
    return basis_x[:count].copy(), basis_z[:count].copy(), member
