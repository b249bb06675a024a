"""Ending a run in a pure spin state."""

from dataclasses import replace

from qrse.chemistry.spin import (
    PURE,
    lowest_multiplicity,
    nearest_multiplicity,
    spin_squared_of,
)
from qrse.inputs.problem import Problem
from qrse.optimizers.evaluations import measure_energy
from qrse.solver.growth import Growth
from qrse.solver.state import UNFINISHED, State

FIRST_PENALTY = 0.1
"""Hartree. It lifts a triplet by 0.2 Ha above a singlet, and hardly slows the optimiser."""
_RAISE = 4.0
_RAISES, _NOISY_RAISES = 3, 2
"""A heavier penalty purifies more surely, but slows the optimiser and adds its own shot noise."""
_SIGMAS = 3.0
"""A reading is mixed beyond this many standard errors or biases. Fewer raise false alarms."""


def is_mixed(problem: Problem, state: State) -> bool:
    """Whether the measured spin is surely not the one sought, or not pure if none is sought."""
    if state.spin is None:
        return False
    multiplicity = lowest_multiplicity(problem.electrons)
    value = spin_squared_of(multiplicity) + state.spin.excess
    if problem.multiplicity is None and not state.penalty:
        multiplicity = nearest_multiplicity(value, problem.electrons)
    # The reading of several states is their mean, and one of them may hold all of the mixture.
    return (
        abs(value - spin_squared_of(multiplicity))
        >= PURE / problem.states + _SIGMAS * state.spin.uncertainty
    )


def purified(growth: Growth, state: State) -> State:
    """Measure ⟨S²⟩ when a route has run its course. If it is mixed, a penalty carries it on."""
    unfinished = state.stop_reason in (UNFINISHED, "budget", "max_operators")
    if unfinished or not growth.penalty.has_spin:
        return state
    if not state.penalty:
        state = replace(state, spin=growth.penalty.measure(state.point))
    weight = _RAISE * state.penalty or FIRST_PENALTY
    raises = _NOISY_RAISES if growth.meter.noisy else _RAISES
    may_rise = is_mixed(growth.problem, state) and weight <= FIRST_PENALTY * _RAISE**raises
    if may_rise and not (state.penalty and growth.meter.noisy and _within_bias(growth, state)):
        point = replace(state.point, surprised=True)  # every angle feels the new term
        return replace(state, point=point, penalty=weight, shortlist=None, stop_reason=UNFINISHED)
    if growth.meter.noisy and state.penalty > FIRST_PENALTY:
        # Taking a heavy penalty back out would leave its shot noise in the energy.
        return replace(state, point=measure_energy(growth.meter, state.point))
    return state


def _within_bias(growth: Growth, state: State) -> bool:
    """Whether the backend's own error may explain the reading, as a device's often does.

    At zero angles the same gates make the start, whose ⟨S²⟩ is known. What the shot noise of that
    control explains is no bias.
    """
    point, reading = state.point, state.spin
    assert reading is not None
    control = growth.penalty.measure(replace(point, angles=0 * point.angles))
    bias = abs(control.excess - growth.penalty.start_excess(point)) - _SIGMAS * control.uncertainty
    return reading.excess < PURE + _SIGMAS * bias
