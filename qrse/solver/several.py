"""The search for several states, or from a start of several determinants.

The starts of each symmetry share one ansatz, which is grown for the sum of their energies. The
route whose last operator gained most goes next. After each step H is diagonalised among its states,
so that every checkpoint is a whole spectrum.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from qrse.chemistry.determinants import Superposition, determinant_labels, determinant_mask
from qrse.chemistry.irreps import irrep_filter
from qrse.chemistry.low_states import LowStates, low_states
from qrse.chemistry.spin import PURE, determinant_excess
from qrse.chemistry.symmetry import orbital_labels
from qrse.inputs.problem import Problem
from qrse.optimizers.point import Point
from qrse.solver.averaging import start_value
from qrse.solver.eigenstates import (
    Subspace,
    above_ceilings,
    holding,
    lowest_energies,
    lowest_points,
    subspaces_of,
)
from qrse.solver.growth import Growth
from qrse.solver.purity import FIRST_PENALTY
from qrse.solver.search import Search
from qrse.solver.settings import CHEMICAL_ACCURACY, Settings
from qrse.solver.starts import better_orbitals, own_reference
from qrse.solver.state import UNFINISHED, State, first_state

_REASONS = ("max_operators", "noise", "stalled", "tolerance", "optimized")
"""A run ends for the first of these that any of its routes has."""
_SIMPLE_START = 4
"""A start of more determinants marks broken bonds. Kicks on every route would double the bill."""


def needs_subspaces(problem: Problem, settings: Settings) -> bool:
    """Whether the run starts from anything but one determinant.

    A fixed ansatz cannot add the operator that couples an open shell, so its start must be pure.
    """
    if problem.states > 1 or problem.initial_state is not None:
        return True
    free = settings.fixed_ansatz and problem.multiplicity and not problem.reference_given
    return bool(free and determinant_excess(own_reference(problem)))


class SubspaceSearch(Search):
    def __init__(self, growth: Growth) -> None:
        super().__init__(growth)
        self._route_search = lru_cache(lambda starts: Search(growth.averaged_over(starts)))
        settings = self._settings
        self._stopping: list[Any] = [settings.threshold, settings.max_operators]

    def review(self, state: State) -> State:
        subspaces, reason = subspaces_of(state), state.stop_reason
        if reason == UNFINISHED:
            if subspaces and all(each.ceilings is not None for each in subspaces):
                return state
            return holding(state, self._surveyed(subspaces))
        if reason == "target_error":  # a route that is still mixed in spin gets a higher penalty
            subspaces = [self._reviewed(each, reason) for each in subspaces]
            if any(each.ended is None for each in subspaces):
                state = replace(state, stop_reason=UNFINISHED)
        if reason == "budget":
            return state
        # A run that is reopened looks at every route again.
        return holding(state, [replace(each, ended=None) for each in subspaces])

    def step(self, state: State) -> State:
        subspaces = subspaces_of(state)
        while live := [k for k, each in enumerate(subspaces) if not self._has_ended(each)]:
            k = max(live, key=lambda k: np.float32(subspaces[k].score or np.inf))
            grown = self._grown(subspaces[k], state)
            if grown.stop_reason == UNFINISHED:
                step, route = grown.iterations[-1], replace(grown, iterations=(), serial=0)
                score = step.score * len(subspaces[k].starts)
                subspaces[k] = replace(subspaces[k], route=route, score=score).measured(self._meter)
                return self._recorded(holding(state, subspaces), grown, score)
            subspaces[k] = self._reviewed(subspaces[k], grown.stop_reason)
        reason = min((each.ended[0] for each in subspaces if each.ended), key=_REASONS.index)
        missed = above_ceilings(subspaces, self._problem.states) > CHEMICAL_ACCURACY
        if reason == "tolerance" and missed and self._settings.tolerance is None:
            reason = "stalled"
        return replace(holding(state, subspaces), stop_reason=reason)

    def error(self, state: State) -> float | None:
        """Of the worst state. The gauge knows the lowest exact energy alone."""
        subspaces, count = subspaces_of(state), self._problem.states
        points = lowest_points(subspaces)
        if not self._noisy:  # the gauge then reads the energy, so no circuit is needed
            points = (replace(state.point, energy=each) for each in lowest_energies(subspaces))
        if None in (errors := [*map(self._growth.error_of, islice(points, count))]):
            return None
        exact = self._problem.exact.energies if count > 1 else (0.0,)
        return float(max(np.array(errors) - exact + exact[0], key=abs))

    def limit(self, state: State) -> str | None:
        """Each route has its own limit on operators."""
        starts = sum(len(each.starts) for each in subspaces_of(state))
        return "stalled" if self._too_long(state, starts) else None

    def _has_ended(self, subspace: Subspace) -> bool:
        return subspace.ended is not None and subspace.ended[1] == self._stopping

    def _grown(self, subspace: Subspace, state: State) -> State:
        """The subspace's route with one more iteration, or with the reason why there is none."""
        search, settings = self._route_search(subspace.starts), self._settings
        if reason := search.limit(subspace.route):
            return replace(subspace.route, stop_reason=reason)
        route = replace(subspace.route, iterations=state.iterations)  # their number seeds a kick
        after = search.step(route)
        may_kick = not (self._noisy or settings.reoptimize == "last" or settings.fixed_ansatz)
        if after.stop_reason != UNFINISHED and may_kick and self._trapped(subspace, after):
            return search.kicked(route) or after
        return after

    def _trapped(self, subspace: Subspace, route: State) -> bool:
        """Whether a route that has ended may be in a trough, as those of broken bonds often are."""
        far = above_ceilings([subspace], len(subspace.starts), likely=True) > self._slack
        broken = self._problem.states > 1 and max(map(len, subspace.starts)) > _SIMPLE_START
        tight = self._problem.states == 1 and self._settings.tight
        return far or broken or tight or route.stop_reason == "stalled"

    def _reviewed(self, subspace: Subspace, reason: str) -> Subspace:
        """A route that has ended, unless its spin is mixed and a penalty carries it on."""
        search = self._route_search(subspace.starts)
        route = search.review(replace(subspace.route, stop_reason=reason))
        ended = None if route.stop_reason == UNFINISHED else [reason, self._stopping]
        return replace(subspace, route=replace(route, stop_reason=UNFINISHED), ended=ended)

    def _recorded(self, state: State, grown: State, score: float) -> State:
        """The route's iteration as the run's, with the mean energy of the states sought."""
        own, energies = grown.iterations[-1], lowest_energies(subspaces_of(state))
        step = replace(
            own,
            number=len(state.iterations) + 1,
            score=score,
            energy=float(np.mean(energies[: self._problem.states])),
            error=self.error(state),
            num_operators=sum(len(route.point.ansatz) for route in state.parked),
            two_qubit_gates=state.point.ansatz.two_qubit_gates,
            ledger=own.ledger + self._meter.take(),
        )
        steps = (*state.iterations, step)
        return replace(state, iterations=steps, serial=self._meter.serial, closing=())

    def _surveyed(self, carried: list[Subspace]) -> list[Subspace]:
        """The first subspaces; or those `carried` from another Hamiltonian, if they still do."""
        problem, size = self._problem, self._problem.num_orbitals
        reference, irrep = own_reference(problem), irrep_filter(problem.point_group, problem.irrep)
        if problem.initial_state is not None:
            start = tuple((determinant_mask(each, size), c) for each, c in problem.initial_state)
            bare = first_state(problem, reference).point
            kept = [replace(each, ceilings=[]) for each in carried]
            return kept or [self._first(bare, [start], [], 0.0)]
        rotation = (
            carried[0].route.point.rotation if carried else better_orbitals(problem, self._settings)
        )
        bare = first_state(problem, reference, rotation).point
        found = low_states(bare.hamiltonian.integrals, reference, irrep, problem.states)
        if kept := _still_enough(carried, found, orbital_labels(bare.hamiltonian.integrals)):
            return kept
        groups = [[each] for each in found] if self._settings.keeps_symmetry else [found]
        return [
            self._first(
                bare,
                [start for each in group for start in each.starts],
                sorted(ceiling for each in group for ceiling in each.ceilings),
                max(FIRST_PENALTY, *(each.penalty for each in group)),
            )
            for group in groups
        ]

    def _first(
        self,
        bare: Point,
        starts: list[Superposition],
        ceilings: list[tuple[float, float]],
        penalty: float,
    ) -> Subspace:
        problem, growth = self._problem, self._growth.averaged_over(tuple(starts))
        point = replace(
            bare, energy=start_value(growth.meter, bare.ansatz, bare.hamiltonian.integrals)
        )
        spin = growth.penalty.measure(point) if growth.penalty.has_spin else None
        if spin and spin.excess > PURE and problem.multiplicity and self._settings.pure_spin:
            penalty = max(penalty, FIRST_PENALTY)
        route = State(point, penalty=penalty, spin=spin if penalty else None)
        return Subspace(route, tuple(starts), ceilings).measured(self._meter)


def _still_enough(
    carried: list[Subspace], found: list[LowStates], labels: np.ndarray
) -> list[Subspace]:
    """The subspaces with new ceilings if they have starts for all the likely states, else none."""

    def symmetries(starts: Sequence[Superposition]) -> list[int]:
        return determinant_labels(np.array([start[0][0] for start in starts]), labels).tolist()

    known = {symmetries(each.starts)[0]: each for each in found}
    held = [symmetries(each.starts) for each in carried]
    if any(sum(own.count(s) for own in held) < each.likely for s, each in known.items()):
        return []
    ceilings = (
        sorted(top for s in known for top in known[s].ceilings[: own.count(s)]) for own in held
    )
    return [replace(each, ceilings=tops) for each, tops in zip(carried, ceilings, strict=True)]
