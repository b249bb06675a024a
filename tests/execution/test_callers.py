"""Any `BackendV2` or `BaseSamplerV2` gets the path of a device."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler

import qrse
from qrse.estimation.training import training_angles
from tests.support.service import own_noise
from tests.support.shots import pulls
from tests.support.systems import H2, molecule


@cache
def lih():
    return qrse.adapt(molecule("lih", frozen_core=True), max_operators=2, backend="sector")


class Unknown(BaseSamplerV2):
    """A noisy Sampler that shows neither its device nor its noise."""

    def run(self, pubs, *, shots=None):
        return SamplerV2(seed=shots, options=NOISY).run(pubs, shots=shots)


NOISY = {"backend_options": {"noise_model": own_noise()}}
BACKENDS = {
    "generic": lambda: GenericBackendV2(5, seed=1),
    "noisy Aer": lambda: AerSimulator(noise_model=own_noise()),
    "statevector": lambda: StatevectorSampler(seed=1),
    "Aer's Sampler": lambda: SamplerV2(seed=1, options=NOISY),
    "wrapped": lambda: BackendSamplerV2(backend=AerSimulator(noise_model=own_noise())),
    "Runtime's Sampler": lambda: Sampler(AerSimulator(noise_model=own_noise())),
    "unknown": Unknown,
}


@pytest.mark.parametrize("name", BACKENDS)
def test_lih_is_measured_on_its_compact_register_within_its_error_bar(name):
    options = {"backend": BACKENDS[name](), "shots": 2000, "seed": 0, "raw": True}
    measured, estimate = (qrse.measure(lih(), dry_run=dry, **options) for dry in (False, True))
    assert len(measured.device["qubits"]) == estimate.qubits <= 3
    assert abs(pulls([measured])[0]) < 3 and measured.uncertainty < 0.02
    assert (estimate.shots, estimate.strings) == (measured.cost.shots.total, measured.cost.total)
    assert ("signal" in measured.device) == (name != "statevector")
    if name not in ("statevector", "generic"):
        assert measured.raw_energy > lih().energy + 3 * measured.raw_uncertainty


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [StatevectorSampler(seed=1), SamplerV2(seed=1)])
def test_a_samplers_own_seed_repeats_a_run_but_not_the_noise_within_it(sampler, h2_result):
    first, again = (qrse.measure(h2_result, backend=sampler, shots=200) for _ in range(2))
    assert (first.energy, first.settings["seed"]) == (again.energy, 1)
    runs = [qrse.measure(h2_result, backend=sampler, shots=200, seed=k) for k in range(25)]
    assert 0.6 < np.std(pulls(runs)) < 1.4


def test_an_ideal_sampler_is_trained_if_asked_and_takes_the_full_register(h2_result):
    options = {"mitigation": "trained", "register": "full", "shots": 200, "seed": 0}
    measured = qrse.measure(h2_result, backend=StatevectorSampler(), **options)
    assert len(measured.device["qubits"]) == 4 and measured.device["training_circuits"] > 0


def test_the_nearest_training_energy_is_told(h2_result):
    measured, point = qrse.measure(h2_result, backend="fake:manila", seed=0), h2_result.state.point
    states = [Statevector(point.ansatz.circuit(row)) for row in training_angles(point.angles)]
    gaps = [abs(s.expectation_value(h2_result.hamiltonian()) - measured.energy) for s in states]
    assert measured.device["nearest_training"] == pytest.approx(min(gaps))
    assert f"{1e3 * min(gaps):.2f} mHa from this energy" in str(measured)


def test_a_dry_run_knows_how_far_the_ansatz_lies_below_hartree_fock():
    options = {"model": "lean", "backend": "fake:manila", "dry_run": True}
    assert not qrse.adapt(molecule(H2), **options).notes
    (note,) = qrse.adapt(
        molecule(H2), mitigation="none", resilience_level=0, register="full", **options
    ).notes[-1:]
    assert "lies only 0.02" in note


@pytest.mark.slow
def test_none_of_it_needs_the_ibm_extra():
    script = f"""
import sys
sys.modules["qiskit_ibm_runtime"] = None
import qrse
from qiskit.providers.fake_provider import GenericBackendV2
result = qrse.adapt(qrse.Problem.from_geometry("{H2}"), backend="sector")
assert qrse.measure(result, backend=GenericBackendV2(2, seed=1)).device["trusted"]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
