"""What the loop asks about an ansatz. A question knows its probes, its price and its decoding."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from qrse.chemistry.integrals import Kind, packed_positions
from qrse.circuits.ansatz import Ansatz
from qrse.measurement.landscapes import FROM_SHIFTS, SHIFTS, SLOPE
from qrse.measurement.probes import Probe, Values, independent
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.jordan_wigner import mapping
from qrse.operators.paulis import Paulis, product_signs


class Price(NamedTuple):
    """Pauli strings evaluated, and states prepared to evaluate them."""

    strings: int
    circuits: int


@dataclass(eq=False)
class Question(ABC):
    """One primitive call. Its answer has one row for each item asked about."""

    name: ClassVar[str]
    hamiltonian: Hamiltonian
    ansatz: Ansatz
    angles: np.ndarray

    @abstractmethod
    def price(self) -> Price:
        """What `probes` comes to, without building them."""

    @abstractmethod
    def probes(self) -> list[Probe]:
        """Some may have no strings; those are not sent, and read as 0."""

    def decode(self, readings: list[Values]) -> Values:
        """The answer, from one reading a probe."""
        return readings[0]

    def parts(self) -> Sequence["Question"]:
        """Questions small enough for one call each, whose answers in order make this one's."""
        return (self,)


@dataclass(eq=False)
class Energies(Question):
    """The energy at each row of `angles`."""

    name = "energy"

    def price(self) -> Price:
        return Price(len(self.angles) * self.hamiltonian.size, len(self.angles))

    def probes(self) -> list[Probe]:
        return [Probe(self.hamiltonian.paulis, self.angles)]


@dataclass(eq=False)
class SpinSquared(Energies):
    """⟨S²⟩ at each row of `angles`. Its `hamiltonian` is the operator S²."""

    name = "spin"


def shifted(angles: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Four rows of angles for each position, with that angle moved by each of the shifts."""
    rows = np.tile(angles, (len(positions), len(SHIFTS), 1))
    rows[np.arange(len(positions)), :, positions] += SHIFTS
    return rows.reshape(-1, len(angles))


@dataclass(eq=False)
class Gradient(Question):
    """dE/dθ for the angles at `positions`, by the four-shift rule."""

    name = "gradient"
    positions: np.ndarray

    def price(self) -> Price:
        circuits = len(SHIFTS) * len(self.positions)
        return Price(circuits * self.hamiltonian.size, circuits)

    def probes(self) -> list[Probe]:
        return [Probe(self.hamiltonian.paulis, shifted(self.angles, self.positions))]

    def decode(self, readings: list[Values]) -> Values:
        mean, variances = readings[0].mean, readings[0].variances()
        energies = independent(mean.reshape(-1, 4), variances.reshape(-1, 4))
        return energies.transformed((SLOPE @ FROM_SHIFTS)[None, :4])


@dataclass(eq=False)
class Densities(Question):
    """The one- and two-electron density matrices, as dE/d(each packed integral).

    Elements that the orbitals' symmetry `labels` forbid are 0, and are not measured.
    """

    name = "densities"
    labels: tuple[int, ...]

    @property
    def _strings(self) -> tuple[np.ndarray, Paulis, sparse.csr_array]:
        return _density_strings(self.labels, self.hamiltonian.integrals.kind)

    def allowed(self) -> np.ndarray:
        return self._strings[0]

    def price(self) -> Price:
        return Price(len(self._strings[1]), 1)

    def probes(self) -> list[Probe]:
        _, paulis, matrix = self._strings
        return [Probe(paulis, self.angles[None], matrix=matrix)]


@lru_cache(maxsize=4)
def _density_strings(
    labels: tuple[int, ...], kind: Kind
) -> tuple[np.ndarray, Paulis, sparse.csr_array]:
    size, table = len(labels), mapping(len(labels), kind)
    one, two = packed_positions(size, kind)
    pairs = np.bitwise_xor.outer(labels, labels)
    allowed = np.ones(two.max() + 1, dtype=bool)
    allowed[one], allowed[two] = pairs == 0, np.equal.outer(pairs, pairs)
    weights = sparse.csr_array(table.paulis_from_integrals * allowed)
    weights.eliminate_zeros()
    used = np.flatnonzero(np.diff(weights.indptr))
    x, z = table.x[used], table.z[used]
    matrix = sparse.csr_array(weights[used].T * product_signs(x, z))
    return allowed, Paulis(2 * size, x, z, np.ones(len(used))), matrix
