"""One step of ADAPT on one route: screen the pool, add the best operator, optimise and prune."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from qrse.chemistry.determinants import Superposition
from qrse.chemistry.symmetry import orbital_labels
from qrse.inputs.problem import Problem
from qrse.measurement import landscapes
from qrse.measurement.landscapes import FLAT
from qrse.measurement.ledger import Backend, Meter
from qrse.operators.excitations import Excitation, Generators, label
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.orbitals import relax_orbitals
from qrse.optimizers.point import Point
from qrse.optimizers.registry import OPTIMIZERS, Goal
from qrse.optimizers.sweep import settle
from qrse.solver.averaging import AveragingMeter
from qrse.solver.candidates import pool_of
from qrse.solver.penalty import SpinPenalty
from qrse.solver.pruning import prune
from qrse.solver.race import closing_energy, fine_effort, race
from qrse.solver.selection import Choice, select
from qrse.solver.settings import Settings
from qrse.solver.state import Iteration, State

ErrorGauge = Callable[[Point], float | None]
"""A point's noiseless energy above the exact one, or None if that is not known."""

NEGLIGIBLE = 0.01
"""Optimisation ends when it expects less than this share of what the selection gained. A smaller
share costs more gradients, and a larger one more operators."""
_SEVERAL_STATES_TOLERANCES = (3e-7, 1e-7)
"""The default, and that of a tight run, in hartree. Each state then ends well within 1 mHa; a tenth
of it takes about twice the Pauli strings."""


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

    def averaged_over(self, starts: Sequence[Superposition]) -> "Growth":
        """Grows a route for the mean energy of these starts. The tolerance holds for their sum."""
        other, settings = copy(self), self.settings
        other.meter, other.error_of = AveragingMeter(self.meter, starts), lambda point: None
        other.penalty = SpinPenalty(self.problem, other.meter)
        if (threshold := settings.threshold) and not settings.tolerance and self.problem.states > 1:
            gain = _SEVERAL_STATES_TOLERANCES[settings.tight]
            threshold = gain**0.5 if settings.selection == "gb" else gain
        other.settings = settings.replace(
            tolerance=threshold / len(starts) or None,
            max_operators=settings.max_operators * len(starts),
        )
        return other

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

    def step(self, state: State) -> State:
        """The state with one more iteration, or as it was with the reason why there is none."""
        meter, settings = self.meter, self.settings
        pool, before = self.pool_for(state.point), self.penalty.applied(state)
        if not len(pool):
            return replace(state, stop_reason="tolerance")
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
        operator = pool.items[choice.index]
        point = self.refined(before, state.penalty, operator, choice)
        gain = before.energy - point.energy
        removed: list[Excitation] = []
        if not meter.noisy and gain < FLAT / 100:
            return replace(state, stop_reason="stalled")
        if settings.prune:
            point = measure_energy(meter, point) if meter.noisy else point
            point, removed = prune(meter, point, gain)
        if meter.noisy and (meter.planned or removed or not settings.prune):
            point, shortlist = closing_energy(meter, settings.selection, point, pool, choice)
        state = replace(self.penalty.removed(state, point), shortlist=shortlist)
        return self.recorded(state, operator, choice.score, removed)

    def refined(self, before: Point, penalty: float, operator: Excitation, choice: Choice) -> Point:
        """`before` with the chosen operator appended, and its angles and orbitals optimised."""
        meter, settings, integrals = self.meter, self.settings, self.penalty.integrals(penalty)
        optimizer, curvature = OPTIMIZERS[settings.optimizer], None
        ansatz = replace(before.ansatz.plus(operator), tailored=settings.fewest_gates)
        point = replace(before, ansatz=ansatz, angles=np.append(before.angles, choice.angle))
        if choice.landscape is not None:
            at = np.array([[choice.angle]])
            change = landscapes.changes(choice.landscape, at).item()
            point = replace(point, energy=point.energy + change)
            curvature = landscapes.derivatives(choice.landscape, at)[1].item()
        elif optimizer.last_angle is None:
            point, curvature = settle(meter, point, len(before.angles))
        elif settings.reoptimize == "last":
            point = optimizer.last_angle(meter, point)
        if settings.reoptimize == "last":
            return (
                relax_orbitals(meter, integrals, point) if settings.orbital_optimization else point
            )
        goal = Goal(
            NEGLIGIBLE * max(before.energy - point.energy, FLAT),
            curvature,
            settings.skip_idle,
            integrals if settings.orbital_optimization else None,
        )
        return optimizer.minimize(meter, point, goal)

    def optimizer(self, penalty: float, negligible: float) -> Callable[[Point], Point]:
        """Optimises all angles of a penalised point, and the orbitals if the settings say so."""
        settings = self.settings
        integrals = self.penalty.integrals(penalty) if settings.orbital_optimization else None
        goal = Goal(negligible, integrals=integrals)
        return lambda point: OPTIMIZERS[settings.optimizer].minimize(self.meter, point, goal)

    def reoptimized(self, state: State, negligible: float) -> State:
        """The state with its angles and orbitals optimised afresh, as a new Hamiltonian needs."""
        point, meter = self.penalty.applied(state), self.meter
        if not len(point.ansatz):
            return state
        if (memory := point.inverse_hessian) is None:
            point = replace(point, inverse_hessian=np.eye(len(point.ansatz)))
        point = self.optimizer(state.penalty, negligible)(point)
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
