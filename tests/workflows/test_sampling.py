"""`sample`, against Qiskit's state vector of the result's circuit."""

from functools import cache

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qrse
from qrse.errors import InputError
from qrse.workflows.sampling import bit_array, sample
from tests.support.systems import random_problem


@cache
def grown():
    return qrse.adapt(random_problem(4, (2, 1)), backend="sector", max_operators=6)


@pytest.mark.parametrize("backend", [None, "selected", "aer"])
def test_outcomes_follow_the_circuits_probabilities(backend):
    bits = sample(grown(), backend=backend, shots=40_000, seed=1)
    expected, found = Statevector(grown().circuit()).probabilities(), np.zeros(256)
    for outcome, count in bits.get_int_counts().items():
        found[outcome] = count / 40_000
    assert (bits.num_bits, bits.num_shots) == (8, 40_000)
    assert np.all(np.abs(found - expected) <= 5 * np.sqrt(expected / 40_000) + 1e-12)


def test_a_seed_repeats_the_outcomes():
    assert sample(grown(), seed=3) == sample(grown(), seed=3) != sample(grown(), seed=4)
    assert sample(grown()).num_shots == 4096


@pytest.mark.parametrize("qubits", [2, 8, 10, 60])
def test_qubit_0_is_the_rightmost_bit(qubits):
    bits = bit_array(np.array([1, 1 << qubits - 1]), qubits)
    assert bits.get_bitstrings() == ["0" * (qubits - 1) + "1", "1" + "0" * (qubits - 1)]


def test_bad_input_is_named():
    with pytest.raises(InputError, match="expected a Result"):
        sample("run.json")
    with pytest.raises(InputError, match="shots"):
        sample(grown(), shots=0)
    with pytest.raises(InputError, match="take fewer shots"):
        sample(grown(), shots=10**13)
