import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RZZGate, efficient_su2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from qiskit_ibm_runtime import Estimator
from scipy import stats

import qrse
from qrse.circuits.placement import Placer, widened
from qrse.execution import fake
from qrse.execution.density import DensitySimulator
from qrse.execution.fake import FakeDevice
from qrse.execution.runtime import client
from tests.support.service import own_noise
from tests.support.systems import H2, molecule, random_ansatz


@pytest.mark.parametrize("name", ["manila", "own"])
@pytest.mark.parametrize("widest", [10, 0])
def test_outcomes_are_those_of_aer_shot_by_shot(monkeypatch, name, widest):
    monkeypatch.setattr(fake, "DENSITY_QUBITS", widest)
    own = name == "own"
    device = AerSimulator(noise_model=own_noise()) if own else client.find_device("fake", name)
    placed = Placer(device, False).best(random_ansatz(molecule(H2), length=2)[0])
    circuit, rng, shots = placed.measured(), np.random.default_rng(0), np.full(2, 40_000)
    values = rng.uniform(-3, 3, (2, circuit.num_parameters))
    ours = FakeDevice(device, False, False).counts(circuit, placed.patch.qubits, values, shots, rng)
    whole = device if own else AerSimulator.from_backend(device)
    for row, counts in zip(values, ours.toarray(), strict=True):
        bound = widened([(placed, circuit)]).assign_parameters(row)
        result = whole.run(bound, shots=40_000, seed_simulator=1).result().get_counts()
        theirs = [result.int_outcomes().get(outcome, 0) for outcome in range(16)]
        assert stats.chi2_contingency([counts, theirs]).pvalue > 1e-3


def test_probabilities_are_those_of_aers_density_matrix_under_coherent_errors():
    noise = NoiseModel()
    error = coherent_unitary_error(Operator(RZZGate(0.2))).compose(depolarizing_error(0.05, 2))
    noise.add_all_qubit_quantum_error(error, "cx")
    noise.add_quantum_error(
        depolarizing_error(0.1, 1).tensor(depolarizing_error(0.0, 1)), "cz", [2, 0]
    )
    circuit = transpile(efficient_su2(3, entanglement="circular"), basis_gates=["cx", "rz", "sx"])
    circuit.cz(2, 0)
    circuit.u(*ParameterVector("last", 3), 1)
    values = np.random.default_rng(0).uniform(-3, 3, (2, circuit.num_parameters))
    found = DensitySimulator(noise).probabilities(circuit.measure_all(inplace=False), values)
    for row, ours in zip(values, found, strict=True):
        (bound := circuit.assign_parameters(row)).save_probabilities()
        result = AerSimulator(method="density_matrix", noise_model=noise).run(bound).result()
        assert ours == pytest.approx(result.data()["probabilities"], abs=1e-10)


@pytest.mark.parametrize(
    "options", [{}, {"resilience": {"measure_noise_learning": {"num_randomizations": 4}}}]
)
@pytest.mark.parametrize("kind", ["noiseless", "noise model", "from a device"])
def test_a_runtime_estimator_keeps_its_simulators_noise(h2_result, kind, options):
    simulator = AerSimulator(noise_model=own_noise() if kind == "noise model" else None)
    if kind == "from a device":
        simulator = AerSimulator.from_backend(client.find_device("fake", "manila"))
        simulator.set_options(noise_model=own_noise())
    settings = {"register": "full", "mitigation": "none", "shots": 1024, "seed": 0}
    measured = qrse.measure(h2_result, backend=Estimator(simulator, options), **settings)
    bias = measured.energy - h2_result.energy
    assert (bias > 4 * measured.uncertainty) == (kind != "noiseless")


def test_a_large_fake_repeats_with_its_seed_in_every_mode(h2_result):
    options = {"backend": client.find_device("fake", "fez"), "shots": 2000, "seed": 3}
    first, second = (qrse.measure(h2_result, mode=mode, **options) for mode in ("job", "session"))
    assert first.energy == second.energy != qrse.measure(h2_result, **options | {"seed": 4}).energy
