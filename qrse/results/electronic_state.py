"""`ElectronicState`: one of the states that a run has found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qrse.results.advice import state_name
from qrse.results.record import RunRecord

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class ElectronicState:
    """Energies are in hartree. What is not known is None."""

    energy: float
    uncertainty: float
    total_energy: float | None
    """With the correction, if one was asked for."""
    exact_energy: float | None
    excitation_energy: float | None
    """Of the total energies, above the first state."""
    oscillator_strength: float | None
    """f = ⅔ |excitation_energy| |⟨first state|μ|this state⟩|², from the simulated states."""
    multiplicity: int | None
    irrep: str | None
    _record: RunRecord

    def circuit(self, bound: bool = True) -> "QuantumCircuit":
        """The circuit that prepares this state, as `Result.circuit` does the first."""
        return self._record.circuit(bound)

    def ci_vector(self) -> np.ndarray:
        """The simulated state as PySCF's FCI array, in the result's final orbitals."""
        return self._record.ci_vector()

    def rdm1(self) -> np.ndarray:
        """The simulated γ[p, q] = Σ_σ ⟨a†_pσ a_qσ⟩, in the result's final orbitals."""
        return self._record.unmeasured_densities(1).rdm1()

    def __repr__(self) -> str:
        name = state_name(self.multiplicity, self.irrep, spin_known=False) or "state"
        return f"<{name}: {self.energy:.9f} Ha>"


def states_of(result: RunRecord) -> tuple[ElectronicState, ...]:
    states, lowest = [], result.total_energy
    for number, level in enumerate(result.levels):
        own = result.of_state(number)
        total, dipole = own.total_energy, level.transition_dipole
        gap = None if total is None or lowest is None else total - lowest
        strength = None if number else 0.0
        if gap is not None and dipole is not None:
            strength = 2 / 3 * abs(gap) * float(np.dot(dipole, dipole))
        energies = own.energy, own.uncertainty, total, own.exact_energy, gap
        irrep = result.eigenstates[number].irrep
        states.append(ElectronicState(*energies, strength, own.multiplicity, irrep, own))
    return tuple(states)
