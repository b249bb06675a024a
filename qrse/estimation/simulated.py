"""Shots from Aer's state vector. Its gates are perfect, so a basis may be any commuting group."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.cliffords import diagonalized
from qrse.circuits.register import Register
from qrse.estimation.energy import Accuracy
from qrse.estimation.plan import MeasurementPlan
from qrse.estimation.sampling import Moments, SamplingBackend, ShotRequest
from qrse.estimation.tally import add_counts
from qrse.execution.budget import Budget
from qrse.execution.statevector import Statevectors, counted


class _BasisChanges(NamedTuple):
    """A plan on its span's own qubits: the gates of each basis, and its terms after them."""

    determinants: np.ndarray
    gates: tuple[np.ndarray, np.ndarray]
    terms: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


_CHANGES: WeakKeyDictionary[MeasurementPlan, _BasisChanges] = WeakKeyDictionary()


class SimulatedShots(SamplingBackend):
    def __init__(self, accuracy: Accuracy, budget: Budget, seed: int = 0) -> None:
        super().__init__(accuracy, budget, seed)
        self._states = Statevectors()

    def draw(
        self, ansatz: Ansatz, requests: list[ShotRequest], serial: int, rng: np.random.Generator
    ) -> list[Moments]:
        self.budget.spend(self.bill(ansatz, requests).shots)
        drawn = [Moments.blank(request) for request in requests]
        for (number, row), state in self._states.of(ansatz, [each.probe for each in requests]):
            (_, span, plan, shots, _), got = requests[number], drawn[number]
            if plan not in _CHANGES:
                _CHANGES[plan] = _basis_changes(plan, span.register)
            determinants, gates, terms = _CHANGES[plan]
            counts = counted(state[determinants], *gates, shots, rng)
            add_counts(*counts, *terms, got.mean[row], got.covariance[row])
        return drawn


def _basis_changes(plan: MeasurementPlan, register: Register) -> _BasisChanges:
    x, z = register.coordinates(plan.members.x), register.parity_masks(plan.members.z)
    stretches = zip(np.split(x, plan.start[1:-1]), np.split(z, plan.start[1:-1]), strict=True)
    gates, parities, signs = zip(*(diagonalized(*masks) for masks in stretches), strict=True)
    start, output, members, weights = plan.terms
    return _BasisChanges(
        register.determinants(np.arange(1 << register.qubits)),
        (np.cumsum([0, *map(len, gates)]), np.concatenate(gates)),
        (
            start,
            output,
            np.concatenate(parities)[members],
            np.concatenate(signs)[members] * weights,
        ),
    )
