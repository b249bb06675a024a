"""Operator pools. Their order settles ties, so it is part of the method."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from qrse.chemistry.integrals import Occupation
from qrse.chemistry.symmetry import mask_labels
from qrse.operators.excitations import Excitation, Generators

# In this file only, spin orbitals are interleaved: 2p is pα and 2p + 1 is pβ.
_Modes = tuple[int, ...]
_Rule = Callable[[_Modes, _Modes, set[int]], bool]


def _upwards(source: _Modes, target: _Modes, occupied: set[int]) -> bool:
    return source[-1] < target[0]


def _every_pairing(source: _Modes, target: _Modes, occupied: set[int]) -> bool:
    return source[0] < target[0] and source[-1] not in target


def _occupied_to_virtual(source: _Modes, target: _Modes, occupied: set[int]) -> bool:
    return occupied.issuperset(source) and occupied.isdisjoint(target)


POOLS: dict[str, tuple[_Rule, bool]] = {
    "paper": (_upwards, True),
    "gsd": (_every_pairing, True),
    "sd": (_occupied_to_virtual, True),
    "qeb": (_every_pairing, False),
}
"""Which moves each pool admits, and whether they are fermionic."""


def build_pool(name: str, orbitals: int, occupied: Occupation, singles: bool = True) -> Generators:
    """Singles, then doubles, each in lexicographic order. All conserve Nα and Nβ."""
    admits, fermionic = POOLS[name]
    filled = {2 * p + spin for spin in (0, 1) for p in occupied[spin]}
    excitations = []
    for rank in (1, 2) if singles else (2,):
        moves = [
            (
                modes,
                sum(m % 2 for m in modes),
                tuple(sorted(m // 2 + m % 2 * orbitals for m in modes)),
            )
            for modes in combinations(range(2 * orbitals), rank)
        ]
        excitations += [
            Excitation(source_qubits, target_qubits, fermionic)
            for (source, before, source_qubits), (target, after, target_qubits) in product(
                moves, moves
            )
            if before == after and admits(source, target, filled)
        ]
    return Generators.of(excitations)


def symmetric(pool: Generators, labels: np.ndarray) -> Generators:
    """The generators that keep every symmetry of the orbitals' `labels`."""
    broken = mask_labels(pool.orbital_flips(len(labels)), labels)
    return pool.take(np.flatnonzero(broken == 0).tolist())
