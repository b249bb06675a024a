"""CASSCF with ADAPT-VQE as its solver: runs in fixed orbitals take turns with orbital steps.

Each run starts from the ansatz before it. To the outside they are one run: its iterations are
those of all runs with one for each orbital step between them, and it has one ledger.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from qrse.chemistry.exact import Exact
from qrse.chemistry.integrals import Integrals
from qrse.chemistry.orbital_steps import (
    FIRST_STEP_SIZE,
    OrbitalSteps,
    SpinSummedDensities,
    next_step_size,
)
from qrse.errors import BudgetError
from qrse.inputs.problem import Problem, in_orbitals
from qrse.measurement.ledger import Backend, Meter
from qrse.progress import step
from qrse.results.densities import asked_densities
from qrse.results.record import CASSCF
from qrse.solver.eigenstates import eigenstates
from qrse.solver.growth import Growth
from qrse.solver.loop import start
from qrse.solver.settings import Settings
from qrse.solver.state import UNFINISHED, Iteration, State, merged
from qrse.solver.warm import carried
from qrse.workflows.stages import Stage, affordable_exact, in_fixed_orbitals

ORBITAL_STEP = "orbital step"
"""Stands for the operator in the iteration of an orbital step, whose score is the gradient."""

_GRADIENT, _CHANGE = 1e-4, 1e-7
"""The orbitals have converged below this gradient norm and this change in hartree. A correction's
error is of first order in the gradient, so that bound is a third of PySCF's."""
_NEAR = 3e-3
"""Above this gradient the ansatz grows to the plain tolerance only. A smaller value saves the
operators that mend poor orbitals, and a larger one saves orbital steps."""
_MOST_STEPS = 100
_RETREATS = 3
"""A step that raises the energy is made again, shorter, up to so many times. Nearly full active
orbitals leave flat directions, along which the orbitals would otherwise wander."""
_SIGMAS, _IDLE_STEPS = 2.0, 4
"""Under noise the orbitals stay once so many steps have gained less than so many standard errors.
Fewer steps would save shots, but Hartree–Fock's orbitals often lie on a plateau."""


@dataclass(frozen=True)
class CasscfProgress:
    """All that CASSCF knows besides the present orbitals and the run in them."""

    earlier_iterations: int = 0
    steps: int = 0
    steps_in_a_row: int = 0
    """Since the run began, or last stopped for want of steps."""
    step_size: float = FIRST_STEP_SIZE
    searching: bool = True
    """Whether the present run may search for its state: from a fresh start, and once when it is
    tight. Elsewhere a search would only lengthen the circuit and the bill."""
    near: bool = False
    """Whether the gradient has once been small, so that the tight tolerance holds."""
    energy: float | None = None
    """In the orbitals before these, or under noise before the idle steps. Of states, the mean."""
    idle_steps: int = 0
    gradient: float | None = None


def _numbered(iterations: tuple[Iteration, ...]) -> tuple[Iteration, ...]:
    return tuple(x if x.number == k else replace(x, number=k) for k, x in enumerate(iterations, 1))


