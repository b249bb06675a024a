import json
import re
from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import coherent_unitary_error
from qiskit_ibm_runtime import Estimator

import qrse
from qrse import BackendError
from qrse.backends.options import backend_options
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.estimation import experiment
from qrse.execution import executor
from qrse.execution.runtime import client
from qrse.measurement.questions import Energies
from qrse.results.exports import EXPORTS
from qrse.results.levels import Level
from qrse.simulators.sector.simulator import SectorSimulator
from tests.support.service import Cloud, own_noise
from tests.support.systems import H2, H3, H4, molecule


@pytest.fixture(scope="module")
def manila():
    return client.find_device("fake", "manila")


@pytest.fixture(scope="module")
def h4():
    return qrse.adapt(molecule(H4), pool="qeb", backend="sector", max_operators=6)


def with_angles(result, angles):
    point = replace(result.state.point, angles=np.array(angles, dtype=float))
    changed = replace(result, state=replace(result.state, point=point))
    return changed, Statevector(changed.circuit()).expectation_value(changed.hamiltonian()).real


def test_training_removes_the_bias_and_delivers_the_precision(h4, manila, tmp_path):
    options = {"backend": manila, "precision": 2e-3, "raw": True}
    runs = [qrse.measure(h4, seed=seed, **options) for seed in range(4)]
    errors = np.array([run.energy for run in runs]) - h4.energy
    assert abs(errors.mean()) < 3e-3 and runs[0].raw_energy - h4.energy > 0.1
    assert [run.uncertainty for run in runs] == pytest.approx([2e-3] * 4, rel=0.15)
    parts = [runs[0].device[f"{cause}_error"] for cause in ("shot", "training", "bias")]
    assert np.linalg.norm(parts) == pytest.approx(runs[0].uncertainty) and min(parts) > 0
    estimate = qrse.measure(h4, dry_run=True, **options)
    assert estimate.uncertainty == pytest.approx(2e-3, rel=0.1)
    assert ["free plan" in note for note in estimate.notes] == [True]
    assert 0 < estimate.training_shots < estimate.shots == runs[0].cost.shots.total
    runs[0].save(tmp_path / "m.json")
    assert str(qrse.load(tmp_path / "m.json")) == str(runs[0])


@pytest.mark.parametrize("angles", [[0.3, -0.4, 0.2, 0.1, -0.3, 0.5], [1.4, 0.1, -0.9, 2, 0, 3]])
def test_wrong_angles_give_their_own_energy(h4, manila, angles):
    result, own = with_angles(h4, angles)
    measured = qrse.measure(result, backend=manila, precision=3e-3, seed=0)
    assert own - h4.exact_energy > 0.1
    assert measured.energy == pytest.approx(own, abs=3 * measured.uncertainty)
    assert measured.uncertainty < 0.01


def test_an_ansatz_that_is_cut_short_gives_its_own_energy(manila):
    result = qrse.adapt(molecule(H4), pool="qeb", backend="sector", max_operators=2)
    measured = qrse.measure(result, backend=manila, precision=1e-3, seed=0)
    assert abs(measured.energy - result.energy) < 3e-3 < result.error / 10


def test_no_noiseless_value_enters_the_estimate(h4, manila, monkeypatch):
    options = {"backend": manila, "shots": 2000, "seed": 0}
    expected, asked, exact = qrse.measure(h4, **options).energy, [], experiment.training_energy
    blind = replace(h4.state, point=replace(h4.state.point, energy=0.0))
    monkeypatch.setattr(SectorSimulator, "__init__", None)
    monkeypatch.setattr(experiment, "training_energy", lambda *a: asked.append(a[2]) or exact(*a))
    result = replace(h4, state=blind, levels=(Level(None, None),), exact=None)
    assert qrse.measure(result, **options).energy == expected
    assert max(map(np.count_nonzero, asked)) <= len(h4.operators) / 2


def test_the_estimate_follows_what_the_device_ran(h4, manila, monkeypatch):
    """The device is made to turn the ansatz's own circuit further, and qrse is not told."""
    angles, values = h4.state.point.angles, executor.parameter_values
    turned = angles + np.array([0.2, -0.2, 0, 0, 0.2, 0])

    def tampered(circuit, rows, **readout):
        if rows.shape[1]:
            rows = np.where((rows == angles).all(axis=1)[:, None], turned, rows)
        return values(circuit, rows, **readout)

    monkeypatch.setattr(executor, "parameter_values", tampered)
    measured, ran = (
        qrse.measure(h4, backend=manila, precision=2e-3, seed=0),
        with_angles(h4, turned),
    )
    assert abs(measured.energy - ran[1]) < 3 * measured.uncertainty < (ran[1] - h4.energy) / 10
    assert "over three error bars" in measured.notes[-1]


