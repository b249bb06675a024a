"""The spin penalty: a route minimises H + w [S² − S(S + 1)], and reports H alone."""

from dataclasses import replace
from functools import cached_property

from qrse.chemistry.integrals import Integrals
from qrse.chemistry.spin import (
    lowest_multiplicity,
    spin_excess,
    spin_squared_of,
)
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import OPTIMIZATION, Meter
from qrse.measurement.questions import SpinSquared
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.point import Point
from qrse.solver.averaging import start_value
from qrse.solver.state import SpinReading, State


class SpinPenalty:
    """Takes a point into the penalised problem and back, and measures its total spin."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        self._problem, self._meter = problem, meter
        self.least = spin_squared_of(lowest_multiplicity(problem.electrons))
        """The lowest ⟨S²⟩ that the electrons allow."""
        self.has_spin = problem.integrals.kind != "unrestricted"
        self._last: tuple[Hamiltonian, float, Hamiltonian] | None = None

    def _operator(self, weight: float) -> Integrals:
        return spin_excess(self._problem.num_orbitals, self._problem.electrons, weight)

    @cached_property
    def _spin_squared(self) -> Hamiltonian:
        excess = self._operator(1.0)
        return Hamiltonian(replace(excess, constant=excess.constant + self.least))

    def start_excess(self, point: Point) -> float:
        """⟨S²⟩ above its least value before the ansatz acts, which is classical."""
        return start_value(self._meter, point.ansatz, self._operator(1.0))

    def measure(self, point: Point) -> SpinReading:
        """Free for a bare start, and if one spin fills no orbital or all of them."""
        if not len(point.ansatz) or {0, point.ansatz.orbitals} & set(self._problem.electrons):
            return SpinReading(self.start_excess(point))
        question = SpinSquared(self._spin_squared, point.ansatz, point.angles[None])
        values = self._meter.ask(question, OPTIMIZATION)
        return SpinReading(values.mean.item() - self.least, values.variances().item() ** 0.5)

    def integrals(self, weight: float) -> Integrals:
        """What is minimised, in the problem's own orbitals."""
        own = self._problem.integrals
        return own + self._operator(weight) if weight else own

    def applied(self, state: State) -> Point:
        """The state's point, with the penalty in its Hamiltonian and in its energy."""
        plain, weight = state.point.hamiltonian, state.penalty
        if not weight:
            return state.point
        if self._last is None or self._last[:2] != (plain, weight):
            self._last = plain, weight, Hamiltonian(plain.integrals + self._operator(weight))
        return replace(state.point, hamiltonian=self._last[2], energy=state.penalized_energy)

    def removed(self, state: State, point: Point) -> State:
        """`state` moved to `point`, which came from `applied`, with the penalty measured out."""
        if not state.penalty:
            return replace(state, point=point, spin=None)
        spin, plain = self.measure(point), state.point.hamiltonian
        if point.rotation is not None and point.rotation is not state.point.rotation:
            plain = Hamiltonian(self._problem.integrals.rotated(point.rotation))
        point = replace(
            point,
            hamiltonian=plain,
            energy=point.energy - state.penalty * spin.excess,
            variance=point.variance + (state.penalty * spin.uncertainty) ** 2,
        )
        return replace(state, point=point, spin=spin)
