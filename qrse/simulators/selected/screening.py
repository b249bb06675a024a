"""A pool's landscapes in a selected space: each slope in full, and each curvature estimated.

The slope 2 ⟨ψ|(H − E) τ|ψ⟩ is an element of one transition density matrix. Near an eigenstate the
curvature is 2 ⟨τψ|H − E|τψ⟩, of which only H's diagonal is taken. The landscape is then that of a
rotation between two levels: E(θ) − E(0) = slope sin 2θ / 2 + curvature (1 − cos 2θ) / 4.
"""

from itertools import pairwise

import numpy as np

from qrse.chemistry.determinants import lowest_mode
from qrse.machine import in_threads
from qrse.operators.bits import kernel, lowest
from qrse.operators.excitations import Generators
from qrse.simulators.selected.heat_bath import SelectedState
from qrse.simulators.selected.space import DeterminantSpace, mark_pattern
from qrse.simulators.selected.wavefunction import SelectedWavefunction

_IN_FULL = 256
"""Of the determinants that fill a generator's source, so many count singly in its curvature. The
lighter ones count in ever longer runs, for each of which one stands."""
_TASKS = 16


def landscapes(wave: SelectedWavefunction, pool: Generators) -> np.ndarray:
    """(generators, 4), for fermionic singles and doubles."""
    selected, values = wave.circuit.selected, np.zeros((len(pool), 4))
    if len(pool):
        values[:, 2] = -_curvatures(selected, wave.amplitudes, wave.inner_energy, pool.masks) / 4
        values[:, 3] = _slopes(selected, wave.amplitudes, wave.residual, pool.masks) / 2
    return values


def _slopes(
    selected: SelectedState, state: np.ndarray, residual: np.ndarray, generators: np.ndarray
) -> np.ndarray:
    """dE/dθ, from a normalised ψ and its `residual` (H − E) ψ."""
    pairs, matrix = selected.hamiltonian.pairs, selected.connections.transition(residual, state)
    matrix = 2 * (matrix - matrix.T)
    singles = pairs.with_spectators(matrix).sum(axis=2) / (selected.hamiltonian.electrons - 1)
    moved = generators[:, :2].T
    (i, a), single = lowest_mode(moved), np.bitwise_count(moved[0]) == 1
    j, b = lowest_mode(np.where(single, moved, moved & (moved - 1)))
    return np.where(single, singles[a, i], pairs.element(matrix, a, b, i, j))


def _curvatures(
    selected: SelectedState, state: np.ndarray, energy: float, generators: np.ndarray
) -> np.ndarray:
    """2 Σ_D ψ[D]² (⟨τD|H|τD⟩ − E), whether τD lies in the space or not. E lacks H's constant."""
    present = np.flatnonzero(state)
    space = DeterminantSpace(
        selected.space.qubits, selected.space.masks[present], state[present] ** 2
    )
    sources, targets = generators[:, :2].ravel(), generators[:, 1::-1].ravel()
    order = np.argsort(sources, kind="stable")
    distinct, first = np.unique(sources[order], return_index=True)
    first, targets, sums = np.append(first, len(order)), targets[order], np.zeros(len(order))
    arrays = (space.masks, space.weights, space.occupied, selected.hamiltonian.pair_energies)

    def add(stretch: tuple[int, int]) -> None:
        start, stop = stretch
        _add_curvatures(*arrays, energy, distinct[start:stop], first[start:], targets, sums)

    edges = np.unique(np.linspace(0, len(distinct), _TASKS + 1).astype(int)).tolist()
    in_threads(add, list(pairwise(edges)), "screening")
    return 2 * np.bincount(order // 2, sums)


@kernel
def _add_curvatures(
    masks: np.ndarray,
    weights: np.ndarray,
    occupied: np.ndarray,
    pair_energies: np.ndarray,
    energy: float,
    sources: np.ndarray,
    first: np.ndarray,
    targets: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A remnant K with the pair pq added has the energy E_K + field[p] + field[q] + V[pq, pq]."""
    qubits, marks = len(pair_energies), np.empty(occupied.shape[1], np.int64)
    field = np.zeros(qubits + 1)  # the last entry stands for a single's missing second electron
    for number in range(len(sources)):
        own, total = targets[first[number] : first[number + 1]], sums[first[number] :]
        ends, joint = np.empty((len(own), 2), np.uint32), np.zeros(len(own))
        for k in range(len(own)):
            p, q = lowest(own[k]), min(qubits, lowest(own[k] & (own[k] - 1)))
            ends[k, 0], ends[k, 1], joint[k] = p, q, pair_energies[p, q] if q < qubits else 0.0
        mark_pattern(occupied, sources[number], 0, marks)
        rank, due, weight = 0, 0, 0.0
        for word in range(len(marks)):
            rest = marks[word]
            while rest:
                position, rest = 64 * word + lowest(rest), rest & (rest - 1)
                rank, weight = rank + 1, weight + weights[position]
                if rank < due:
                    continue
                electrons, gap = masks[position] ^ sources[number], -energy
                field[:] = 0.0
                while electrons:
                    p, electrons = lowest(electrons), electrons & (electrons - 1)
                    gap += field[p]
                    for q in range(qubits):
                        field[q] += pair_energies[p, q]
                for k in range(len(own)):
                    moved = gap + joint[k] + field[ends[k, 0]] + field[ends[k, 1]]
                    total[k] += 0.0 if own[k] & masks[position] else weight * moved
                due, weight = rank + 1 + rank // _IN_FULL, 0.0
