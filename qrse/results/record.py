"""A run's outcome, which is also its checkpoint: the data, and what follows from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from qrse.backends.options import BackendOptions
from qrse.chemistry.exact import ROUTINE_DETERMINANTS, Exact, determinants
from qrse.chemistry.spin import pure_multiplicity
from qrse.errors import InputError, whole_number
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.operators.excitations import label
from qrse.results.densities import DensityMatrices, simulated_amplitudes, simulated_densities
from qrse.results.levels import Level
from qrse.results.truncation import truncated_densities, truncation_of
from qrse.solver.eigenstates import Eigenstate, eigenstates
from qrse.solver.settings import CHEMICAL_ACCURACY, Settings
from qrse.solver.state import UNFINISHED, Iteration, State

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

CASSCF = "casscf"
"""The key under which the memory of a run's state holds the progress of its orbitals."""


class Operator(NamedTuple):
    """exp(angle · τ), where τ moves electrons from the qubits `source` to the qubits `target`.

    A coupled operator also makes a second move on the same qubits, which its label shows.
    """

    label: str
    source: tuple[int, ...]
    target: tuple[int, ...]
    fermionic: bool
    angle: float


@dataclass(frozen=True, eq=False, repr=False)
class RunRecord:
    """Energies are in hartree. What cannot be afforded classically is None.

    If several states were sought, the attributes describe the first.
    """

    problem: Problem
    levels: tuple[Level, ...]
    notes: tuple[str, ...]
    versions: dict[str, str]
    method: Settings
    backend_options: BackendOptions
    state: State
    exact: Exact | None
    survey_energy: float | None = None
    """The small selected CI by which the run chose its start. It is classical."""

    @property
    def energy(self) -> float:
        """As the backend gave it."""
        return self.state.point.energy

    @property
    def uncertainty(self) -> float:
        """One standard error of `energy` from shots; a device's bias is not in it."""
        return self.state.point.variance**0.5

    @property
    def correction(self) -> float | None:
        """The classical correlation energy from outside the active space; 0 without one."""
        return self.levels[0].correction

    @property
    def total_energy(self) -> float | None:
        """`energy` plus `correction`. None if the run has ended before its correction."""
        return None if self.correction is None else self.energy + self.correction

    @property
    def truncation_error(self) -> float:
        """How far `energy` may be from the circuit's true energy; 0 if nothing is truncated."""
        return known.error if (known := truncation_of(self.state)) else 0.0

    @property
    def noiseless_energy(self) -> float | None:
        """From simulating the final ansatz, which is not billed."""
        return self.levels[0].noiseless_energy

    @property
    def spin_squared(self) -> float | None:
        """From simulating the final ansatz, which is not billed."""
        return self.levels[0].spin_squared

    @property
    def reference_energy(self) -> float:
        return self.problem.reference_energy

    @property
    def exact_energy(self) -> float | None:
        return None if self.exact is None else self.exact.energy

    @property
    def error(self) -> float | None:
        """The ansatz's noiseless energy above the exact one."""
        if self.exact is None or self.noiseless_energy is None:
            return None
        return self.noiseless_energy - self.exact.energy

    @property
    def stop_reason(self) -> str:
        return self.state.stop_reason

    @property
    def converged(self) -> bool | None:
        """Whether the run met its target or tolerance, within the target or chemical accuracy.

        None if it met its tolerance and there is no exact energy to check that against. Every state
        must have converged, and one that lacks the total spin that it was to reach has not.
        """
        if self.stop_reason not in ("tolerance", "optimized", "target_error") or self._wrong_spin:
            return False
        if self.stop_reason == "target_error":
            return True
        if (error := self.worst_error) is None:
            return None
        return error < (self.method.target_error or CHEMICAL_ACCURACY)

    @property
    def worst_error(self) -> float | None:
        """The size of the largest `error` among the states."""
        errors = [self.of_state(number).error for number in range(len(self.levels))]
        return None if None in errors else max(abs(error or 0.0) for error in errors)

    @property
    def _wrong_spin(self) -> bool:
        sought, electrons = self.problem.multiplicity, self.problem.electrons
        known = [level.spin_squared for level in self.levels if level.spin_squared is not None]
        return sought is not None and any(pure_multiplicity(s, electrons) != sought for s in known)

    @property
    def multiplicity(self) -> int | None:
        """2S + 1 of the state that was found. None for a mixture of spins, or if it is unknown."""
        return pure_multiplicity(self.spin_squared, self.problem.electrons)

    @property
    def irrep(self) -> str | None:
        """Of the state that was found. None if the orbitals or the ansatz have no symmetry."""
        return self.eigenstates[0].irrep

    @cached_property
    def eigenstates(self) -> tuple[Eigenstate, ...]:
        return eigenstates(self.problem, self.state)

    def of_state(self, number: int) -> Self:
        """The run as if it had found only that one of its states, counted from 0."""
        count = len(self.levels)
        if whole_number("state", number, 0) >= count:
            held = "only state 0" if count == 1 else f"states 0 to {count - 1}"
            raise InputError(f"there is no state {number}; this result holds {held}")
        if count == 1:
            return self
        exact = self.exact and replace(self.exact, energy=self.exact.energies[number], energies=())
        return replace(
            self,
            problem=replace(self.problem, states=1),
            levels=(self.levels[number],),
            state=replace(self.state, point=self.eigenstates[number].point, parked=(), memory={}),
            exact=exact,
        )

    def unmeasured_densities(self, rank: int) -> DensityMatrices:
        """By a noiseless simulation: of the whole state, or where it was truncated, of a part."""
        return truncated_densities(self.state, rank) or simulated_densities(self.state.point, rank)

    @cached_property
    def cheap_densities(self) -> DensityMatrices | None:
        """The simulated one-electron matrices of a finished run, if they cost next to nothing."""
        problem = self.problem
        size = determinants(problem.num_orbitals, problem.electrons)
        if self.stop_reason == UNFINISHED or size > ROUTINE_DETERMINANTS:
            return None
        dipole = problem.dipole_integrals and problem.dipole_integrals.rotated(
            self.orbital_rotation
        )
        return replace(simulated_densities(self.state.point, 1), dipole_integrals=dipole)

    @cached_property
    def mean_densities(self) -> DensityMatrices | None:
        """As `cheap_densities`, averaged over the states."""
        if (first := self.cheap_densities) is None:
            return None
        others = [simulated_densities(each.point, 1).one for each in self.eigenstates[1:]]
        return replace(first, one=np.mean([first.one, *others], axis=0))

    @property
    def iterations(self) -> tuple[Iteration, ...]:
        return self.state.iterations

    @property
    def operators(self) -> tuple[Operator, ...]:
        """The final ansatz, in the order in which it acts."""
        point, size = self.state.point, self.problem.num_orbitals
        return tuple(
            Operator(label(e, size), e.source, e.target, e.fermionic, angle)
            for e, angle in zip(point.ansatz.operators, point.angles.tolist(), strict=True)
        )

    @property
    def two_qubit_gates(self) -> int:
        """In `circuit()`, before routing."""
        return self.state.point.ansatz.two_qubit_gates

    @property
    def two_qubit_depth(self) -> int:
        """The layers of two-qubit gates in `circuit()`, before routing."""
        return self.state.point.ansatz.two_qubit_depth

    @property
    def ledger(self) -> tuple[Entry, ...]:
        """Every iteration's entries, then those of dropped routes and of the run's end."""
        return self.state.ledger

    @property
    def cost(self) -> Cost:
        return cost_of(self.ledger)

    @property
    def settings(self) -> dict[str, Any]:
        """By the names of `adapt`'s keywords."""
        return self.method.to_dict() | self.backend_options.to_dict()

    @property
    def orbital_rotation(self) -> np.ndarray:
        """The final orbitals as columns in the problem's."""
        rotation = self.state.point.rotation
        return np.eye(self.problem.num_orbitals) if rotation is None else rotation.copy()

    @property
    def orbitals(self) -> np.ndarray | None:
        """The final active orbitals as columns in PySCF's atomic basis, if the problem has one."""
        coefficients = self.problem.coefficients
        return None if coefficients is None else coefficients @ self.orbital_rotation

    def circuit(self, bound: bool = True) -> "QuantumCircuit":
        """The ansatz on α then β qubits; if not `bound`, with one parameter for each operator."""
        point = self.state.point
        return point.ansatz.circuit(point.angles if bound else None)

    def ci_vector(self) -> np.ndarray:
        """The simulated state as PySCF's FCI array, [α string, β string], in the final orbitals."""
        return simulated_amplitudes(self.state.point)

    def integrals(self) -> tuple[np.ndarray, np.ndarray, float]:
        """(h[p, q], (pq|rs) in chemists' order, the constant) in the final orbitals.

        Unrestricted ones have h for α and β, and (pq|rs) for αα, αβ and ββ, along a first axis.
        """
        integrals = self.state.point.hamiltonian.integrals
        return integrals.one.copy(), integrals.two.copy(), float(integrals.constant)

    def hamiltonian(self) -> "SparsePauliOp":
        """In the final orbitals, constants included, so its value on `circuit()` is the energy."""
        return self.state.point.hamiltonian.paulis.operator()
