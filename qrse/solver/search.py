"""The part that finds the lowest state's symmetry, and gets a stuck run out.

It steers by measured energies and by a classical survey, and never by the exact energy. While one
route grows, the best earlier one is parked. The run ends on the best of all.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from qrse.chemistry.integrals import Occupation
from qrse.solver.growth import Growth
from qrse.solver.kicks import kicked
from qrse.solver.purity import FIRST_PENALTY, is_mixed
from qrse.solver.starts import DOMINANT, Start, Starts
from qrse.solver.state import UNFINISHED, State

TRIED = "tried_starts"
"""In the state's memory: each start whose route has ended or was parked, with its energy."""
_INTERRUPTED = "trial_interrupted"

_MOST_ROUTES = 8
_STILL_TO_GAIN = 300.0
"""What a route may yet gain, at most, in units of its latest gains."""
_STUCK = 3.0
"""A route is stuck if it ends above a classical bound by this many times what it may yet gain."""
_PLATEAU = (2.0, 30.0)
"""In the same units, how far above the survey's outlook a route presses on."""
_REFUTED = 0.01
"""Hartree. A route this far below the survey's floor shows that the survey has failed."""
_SIGMAS = 3.0


class StateSearch:
    def __init__(self, growth: Growth) -> None:
        self._growth, self._problem, self._settings = growth, growth.problem, growth.settings
        self._noisy = growth.meter.noisy
        self._starts = Starts(growth.problem, growth.settings)
        settings = growth.settings
        # A gradient g gains about g² hartree.
        gain = (settings.tolerance or settings.default_threshold) ** (
            1 + (settings.selection == "gb")
        )
        self._slack = max(1e-6, min(_STILL_TO_GAIN * gain, (settings.target_error or 1.0) / 2))
        """Energies closer than this count as equal."""

    def review(self, state: State) -> State:
        reason, trial = state.stop_reason, bool(state.parked)
        if reason == UNFINISHED:
            return self._before_a_step(state)
        if reason == "budget":
            return self._swapped(state, True) if trial and self._best(state) is not state else state
        if reason == "target_error" or (reason == "max_operators" and not trial):
            return state.switched(state)
        if self._should_press(state):
            return replace(state, pressing=True, stop_reason=UNFINISHED)
        return self._moved_on(replace(state, pressing=False))

    def step(self, state: State) -> State:
        """The growth's own step; or where that ends well above the classical bound, a kick."""
        after = self._growth.step(state)
        if after.stop_reason == UNFINISHED or self._should_press(after) or not self._trapped(after):
            return after
        return kicked(self._growth, state, self._slack / 10) or after

    def _should_press(self, state: State) -> bool:
        may_press = self._settings.tolerance is None and not state.pressing
        return state.stop_reason == "tolerance" and may_press and self._on_a_plateau(state)

    def _trapped(self, state: State) -> bool:
        """Whether the route's own symmetry may hold a state well below every route."""
        if self._noisy or self._settings.reoptimize == "last":
            return False
        if self._best(state) is state and (state.stop_reason == "stalled" or self._lost(state)):
            return True
        lowest = min(route.penalized_energy for route in (state, *state.parked))
        bound = min((p.ceiling for p in self._starts.prospects_of(state)), default=lowest)
        return lowest - bound > _STUCK * self._slack

    def _lost(self, route: State) -> bool:
        """Whether a route with broken bonds has fallen through the survey's floor.

        The survey has then missed the lowest state, and its bound says nothing.
        """
        prospects = self._starts.prospects_of(route)
        return bool(prospects) and all(
            p.weights[0] < DOMINANT and route.point.energy < p.floor - _REFUTED for p in prospects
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
        if state.pressing:
            return replace(state, pressing=self._on_a_plateau(state))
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
        return min(start.prospect.ceiling for start in self._starts.ranked)

    def _on_a_plateau(self, state: State) -> bool:
        """Whether the best route is above what is expected of its symmetry, but not far."""
        if self._noisy or self._best(state) is not state:
            return False
        expected = min((p.outlook for p in self._starts.prospects_of(state)), default=math.inf)
        return _PLATEAU[0] < (state.penalized_energy - expected) / self._slack < _PLATEAU[1]

    def _stuck(self, route: State) -> bool:
        """Whether there is evidence, other than the exact energy, of a lower state."""
        if self._noisy:
            return False
        bound = self._ceiling()
        if route.stop_reason == "stalled":
            bound = min(start.prospect.floor for start in self._starts.ranked)
        above = route.point.energy - bound
        far = above > max(_STUCK * self._slack, 1e-4)
        return far or is_mixed(self._problem, route) or self._lost(route)

    def _worth_trying(self, best: State, tried: list[Any]) -> Iterator[tuple[Start, Occupation]]:
        """Other symmetries that may lie lower; then, if stuck, other ways into the likeliest."""
        doubt = self._slack + _SIGMAS * best.point.variance**0.5
        bar = min(best.point.energy, self._ceiling() + 2 * self._slack) - doubt
        ranked = self._starts.ranked
        for start in (*ranked, *self._starts.in_other_orbitals):
            if start.prospect.floor < bar and not any(map(start.holds, tried)):
                yield start, start.references[0]
        if self._stuck(best):
            likeliest = min(ranked, key=lambda start: round(start.prospect.ceiling, 8))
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
