"""Where a route may start, ranked by a classical survey that never solves the problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qrse.chemistry.determinants import occupation_of
from qrse.chemistry.integrals import Occupation
from qrse.chemistry.irreps import irrep_filter
from qrse.chemistry.mean_field import mean_field_orbitals
from qrse.chemistry.selected_ci import StateEstimate
from qrse.chemistry.spin import determinant_excess
from qrse.chemistry.survey import Survey
from qrse.errors import InputError
from qrse.inputs.problem import Problem
from qrse.solver.purity import FIRST_PENALTY
from qrse.solver.settings import Settings
from qrse.solver.state import SpinReading, State, first_state

DOMINANT = 0.55
"""A state whose leading configuration has less weight tends to mix spins on its way down."""
_DIRADICAL = 0.7
"""One broken bond is no such risk: its two configurations then have this much between them."""
_INTACT = 0.95
"""A closed shell with this weight in the lowest state has no broken bond."""
_TIE = 1e-3
"""Hartree. The problem's own symmetry goes first unless another looks this much better."""


def own_reference(problem: Problem) -> Occupation:
    """The problem's reference, or if that has the wrong irrep the lowest one that has not."""
    group, reference = problem.point_group, problem.reference
    if group is None or problem.irrep in (None, group.irrep_of(reference)):
        return reference
    if problem.reference_given:
        raise InputError(
            f"the reference has the irrep {group.irrep_of(reference)}, not {problem.irrep}; "
            "drop --reference or --irrep"
        )
    survey = Survey(problem.integrals, reference, irrep_filter(group, problem.irrep))
    return occupation_of(int(survey.seeds[0][0]), problem.num_orbitals)


def better_orbitals(problem: Problem, settings: Settings) -> np.ndarray | None:
    """A mean field's orbitals, if the problem's are far from one and nothing is tied to them."""
    own = problem.reference_given or settings.ansatz or not isinstance(settings.pool, str)
    if own or problem.coefficients is not None or settings.orbital_optimization:
        return None
    return mean_field_orbitals(problem.integrals, own_reference(problem))


@dataclass(frozen=True, eq=False)
class Start:
    """The lowest state of one symmetry, in one set of orbitals, with the determinants to try."""

    references: tuple[Occupation, ...]
    estimate: StateEstimate
    survey: Survey
    rotation: np.ndarray | None = None
    any_spin: bool = False

    def holds(self, name: list[Any]) -> bool:
        """Whether the start of that `name` has these orbitals and this symmetry."""
        (alpha, beta, rotated), symmetry = name, self.survey.symmetry_of
        alike = symmetry((alpha, beta)) == symmetry(self.references[0])
        return alike and rotated == (self.rotation is not None)


class Starts:
    """Everything here is computed when first asked for, so an easy molecule pays little."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._reference = own_reference(problem)
        self._irrep = irrep_filter(problem.point_group, problem.irrep)
        self._survey = Survey(problem.integrals, self._reference, self._irrep)
        # A user's own generators are written for the problem's own determinant and orbitals.
        self._fixed = problem.reference_given or not isinstance(settings.pool, str)

    @cached_property
    def easy(self) -> bool:
        """Whether the problem's own start is plainly the one to take, with no penalty."""
        pure = not determinant_excess(self._reference)
        return pure and self._survey.isolated and self._mean_field is None

    @cached_property
    def _mean_field(self) -> np.ndarray | None:
        return better_orbitals(self._problem, self._settings)

    @cached_property
    def _by_orbitals(self) -> list[list[Start]]:
        """For the problem's orbitals, and a mean field's if they differ; the better set first."""
        sets = [self._in_own_orbitals()]
        if (rotation := self._mean_field) is not None:
            survey = Survey(self._problem.integrals.rotated(rotation), self._reference, self._irrep)
            starts = [Start(p.references, p, survey, rotation) for p in survey.estimates]
            sets.append(sorted(starts, key=lambda start: round(start.estimate.expected, 8)))
            if sets[1][0].estimate.expected < sets[0][0].estimate.expected - _TIE:
                sets.reverse()
        return sets

    def _in_own_orbitals(self) -> list[Start]:
        survey, own = self._survey, self._reference
        starts = []
        if self._problem.multiplicity is None and determinant_excess(own):
            # Such a determinant is as much a triplet as a singlet, and either may be the lowest.
            starts.append(
                Start((own,), survey.estimate(own, low_spin=False), survey, any_spin=True)
            )
        for estimate in [survey.estimate(own)] if self._fixed else self._estimates():
            weights = dict(zip(estimate.references, estimate.weights, strict=True))
            references = estimate.references
            if self._fixed:
                references = (own,)
            elif weights.get(own, 0.0) > estimate.weights[0] / 2:
                references = tuple(dict.fromkeys((own, *references)))
            starts.append(Start(references, estimate, survey))
        return sorted(
            starts, key=lambda s: round(s.estimate.expected - _TIE * (s.references[0] == own), 8)
        )

    def _estimates(self) -> list[StateEstimate]:
        """One for each symmetry. If bonds may be broken, localised orbitals have their say too."""
        survey, found = self._survey, self._survey.estimates
        best = min(found, key=lambda estimate: estimate.ceiling)
        own = self._reference
        intact = own[0] == own[1] and best.references[0] == own and best.weights[0] > _INTACT
        local = None if self.easy or intact else survey.localized_estimate()
        if local is None or local.ceiling > best.ceiling - _TIE / 10:
            return found
        symmetry = survey.symmetry_of(local.references[0])
        return [local, *(p for p in found if survey.symmetry_of(p.references[0]) != symmetry)]

    @property
    def ranked(self) -> list[Start]:
        """One for each symmetry, the most promising first."""
        return self._by_orbitals[0]

    @property
    def in_other_orbitals(self) -> list[Start]:
        return [starts[0] for starts in self._by_orbitals[1:]]

    def name_of(self, route: State) -> list[Any]:
        """What tells starts apart: the α and β orbitals, and whether they are a mean field's."""
        point = route.point
        rotated = point.rotation is not None and not self._settings.orbital_optimization
        return [*map(list, point.ansatz.reference), rotated]

    def estimates_of(self, route: State) -> list[StateEstimate]:
        """What the survey knows of the route's own symmetry."""
        name, starts = self.name_of(route), (*self.ranked, *self.in_other_orbitals)
        return [s.estimate for s in starts if s.holds(name) and not (s.any_spin and route.penalty)]

    def route(self, start: Start, reference: Occupation, penalty: float = 0.0) -> State:
        """The state before the first operator. Where spins tend to mix it gets a penalty anyway."""
        state = first_state(self._problem, reference, start.rotation)
        excess, estimate = determinant_excess(reference), start.estimate
        has_spin = self._settings.pure_spin and self._problem.integrals.kind != "unrestricted"
        spread = estimate.weights[0] < DOMINANT and sum(estimate.weights[:2]) < _DIRADICAL
        needed = penalty or excess or spread
        if not (has_spin and needed) or start.any_spin:
            return state
        # A higher spin of the same symmetry may lie far below; the penalty must lift it over.
        gap = estimate.second_order - start.survey.estimate(reference, low_spin=False).second_order
        weight = max(penalty, FIRST_PENALTY, round(gap, 2))
        return replace(state, penalty=weight, spin=SpinReading(excess))


def survey_energy(problem: Problem, settings: Settings) -> float | None:
    """The survey's variational energy of the lowest state, which is classical and free."""
    if not settings.state_search or problem.initial_state is not None:
        return None
    ceiling = min(start.estimate.ceiling for start in Starts(problem, settings).ranked)
    return ceiling if np.isfinite(ceiling) else None
