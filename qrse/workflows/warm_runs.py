"""A series of runs on slowly changing Hamiltonians, each starting from the ansatz before it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from qrse.backends.options import backend_options, check_outputs
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.errors import BudgetError, interruptible
from qrse.files import locked, write_atomically
from qrse.inputs.problem import Problem
from qrse.machine import serial_blas
from qrse.measurement.ledger import Backend, Entry, Meter, cost_of
from qrse.optimizers.point import Point
from qrse.options import checked
from qrse.results.densities import DensityMatrices, measured_densities
from qrse.results.result import Result
from qrse.solver.growth import Growth
from qrse.solver.loop import Run, start
from qrse.solver.settings import SettingsKeywords, settings_of
from qrse.solver.state import UNFINISHED, State, merged
from qrse.solver.warm import TIGHT, carried, reoptimized
from qrse.workflows.diagnostics import conclude, error_gauge
from qrse.workflows.stages import affordable_exact


class WarmRuns:
    """Keeps one ledger, one budget and one journal for the whole series."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self._options = backend_options(keywords)
        noisy = self._options.shots is not None
        self._settings = settings_of(checked(SettingsKeywords, keywords), noisy)
        self._callback, self._output = keywords.get("callback"), keywords.get("output")
        self._overwrite = bool(keywords.get("overwrite"))
        check_outputs(self._options, self._output, False, self._overwrite)
        self._serial, self._begun = 0, False
        self.ledger: tuple[Entry, ...] = ()

    @contextmanager
    def _opened(self, point: Point) -> Iterator[Backend]:
        if not self._begun:  # another run may have taken the name since this one was set up
            check_outputs(self._options, self._output, False, self._overwrite)
        overwrite, spent = self._overwrite and not self._begun, cost_of(self.ledger).shots.total
        work = Workload(point.ansatz, point.hamiltonian, self._output, overwrite, spent)
        with serial_blas(), interruptible(), open_backend(self._options, work) as backend:
            self._begun = True  # the journal now holds this series' jobs
            yield backend

    def _bill(self, entries: tuple[Entry, ...], meter: Meter) -> tuple[Entry, ...]:
        self.ledger, self._serial = merged((*self.ledger, *entries)), meter.serial
        return entries

    @contextmanager
    def _growth(self, problem: Problem, backend: Backend) -> Iterator[Growth]:
        """For work outside the loop. It is billed even if it fails."""
        state = replace(start(problem), serial=self._serial)
        growth = Growth(problem, self._settings, backend, state, error_gauge(None, backend))
        try:
            yield growth
        finally:
            self._bill(growth.meter.take(), growth.meter)

    def reoptimized(self, problem: Problem, before: State | None) -> State:
        """New angles for the same operators. Where those no longer suit, a whole run."""
        with (
            locked(self._output),
            self._opened(start(problem).point) as backend,
            self._growth(problem, backend) as growth,
        ):
            state = before and carried(growth, before)
        return state or self.solved(problem, None).state

    def solved(self, problem: Problem, before: State | None) -> Result:
        """A whole run. Its own ledger has its iterations and its closing calls."""
        with locked(self._output):
            result = self._solved(problem, before)
            if self._output is not None:
                write_atomically(self._output, result.to_json().encode())
        return result

    def _solved(self, problem: Problem, before: State | None) -> Result:
        settings = self._settings
        exact = affordable_exact(problem, settings)
        with self._opened(start(problem).point) as backend:
            with self._growth(problem, backend) as growth:
                state = (before and carried(growth, before)) or start(problem)
            gauge = error_gauge(exact, backend)
            state = replace(state, serial=self._serial)
            run = Run(problem, settings, backend, state, gauge)
            try:
                for state in run:
                    if state.stop_reason == UNFINISHED and self._callback is not None:
                        self._callback(state.iterations[-1])
            finally:
                self._bill((*state.ledger, *run.growth.meter.take()), run.growth.meter)
            if state.stop_reason == "budget":
                raise BudgetError("the budget is spent, and the solver has not converged; raise it")
            if state.iterations and not backend.noisy and settings.reoptimize == "full":
                with self._growth(problem, backend) as growth:
                    state = reoptimized(growth, state, TIGHT)
        return conclude(problem, settings, self._options, state, exact)

    def densities(self, point: Point, rank: int) -> DensityMatrices:
        """Measured and billed, over the problem's own orbitals."""
        with locked(self._output), self._opened(point) as backend:
            meter = Meter(backend, self._serial)
            found = measured_densities(meter, point, rank)
            self._bill(found.ledger, meter)
        return found.unrotated(point)
