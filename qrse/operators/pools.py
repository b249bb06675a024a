"""Operator pools, by name. One entry in `POOLS` adds another.

A pool's order settles ties, so it is part of the method.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial, reduce
from itertools import combinations
from operator import xor

import numpy as np

from qrse.chemistry.integrals import Occupation
from qrse.chemistry.symmetry import mask_labels
from qrse.operators.excitations import Excitation, Generators, Modes

Pool = Callable[[int, Occupation], Iterator[Excitation]]
"""Lists the generators for that many spatial orbitals and that reference determinant."""

# In the rules, spin orbitals are interleaved: 2p is pα and 2p + 1 is pβ.
_Rule = Callable[[Modes, Modes, set[int]], bool]


def _upwards(source: Modes, target: Modes, occupied: set[int]) -> bool:
    return source[-1] < target[0]


def _every_pairing(source: Modes, target: Modes, occupied: set[int]) -> bool:
    return source[0] < target[0] and source[-1] not in target


def _occupied_to_virtual(source: Modes, target: Modes, occupied: set[int]) -> bool:
    return occupied.issuperset(source) and occupied.isdisjoint(target)


def singles_and_doubles(
    orbitals: int,
    occupied: Occupation,
    admits: _Rule = _every_pairing,
    fermionic: bool = True,
    labels: tuple[int, ...] | None = None,
) -> Iterator[Excitation]:
    """Singles, then doubles, each in lexicographic order. All conserve Nα and Nβ.

    With the orbitals' symmetry `labels`, they conserve those too.
    """
    filled = {2 * p + spin for spin in (0, 1) for p in occupied[spin]}
    for rank in (1, 2):
        sides, alike = [], defaultdict[tuple[int, int], list[tuple[Modes, Modes]]](list)
        for modes in combinations(range(2 * orbitals), rank):
            irrep = reduce(xor, (labels[m // 2] for m in modes)) if labels else 0
            qubits = tuple(sorted(m // 2 + m % 2 * orbitals for m in modes))
            targets = alike[sum(m % 2 for m in modes), irrep]
            targets.append((modes, qubits))
            sides.append((modes, qubits, targets))
        yield from (
            Excitation(source_qubits, target_qubits, fermionic)
            for source, source_qubits, targets in sides
            for target, target_qubits in targets
            if admits(source, target, filled)
        )


def coupled_exchange(
    orbitals: int,
    occupied: Occupation,
    fermionic: bool = False,
    labels: tuple[int, ...] | None = None,
) -> Iterator[Excitation]:
    """Excitations, then the sum and the difference of each two doubles on the same four qubits."""
    doubles: dict[frozenset[int], list[Excitation]] = {}
    for excitation in singles_and_doubles(orbitals, occupied, fermionic=fermionic, labels=labels):
        yield excitation
        if len(excitation.source) == 2:
            qubits = frozenset(excitation.source + excitation.target)
            doubles.setdefault(qubits, []).append(excitation)
    for alike in doubles.values():
        for first, second in combinations(alike, 2):
            yield replace(first, coupled=(second.source, second.target))
            yield replace(first, coupled=(second.target, second.source))


POOLS: dict[str, Pool] = {
    "paper": partial(singles_and_doubles, admits=_upwards),
    "gsd": singles_and_doubles,
    "sd": partial(singles_and_doubles, admits=_occupied_to_virtual),
    "qeb": partial(singles_and_doubles, fermionic=False),
    "ceo": coupled_exchange,
}


def build_pool(
    name: str,
    orbitals: int,
    occupied: Occupation,
    singles: bool = True,
    labels: np.ndarray | None = None,
) -> Generators:
    """With the orbitals' symmetry `labels`, only the generators that keep them."""
    pool = _listed(
        POOLS[name], orbitals, occupied, None if labels is None else tuple(labels.tolist())
    )
    return pool if singles else without_singles(pool)


@lru_cache(maxsize=4)
def _listed(
    pool: Pool, orbitals: int, occupied: Occupation, labels: tuple[int, ...] | None
) -> Generators:
    """A run's forecast, its routes and a scan's points all ask for the same one."""
    if labels is None:
        return Generators.of(pool(orbitals, occupied))
    if getattr(pool, "func", pool) in (singles_and_doubles, coupled_exchange):
        pool = partial(pool, labels=labels)  # type: ignore[call-arg]  # it skips seven in eight
    return symmetric(Generators.of(pool(orbitals, occupied)), np.array(labels))


def without_singles(pool: Generators) -> Generators:
    return pool.take(np.flatnonzero(np.bitwise_count(pool.masks[:, 0]) > 1).tolist())


def symmetric(pool: Generators, labels: np.ndarray) -> Generators:
    """The generators that keep every symmetry of the orbitals' `labels`."""
    broken = mask_labels(pool.orbital_flips(len(labels)), labels)
    return pool.take(np.flatnonzero(broken == 0).tolist())
