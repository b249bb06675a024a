"""Generators: τ = a†_a a_i − h.c. and τ = a†_a a†_b a_j a_i − h.c., or their qubit forms."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np


def mask(modes: Iterable[int]) -> int:
    return sum(1 << mode for mode in modes)


@dataclass(frozen=True)
class Excitation:
    """Moves electrons from the qubits `source` to the qubits `target`, both in ascending order.

    A qubit excitation (`fermionic=False`) does the same without Jordan–Wigner signs.
    """

    source: tuple[int, ...]
    target: tuple[int, ...]
    fermionic: bool = True

    @cached_property
    def masks(self) -> tuple[int, int, int]:
        """Source, target and Z string: τ|source, rest⟩ = (−1)^|rest & string| |target, rest⟩."""
        source, target = mask(self.source), mask(self.target)
        string = 0
        for mode in self.source + self.target if self.fermionic else ():
            string ^= (1 << mode) - 1
        return source, target, string & ~(source | target)


def label(excitation: Excitation, orbitals: int) -> str:
    """For instance "1a 1b -> 5a 5b": spatial orbitals from 0, with a for α and b for β."""
    return " -> ".join(
        " ".join(f"{mode % orbitals}{'ab'[mode // orbitals]}" for mode in modes)
        for modes in (excitation.source, excitation.target)
    )


@dataclass(frozen=True, eq=False)
class Generators:
    """Excitations in order, with the array of their masks that the kernels read."""

    items: tuple[Excitation, ...]
    masks: np.ndarray

    @staticmethod
    def of(excitations: Iterable[Excitation]) -> "Generators":
        items = tuple(excitations)
        return Generators(items, np.array([e.masks for e in items], dtype=np.int64).reshape(-1, 3))

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Excitation]:
        return iter(self.items)

    def take(self, indices: Iterable[int]) -> "Generators":
        rows = list(indices)
        return Generators(tuple(self.items[row] for row in rows), self.masks[rows])

    @cached_property
    def key(self) -> bytes:
        """Equal for equal lists of excitations."""
        return self.masks.tobytes()

    def orbital_flips(self, orbitals: int) -> np.ndarray:
        """For each excitation, the spatial orbitals whose occupation changes by an odd number."""
        flips = self.masks[:, 0] | self.masks[:, 1]
        return (flips ^ (flips >> orbitals)) & ((1 << orbitals) - 1)
