"""Generators: τ = a†_a a_i − h.c. and τ = a†_a a†_b a_j a_i − h.c., their qubit forms, and sums of
two doubles on the same four qubits (the coupled exchange operators of Ramôa et al.)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Modes = tuple[int, ...]
Move = tuple[Modes, Modes]
"""The qubits that electrons leave and the qubits that they enter, both in ascending order."""


def mask(modes: Iterable[int]) -> int:
    return sum(1 << mode for mode in modes)


def qubits_of(bits: int) -> list[int]:
    """The inverse of `mask`."""
    return [qubit for qubit in range(bits.bit_length()) if bits >> qubit & 1]


@dataclass(frozen=True)
class Excitation:
    """Moves electrons from the qubits `source` to the qubits `target`, both in ascending order.

    A qubit excitation (`fermionic=False`) does the same without Jordan–Wigner signs. `coupled` is a
    second move on the same four qubits, made with the same angle. The two act on different
    determinants, so τ³ = −τ holds for their sum as it does for each.
    """

    source: Modes
    target: Modes
    fermionic: bool = True
    coupled: Move | None = None

    @property
    def moves(self) -> tuple[Move, ...]:
        first = (self.source, self.target)
        return (first,) if self.coupled is None else (first, self.coupled)

    @cached_property
    def masks(self) -> tuple[int, int, int, int, int]:
        """Source, target, Z string, and the coupled move's source and target or two zeros.

        For each move, τ|source, rest⟩ = (−1)^|rest & string| |target, rest⟩.
        """
        source, target = mask(self.source), mask(self.target)
        string = 0
        for mode in self.source + self.target if self.fermionic else ():
            string ^= (1 << mode) - 1
        second = self.coupled or ((), ())
        return source, target, string & ~(source | target), mask(second[0]), mask(second[1])


def label(excitation: Excitation, orbitals: int) -> str:
    """For instance "1a 1b -> 5a 5b": spatial orbitals from 0, with a for α and b for β.

    Coupled moves are joined by " + ".
    """

    def side(modes: Modes) -> str:
        return " ".join(f"{mode % orbitals}{'ab'[mode // orbitals]}" for mode in modes)

    return " + ".join(f"{side(source)} -> {side(target)}" for source, target in excitation.moves)


@dataclass(frozen=True, eq=False)
class Generators:
    """Excitations in order, with their `masks` as the array of shape (n, 5) that kernels read."""

    items: tuple[Excitation, ...]
    masks: np.ndarray

    @staticmethod
    def of(excitations: Iterable[Excitation]) -> "Generators":
        items = tuple(excitations)
        return Generators(items, np.array([e.masks for e in items], dtype=np.int64).reshape(-1, 5))

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Excitation]:
        return iter(self.items)

    def take(self, indices: Iterable[int]) -> "Generators":
        rows = list(indices)
        return Generators(tuple(self.items[row] for row in rows), self.masks[rows])

    @cached_property
    def key(self) -> bytes:
        """Equal for equal lists of excitations. Journals hold its digest, so it must not change."""
        return (self.masks if self.masks[:, 3].any() else self.masks[:, :3]).tobytes()

    @cached_property
    def moves(self) -> tuple[np.ndarray, np.ndarray]:
        """Each move's source, target and string, shape (m, 3), and its excitation, shape (m,)."""
        both = self.masks[:, [0, 1, 2, 3, 4, 2]].reshape(-1, 3)
        rows = np.flatnonzero(both[:, 0])
        return both[rows], rows // 2

    def mirrors(self, orbitals: int) -> np.ndarray:
        """For each generator, the row of ± itself with α and β exchanged; −1 if none is."""
        rows = {tuple(masks): row for row, masks in enumerate(self.masks.tolist())}
        exchanged = self.masks >> orbitals | (self.masks & (1 << orbitals) - 1) << orbitals
        # τ and −τ, and for a coupled generator either order of its moves.
        orders = [[0, 1, 2, 3, 4], [1, 0, 2, 4, 3], [3, 4, 2, 0, 1], [4, 3, 2, 1, 0]]
        found = [
            [rows.get(tuple(masks), -1) for masks in exchanged[:, order].tolist()]
            for order in orders[: 4 if self.masks[:, 3].any() else 2]
        ]
        return np.array(found, dtype=np.int64).max(axis=0)

    def orbital_flips(self, orbitals: int) -> np.ndarray:
        """For each excitation, the spatial orbitals whose occupation changes by an odd number."""
        flips = self.masks[:, 0] | self.masks[:, 1]
        return (flips ^ (flips >> orbitals)) & ((1 << orbitals) - 1)
