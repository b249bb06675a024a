"""A plan's state and variance by Qiskit's dense mathematics, and molecules to measure."""

from functools import cache

import numpy as np
from qiskit.quantum_info import Statevector

import qrse
from qrse.estimation.basis_search import plan_energy
from qrse.estimation.symmetry import span_of
from tests.support.systems import molecule

STRETCHED_H4 = "H 0 0 0; H 0 0 2.5; H 0 0 5; H 0 0 7.5"


@cache
def converged(geometry):
    return qrse.adapt(molecule(geometry), model="lean", backend="sector")


def plan_for(hamiltonian, ansatz, **options):
    return plan_energy(hamiltonian.paulis, span_of(ansatz), **options)


def exact_moments(plan, circuit):
    """Each basis's mean and the variance of its shots, from the outcomes' probabilities."""
    state, moments = Statevector(circuit), []
    for basis in plan.bases:
        chances = state.evolve(basis.circuit()).probabilities()
        parities = np.bitwise_count(np.arange(len(chances))[:, None] & basis.diagonal.z) % 2
        values = (1.0 - 2.0 * parities) @ basis.diagonal.coefficients
        moments.append((chances @ values, chances @ values**2 - (chances @ values) ** 2))
    return np.transpose(moments)


def pulls(measurements):
    """Each one's error in units of its error bar."""
    return np.array([(m.energy - m.noiseless_energy) / m.uncertainty for m in measurements])
