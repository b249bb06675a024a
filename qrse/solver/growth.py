"""One step of ADAPT on one route: screen the pool, add the best operator, optimise and prune."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrse.chemistry.symmetry import orbital_labels
from qrse.inputs.problem import Problem
from qrse.measurement.landscapes import FLAT
from qrse.measurement.ledger import Backend, Meter
from qrse.operators.excitations import Excitation, Generators, label
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.optimizers.registry import OPTIMIZERS, Goal
from qrse.solver.candidates import pool_of
from qrse.solver.penalty import SpinPenalty
from qrse.solver.pruning import prune
from qrse.solver.race import fine_effort, race, survey
from qrse.solver.refinement import refine
from qrse.solver.selection import select
from qrse.solver.settings import Settings
from qrse.solver.state import Iteration, State

ErrorGauge = Callable[[Point], float | None]
"""A point's noiseless energy above the exact one, or None if that is not known."""

_PRESSING = 0.01
"""The share of the tolerance that holds while a route presses on."""


class Growth:
    """Grows any route of the run in `state`. `error_of` is for the record, never for steering."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        backend: Backend,
        state: State,
        error_of: ErrorGauge,
    ) -> None:
        self.problem, self.settings, self.error_of = problem, settings, error_of
        self._labels = orbital_labels(problem.integrals)
        own = pool_of(problem, settings, labels=self._labels)
        self._pools = {(problem.reference, self._labels.tobytes()): own}
        self.meter = Meter(backend, state.serial, fine_effort(own), state.closing)
        self.penalty = SpinPenalty(problem, self.meter)

    def pool_for(self, point: Point) -> Generators:
        """For the point's own reference, and its own orbitals unless those are being optimised."""
        labels = self._labels
        if point.rotation is not None and not self.settings.orbital_optimization:
            integrals = point.hamiltonian.integrals
            labels = point.hamiltonian.remember(
                "labels", lambda: orbital_labels(integrals), np.size
            )
        if (key := (point.ansatz.reference, labels.tobytes())) not in self._pools:
            self._pools[key] = pool_of(self.problem, self.settings, point.ansatz.reference, labels)
        return self._pools[key]

    def step(self, state: State, pool: Generators | None = None) -> State:
        """The state with one more iteration, or as it was with the reason why there is none."""
        meter, settings = self.meter, self.settings
        pool = self.pool_for(state.point) if pool is None else pool
        before = self.penalty.applied(state)
        if not len(pool):
            return replace(state, stop_reason="tolerance")
        if state.pressing:
            settings = settings.replace(tolerance=_PRESSING * settings.threshold)
        if meter.noisy:
            choice, shortlist = race(meter, settings.selection, before, pool, state.shortlist), None
        else:
            choice, shortlist = select(meter, settings, before, pool, state.shortlist)
        if choice is None:
            return replace(state, stop_reason="noise")
        if choice.score < settings.threshold:
            return replace(state, stop_reason="tolerance")
        if choice.score <= FLAT:
            return replace(state, stop_reason="stalled")
        operator, integrals = pool.items[choice.index], self.penalty.integrals(state.penalty)
        point = refine(meter, settings, integrals, before, operator, choice)
        gain = before.energy - point.energy
        removed: list[Excitation] = []
        if not meter.noisy and gain < FLAT / 100:
            return replace(state, stop_reason="stalled")
        if settings.prune:
            point = measure_energy(meter, point) if meter.noisy else point
            point, removed = prune(meter, point, gain)
        if meter.noisy and (meter.planned or removed or not settings.prune):
            point, shortlist = survey(meter, settings.selection, point, pool, choice)
        state = replace(self.penalty.removed(state, point), shortlist=shortlist)
        return self.recorded(state, operator, choice.score, removed)

    def reoptimized(self, state: State, negligible: float) -> State:
        """The state with all its angles optimised afresh, as a new Hamiltonian needs."""
        point, meter = self.penalty.applied(state), self.meter
        if not len(point.ansatz):
            return state
        if (memory := point.inverse_hessian) is None:
            point = replace(point, inverse_hessian=np.eye(len(point.ansatz)))
        point = OPTIMIZERS[self.settings.optimizer].minimize(meter, point, Goal(negligible))
        if memory is None:
            point = replace(point, inverse_hessian=None)
        return self.penalty.removed(state, measure_energy(meter, point) if meter.noisy else point)

    def recorded(
        self, state: State, operator: Excitation, score: float, removed: list[Excitation]
    ) -> State:
        """With an iteration for the present point, which takes the calls since the last one."""
        point = state.point
        iteration = Iteration(
            number=len(state.iterations) + 1,
            operator=label(operator, point.ansatz.orbitals),
            score=score,
            energy=point.energy,
            uncertainty=point.variance**0.5,
            error=self.error_of(point),
            num_operators=len(point.ansatz),
            two_qubit_gates=point.ansatz.two_qubit_gates,
            removed=tuple(label(gone, point.ansatz.orbitals) for gone in removed),
            ledger=self.meter.take(),
        )
        steps = (*state.iterations, iteration)
        return replace(state, iterations=steps, serial=self.meter.serial, closing=())
