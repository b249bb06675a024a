"""Which route grows next, and what happens when it ends.

A search steers by measured energies and by a classical survey, and never by the exact energy.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from qrse.chemistry.integrals import Occupation
from qrse.solver import kicks
from qrse.solver.batches import grow_batch
from qrse.solver.fixed import optimizing_step
from qrse.solver.growth import Growth
from qrse.solver.pruning import prune
from qrse.solver.purity import FIRST_PENALTY, is_mixed, purified
from qrse.solver.starts import DOMINANT, Start, Starts
from qrse.solver.state import UNFINISHED, State

STEPS: dict[str, Callable[[Growth, State], State]] = {"large": grow_batch}
"""The models that grow a route in their own way. The others add one operator an iteration."""

TRIED = "tried_starts"
"""In the state's memory: each start whose route has ended or was parked, with its energy."""
_INTERRUPTED = "trial_interrupted"

_ITERATIONS_AN_OPERATOR = 3
"""Pruning lets a run go on without growing; this many iterations for each operator is a stall."""
_MOST_ROUTES = 8
_KICKS = (4, 4, 8, 8, 12, 12)
"""The operators that each try adds. More tries free more runs, and each costs an optimisation."""
_STILL_TO_GAIN = 300.0
"""What a route may yet gain, at most, in units of its latest gains. Less drops trials sooner."""
_STUCK = 3.0
"""A route is stuck if it ends above a classical bound by this many times what it may yet gain."""
_REFUTED = 0.01
"""Hartree. A route this far below the survey's floor shows that the survey has failed."""
_SIGMAS = 3.0


class Search:
    """Grows one route by the model's step, and keeps its spin pure."""

    def __init__(self, growth: Growth) -> None:
        self._growth, self._problem, self._settings = growth, growth.problem, growth.settings
        self._meter, self._noisy = growth.meter, growth.meter.noisy
        most = (self._settings.target_error or 1.0) / 2
        self._slack = max(1e-6, min(_STILL_TO_GAIN * self._settings.least_gain, most))
        """Energies closer than this count as equal."""

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self._problem, self._settings)

    def step(self, state: State) -> State:
        """The state with one more iteration, or with the reason why there is none."""
        if self._settings.fixed_ansatz:
            return optimizing_step(self._growth, state)
        return STEPS.get(self._settings.model, Growth.step)(self._growth, state)

    def review(self, state: State) -> State:
        """Called before each step, and when the state has got a reason to stop.

        It may return another route, or take the reason away again. At "budget" it must not measure.
        """
        return purified(self._growth, state) if self._settings.pure_spin else state

    def error(self, state: State) -> float | None:
        """Above the exact energy. It is for the record and for stopping, never for steering."""
        return self._growth.error_of(state.point)

    def limit(self, state: State) -> str | None:
        """The reason to stop, if the route has had all the operators or iterations that it may."""
        settings = self._settings
        if len(state.point.ansatz) >= settings.max_operators and not settings.fixed_ansatz:
            return "max_operators"
        return "stalled" if self._too_long(state) else None

    def _too_long(self, state: State, starts: int = 1) -> bool:
        most = _ITERATIONS_AN_OPERATOR * starts * self._settings.max_operators
        return len(state.iterations) >= max(most, 1) and not self._settings.fixed_ansatz

    def kicked(self, state: State) -> State | None:
        """One more iteration by a kick, if that gains anything. The route's length seeds it."""
        growth, least, before = self._growth, self._slack / 10, self._growth.penalty.applied(state)
        counts = [n for n in _KICKS if len(before.ansatz) + n <= self._settings.max_operators]
        pool, optimized = growth.pool_for(before), growth.optimizer(state.penalty, least / 100)
        point = kicks.kicked(
            self._meter, before, pool, counts, optimized, least, len(state.iterations)
        )
        if point is None:
            return None
        point, removed = prune(self._meter, point, gain := before.energy - point.energy)
        state = replace(growth.penalty.removed(state, point), shortlist=None)
        return growth.recorded(state, point.ansatz.operators[-1], gain, removed)


