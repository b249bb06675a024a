"""A Hamiltonian in one set of orbitals, in the forms that the layers below it read."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from cachetools import LRUCache

from qrse.chemistry.integrals import Integrals
from qrse.operators.jordan_wigner import PauliMapping, mapping
from qrse.operators.paulis import CUTOFF, ZERO, Paulis

T = TypeVar("T")

_REMEMBERED_STRINGS = 8_000_000


class Terms(NamedTuple):
    """The non-zero terms, in groups that flip the same qubits. `…_start` delimit the groups."""

    flips: np.ndarray
    modes: np.ndarray
    """The qubits that any of a group's Fermi strings fills or empties."""
    fermi_start: np.ndarray
    fermi: np.ndarray
    entry_start: np.ndarray
    """For each Fermi string, its stretch of `entry_pauli` and `entry_weight`."""
    entry_pauli: np.ndarray
    entry_weight: np.ndarray
    pauli_start: np.ndarray
    z: np.ndarray
    weights: np.ndarray


class Hamiltonian:
    """Integrals of any kind on qubits. Everything is computed when first asked for, and once."""

    def __init__(self, integrals: Integrals) -> None:
        self.integrals = integrals
        self.qubits = 2 * integrals.size

    @property
    def _mapping(self) -> PauliMapping:
        return mapping(self.integrals.size, self.integrals.kind)

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._mapping.paulis_from_integrals @ self.integrals.packed

    @cached_property
    def size(self) -> int:
        """The number of Pauli strings, the identity included."""
        return int(np.count_nonzero(np.abs(self._weights) > CUTOFF))

    @cached_property
    def paulis(self) -> Paulis:
        table, kept = self._mapping, np.abs(self._weights) > CUTOFF
        return Paulis.from_products(self.qubits, table.x[kept], table.z[kept], self._weights[kept])

    @cached_property
    def fermi_strings(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the mapping's Fermi strings that have a weight, and those weights."""
        weights = self._mapping.fermi_from_integrals @ self.integrals.packed
        rows = np.flatnonzero(np.abs(weights) > ZERO)
        return rows, weights[rows]

    @cached_property
    def terms(self) -> Terms:
        table = self._mapping
        rows, weights = self.fermi_strings
        fermi, entries = table.fermi[rows], table.paulis_from_fermi[:, rows]
        used, entry_pauli = np.unique(entries.indices, return_inverse=True)
        flips, fermi_start = np.unique(fermi[:, 0] ^ fermi[:, 1], return_index=True)
        return Terms(
            flips,
            np.bitwise_or.reduceat(fermi[:, 0] | fermi[:, 1], fermi_start),
            np.append(fermi_start, len(rows)),
            fermi,
            entries.indptr.astype(np.int64),
            entry_pauli,
            entries.data * np.repeat(weights, np.diff(entries.indptr)),
            np.append(np.searchsorted(table.x[used], flips), len(used)),
            table.z[used],
            self._weights[used],
        )

    @cached_property
    def _memory(self) -> LRUCache[Hashable, tuple[Any, int]]:
        return LRUCache(_REMEMBERED_STRINGS, getsizeof=lambda entry: entry[1])

    def remember(self, key: Hashable, build: Callable[[], T], size: Callable[[T], int]) -> T:
        """Keep something derived from this Hamiltonian, while the `size`s in strings fit."""
        if key in self._memory:
            return self._memory[key][0]
        value = build()
        if (weight := 1 + size(value)) <= _REMEMBERED_STRINGS:
            self._memory[key] = value, weight
        return value
