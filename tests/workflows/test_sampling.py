"""`sample`, against Qiskit's state vector of the result's circuit."""

from functools import cache

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qrse
from qrse.errors import InputError
from qrse.workflows.sampling import bit_array, sample
from tests.support.service import Cloud
from tests.support.systems import random_problem


@cache
def grown():
    return qrse.adapt(random_problem(4, (2, 1)), backend="sector", max_operators=6)


@pytest.mark.parametrize(
    "options",
    [{"backend": name} for name in (None, "selected", "aer")]
    + [{"backend": AerSimulator()}, {"backend": StatevectorSampler(), "register": "full"}],
)
def test_outcomes_follow_the_circuits_probabilities(options):
    bits = sample(grown(), shots=40_000, seed=1, **options)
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
    with pytest.raises(InputError, match="gives no outcomes"):
        sample(grown(), backend=StatevectorEstimator())


def test_a_device_decodes_each_copy_and_is_paid_once(h2_result, tmp_path, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    saving = {"backend": (cloud := Cloud()).device(), "output": tmp_path / "bits", "resume": True}
    bits = sample(h2_result, shots=3001, copies=3, budget="10s", **saving)
    counts, doubles = bits.get_counts(), Statevector(h2_result.circuit()).probabilities()[0b1010]
    assert (bits.num_shots, counts.keys(), cloud.shots) == (3001, {"0101", "1010"}, 1002)
    assert counts["1010"] == pytest.approx(3001 * doubles, abs=25)
    assert sample(h2_result, **saving) == bits and len(cloud.jobs) == 1
