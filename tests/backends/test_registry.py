import subprocess
import sys

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2

import qrse
from qrse import AerEstimator, BackendError, InputError
from qrse.backends.options import backend_options
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import measure_energy
from tests.support.estimators import Tampering
from tests.support.systems import H2, H3, energies, labels, molecule, random_problem


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"model": "oo-RSe-full"}, {"model": "lean"}])
def test_aer_stock_aer_and_qiskits_estimator_agree(options):
    own, *others = (
        qrse.adapt(molecule(H3), backend=backend, max_operators=2, **options)
        for backend in ("aer", "aer-stock", StatevectorEstimator())
    )
    for other in others:
        assert labels(other) == labels(own)
        assert energies(other) == pytest.approx(energies(own), abs=1e-9)


@pytest.mark.parametrize(
    "backend",
    [
        AerSimulator(),
        GenericBackendV2(6, coupling_map=[[k, k + 1] for k in range(5)], noise_info=False, seed=1),
        BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 1}),
        StatevectorEstimator(default_precision=0.003, seed=np.random.default_rng(0)),
        EstimatorV2(options={"default_precision": 0.003}),
    ],
)
@pytest.mark.filterwarnings("ignore:Qiskit backend")
def test_noisy_objects_are_known_to_be_noisy(backend):
    result = qrse.adapt(molecule(H2), backend=backend, seed=0, max_operators=1)
    assert result.settings["optimizer"] == "sweep"
    assert result.error < 1.6e-3
    assert 0 < abs(result.energy - result.noiseless_energy) < 6 * result.uncertainty


def test_a_device_object_gives_fresh_noise_at_each_call(h2_result):
    point = h2_result.state.point
    with open_backend(
        backend_options({"backend": AerSimulator(), "seed": 0}), Workload(point.ansatz)
    ) as backend:
        meter = Meter(backend)
        first, second, again = (
            measure_energy(m, point).energy for m in (meter, meter, Meter(backend))
        )
    assert first == again != second


def spoil(name, value):
    def change(data):
        data[name][...] = value

    return Tampering(AerEstimator(), change)


def test_unusable_values_stop_the_run():
    with pytest.raises(BackendError, match="NaN"):
        qrse.adapt(molecule(H2), backend=spoil("evs", np.nan))
    with pytest.raises(BackendError, match=r"statistical error.*shots=N"):
        qrse.adapt(molecule(H2), backend=spoil("stds", 0.01))
    with pytest.raises(BackendError, match="the Estimator failed: division by zero"):
        qrse.adapt(molecule(H2), backend=Tampering(AerEstimator(), lambda data: 1 / 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "qasm"}, "unknown backend 'qasm'; choose from aer"),
        ({"backend": 3}, "not int"),
        ({"backend": "fake:atlantis"}, "unknown device fake:atlantis; choose from.*fez"),
        ({"backend": "sector", "shots": 100}, "takes no shots"),
        ({"backend": "aer-stock", "shots": 100}, "takes no shots"),
        ({"shots": 0}, "shots must be"),
        ({"seed": -1}, "seed must be"),
        ({"budget": 100}, "counts shots"),
        ({"mode": "batch"}, "^--mode needs a fake: or ibm: backend, not aer"),
        ({"register": "compact"}, "^--register needs a device or a Sampler, not aer"),
        ({"backend": AerSimulator(), "resilience_level": 1}, "^--resilience-level needs a fake"),
        ({"backend": "ibm:fez"}, "needs --budget"),
        ({"backend": "ibm:fez", "budget": 10}, "--output FILE"),
        ({"backend": "fake:fez", "resilience_level": 7}, "bad Runtime option resilience_level"),
        ({"backend": "fake:fez", "runtime_options": {"default_shots": 9}}, "use --shots"),
        ({"backend": "fake:fez", "runtime_options": [1]}, "must be a dict"),
        ({"backend": "fake:armonk", "register": "full"}, "needs 4 qubits"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        qrse.adapt(molecule(H2), **options)


def test_a_secret_among_the_options_is_not_repeated():
    with pytest.raises(InputError, match="bad Runtime option token") as refusal:
        qrse.adapt(molecule(H2), backend="fake:fez", runtime_options={"token": "hunter2"})
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("backend", ["aer", "aer-stock", "sector"])
def test_a_size_that_cannot_fit_is_refused_with_its_memory(backend):
    with pytest.raises(InputError, match=r"needs [\d,.]+ GB of memory"):
        qrse.adapt(random_problem(24, (12, 12)), backend=backend, target_error=1e-3)


@pytest.mark.slow
def test_without_the_extras_the_rest_works_and_asking_says_how():
    script = f"""
import sys
sys.modules["qiskit_ibm_runtime"] = sys.modules["distributed"] = None
from qrse.cli.main import main
assert main(["run", "{H2}", "--shots", "100"]) == 0
assert main(["run", "{H2}", "--backend", "fake:fez"]) == 2
assert main(["scan", "He 0 0 {{r}}", "--values", "1", "--scheduler", "tcp://127.0.0.1:1"]) == 2
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "pip install '.[ibm]'" in done.stderr
    assert "pip install '.[dask]'" in done.stderr
