"""A cheap classical look at each symmetry: which may hold the lowest state, and where to start."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qrse.chemistry.determinants import (
    determinant_labels,
    determinant_mask,
    excited,
    occupation_of,
)
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import IrrepFilter
from qrse.chemistry.localization import heaviest_determinants, localized_orbitals
from qrse.chemistry.selected_ci import REFERENCES, SelectedCI, StateEstimate, leaders_of
from qrse.errors import InputError
from qrse.progress import reported

_SEEDS = 6
_ISOLATED = 0.2
"""Hartree. A determinant this far below all others is safe to start from without a closer look."""
_OUT_OF_REACH = 0.1
"""Hartree. A symmetry this far above the best is left early. Less is faster, and riskier."""


class Survey:
    """Everything here is computed when first asked for, at a cost polynomial in the orbitals."""

    def __init__(
        self,
        integrals: Integrals,
        start: Occupation,
        irrep: IrrepFilter | None,
        symmetries: int = 8,
    ) -> None:
        self._most_symmetries = symmetries
        self._integrals, self._irrep, self._size = integrals, irrep, integrals.size
        self._solver = SelectedCI.of(integrals, (len(start[0]), len(start[1])))
        self._rules, self._labels = self._solver.hamiltonian, self._solver.labels
        self._start = determinant_mask(start, self._size)

    def symmetry_of(self, occupied: Occupation) -> int:
        masks = np.array([determinant_mask(occupied, self._size)])
        return int(determinant_labels(masks, self._labels)[0])

    @cached_property
    def seeds(self) -> list[np.ndarray]:
        """A few low determinants for each of the lowest symmetries, lowest first, by descent."""
        frontier = visited = np.array([self._start])
        groups: list[np.ndarray] = []
        while len(frontier):
            around = excited(frontier, self._size).ravel()
            masks = np.unique(np.concatenate((frontier, around, *groups)))
            if (irrep := self._irrep) is not None:
                masks = masks[determinant_labels(masks, irrep.labels) == irrep.number]
                if not len(masks):
                    raise InputError(
                        f"no state of the irrep {irrep.name} lies within two electrons of the "
                        "reference; enlarge the active space, or give a --reference of that irrep"
                    )
            masks = masks[np.argsort(self._rules.energies(masks).round(8), kind="stable")]
            symmetries = determinant_labels(masks, self._labels)
            firsts = np.sort(np.unique(symmetries, return_index=True)[1])[: self._most_symmetries]
            groups = [masks[symmetries == symmetries[first]][:_SEEDS] for first in firsts]
            frontier = np.setdiff1d(masks[firsts], visited)
            visited = np.union1d(visited, frontier)
        return groups

    @cached_property
    def isolated(self) -> bool:
        """Whether the start lies far below every determinant within two electrons of it."""
        start = np.array([self._start])
        around = self._rules.energies(excited(start, self._size).ravel())
        return bool(around.min(initial=np.inf) > self._rules.energies(start)[0] + _ISOLATED)

    def estimate(self, occupied: Occupation, low_spin: bool = True) -> StateEstimate:
        """For the symmetry of one determinant: of its lowest total spin, or of any."""
        mask, symmetry = determinant_mask(occupied, self._size), self.symmetry_of(occupied)
        known = np.concatenate(self.seeds)
        alike = known[determinant_labels(known, self._labels) == symmetry]
        solver = self._solver if low_spin else replace(self._solver, excess=None)
        return solver.estimate(np.append(alike[alike != mask], mask))

    @cached_property
    def estimates(self) -> list[StateEstimate]:
        """One for each symmetry, of its lowest total spin.

        Symmetries whose seeds have equal energies hold the partners of one degenerate state, so
        the first stands for all, and the start's own comes first.
        """
        own = determinant_labels(np.array([self._start]), self._labels)
        groups = sorted(
            self.seeds, key=lambda g: bool(determinant_labels(g[:1], self._labels) != own)
        )
        found, seen = list[StateEstimate](), list[np.ndarray]()
        for seeds in reported("surveying symmetries", groups, len(groups)):
            energies = self._rules.energies(seeds)
            if any(len(e) == len(seeds) > 2 and np.abs(e - energies).max() < 1e-7 for e in seen):
                continue
            seen.append(energies)
            bar = min((estimate.second_order for estimate in found), default=np.inf) + _OUT_OF_REACH
            found.append(self._solver.estimate(seeds, above=bar))
        return found

    def localized_estimate(self) -> StateEstimate | None:
        """The lowest state as localised orbitals show it, with its references in the present ones.

        Where bonds are broken, a small CI in delocalised orbitals can miss that state altogether.
        None if it has another irrep than the one that is sought.
        """
        if self._solver.excess is None:
            return None
        size, rotation = self._size, localized_orbitals(self._integrals)
        local = Survey(self._integrals.rotated(rotation), occupation_of(self._start, size), None)
        best = min(local.estimates, key=lambda estimate: round(estimate.ceiling, 8))
        if best.expansion is None:
            return None
        seeds = np.array([group[0] for group in self.seeds])
        masks, weights = heaviest_determinants(rotation, *best.expansion, seeds)
        if (irrep := self._irrep) and determinant_labels(masks[:1], irrep.labels) != irrep.number:
            return None
        symmetries = determinant_labels(masks, self._labels)
        masks, weights = masks[symmetries == symmetries[0]], weights[symmetries == symmetries[0]]
        leaders = leaders_of(masks, weights, size, REFERENCES)
        references = tuple(occupation_of(mask, size) for mask in masks[leaders].tolist())
        return replace(best, references=references, weights=tuple(weights[leaders].tolist()))
