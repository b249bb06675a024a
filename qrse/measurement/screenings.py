"""The four ways to screen a pool. One gives gradients; the others give the same landscapes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import sparse

from qrse.measurement.landscapes import FROM_SHIFTS, SHIFTS, SLOPE
from qrse.measurement.probes import Probe, Values, independent, joined
from qrse.measurement.questions import Energies, Price, Question
from qrse.operators import fragments
from qrse.operators.excitations import Generators
from qrse.operators.fragment_kernels import FRAGMENTS, GRADIENT, LANDSCAPE
from qrse.operators.paulis import Paulis, distinct

_STRINGS_A_CALL = 8_000_000


@dataclass(eq=False)
class Screening(Question):
    """Asks about each generator of `pool`, appended to the ansatz. The present energy is known."""

    uses_energy: ClassVar[bool] = False
    pool: Generators
    energy: float = 0.0
    variance: float = 0.0
    part_of: tuple[Generators, int] | None = None
    """For one of `parts`: the whole pool, and where this part begins in it."""

    def parts(self) -> Sequence[Question]:
        size = max(1, _STRINGS_A_CALL // (4 * self.hamiltonian.size + 1))
        if len(self.pool) <= size:
            return (self,)
        rows = range(len(self.pool))
        return [
            replace(self, pool=self.pool.take(rows[k : k + size]), part_of=(self.pool, k))
            for k in rows[::size]
        ]

    def _counts(self, kind: int) -> np.ndarray:
        count = partial(fragments.string_counts, self.hamiltonian, self.pool, kind)
        return self.hamiltonian.remember(("counts", kind, self.pool.key), count, np.size)

    def _observables(self, index: int, kind: int) -> list[Paulis]:
        return self.hamiltonian.remember(
            ("observables", kind, self.pool.masks[index].tobytes()),
            lambda: fragments.observables(self.hamiltonian, self.pool.take([index]), kind),
            lambda operators: sum(map(len, operators)),
        )

    def _appending(self, index: int, paulis: Paulis, angles: Sequence[float]) -> Probe:
        rows = np.empty((len(angles), len(self.angles) + 1))
        rows[:, :-1], rows[:, -1] = self.angles, angles
        return Probe(paulis, rows, self.pool.items[index])


@dataclass(eq=False)
class Commutators(Screening):
    """GB: each gradient as the expectation of [H, τ]."""

    name = "gb"

    def price(self) -> Price:
        counts = self._counts(GRADIENT)
        return Price(int(counts.sum()), int(np.count_nonzero(counts)))

    def probes(self) -> list[Probe]:
        rows = range(len(self.pool))
        return [Probe(self._observables(k, GRADIENT)[0], self.angles[None]) for k in rows]

    def decode(self, readings: list[Values]) -> Values:
        return joined(readings)


@dataclass(eq=False)
class Rotoselect(Screening):
    """RS: the whole Hamiltonian at four angles."""

    name = "rs"
    uses_energy = True

    def price(self) -> Price:
        circuits = len(SHIFTS) * len(self.pool)
        return Price(circuits * self.hamiltonian.size, circuits)

    def probes(self) -> list[Probe]:
        paulis, shifts = self.hamiltonian.paulis, SHIFTS.tolist()
        return [self._appending(k, paulis, shifts) for k in range(len(self.pool))]

    def decode(self, readings: list[Values]) -> Values:
        read = joined(readings)
        mean, variances = np.empty((2, len(self.pool), 5))
        mean[:, :4], variances[:, :4] = read.mean.reshape(-1, 4), read.variances().reshape(-1, 4)
        mean[:, 4], variances[:, 4] = self.energy, self.variance
        return independent(mean, variances).transformed(FROM_SHIFTS)


# RSe's values in the order H_0, H_1(+), H_1(−), H_1, H_4(+), H_4(−), H_4.
_AT_ZERO = np.array([0, 3, 6])
_FROM_FRAGMENTS = np.zeros((4, 7))
_FROM_FRAGMENTS[:2, 1:4] = _FROM_FRAGMENTS[2:, 4:] = [[-0.5, -0.5, 1.0], [0.5, -0.5, 0.0]]


@dataclass(eq=False)
class Fragments(Screening):
    """RSe: H_1 at ±π/2, H_4 at ±π/4, and the two smallest fragments at 0.

    The largest fragment's value at 0 is what those two leave of the energy.
    """

    name = "rse"
    uses_energy = True

    def _evaluations(self) -> np.ndarray:
        """How often each fragment of each generator is evaluated."""
        largest = self._counts(FRAGMENTS).argmax(axis=1)
        return np.array([1, 3, 3]) - (np.arange(3) == largest[:, None])

    def price(self) -> Price:
        counts, evaluations = self._counts(FRAGMENTS), self._evaluations()
        return Price(int(np.sum(counts * evaluations)), int(evaluations[counts > 0].sum()))

    def probes(self) -> list[Probe]:
        probes = []
        for index, (still, slow, fast) in enumerate(self._evaluations().tolist()):
            h0, h1, h4 = self._observables(index, FRAGMENTS)
            probes += [
                Probe(h0, self.angles[None][:still]),
                self._appending(index, h1, (np.pi / 2, -np.pi / 2, 0.0)[:slow]),
                self._appending(index, h4, (np.pi / 4, -np.pi / 4, 0.0)[:fast]),
            ]
        return probes

    def decode(self, readings: list[Values]) -> Values:
        rows = np.arange(len(self.pool))
        derived = _AT_ZERO[self._counts(FRAGMENTS).argmax(axis=1)]
        measured = np.arange(7) != derived[:, None]
        read = joined(readings)
        mean, variances = (
            np.full((len(rows), 7), self.energy),
            np.full((len(rows), 7), self.variance),
        )
        mean[measured], variances[measured] = read.mean[:, 0], read.variances()[:, 0]
        completion = np.tile(np.eye(7), (len(rows), 1, 1))
        completion[rows[:, None], derived[:, None], _AT_ZERO] = -1.0
        completion[rows, derived, derived] = 1.0
        return independent(mean, variances).transformed(_FROM_FRAGMENTS @ completion)


# From the expectations of [H_1, τ], [[H_1, τ], τ], [H_4, τ] and [[H_4, τ], τ].
_FROM_COMMUTATORS = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -0.25], [0, 0, 0.5, 0]])
# Most minima lie at small angles, where the gain rests on the slope far more than on the rest.
_EMPHASIS = np.vstack((SLOPE @ _FROM_COMMUTATORS, 0.1 * np.eye(4)))


@dataclass(eq=False)
class OneCircuit(Screening):
    """Every landscape from commutators on the present state, each distinct string measured once."""

    name = "one-circuit"

    def parts(self) -> Sequence[Question]:
        return (self,)

    def price(self) -> Price:
        count = partial(fragments.shared_count, self.hamiltonian, self.pool, LANDSCAPE)
        strings = self.hamiltonian.remember(("shared count", self.pool.key), count, np.size)
        return Price(strings, min(strings, 1))

    def probes(self) -> list[Probe]:
        paulis, matrix = self.hamiltonian.remember(
            ("shared", self.pool.key),
            partial(fragments.shared, self.hamiltonian, self.pool, LANDSCAPE),
            lambda shared: shared[1].nnz,
        )
        return [Probe(paulis, self.angles[None], None, matrix, LANDSCAPE, _EMPHASIS)]

    def decode(self, readings: list[Values]) -> Values:
        return readings[0].transformed(_FROM_COMMUTATORS)


@dataclass(eq=False)
class ScreeningWithEnergy(OneCircuit):
    """One-circuit screening and the energy from the same shots. The last item is the energy's."""

    def price(self) -> Price:
        (probe,) = self.probes()
        return Price(len(distinct(probe.paulis.x, probe.paulis.z)[0]), 1)

    def probes(self) -> list[Probe]:
        key = ("survey", self.pool.key)
        paulis, matrix = self.hamiltonian.remember(key, self._joint, lambda joint: joint[1].nnz)
        return [Probe(paulis, self.angles[None], None, matrix, LANDSCAPE, _EMPHASIS)]

    def apart(self) -> tuple[Question, Question]:
        """The two questions that it joins."""
        screening = OneCircuit(self.hamiltonian, self.ansatz, self.angles, self.pool)
        return screening, Energies(self.hamiltonian, self.ansatz, self.angles[None])

    def _joint(self) -> tuple[Paulis, sparse.csr_array]:
        (screening,), terms = super().probes(), self.hamiltonian.paulis
        x, z = np.append(screening.paulis.x, terms.x), np.append(screening.paulis.z, terms.z)
        energy = sparse.csr_array(np.eye(LANDSCAPE, 1) * terms.coefficients)
        matrix = sparse.block_diag((screening.matrix, energy), format="csr")
        return Paulis(terms.qubits, x, z, np.ones(len(x))), matrix

    def decode(self, readings: list[Values]) -> Values:
        """The energy stays in the first column."""
        matrices = np.stack([*[_FROM_COMMUTATORS] * len(self.pool), np.eye(LANDSCAPE)])
        return readings[0].transformed(matrices)


SCREENINGS: dict[str, type[Screening]] = {
    kind.name: kind for kind in (Commutators, Rotoselect, Fragments, OneCircuit)
}
