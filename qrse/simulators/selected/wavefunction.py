"""An ansatz's state in a selected CI's space, with its energy and gradient.

    energy = ⟨ψ|H|ψ⟩ / ⟨ψ|ψ⟩ + price × lost weight

Without that price an optimiser would throw the state's errors out of the space, where they cost
nothing in the simulation and a great deal in the circuit.
"""

from functools import cached_property

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.machine import in_threads
from qrse.simulators.selected import rotations
from qrse.simulators.selected.heat_bath import SelectedState
from qrse.simulators.selected.rotations import STAGE, RotationStage

LEAK_PRICE = 0.3
"""The price of lost weight, as a share of the light determinants' excitation energy. Less lets the
simulation flatter the circuit; more holds back angles whose leaks do no harm."""
_LEAKS = 1024
"""A generator's leaks that are applied. More follow the circuit more closely, and take longer."""


class SelectedCircuit:
    """An ansatz's tables in a space. Those of an `earlier` one serve as far as the two agree."""

    def __init__(
        self, selected: SelectedState, ansatz: Ansatz, earlier: "SelectedCircuit | None" = None
    ) -> None:
        self.selected, self.ansatz, space = selected, ansatz, selected.space
        known = earlier._tables if earlier is not None and earlier.selected is selected else {}
        generators = ansatz.generators.masks

        def table(own: np.ndarray) -> tuple[bytes, RotationStage]:
            key = own.tobytes()
            return key, known.get(key) or rotations.stage_of(space, own, np.full(len(own), _LEAKS))

        parts = [generators[k : k + STAGE] for k in range(0, len(generators), STAGE)]
        tables = in_threads(table, parts, "tabulating the ansatz")
        self._tables: dict[bytes, RotationStage] = dict(tables)
        self.stages = [(slice(STAGE * k, STAGE * (k + 1)), t) for k, (_, t) in enumerate(tables)]
        self.unlisted = np.concatenate([np.empty(0), *(t.unlisted for _, t in tables)])
        self.start = space.vector_of(ansatz.reference_mask)


class SelectedWavefunction:
    def __init__(self, circuit: SelectedCircuit, angles: np.ndarray) -> None:
        self.circuit, self.angles, state = circuit, np.array(angles, float), circuit.start.copy()
        for own, stage in circuit.stages:
            rotations.rotate(stage, self.angles[own], state)
        self._norm = float(np.linalg.norm(state))
        self.amplitudes = state / self._norm
        self.lost = 1 - self._norm**2 + float(np.sin(self.angles) ** 2 @ circuit.unlisted)
        self.price = LEAK_PRICE * circuit.selected.excitation_energy

    @cached_property
    def _image(self) -> np.ndarray:
        return self.circuit.selected.image(self.amplitudes)

    @cached_property
    def inner_energy(self) -> float:
        """⟨ψ|H|ψ⟩ / ⟨ψ|ψ⟩, without H's constant."""
        return float(self.amplitudes @ self._image)

    @property
    def residual(self) -> np.ndarray:
        return self._image - self.inner_energy * self.amplitudes

    def energy(self) -> float:
        constant = self.circuit.selected.hamiltonian.integrals.constant
        return constant + self.inner_energy + self.price * self.lost

    def gradient(self) -> np.ndarray:
        state = self._norm * self.amplitudes
        both = np.column_stack((state, self.residual / self._norm - self.price * state))
        gradient = self.price * self.circuit.unlisted * np.sin(2 * self.angles)
        for own, stage in reversed(self.circuit.stages):
            gradient[own] += rotations.unwind(stage, self.angles[own], both)
        return gradient