class StateSearch(Search):
    """Finds the lowest state's symmetry, and gets a stuck run out.

    While one route grows, the best earlier one is parked. The run ends on the best of all.
    """

    def review(self, state: State) -> State:
        state = super().review(state)
        reason, trial = state.stop_reason, bool(state.parked)
        if reason == UNFINISHED:
            return self._before_a_step(state)
        if reason == "budget":
            return self._swapped(state, True) if trial and self._best(state) is not state else state
        if reason == "target_error" or (reason == "max_operators" and not trial):
            return state.switched(state)
        return self._moved_on(state)

    def step(self, state: State) -> State:
        """The model's own step; or where that ends well above the classical bound, a kick."""
        after = super().step(state)
        if after.stop_reason == UNFINISHED or not self._trapped(after):
            return after
        return self.kicked(state) or after

    def _trapped(self, state: State) -> bool:
        """Whether the route's own symmetry may hold a state well below every route."""
        if self._noisy or self._settings.reoptimize == "last":
            return False
        # The survey's bound is too coarse to show a trough that matters to a tight run.
        doubtful = self._settings.tight or state.stop_reason == "stalled" or self._lost(state)
        if doubtful and self._best(state) is state:
            return True
        lowest = min(route.penalized_energy for route in (state, *state.parked))
        bound = min((p.ceiling for p in self._starts.estimates_of(state)), default=lowest)
        return lowest - bound > _STUCK * self._slack

    def _lost(self, route: State) -> bool:
        """Whether a route with broken bonds has fallen through the survey's floor.

        The survey has then missed the lowest state, and its bound says nothing.
        """
        estimates = self._starts.estimates_of(route)
        return bool(estimates) and all(
            p.weights[0] < DOMINANT and route.point.energy < p.floor - _REFUTED for p in estimates
        )

    def _before_a_step(self, state: State) -> State:
        if _INTERRUPTED in state.memory:
            return self._swapped(state, False)
        if not (len(state.point.ansatz) or state.penalty or state.parked or TRIED in state.memory):
            if self._starts.easy:
                return state
            first = self._starts.ranked[0]
            route = self._starts.route(first, first.references[0])
            return state.switched(_sharing(route, state))
        if self._settled(state) or self._hopeless(state):
            return self._moved_on(state)
        return state

    def _swapped(self, state: State, interrupted: bool) -> State:
        """A run that the budget stops reports its best route, and resumes the one it was on."""
        other, own, memory = state.parked[0], state, dict(state.memory)
        if interrupted:
            memory[_INTERRUPTED] = other.stop_reason
            other, own = replace(other, stop_reason="budget"), replace(own, stop_reason=UNFINISHED)
        else:
            own = replace(own, stop_reason=memory.pop(_INTERRUPTED))
        return replace(state.switched(other, [own]), memory=memory)

    def _settled(self, state: State) -> bool:
        """Whether a route that is to go on to a tight goal has got far enough to be compared."""
        steps, tried = state.iterations, state.memory.get(TRIED, ())
        if not steps or steps[-1].score >= self._settings.default_threshold / 10:
            return False
        return bool(state.parked) or not any(
            each["start"] == self._starts.name_of(state) for each in tried
        )

    def _hopeless(self, state: State) -> bool:
        """Whether a trial gains too slowly to catch up with the parked route."""
        if not state.parked or self._noisy or len(state.iterations) < 5:
            return False
        rival, latest = state.parked[0], state.iterations[-4:]
        gain = max(abs(a.energy - b.energy) for a, b in pairwise(latest))
        behind = state.penalized_energy - rival.penalized_energy
        return behind > _STILL_TO_GAIN * gain and not is_mixed(self._problem, rival)

    def _best(self, state: State) -> State:
        """A pure route beats a mixed one. Of equals, the earlier one stays."""
        if not state.parked:
            return state
        rival = state.parked[0]
        mixed = [is_mixed(self._problem, route) for route in (state, rival)]
        if mixed[0] != mixed[1]:
            return rival if mixed[0] else state
        lead = rival.penalized_energy - state.penalized_energy
        return (
            state
            if lead > _SIGMAS * (state.point.variance + rival.point.variance) ** 0.5
            else rival
        )

    def _ceiling(self) -> float:
        return min(start.estimate.ceiling for start in self._starts.ranked)

    def _stuck(self, route: State) -> bool:
        """Whether there is evidence, other than the exact energy, of a lower state."""
        if self._noisy:
            return False
        bound = self._ceiling()
        if route.stop_reason == "stalled":
            bound = min(start.estimate.floor for start in self._starts.ranked)
        above = route.point.energy - bound
        far = above > max(_STUCK * self._slack, 1e-4)
        return far or is_mixed(self._problem, route) or self._lost(route)

    def _worth_trying(self, best: State, tried: list[Any]) -> Iterator[tuple[Start, Occupation]]:
        """Other symmetries that may lie lower; then, if stuck, other ways into the likeliest."""
        doubt = self._slack + _SIGMAS * best.point.variance**0.5
        bar = min(best.point.energy, self._ceiling() + 2 * self._slack) - doubt
        ranked = self._starts.ranked
        for start in (*ranked, *self._starts.in_other_orbitals):
            if start.estimate.floor < bar and not any(map(start.holds, tried)):
                yield start, start.references[0]
        if self._stuck(best):
            likeliest = min(ranked, key=lambda start: round(start.estimate.ceiling, 8))
            for start in (*self._starts.in_other_orbitals, likeliest, ranked[0]):
                for reference in start.references:
                    if [*map(list, reference), start.rotation is not None] not in tried:
                        yield start, reference

    def _moved_on(self, state: State) -> State:
        """The next route worth trying, with the best so far parked; else that best one."""
        name, best = self._starts.name_of(state), self._best(state)
        tried = [each for each in state.memory.get(TRIED, ()) if each["start"] != name]
        tried.append({"start": name, "energy": state.point.energy})
        following = next(self._worth_trying(best, [each["start"] for each in tried]), None)
        if following is not None and len(tried) < _MOST_ROUTES:
            # A trial is compared with a pure state, so it must not slip into another spin.
            least = best.penalty if is_mixed(self._problem, best) else FIRST_PENALTY
            state = state.switched(_sharing(self._starts.route(*following, least), best), [best])
        elif len(tried) == 1 and state.stop_reason != UNFINISHED:
            return state
        else:
            state = state.switched(best)
        return replace(state, memory={**state.memory, TRIED: tried})


def _sharing(route: State, other: State) -> State:
    """`route` with the other's Hamiltonian if that is the same, for all that it has cached."""
    if route.point.rotation is not None or other.point.rotation is not None:
        return route
    return replace(route, point=replace(route.point, hamiltonian=other.point.hamiltonian))
