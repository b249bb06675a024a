"""What a run passes through on its way, in fixed orbitals or under CASSCF."""

from collections.abc import Iterator
from typing import NamedTuple

from qrse.chemistry.exact import ROUTINE_DETERMINANTS, Exact, determinants
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Backend, Meter
from qrse.solver.loop import Run
from qrse.solver.settings import Settings
from qrse.solver.state import State
from qrse.workflows.diagnostics import error_gauge


class Stage(NamedTuple):
    """A state with the problem that it belongs to. `meter` takes any measurement that follows."""

    problem: Problem
    state: State
    exact: Exact | None
    meter: Meter


def is_routine(problem: Problem) -> bool:
    """Whether the problem is small enough to solve classically on the side."""
    return determinants(problem.num_orbitals, problem.electrons) <= ROUTINE_DETERMINANTS


def affordable_exact(problem: Problem, settings: Settings) -> Exact | None:
    """FCI, if it is cheap or if the run is to stop by it."""
    return problem.exact if is_routine(problem) or settings.target_error is not None else None


def in_fixed_orbitals(
    problem: Problem, settings: Settings, backend: Backend, state: State, exact: Exact | None
) -> Iterator[Stage]:
    """A stage for each iteration, and last the one that has a reason to stop."""
    run = Run(problem, settings, backend, state, error_gauge(exact, backend))
    return (Stage(problem, each, exact, run.growth.meter) for each in run)