class Casscf:
    """Carries `state` on, which may be a stored stage's, or one of a run without CASSCF."""

    def __init__(self, problem: Problem, settings: Settings, backend: Backend, state: State):
        assert problem.molecular_orbitals is not None
        self._problem, self._settings, self._backend = problem, settings, backend
        self._steps = OrbitalSteps(problem.molecular_orbitals, problem.electrons)
        memory = dict(state.memory)
        self._progress = CasscfProgress(**memory.pop(CASSCF, {}))
        count = self._progress.earlier_iterations
        self._earlier, own = state.iterations[:count], _numbered(state.iterations[count:])
        self._state = replace(state, iterations=own, memory=memory)
        self._meter = Meter(backend, state.serial)
        self._exact: Exact | None = None

    def __iter__(self) -> Iterator[Stage]:
        """A stage for each iteration, and last the one that has a reason to stop."""
        while True:
            yield from self._grown()
            try:
                with step("orbital step"):
                    reason = self._stepped()
            except BudgetError:
                reason = "budget"
            if reason is not None:
                self._state = replace(self._state, stop_reason=reason, closing=self._meter.take())
                yield self._stage()
                return
            yield self._stage()

    def _stage(self) -> Stage:
        state = replace(
            self._state,
            iterations=_numbered(self._earlier + self._state.iterations),
            memory={**self._state.memory, CASSCF: asdict(self._progress)},
        )
        return Stage(self._problem, state, self._exact, self._meter)

    def _grown(self) -> Iterator[Stage]:
        """The run in the present orbitals. The meter is left owing its closing calls."""
        problem, settings = self._problem, self._settings
        if not self._progress.near:
            settings = settings.replace(casscf=False, correction=None)
        if not self._progress.searching:
            settings = settings.replace(state_search=False)
        if self._progress.near or self._backend.noisy or settings.target_error is not None:
            self._exact = affordable_exact(problem, settings)
        for stage in in_fixed_orbitals(problem, settings, self._backend, self._state, self._exact):
            self._state, meter = stage.state, stage.meter
            if self._state.stop_reason == UNFINISHED:
                yield self._stage()
        self._meter = Meter(self._backend, meter.serial, meter.fine_effort, self._state.closing)

    def _stepped(self) -> str | None:
        """Move to better orbitals, or give the reason to stop in these."""
        problem, state, progress = self._problem, self._state, self._progress
        if state.stop_reason == "budget":
            return "budget"
        assert problem.molecular_orbitals is not None
        coefficients, densities = problem.molecular_orbitals.coefficients, self._densities(state)
        gradient = self._steps.gradient(coefficients, densities)
        energy, uncertainty = _mean_energy(problem, state)
        change = -np.inf if progress.energy is None else energy - progress.energy
        self._progress, idle_steps = replace(progress, gradient=gradient), 0
        descended = change < -_CHANGE + (margin := _SIGMAS * 2**0.5 * uncertainty)
        if self._backend.noisy and change > -margin:
            if not gradient or progress.idle_steps >= _IDLE_STEPS:
                return "noise" if gradient else state.stop_reason
            energy, idle_steps = energy - change, progress.idle_steps + 1
        elif progress.near and gradient < _GRADIENT and abs(change) < _CHANGE:
            return state.stop_reason
        if progress.steps_in_a_row >= _MOST_STEPS:
            self._progress = replace(self._progress, steps_in_a_row=0)
            return "orbital_steps"
        step_size = next_step_size(progress.step_size, descended)
        problem, warm = self._moved(densities, step_size)
        for _ in range(0 if self._backend.noisy else _RETREATS):
            if warm is None or _mean_energy(problem, warm)[0] < energy + _CHANGE / 10:
                break
            step_size = next_step_size(step_size, descended=False)
            problem, warm = self._moved(densities, step_size)
        near = progress.near or gradient < _NEAR
        self._begin(problem, warm or start(problem), gradient)
        self._progress = replace(
            self._progress,
            idle_steps=idle_steps,
            searching=warm is None or near != progress.near,
            earlier_iterations=len(self._earlier),
            steps=progress.steps + 1,
            steps_in_a_row=progress.steps_in_a_row + 1,
            step_size=step_size,
            near=near,
            energy=energy,
        )
        return None

    def _moved(
        self, densities: SpinSummedDensities, step_size: float
    ) -> tuple[Problem, State | None]:
        """The problem after one macro-iteration, and the ansatz if it suits those orbitals."""
        problem, latest, own = self._problem, self._state, self._problem.molecular_orbitals
        assert own is not None

        def relaxed(integrals: Integrals) -> SpinSummedDensities:
            nonlocal latest, densities
            if moved := self._carried(replace(problem, integrals=integrals), latest):
                latest, densities = moved, self._densities(moved)
            return densities

        better = in_orbitals(
            problem, self._steps.improved(own.coefficients, densities, relaxed, step_size)
        )
        return better, self._carried(better, latest)

    def _begin(self, problem: Problem, state: State, gradient: float) -> None:
        """Go on from `state` in other orbitals. The step's iteration takes all calls still owed."""
        ended, ansatz = self._state, state.point.ansatz
        iteration = Iteration(
            0,
            ORBITAL_STEP,
            gradient,
            *_mean_energy(problem, state),
            error=None,
            num_operators=len(ansatz),
            two_qubit_gates=ansatz.two_qubit_gates,
            removed=(),
            ledger=self._meter.take(),
        )
        aside = merged(replace(ended, closing=()).outside_iterations)
        self._earlier = _numbered((*self._earlier, *ended.iterations, iteration))
        self._problem, self._exact = problem, None
        self._state = replace(state, set_aside=aside, serial=self._meter.serial, closing=())

    def _carried(self, problem: Problem, before: State) -> State | None:
        """The ansatz with its angles optimised for `problem`. None if it no longer suits."""
        books = replace(before, serial=self._meter.serial, closing=self._meter.take())
        growth = Growth(problem, self._settings, self._backend, books, lambda _: None)
        self._meter = growth.meter
        return carried(growth, before)

    def _densities(self, state: State) -> SpinSummedDensities:
        """Measured, over the problem's own orbitals, and averaged over the states."""
        points = [each.point for each in eigenstates(self._problem, state)]
        found = [asked_densities(self._meter, point, 2).unrotated(point) for point in points]
        return SpinSummedDensities(
            np.mean([each.rdm1() for each in found], axis=0),
            np.mean([each.rdm2() for each in found], axis=0),
        )


def _mean_energy(problem: Problem, state: State) -> tuple[float, float]:
    """Of the states, with one standard error."""
    points = [each.point for each in eigenstates(problem, state)]
    variance = sum(point.variance for point in points)
    return sum(point.energy for point in points) / len(points), variance**0.5 / len(points)
