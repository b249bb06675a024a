"""The question whose answer is a state's reduced density matrices, spin by spin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qrse.chemistry.determinants import determinant_labels, lowest_mode
from qrse.chemistry.properties import density_matrices
from qrse.measurement.probes import Probe
from qrse.measurement.questions import Price, Question
from qrse.operators.jordan_wigner import mapping
from qrse.operators.paulis import Paulis, product_signs


@dataclass(eq=False)
class ReducedDensities(Question):
    """⟨a†_p a_r⟩, and for `rank` 2 also ⟨a†_p a†_q a_s a_r⟩, for each Fermi string.

    Strings that the orbitals' symmetry `labels` forbid are 0, and are not measured.
    """

    name = "density matrices"
    labels: np.ndarray
    rank: int

    @cached_property
    def _rows(self) -> np.ndarray:
        created, annihilated, _ = mapping(self.ansatz.orbitals).fermi.T
        ranks = np.bitwise_count(created)
        allowed = determinant_labels(created ^ annihilated, self.labels) == 0
        return np.flatnonzero(allowed & (ranks > 0) & (ranks <= self.rank))

    @cached_property
    def _probe(self) -> Probe:
        table = mapping(self.ansatz.orbitals)
        created, annihilated, _ = table.fermi[self._rows].T
        halves = np.where(created == annihilated, 1.0, 0.5)  # the mapping adds each adjoint
        weights = sparse.csr_array(table.paulis_from_fermi[:, self._rows] * halves)
        used = np.flatnonzero(np.diff(weights.indptr))
        x, z = table.x[used], table.z[used]
        matrix = sparse.csr_array(weights[used].T * product_signs(x, z))
        paulis = Paulis(2 * self.ansatz.orbitals, x, z, np.ones(len(used)))
        return Probe(paulis, self.angles[None], matrix=matrix)

    def price(self) -> Price:
        return Price(self._probe.strings, 1)

    def probes(self) -> list[Probe]:
        return [self._probe]

    @cached_property
    def _places(self) -> tuple[np.ndarray, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """Which strings move one electron; then their indices, and the others', in `matrices`."""
        size = self.ansatz.orbitals
        created, annihilated, _ = mapping(size).fermi[self._rows].T
        single = np.bitwise_count(created) == 1
        (spin, p), r = np.divmod(lowest_mode(created), size), lowest_mode(annihilated) % size
        second_spin, q = np.divmod(lowest_mode((created & (created - 1))[~single]), size)
        s = lowest_mode((annihilated & (annihilated - 1))[~single]) % size
        pairs = (spin[~single] + second_spin, p[~single], r[~single], q, s)
        return single, (spin[single], p[single], r[single]), pairs

    def matrices(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The answer as PySCF's arrays: (2, n, n) for α and β, and (3, n, n, n, n) for αα, αβ, ββ.

        The second holds ⟨a†_p a†_q a_s a_r⟩ at [p, r, q, s], and is None for rank 1.
        """
        size, (single, (spin, p, r), pairs) = self.ansatz.orbitals, self._places
        one = np.zeros((2, size, size))
        one[spin, p, r] = one[spin, r, p] = values[single]
        if self.rank == 1:
            return one, None
        two, (block, p, r, q, s) = np.zeros((3, *(size,) * 4)), pairs
        two[block, p, r, q, s] = two[block, r, p, s, q] = values[~single]
        same_spin = two[::2] - two[::2].transpose(0, 1, 4, 3, 2)
        two[::2] = same_spin + same_spin.transpose(0, 3, 4, 1, 2)
        return one, two

    def of_state(self, amplitudes: np.ndarray) -> np.ndarray:
        """The answer, shape (strings, 1), for amplitudes over PySCF's α and β strings."""
        ansatz = self.ansatz
        matrices = density_matrices(amplitudes, ansatz.orbitals, ansatz.reference, self.rank)
        return self.of_matrices(*matrices)

    def of_matrices(self, one: np.ndarray, two: np.ndarray | None) -> np.ndarray:
        """The answer, shape (strings, 1), from PySCF's arrays."""
        single, singles, pairs = self._places
        values = np.empty(len(single))
        values[single] = one[singles]
        if two is not None:
            values[~single] = two[pairs]
        return values[:, None]
