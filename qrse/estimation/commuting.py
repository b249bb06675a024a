"""Groups of commuting Pauli strings: what one measurement basis can read together."""

import numpy as np

from qrse.measurement.probes import Probe
from qrse.operators.bits import kernel, popcount

_MOST_GENERATORS = 64


@kernel
def _fits(x: int, z: int, generators: np.ndarray, count: int, qubit_wise: bool) -> bool:
    for k in range(count):
        clashes = (x & generators[k, 1]) ^ (z & generators[k, 0])
        if clashes if qubit_wise else popcount(clashes) & 1:
            return False
    return True


@kernel
def _join(x: int, z: int, generators: np.ndarray, count: int, qubit_wise: bool) -> int:
    """Add a string that fits to a group's generators (rows of x and z), and count them anew.

    A qubit-wise group has one row, with the letter of each qubit. Other groups' rows are in echelon
    form, so a product of earlier strings adds none.
    """
    if qubit_wise:
        generators[0, 0] |= x
        generators[0, 1] |= z
        return 1
    for k in range(count):
        own_x, own_z = generators[k, 0], generators[k, 1]
        if x & own_x & -own_x if own_x else z & own_z & -own_z:
            x, z = x ^ own_x, z ^ own_z
    if x | z == 0:
        return count
    generators[count, 0], generators[count, 1] = x, z
    return count + 1


@kernel
def sorted_insertion(
    x: np.ndarray, z: np.ndarray, order: np.ndarray, qubit_wise: bool
) -> np.ndarray:
    """Each string's group. In turn by `order`, a string joins the first group that it fits."""
    home, left = np.empty(len(x), dtype=np.int64), order.copy()
    remaining, group = len(order), 0
    while remaining:
        generators, count, passed = np.zeros((_MOST_GENERATORS, 2), dtype=np.int64), 0, 0
        for k in left[:remaining]:
            clashes = qubit_wise and (x[k] & generators[0, 1]) != (z[k] & generators[0, 0])
            if not clashes and _fits(x[k], z[k], generators, count, qubit_wise):
                count, home[k] = _join(x[k], z[k], generators, count, qubit_wise), group
            else:
                left[passed] = k
                passed += 1
        remaining, group = passed, group + 1
    return home


@kernel
def greedy_group(x: np.ndarray, z: np.ndarray, order: np.ndarray, qubit_wise: bool) -> np.ndarray:
    """The strings, ascending, of the one group that takes each of `order` in turn if it fits."""
    generators, count = np.zeros((_MOST_GENERATORS, 2), dtype=np.int64), 0
    inside = np.zeros(len(x), dtype=np.bool_)
    for k in order:
        if _fits(x[k], z[k], generators, count, qubit_wise):
            count, inside[k] = _join(x[k], z[k], generators, count, qubit_wise), True
    return np.flatnonzero(inside)


def heaviest_first(weights: np.ndarray) -> np.ndarray:
    """In single precision equal weights stay equal, so rounding error does not change the order."""
    return np.argsort(-np.abs(weights).astype(np.float32), kind="stable")


def qubit_wise_bases(probe: Probe) -> np.ndarray:
    """Each string's basis, as an Estimator would group them. The identity is in none: −1."""
    paulis = probe.paulis
    squares = paulis.coefficients**2 if probe.matrix is None else (probe.matrix**2).sum(axis=0)
    home = sorted_insertion(paulis.x, paulis.z, heaviest_first(squares), True)
    return np.where(paulis.x | paulis.z, home, -1)


def count_bases(probe: Probe) -> int:
    return int(qubit_wise_bases(probe).max(initial=-1)) + 1