def test_a_coarse_precision_still_trains_on_enough_shots(h4, manila):
    runs = [qrse.measure(h4, backend=manila, precision=0.3, seed=seed) for seed in range(10)]
    assert all(run.device["trusted"] and run.cost.shots.total < 1e5 for run in runs)
    assert sum(abs(run.energy - h4.energy) < 2 * run.uncertainty < 0.3 for run in runs) >= 9


def test_shots_are_not_spent_against_a_bias(h4, manila):
    fine, finer = (
        qrse.measure(h4, backend=manila, precision=p, dry_run=True) for p in (3e-5, 1e-5)
    )
    assert finer.shots < 3 * fine.shots and "more shots would not remove" in finer.notes[0]


@pytest.mark.slow
def test_error_bars_include_the_covariance_within_a_basis(h4):
    options = {"backend": Estimator(AerSimulator()), "shots": 400, "mitigation": "none"}
    point = h4.state.point
    with open_backend(
        backend_options(options | {"seed": 0, "register": "full"}),
        Workload(point.ansatz),
    ) as backend:
        angles = np.tile(point.angles + 0.4, (150, 1))
        question = Energies(point.hamiltonian, point.ansatz, angles)
        values = backend.answer(question, 1, 0).values
    exact = with_angles(h4, angles[0])[1]
    scores = (values.mean[:, 0] - exact) / values.variances()[:, 0] ** 0.5
    assert abs(scores.mean()) < 0.3 and 0.8 < scores.std() < 1.2


def test_a_few_shots_that_agree_give_no_error_bar_of_zero(h2_result, manila):
    options = {"backend": manila, "shots": 2, "mitigation": "none", "resilience_level": 0}
    runs = [qrse.measure(h2_result, seed=seed, **options) for seed in range(5)]
    assert all(abs(run.energy - h2_result.energy) < 2 * run.uncertainty for run in runs)


def test_a_signal_that_has_decayed_is_said_to_have(h4):
    options = {"backend": Estimator(AerSimulator(noise_model=own_noise(0.4))), "seed": 0}
    measured, estimate = (qrse.measure(h4, dry_run=dry, **options) for dry in (False, True))
    assert not measured.device["trusted"] and "cannot be trusted" in measured.notes[0]
    assert abs(measured.energy - h4.energy) < 2 * measured.uncertainty
    assert "not expected to beat Hartree–Fock" in estimate.notes[-1]


def test_an_untrained_energy_says_that_its_bias_is_left_out(h4, manila):
    options = {"backend": manila, "mitigation": "none", "seed": 0, "shots": 40_000, "raw": True}
    measured, estimate = (qrse.measure(h4, dry_run=dry, **options) for dry in (False, True))
    assert "bias is not in it" in measured.notes[0]
    assert h4.energy + 0.05 < measured.energy < measured.raw_energy
    assert estimate.uncertainty == pytest.approx(measured.uncertainty, rel=0.05)
    bias = float(re.search(r"bias is about (\S+) Ha", estimate.notes[0])[1])
    assert bias == pytest.approx(measured.energy - h4.energy, rel=0.1)


def test_a_wide_register_is_forecast_without_simulating_it(h4, manila, monkeypatch):
    options = {"backend": manila, "precision": 2e-3, "dry_run": True}
    simulated = qrse.measure(h4, **options)
    monkeypatch.setattr(experiment, "_REHEARSED_WORK", 0)
    assert 0.4 < qrse.measure(h4, **options).shots / simulated.shots < 2.5


# What the first release sent for H2: five bases and one calibration, and again for --raw.
@pytest.mark.parametrize(
    ("options", "budget"),
    [
        ({}, 6 * 4096),
        ({"raw": True}, 11 * 4096),
        ({"resilience_level": 0, "shots": 10}, 50),
        ({"resilience_level": 2, "shots": 128, "raw": True}, 21 * 128),
    ],
)
@pytest.mark.filterwarnings("ignore:No positive, finite")
def test_a_budget_that_sufficed_without_training_still_does(h2_result, manila, options, budget):
    measured = qrse.measure(h2_result, backend=manila, budget=budget, seed=0, **options)
    assert measured.cost.shots.total <= budget
    assert (measured.raw_energy is not None) == ("raw" in options)


def test_a_small_budget_shrinks_the_plan_and_says_so_and_a_tiny_one_is_refused(h4, manila):
    options = {"backend": manila, "seed": 0, "precision": 1e-3}
    measured = qrse.measure(h4, budget=10**5, **options)
    assert 0.9e5 < measured.cost.shots.total <= 1e5 and "budget allows" in measured.notes[0]
    assert measured.energy == pytest.approx(h4.energy, abs=3 * measured.uncertainty)
    for wish in ({}, {"precision": None, "shots": 4096}):
        with pytest.raises(BackendError, match="raise --budget"):
            qrse.measure(h4, budget=50, **options | wish)


