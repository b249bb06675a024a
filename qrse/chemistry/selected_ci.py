"""A small selected configuration interaction (CI) in one symmetry, with a second-order correction.

This is CIPSI (Huron, Malrieu and Rancurel). It holds a few hundred determinants at most, and never
over half of those that it has seen, so it is never FCI and costs the fourth power of the orbitals.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qrse.chemistry.determinants import (
    SlaterCondon,
    determinant_labels,
    excited,
    occupation_of,
)
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.spin import spin_excess
from qrse.chemistry.symmetry import orbital_labels

_FIRST_SIZE = 32
_MOST_DETERMINANTS = 256
"""More give tighter bounds on the states, and every run waits for them."""
_MOST_NEIGHBOURS = 600_000
"""Of all held determinants together. Beyond about 14 orbitals this is the tighter limit."""
_ROUNDS = 8
_SETTLED = 1e-4
_ROOTS = 3
"""Roots may cross as the space grows, so the next ones have a say in the selection."""
_OTHER_ROOTS = 0.1
REFERENCES = 3


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """What is known classically of the lowest state of one symmetry. Energies are in hartree."""

    references: tuple[Occupation, ...]
    """The leading determinant of each leading configuration."""
    weights: tuple[float, ...]
    """Of those configurations."""
    ceiling: float
    """The state lies at or below this, by the variational principle."""
    second_order: float
    floor: float
    """The state is unlikely to lie below this."""
    expansion: tuple[np.ndarray, np.ndarray] | None = None
    """The determinants that were held, and their coefficients."""

    @property
    def expected(self) -> float:
        """Second order may overshoot, so this lies halfway between it and any bound."""
        return (min(self.ceiling, self.second_order + 1e3) + self.second_order) / 2


class Roots(NamedTuple):
    """The lowest states among some determinants, and what their neighbours add in second order."""

    masks: np.ndarray
    vectors: np.ndarray
    """Shape (determinants, roots)."""
    energies: np.ndarray
    corrections: np.ndarray
    neighbours: np.ndarray
    outer_weights: np.ndarray
    """Shape (roots, neighbours)."""

    def weights(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The determinants and their neighbours, and their weights by the roots' `shares`."""
        weights = np.concatenate((self.vectors**2 @ shares, shares @ self.outer_weights))
        return np.concatenate((self.masks, self.neighbours)), weights


def configurations(masks: np.ndarray, orbitals: int) -> np.ndarray:
    """Each determinant without its spins: the filled orbitals, then the doubly filled ones."""
    alpha, beta = masks & ((1 << orbitals) - 1), masks >> orbitals
    return (alpha | beta) | (alpha & beta) << orbitals


def _spin_partners(mask: int, orbitals: int, most: int) -> list[int]:
    """Every determinant that differs from `mask` in its spins alone; none if over `most`."""
    alpha, beta = mask & ((1 << orbitals) - 1), mask >> orbitals
    unpaired, up = alpha ^ beta, (alpha & ~beta).bit_count()
    if comb(unpaired.bit_count(), up) > most:
        return []
    all_down = (alpha & beta) | (alpha | beta) << orbitals
    flips = [(1 | 1 << orbitals) << p for p in range(orbitals) if unpaired >> p & 1]
    return [all_down ^ sum(chosen) for chosen in combinations(flips, up)]


def leaders_of(masks: np.ndarray, weights: np.ndarray, orbitals: int, count: int) -> np.ndarray:
    """The positions of the heaviest determinants, one for each configuration."""
    order = np.argsort(-weights.round(9), kind="stable")[: 8 * count]
    firsts = np.unique(configurations(masks[order], orbitals), return_index=True)[1]
    return order[np.sort(firsts)][:count]


