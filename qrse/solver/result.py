"""`Result`: a run's outcome, which is also its checkpoint."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrse.backends.choice import Access
from qrse.backends.sector.simulator import SectorSimulator, bytes_needed
from qrse.chemistry.exact import Exact
from qrse.chemistry.problem import Problem
from qrse.files import PathLike, document, save_document
from qrse.machine import memory
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.operators.excitations import label
from qrse.solver.advice import notes_on
from qrse.solver.settings import CHEMICAL_ACCURACY, Settings
from qrse.solver.state import Iteration, State
from qrse.solver.summaries import as_html, as_text, summary
from qrse.version import versions

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp


class Operator(NamedTuple):
    """exp(angle · τ), where τ moves electrons from the qubits `source` to the qubits `target`."""

    label: str
    source: tuple[int, ...]
    target: tuple[int, ...]
    fermionic: bool
    angle: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Energies are in hartree. What cannot be afforded classically is None.

    `noiseless_energy` and `spin_squared` come from simulating the final ansatz, and are not billed.
    """

    problem: Problem
    noiseless_energy: float | None
    spin_squared: float | None
    notes: tuple[str, ...]
    versions: dict[str, str]
    _settings: Settings
    _access: Access
    _state: State
    _exact: Exact | None

    @property
    def energy(self) -> float:
        """As the backend gave it."""
        return self._state.point.energy

    @property
    def uncertainty(self) -> float:
        """One standard error of `energy` from shots; a device's bias is not in it."""
        return self._state.point.variance**0.5

    @property
    def reference_energy(self) -> float:
        return self.problem.reference_energy

    @property
    def exact_energy(self) -> float | None:
        return None if self._exact is None else self._exact.energy

    @property
    def error(self) -> float | None:
        """The ansatz's noiseless energy above the exact one."""
        if self._exact is None or self.noiseless_energy is None:
            return None
        return self.noiseless_energy - self._exact.energy

    @property
    def stop_reason(self) -> str:
        return self._state.stop_reason

    @property
    def converged(self) -> bool | None:
        """Whether the run met its target or tolerance, within the target or chemical accuracy.

        None if it met its tolerance and there is no exact energy to check that against.
        """
        if self.stop_reason != "tolerance":
            return self.stop_reason == "target_error"
        if self.error is None:
            return None
        return self.error < (self._settings.target_error or CHEMICAL_ACCURACY)

    @property
    def iterations(self) -> tuple[Iteration, ...]:
        return self._state.iterations

    @property
    def operators(self) -> tuple[Operator, ...]:
        """The final ansatz, in the order in which it acts."""
        point, size = self._state.point, self.problem.num_orbitals
        return tuple(
            Operator(label(e, size), e.source, e.target, e.fermionic, angle)
            for e, angle in zip(point.ansatz.operators, point.angles.tolist(), strict=True)
        )

    @property
    def two_qubit_gates(self) -> int:
        """In `circuit()`, before routing."""
        return self._state.point.ansatz.two_qubit_gates

    @property
    def ledger(self) -> tuple[Entry, ...]:
        """Every iteration's entries, then those of the screening that ended the run."""
        return self._state.ledger

    @property
    def cost(self) -> Cost:
        return cost_of(self.ledger)

    @property
    def settings(self) -> dict[str, Any]:
        """By the names of `adapt`'s keywords."""
        return self._settings.to_dict() | self._access.to_dict()

    @property
    def orbital_rotation(self) -> np.ndarray:
        """The final orbitals as columns in the problem's."""
        rotation = self._state.point.rotation
        return np.eye(self.problem.num_orbitals) if rotation is None else rotation.copy()

    @property
    def orbitals(self) -> np.ndarray | None:
        """The final active orbitals as columns in PySCF's atomic basis, if the problem has one."""
        coefficients = self.problem._coefficients
        return None if coefficients is None else coefficients @ self.orbital_rotation

    def circuit(self, bound: bool = True) -> "QuantumCircuit":
        """The ansatz on α then β qubits; if not `bound`, with one parameter for each operator."""
        point = self._state.point
        return point.ansatz.circuit(point.angles if bound else None)

    def hamiltonian(self) -> "SparsePauliOp":
        """In the final orbitals, constants included, so its value on `circuit()` is the energy."""
        return self._state.point.hamiltonian.paulis.operator()

    def to_json(self) -> str:
        from qrse.solver.storage import content_of

        return document("result", content_of(self))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        save_document(path, self.to_json(), overwrite)

    def __repr__(self) -> str:
        return (
            f"<Result {self.problem.name}: {self.energy:.9f} Ha, {len(self._state.point.ansatz)} "
            f"operators, {self.cost.total:,} strings, {self.stop_reason}>"
        )

    def __str__(self) -> str:
        return as_text(summary(self))

    def _repr_html_(self) -> str:
        return as_html(summary(self))


def conclude(
    problem: Problem, settings: Settings, access: Access, state: State, exact: Exact | None
) -> Result:
    point, noiseless, spin = state.point, None, None
    if not access.shots:
        noiseless = point.energy
    if bytes_needed(problem.num_orbitals, problem.electrons) < memory():
        simulator = SectorSimulator(problem.num_orbitals, problem.reference)
        spin = simulator.spin_squared(point.ansatz, point.angles)
        if noiseless is None:
            noiseless = simulator.energy(point.hamiltonian, point.ansatz, point.angles)
    access = replace(access, given=None)
    result = Result(problem, noiseless, spin, (), dict(versions()), settings, access, state, exact)
    notes = notes_on(problem, settings, state.stop_reason, result.converged, exact, spin)
    return replace(result, notes=notes)
