"""The one ADAPT loop, as start, step and stop over an explicit state."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.errors import BudgetError
from qrse.inputs.problem import Problem
from qrse.measurement.landscapes import FLAT
from qrse.measurement.ledger import Backend, Meter
from qrse.operators.excitations import Excitation, label
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.solver.candidates import pool_of
from qrse.solver.pruning import prune
from qrse.solver.race import fine_effort, race
from qrse.solver.refinement import refine
from qrse.solver.selection import select
from qrse.solver.settings import CHEMICAL_ACCURACY, Settings
from qrse.solver.state import UNFINISHED, Iteration, State

ErrorGauge = Callable[[Point], float | None]
"""A point's noiseless energy above the exact one, or None if that is not known."""

# Pruning lets a run go on without growing; this many iterations for each operator is a stall.
_ITERATIONS_AN_OPERATOR = 3


def start(problem: Problem) -> State:
    """The reference determinant, whose energy is classical and free."""
    ansatz = Ansatz(problem.num_orbitals, problem.reference)
    hamiltonian = Hamiltonian(problem.integrals)
    return State(Point(ansatz, np.empty(0), hamiltonian, problem.reference_energy))


class Run:
    """Carries `state` on. `error_of` is for the record and for stopping, never for steering."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        backend: Backend,
        state: State,
        error_of: ErrorGauge,
    ) -> None:
        self.problem, self.settings, self._error = problem, settings, error_of
        self.pool = pool_of(problem, settings)
        self.meter = Meter(backend, state.serial, fine_effort(self.pool), state.closing)
        self._first = state

    def __iter__(self) -> Iterator[State]:
        """The state after each iteration, and last the one that has a reason to stop."""
        state = self._first
        while state.stop_reason == UNFINISHED:
            try:
                reason = self._reason_to_stop(state)
                state = self._stopped(state, reason) if reason else self._step(state)
            except BudgetError:
                state = self._stopped(state, "budget")
            yield state

    def _stopped(self, state: State, reason: str) -> State:
        return replace(state, stop_reason=reason, closing=self.meter.take())

    def _reason_to_stop(self, state: State) -> str | None:
        settings, steps = self.settings, state.iterations
        error = steps[-1].error if steps else None
        if settings.target_error is not None:
            error = self._error(state.point) if error is None else error
            if error is not None and error < settings.target_error:
                return "target_error"
        if len(state.point.ansatz) >= settings.max_operators:
            return "max_operators"
        if len(steps) >= _ITERATIONS_AN_OPERATOR * settings.max_operators:
            return "stalled"
        return None

    def _verdict(self, point: Point) -> str:
        """With no operator worth adding: only a tolerance of the caller's excuses a large error."""
        far = (
            self.settings.target_error is not None or (self._error(point) or 0) > CHEMICAL_ACCURACY
        )
        return "stalled" if far and self.settings.tolerance is None else "tolerance"

    def _step(self, state: State) -> State:
        meter, settings, before = self.meter, self.settings, state.point
        if not len(self.pool):
            return self._stopped(state, self._verdict(before))
        if meter.noisy:
            choice, shortlist = race(meter, settings.selection, before, self.pool), None
        else:
            choice, shortlist = select(meter, settings, before, self.pool, state.shortlist)
        if choice is None:
            return self._stopped(state, "noise")
        if choice.score < settings.threshold:
            return self._stopped(state, self._verdict(before))
        if choice.score <= FLAT:
            return self._stopped(state, "stalled")
        operator = self.pool.items[choice.index]
        point = refine(meter, settings, self.problem.integrals, before, operator, choice)
        gain = before.energy - point.energy
        removed: list[Excitation] = []
        if meter.noisy:
            point = measure_energy(meter, point)
        elif gain < FLAT / 100:
            return self._stopped(state, "stalled")
        if settings.prune:
            point, removed = prune(meter, point, gain)
            point = measure_energy(meter, point) if removed and meter.noisy else point
        iteration = Iteration(
            number=len(state.iterations) + 1,
            operator=label(operator, point.ansatz.orbitals),
            score=choice.score,
            energy=point.energy,
            uncertainty=point.variance**0.5,
            error=self._error(point),
            num_operators=len(point.ansatz),
            two_qubit_gates=point.ansatz.two_qubit_gates,
            removed=tuple(label(gone, point.ansatz.orbitals) for gone in removed),
            ledger=meter.take(),
        )
        return State(point, (*state.iterations, iteration), shortlist, meter.serial)
