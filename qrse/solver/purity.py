"""The part that ends a run in a pure spin state."""

from dataclasses import replace

from qrse.chemistry.spin import PURE, lowest_multiplicity, nearest_multiplicity, spin_squared_of
from qrse.inputs.problem import Problem
from qrse.solver.growth import Growth
from qrse.solver.state import UNFINISHED, State

FIRST_PENALTY = 0.1
"""Hartree. It lifts a triplet by 0.2 Ha above a singlet, and hardly slows the optimiser."""
_RAISE = 4.0
_RAISES = 3
_SIGMAS = 3.0


def is_mixed(problem: Problem, state: State) -> bool:
    """Whether the measured spin is surely not the one sought, or not pure if none is sought."""
    if state.spin is None:
        return False
    multiplicity = lowest_multiplicity(problem.electrons)
    value = spin_squared_of(multiplicity) + state.spin.excess
    if problem.multiplicity is None and not state.penalty:
        multiplicity = nearest_multiplicity(value, problem.electrons)
    return abs(value - spin_squared_of(multiplicity)) >= PURE + _SIGMAS * state.spin.uncertainty


class PureSpin:
    """Measures ⟨S²⟩ when a route has run its course. If it is mixed, a penalty carries it on."""

    def __init__(self, growth: Growth) -> None:
        self._growth = growth

    def review(self, state: State) -> State:
        growth, reason = self._growth, state.stop_reason
        unfinished = reason in (UNFINISHED, "budget", "max_operators")
        if unfinished or growth.problem.integrals.kind == "unrestricted":
            return state
        if not state.penalty:
            state = replace(state, spin=growth.penalty.measure(state.point))
        if not is_mixed(growth.problem, state):
            return state
        # A device's own error looks like contamination, so under noise the weight never rises.
        highest = FIRST_PENALTY * (1 if growth.meter.noisy else _RAISE**_RAISES)
        weight = _RAISE * state.penalty or FIRST_PENALTY
        if weight > highest:
            return state
        point = replace(state.point, surprised=True)  # every angle feels the new term
        return replace(state, point=point, penalty=weight, shortlist=None, stop_reason=UNFINISHED)
