"""Fixed ansätze, against matrix exponentials and SciPy's optimiser."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy.optimize import minimize

import qrse
from qrse import InputError
from tests.support.estimators import Counting
from tests.support.states import METHYLENE, lowest
from tests.support.systems import H2, H4, labels, molecule

SECTOR = {"backend": "sector"}
OWN = ["1a 1b -> 2a 2b", "0a 0b -> 3a 3b", "1a 1b -> 2a 2b", "1a -> 3a"]


@pytest.mark.parametrize("optimizer", ["joint", "quasi-newton", "slsqp", "sweep"])
def test_uccsd_is_exact_for_two_electrons(optimizer):
    problem = molecule(H2, basis="6-31g")
    result = qrse.adapt(problem, model="uccsd", optimizer=optimizer, **SECTOR)
    assert result.energy == pytest.approx(lowest(problem), abs=2e-6)
    assert (result.stop_reason, result.converged, result.cost.selection) == ("optimized", True, 0)


def test_uccsd_has_every_single_and_double_whatever_the_limit_on_operators():
    result = qrse.adapt(molecule(H4), model="uccsd", symmetry=False, max_operators=5, **SECTOR)
    assert (len(result.operators), result.stop_reason) == (8 + 16 + 2, "optimized")


def test_a_callers_list_keeps_its_order_and_its_repeats(tmp_path):
    (path := tmp_path / "ansatz.txt").write_text("# a comment\n" + "\n".join(OWN))
    result = qrse.adapt(molecule(H4), ansatz=path, output=tmp_path / "run.json", **SECTOR)
    circuit, hamiltonian = result.circuit(bound=False), result.hamiltonian()

    def energy(angles):
        return Statevector(circuit.assign_parameters(angles)).expectation_value(hamiltonian).real

    assert labels(result) == OWN
    assert result.energy == pytest.approx(minimize(energy, np.zeros(4)).fun, abs=1e-6)
    assert not result.converged
    resumed = qrse.adapt(molecule(H4), ansatz=OWN, output=tmp_path / "run.json", resume=True)
    assert resumed.to_json() == result.to_json()


def test_more_layers_of_tiles_reach_the_exact_energy():
    one, two = (qrse.adapt(molecule(H4), model="tups", layers=n, **SECTOR) for n in (1, 2))
    value = Statevector(two.circuit()).expectation_value(two.hamiltonian())
    assert value == pytest.approx(two.energy, abs=1e-9)
    assert two.error < 1e-4 < one.error
    assert two.two_qubit_gates - one.two_qubit_gates == 3 * 21


def test_an_open_shell_singlet_starts_pure():
    problem = molecule(METHYLENE, active_space=(4, 4), multiplicity=1, irrep="B1")
    result = qrse.adapt(problem, model="uccsd", **SECTOR)
    assert result.energy == pytest.approx(lowest(problem, 1, "B1"), abs=2e-4)
    assert (result.multiplicity, result.irrep) == (1, "B1")


def test_the_bill_is_what_an_estimator_was_sent():
    counting = Counting(qrse.AerEstimator())
    assert qrse.adapt(molecule(H2), model="uccsd", backend=counting).cost.total == sum(
        counting.strings
    )


def test_under_shots():
    result = qrse.adapt(molecule(H2), model="uccsd", shots=4000, seed=0)
    assert result.error < 1.6e-3
    assert result.energy == pytest.approx(result.noiseless_energy, abs=4 * result.uncertainty)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        ({}, {"layers": 2}, "--layers is for --model tups"),
        ({}, {"model": "uccsd", "ansatz": OWN}, "has its own operators"),
        ({}, {"ansatz": "missing.txt"}, "there is no file 'missing.txt'"),
        ({}, {"ansatz": OWN}, "ansatz, line 1: orbital 2 .* out of range"),
        ({}, {"ansatz": []}, "ansatz has 0 labels"),
        ({}, {"model": "tups", "orbital_optimization": False}, "optimises the orbitals"),
        ({"states": 2}, {"model": "tups"}, "drop --states"),
        ({"multiplicity": 3}, {"model": "tups"}, "needs a doubly occupied orbital"),
        ({"irrep": "Ag"}, {"ansatz": ["0a -> 1a"]}, "leads out of the irrep Ag"),
    ],
)
def test_refusals(problem, options, message):
    with pytest.raises(InputError, match=message):
        qrse.adapt(molecule(H2, **problem), **options, **SECTOR)