@pytest.mark.slow
def test_a_fake_gives_what_the_real_path_gives_on_the_same_noise(manila, tmp_path, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    result = qrse.adapt(molecule(H3, spin=1), backend="sector", pool="qeb", max_operators=3)
    options = {"shots": 30_000, "seed": 0, "budget": 10**7, "mitigation": "none", "raw": True}
    real = qrse.measure(
        result, backend=Cloud(noisy=True).device(), output=tmp_path / "m", **options
    )
    fake = qrse.measure(result, backend=manila, **options)
    assert (real.cost, real.device["qubits"]) == (fake.cost, fake.device["qubits"])
    assert real.energy == pytest.approx(fake.energy, abs=4 * fake.uncertainty)
    assert real.raw_energy == pytest.approx(fake.raw_energy, abs=4 * fake.uncertainty)
    assert fake.raw_energy - result.energy > 10 * fake.uncertainty


@pytest.mark.slow
def test_a_run_that_grows_on_a_device_ends_with_a_trained_energy(manila, tmp_path):
    options = {"backend": manila, "seed": 0, "shots": 20_000, "pool": "qeb"}
    problem = molecule(H3, spin=1)
    result = qrse.adapt(problem, max_operators=2, **options)
    assert "training" in {entry.question for entry in result.ledger}
    assert result.energy == pytest.approx(result.noiseless_energy, abs=3 * result.uncertainty)
    assert result.iterations[-1].energy != result.energy
    for size in (1, 2):
        resumed = qrse.adapt(
            problem, max_operators=size, output=tmp_path / "a", resume=True, **options
        )
    assert (resumed.energy, resumed.iterations) == (result.energy, result.iterations)


def test_one_determinant_needs_no_device(manila):
    result = qrse.adapt(molecule(H2), backend="sector", max_operators=0)
    measured = qrse.measure(result, backend=manila)
    assert measured.energy == pytest.approx(result.reference_energy, abs=1e-10)
    assert (
        measured.cost.shots.total == qrse.measure(result, backend=manila, dry_run=True).shots == 0
    )


@pytest.mark.parametrize("operators", [0, 4])
def test_the_compact_export_gives_the_energy(operators):
    result = qrse.adapt(molecule(H3, spin=1), backend="sector", max_operators=operators)
    circuit = qasm3.loads(text := EXPORTS["qasm"](result, "compact").decode())
    observable = SparsePauliOp.from_list(json.loads(EXPORTS["observable"](result, "compact")))
    assert circuit.num_qubits < 6 and "// Qubit order: compact" in text
    assert Statevector(circuit).expectation_value(observable) == pytest.approx(result.energy)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No positive, finite")
@pytest.mark.parametrize("mitigation", ["none", "trained"])
def test_zero_noise_extrapolation_beats_the_raw_energy(h2_result, manila, mitigation):
    options = {"backend": manila, "resilience_level": 2, "register": "full", "seed": 0, "raw": True}
    measured = qrse.measure(h2_result, mitigation=mitigation, **options)
    assert abs(measured.energy - h2_result.energy) < (measured.raw_energy - h2_result.energy) / 2
    assert measured.ledger[0].bases == 5


@pytest.mark.slow
def test_error_bars_hold_under_coherent_errors_that_no_calibration_shows(h4):
    noise, turn = own_noise(0.005), RZZGate(0.04).to_matrix() @ np.kron(RXGate(0.03), RZGate(0.03))
    noise.add_all_qubit_quantum_error(coherent_unitary_error(turn), "cx", warnings=False)
    options = {"backend": Estimator(AerSimulator(noise_model=noise)), "precision": 2e-3}
    runs = [qrse.measure(h4, seed=seed, raw=True, **options) for seed in range(20)]
    errors, bars = np.array([(run.energy - h4.energy, run.uncertainty) for run in runs]).T
    assert np.mean(np.abs(errors) < 2 * bars) >= 0.85
    assert bars.max() < (runs[0].raw_energy - h4.energy) / 20


@pytest.mark.slow
def test_h2_end_to_end_on_fake_fez():
    result = qrse.adapt(molecule(H2), backend="fake:fez", seed=0)
    assert len(result.operators) == 1 and result.error < 1.6e-3
    measured = qrse.measure(result, backend="fake:fez", precision=3e-4, seed=0)
    assert measured.energy == pytest.approx(result.noiseless_energy, abs=1e-3)
