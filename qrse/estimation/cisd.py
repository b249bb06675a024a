"""A small CISD state, from which the covariances of the strings are forecast.

It decides where shots go, and never enters a measured value. It needs only a Hamiltonian on qubits,
so it serves any register. A journal names its jobs by the bases that follow from it, and the last
bit of an amplitude can change those: its arithmetic must stay as it is.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import breadth_first_order

from qrse.operators.bits import kernel, popcount, sign
from qrse.operators.paulis import Paulis, product_signs

_DETERMINANTS = 300
"""More forecast better, and the table of their pairs grows with the square."""
_NO_COUPLING = 1e-9
_LEAST_GAP = 0.05
"""In hartree. It keeps perturbation theory finite where determinants are nearly degenerate."""
_LEAST_WEIGHT = 0.01
"""A root with less of the reference is taken for another state."""


class CISDState(NamedTuple):
    """The density matrix ψ(b) ψ(b XOR flip), listed by flip, with each unordered pair once."""

    flips: np.ndarray
    start: np.ndarray
    """For each flip, its stretch of `determinants` (the b) and `products`."""
    determinants: np.ndarray
    products: np.ndarray
    missing_weight: float
    """About the weight of what CISD leaves out: the square of the weight that it has moved."""

    @staticmethod
    def of(determinants: np.ndarray, amplitudes: np.ndarray) -> "CISDState":
        first, second = np.triu_indices(len(determinants))
        flips = determinants[first] ^ determinants[second]
        products = np.where(flips, 2.0, 1.0) * amplitudes[first] * amplitudes[second]
        order = np.argsort(flips, kind="stable")
        flips, start = np.unique(flips[order], return_index=True)
        start, missing = np.append(start, len(order)), float((1 - amplitudes[0] ** 2) ** 2)
        return CISDState(flips, start, determinants[first[order]], products[order], missing)


def cisd_state(hamiltonian: Paulis, reference: int) -> CISDState:
    return CISDState.of(*cisd(hamiltonian, reference))


def cisd(hamiltonian: Paulis, reference: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest state on `reference` and the determinants one term away: those, and amplitudes.

    Two rounds of perturbation theory choose them, since singles couple only through the doubles.
    The state must contain the reference: with stretched bonds, CISD's lowest has a higher spin.
    """
    order = np.argsort(hamiltonian.x, kind="stable")
    x, z = hamiltonian.x[order], hamiltonian.z[order]
    flips, start = np.unique(x, return_index=True)
    terms = (
        flips,
        np.append(start, len(x)),
        z,
        hamiltonian.coefficients[order] * product_signs(x, z),
    )
    candidates = reference ^ np.union1d(flips, [0])
    diagonal = _diagonal(candidates, *terms)
    gaps = np.maximum(diagonal - diagonal[0], _LEAST_GAP)
    chosen, amplitudes = candidates[:1], np.ones(1)
    for _ in range(2):
        couplings = np.abs(_elements(candidates, chosen, *terms) @ amplitudes)
        sizes = np.where(couplings > _NO_COUPLING, couplings / gaps, 0.0)
        sizes[0] = np.inf
        # In single precision equal sizes stay equal, so rounding error does not change the choice.
        largest = np.argsort(-sizes.astype(np.float32), kind="stable")[:_DETERMINANTS]
        chosen = candidates[largest[sizes[largest] > 0]]
        matrix = _elements(chosen, chosen, *terms)
        coupled = sparse.csr_array(np.abs(matrix) > _NO_COUPLING)
        linked = breadth_first_order(coupled, 0, return_predecessors=False)
        _, vectors = linalg.eigh(matrix[np.ix_(linked, linked)])
        weights = vectors[0] ** 2
        lowest = np.argmax(weights >= min(_LEAST_WEIGHT, weights.max()))
        chosen, amplitudes = chosen[linked], vectors[:, lowest]
    return chosen, amplitudes


@kernel
def _diagonal(
    states: np.ndarray, flips: np.ndarray, start: np.ndarray, z: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    values = np.zeros(len(states))
    for term in range(start[1] if len(flips) and flips[0] == 0 else 0):
        for k in range(len(states)):
            values[k] += weights[term] * sign(z[term] & states[k])
    return values


@kernel
def _elements(
    bras: np.ndarray,
    kets: np.ndarray,
    flips: np.ndarray,
    start: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """⟨bra|H|ket⟩ for H = Σ weight X^flip Z^z, as a matrix (bras × kets)."""
    matrix = np.zeros((len(bras), len(kets)))
    for row in range(len(bras)):
        for column in range(len(kets)):
            flip = bras[row] ^ kets[column]
            place = np.searchsorted(flips, flip)
            if place < len(flips) and flips[place] == flip:
                for term in range(start[place], start[place + 1]):
                    matrix[row, column] += weights[term] * sign(z[term] & kets[column])
    return matrix


@kernel
def _average(state: CISDState, place: int, z: int) -> float:
    total = 0.0
    for pair in range(state.start[place], state.start[place + 1]):
        total += state.products[pair] * sign(z & state.determinants[pair])
    return total


@kernel
def _place(state: CISDState, flip: int) -> int:
    place = int(np.searchsorted(state.flips, flip))
    return place if place < len(state.flips) and state.flips[place] == flip else -1


@kernel
def means(state: CISDState, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """⟨P⟩ for strings with an even number of Ys."""
    values = np.zeros(len(x))
    for k in range(len(x)):
        place = _place(state, x[k])
        if place >= 0:
            values[k] = (1 - (popcount(x[k] & z[k]) & 2)) * _average(state, place, z[k])
    return values


@kernel
def covariance(state: CISDState, x: np.ndarray, z: np.ndarray, mixing: float) -> np.ndarray:
    """⟨PQ⟩ − ⟨P⟩⟨Q⟩ (strings × strings) for commuting strings with an even number of Ys.

    The share `mixing` of the state is replaced by fair coins, so no string is taken as certain.
    """
    mean = (1 - mixing) * means(state, x, z)
    matrix = np.empty((len(x), len(x)))
    flip, place = -1, -1
    for j in range(len(x)):
        matrix[j, j] = 1 - mean[j] ** 2
        for k in range(j):
            if x[j] ^ x[k] != flip:
                flip = x[j] ^ x[k]
                place = _place(state, flip)
            together = 0.0
            if place >= 0:
                ys = popcount(x[j] & z[j]) + popcount(x[k] & z[k])
                together = (1 - (ys & 2)) * sign(z[j] & x[k]) * _average(state, place, z[j] ^ z[k])
            matrix[j, k] = matrix[k, j] = (1 - mixing) * together - mean[j] * mean[k]
    return matrix
