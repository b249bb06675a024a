"""The error bars of the Runtime Estimator's values, against the scatter of repeated results."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import EstimatorPub
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.results import QuantumProgramItemResult, QuantumProgramResult
from scipy import sparse

import qrse
from qrse.backends.extrapolation.covariance import PubOutcomes
from qrse.execution.runtime import client
from tests.support.service import Cloud

LINE = {"resilience_level": 2, "resilience": {"zne": {"extrapolator": "linear"}}}
STRINGS = SparsePauliOp(["IIZ", "IZI", "ZII", "XXI"], [1.0, 1.0, 1.0, 0.3])


def results(observables, angles, options, chance, flip, repeats):
    """The client's own program, with outcomes of our making: all bits are 1 by that `chance`,
    and each is then misread by the chance `flip`."""
    circuit = QuantumCircuit(3)
    circuit.rz(Parameter("angle"), 0)
    circuit.cx(0, 1)
    pub = EstimatorPub.coerce((circuit, observables, angles))
    program = client.estimator_program([pub], AerSimulator(), options, 4096).program
    rng = np.random.default_rng(0)
    for _ in range(repeats):
        items = []
        for item in program.items:
            shape = (*item.shape, program.shots)
            ones = rng.random((*shape, 1)) < (chance if len(item.shape) > 1 else 0)
            twirls = rng.random((*item.shape, 1, 3)) < 0.5
            read = ones ^ (rng.random((*shape, 3)) < flip) ^ twirls
            items.append(
                QuantumProgramItemResult({"_meas": read, "measurement_flips._meas": twirls})
            )
        yield QuantumProgramResult(items, passthrough_data=program.passthrough_data)


@pytest.mark.filterwarnings("ignore:No positive, finite")
@pytest.mark.parametrize(
    ("options", "chance", "flip"),
    [(LINE, 0.5, 0.0), ({"resilience_level": 1}, 0.0, 0.03)],
    ids=["strings that move together", "the calibration's own shots"],
)
def test_the_error_bar_is_the_scatter_where_the_estimators_is_not(options, chance, flip):
    values, ours, theirs = [], [], []
    for result in results(STRINGS, [[0.1], [0.2]], options, chance, flip, 150):
        data = client.estimated(result)[0].data
        ours.append(PubOutcomes(result, 0).covariance(sparse.csr_array([[1.0]]), 1, 1).item())
        if options is LINE:
            line = np.array([13, 4, -5]) / 12  # through the noise factors 1, 3 and 5
            theirs.append(data.ensemble_stds_noise_factors[1] ** 2 @ line**2)
        else:
            theirs.append(data.ensemble_standard_error[1] ** 2)
        values.append(data.evs[1])
    assert np.mean(ours) ** 0.5 == pytest.approx(np.std(values), rel=0.15)
    assert np.mean(theirs) ** 0.5 < 0.85 * np.std(values)


def test_outputs_made_of_single_strings_get_their_covariance():
    outputs = sparse.csr_array([[1.0, 1, 0], [1, -1, 0], [0, 0, 1], [-2, 0, 0]])
    singles = [SparsePauliOp(string) for string in STRINGS.paulis[:3]]
    (result,) = results(singles, [0.1], {"resilience_level": 1}, 0.5, 0.0, 1)
    found = 4096 * PubOutcomes(result, 0).covariance(outputs, 2)
    expected = np.array([[[4, 0], [0, 0]], [[1, -2], [-2, 4]]])
    assert found / found[1, 0, 0] == pytest.approx(expected)
    assert 0.95 < found[1, 0, 0] < 1.5


@pytest.mark.slow
def test_a_screening_under_extrapolation_is_resumed_with_its_covariance(tmp_path):
    problem = qrse.Problem.from_geometry("H 0 0 0; H 0 0 1.5")
    options = {"selection": "one-circuit", "shots": 256, "budget": 10**8, "seed": 0}
    options |= {"runtime_options": LINE, "mitigation": "none", "output": tmp_path / "h2.json"}
    first = qrse.adapt(problem, backend=(cloud := Cloud()).device(), max_operators=1, **options)
    sent = len(cloud.jobs)
    options["output"].unlink()
    again = qrse.adapt(problem, backend=cloud.device(), max_operators=1, resume=True, **options)
    assert (again.energy, len(cloud.jobs)) == (first.energy, sent)
    assert first.error < 5e-3