def heaviest(masks: np.ndarray, weights: np.ndarray, orbitals: int, room: int) -> np.ndarray:
    """The heaviest configurations that there is room for, each whole so that S² is exact."""
    taken: list[int] = []
    for mask in masks[leaders_of(masks, weights, orbitals, room)].tolist():
        if len(taken) < room:
            taken += _spin_partners(mask, orbitals, room - len(taken))
    return np.sort(np.array(taken, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class SelectedCI:
    """`excess` is S² above its least value, if only the lowest total spin is wanted."""

    hamiltonian: SlaterCondon
    excess: SlaterCondon | None
    labels: np.ndarray

    @staticmethod
    def of(integrals: Integrals, electrons: tuple[int, int]) -> "SelectedCI":
        """For the lowest total spin, if the integrals have one."""
        has_spin = integrals.kind != "unrestricted"
        excess = SlaterCondon(spin_excess(integrals.size, electrons)) if has_spin else None
        return SelectedCI(SlaterCondon(integrals), excess, orbital_labels(integrals))

    def estimate(self, seeds: np.ndarray, above: float = np.inf) -> StateEstimate:
        """For the symmetry of the `seeds`. It ends early if the state is `above` an energy."""
        size, most = len(self.labels), self.capacity(seeds[0])
        masks = heaviest(seeds, np.zeros(len(seeds)), size, most)
        if not len(masks):  # too many open shells to couple their spins
            energy = float(self.hamiltonian.energies(seeds[:1])[0])
            return StateEstimate(
                (occupation_of(int(seeds[0]), size),), (0.0,), np.inf, energy, -np.inf
            )
        found: list[StateEstimate] = []
        for _ in range(_ROUNDS):
            roots = self.roots(masks, _ROOTS)
            found.append(estimate := _lowest_of(roots, size))
            shares = np.where(np.arange(len(roots.energies)) == 0, 1.0, _OTHER_ROOTS)
            seen, weights = roots.weights(shares)
            room = min(max(2 * len(masks), _FIRST_SIZE), most, len(seen) // 2)
            settled = len(found) > 1 and abs(found[-2].ceiling - estimate.ceiling) < _SETTLED
            masks = heaviest(seen, weights, size, room)
            if settled or not len(masks) or (len(found) > 1 and estimate.floor > above):
                break
        return min(found, key=lambda estimate: round(estimate.ceiling, 8))

    def capacity(self, mask: int) -> int:
        """How many determinants like this one it may hold."""
        neighbours = excited(np.array([mask]), len(self.labels)).size
        return min(_MOST_DETERMINANTS, _MOST_NEIGHBOURS // max(1, neighbours))

    def _diagonalized(self, masks: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        matrix, wanted = self.hamiltonian.matrix(masks), (0, min(count, len(masks)) - 1)
        if self.excess is None:
            return scipy.linalg.eigh(matrix, subset_by_index=wanted)
        excess = self.excess.matrix(masks)
        spread = np.abs(matrix - matrix[0, 0] * np.eye(len(masks))).sum(axis=1).max()
        energies, vectors = scipy.linalg.eigh(
            matrix + (1 + spread) * excess, subset_by_index=wanted
        )
        pure = np.sum(vectors * (excess @ vectors), axis=0) < 0.5
        return energies[pure], vectors[:, pure]

    def roots(self, masks: np.ndarray, count: int) -> Roots:
        """Solve among `masks`, for up to `count` roots.

        A neighbour with the coupling V = ⟨neighbour|H|root⟩, at 2Δ above the root, is treated as
        a two-level problem, which stays finite: it gains √(Δ² + V²) − Δ.
        """
        rules, (energies, vectors) = self.hamiltonian, self._diagonalized(masks, count)
        neighbours = excited(masks, len(self.labels))
        alike = determinant_labels(neighbours ^ masks[:, None], self.labels) == 0
        rows, columns = np.nonzero(alike & ~np.isin(neighbours, masks))
        outside, places = np.unique(neighbours[rows, columns], return_inverse=True)
        elements = rules.couplings(outside[places], masks[rows])
        couplings = np.array([np.bincount(places, elements * root[rows]) for root in vectors.T])
        half_gaps = np.abs(rules.energies(outside) - energies[:, None]) / 2 + 1e-9
        gains = np.hypot(half_gaps, couplings) - half_gaps
        outer_weights = gains / (2 * (gains + half_gaps))
        return Roots(masks, vectors, energies, gains.sum(axis=1), outside, outer_weights)


def _lowest_of(roots: Roots, orbitals: int) -> StateEstimate:
    masks, vectors, energies, corrections, _, outer_weights = roots
    leaders = leaders_of(masks, vectors[:, 0] ** 2, orbitals, REFERENCES)
    kinds = configurations(masks, orbitals)
    leading = (kinds[leaders, None] == kinds) @ vectors[:, 0] ** 2
    # Second order fails as the neighbours gain weight and the leading configuration loses it.
    doubt = corrections[0] * (min(1.0, 3 * outer_weights[0].sum()) + 1.5 * (1 - leading[0]))
    return StateEstimate(
        tuple(occupation_of(mask, orbitals) for mask in masks[leaders].tolist()),
        tuple(leading.tolist()),
        float(energies[0]),
        float(energies[0] - corrections[0]),
        float(np.min(energies - corrections) - doubt),
        (masks, vectors[:, 0]),
    )
