"""A circuit's state on the determinants that matter most to the circuit itself.

No Hamiltonian has a say here, so it shows what an optimiser has put outside a selected CI's space.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from qrse.chemistry.symmetry import without_broken
from qrse.circuits.ansatz import Ansatz
from qrse.machine import in_threads, threads
from qrse.operators.hamiltonian import Hamiltonian
from qrse.progress import step
from qrse.simulators.selected.connections import Connections
from qrse.simulators.selected.pairs import PairHamiltonian, SpinOrbitalPairs
from qrse.simulators.selected.rotations import STAGE, rotate_and_spill, stage_of
from qrse.simulators.selected.space import DeterminantSpace, heaviest, summed

_FIRST_SIZE, _GROWTH = 100, 3
_FULL, _NOTHING_LOST = 0.7, 1e-10
"""A space needs no further round once it has this share of its size, or loses this weight."""
_SPILLS = 4
"""Amplitudes that are followed out of a space, for each place in the next one."""
_LEAST_LEAKS, _LEAKS_A_DETERMINANT = 2048, 16
"""Generators share the leaks by the size of their angles. Each gets at least the first number."""


class CircuitState(NamedTuple):
    """Normalised `amplitudes` of the determinants `masks`, and the weight that was `lost`."""

    ansatz: Ansatz
    masks: np.ndarray
    amplitudes: np.ndarray
    lost: float

    def _connections(self) -> Connections:
        n = self.ansatz.orbitals
        flips = self.ansatz.generators.orbital_flips(n).tolist()
        labels = without_broken(1 << np.arange(n), flips)
        return Connections(self.masks, SpinOrbitalPairs(labels), lasting=False)

    def expectation(self, hamiltonian: Hamiltonian) -> float:
        connections, state = self._connections(), self.amplitudes
        electrons = self.ansatz.reference_mask.bit_count()
        operator = PairHamiltonian(hamiltonian.integrals, connections.pairs, electrons)
        image = connections.image(operator, state) + operator.energies(self.masks) * state
        return float(state @ image) + hamiltonian.integrals.constant

    def density_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """As PySCF has them: (2, n, n) for α and β, and (3, n, n, n, n) for αα, αβ and ββ."""
        connections, n = self._connections(), self.ansatz.orbitals
        pairs, matrix = connections.pairs, connections.transition(self.amplitudes, self.amplitudes)
        together = np.zeros((2 * n, 2 * n))
        for first in range(0, len(self.masks), 100_000):
            own = slice(first, first + 100_000)
            filled = (self.masks[own, None] >> np.arange(2 * n) & 1) * self.amplitudes[own, None]
            together += filled.T @ filled
        np.fill_diagonal(matrix, together[pairs.first, pairs.second])
        one = pairs.with_spectators(matrix).sum(axis=2)
        one /= self.ansatz.reference_mask.bit_count() - 1
        p, r, q, s = np.ix_(*[np.arange(n)] * 4)
        spins = ((0, 0), (0, n), (n, n))
        two = [pairs.element(matrix, p + a, q + b, r + a, s + b) for a, b in spins]
        return np.array((one[:n, :n], one[n:, n:])), np.array(two)


def circuit_state(ansatz: Ansatz, angles: np.ndarray, size: int) -> CircuitState:
    """On at most `size` determinants.

    The circuit is run again and again, from the reference alone. Each time, the determinants that
    got the most of what leaked join the space.
    """
    qubits, sizes = 2 * ansatz.orbitals, [size]
    while sizes[-1] > _FIRST_SIZE:
        sizes.append(sizes[-1] // _GROWTH)
    space = DeterminantSpace(qubits, np.array([ansatz.reference_mask]), np.ones(1))
    with step("following the circuit", size) as advance:
        while True:
            room = sizes.pop() if sizes else size * (len(space) <= _FULL * size)
            state, lost, peaks, (outside, spilt) = _pass(ansatz, angles, space, _SPILLS * room)
            if not len(outside) or lost < _NOTHING_LOST:
                break
            masks, weights = np.append(space.masks, outside), np.append(peaks, spilt**2)
            taken = heaviest(weights, room)
            advance(len(space) * (1 - 1 / _GROWTH))
            space = DeterminantSpace(qubits, masks[taken], weights[taken])
    return CircuitState(ansatz, space.masks, state / np.linalg.norm(state), lost)


def _pass(
    ansatz: Ansatz, angles: np.ndarray, space: DeterminantSpace, spills: int
) -> tuple[np.ndarray, float, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The amplitudes, the lost weight, each determinant's peak weight, and what was spilt."""
    generators, sines = ansatz.generators.masks, np.abs(np.sin(angles))
    shares = sines / (sines.sum() or 1.0)
    quotas = np.ceil(spills * shares).astype(np.int64)
    leaks = np.maximum(_LEAST_LEAKS, _LEAKS_A_DETERMINANT * len(space) * shares)
    leaks = np.minimum(leaks, len(space)).astype(np.int64)
    state = space.vector_of(ansatz.reference_mask)
    peaks, unlisted, spilt = 2 * state, 0.0, [(np.empty(0, np.int64), np.empty(0))]
    stages = [slice(k, k + STAGE) for k in range(0, len(angles), STAGE)]
    space.table, space.occupied  # noqa: B018  (once, before the threads ask for them)
    for first in range(0, len(stages), ahead := 4 * threads()):  # their tables are not kept
        own = stages[first : first + ahead]
        built = in_threads(lambda k: stage_of(space, generators[k], leaks[k]), own)
        for k, stage in zip(own, built, strict=True):
            turn = partial(rotate_and_spill, stage, generators[k], angles[k], quotas[k])
            spilt.append(turn(space.masks, state, peaks))
            unlisted += float(sines[k] ** 2 @ stage.unlisted)
    return state, max(0.0, 1 - float(state @ state)) + unlisted, peaks, summed(spilt)
