import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qrse.estimation.commuting import sorted_insertion
from qrse.estimation.plan import Basis
from qrse.estimation.tally import add_counts
from qrse.operators.paulis import Paulis


@pytest.mark.parametrize("qubit_wise", [False, True])
@pytest.mark.parametrize("qubits", [1, 3, 8, 40])
def test_each_groups_circuit_turns_its_strings_into_signed_zs(qubits, qubit_wise):
    x, z = np.unique(np.random.default_rng(qubits).integers(2**qubits, size=(2, 120)), axis=1)
    home = sorted_insertion(x, z, np.arange(len(x)), qubit_wise)
    for group in range(min(home.max() + 1, 12)):
        strings = Paulis(qubits, x, z, np.ones(len(x))).take(home == group)
        basis = Basis(strings, sparse.csr_array(strings.coefficients[None]))
        turned = SparsePauliOp(strings.operator().paulis.evolve(basis.circuit(), frame="s"))
        assert turned == basis.diagonal.operator()
        assert not (qubit_wise and basis.circuit().num_nonlocal_gates())


def test_a_bell_basis_takes_one_cnot_and_its_counts_give_mean_and_variance():
    strings = Paulis(2, np.array([3, 3, 0]), np.array([0, 3, 3]), np.ones(3))
    basis = Basis(strings, sparse.csr_array([[1.0, 2.0, 4.0]]))
    assert basis.circuit().num_nonlocal_gates() == 1
    counts = np.array([5, 1, 0, 3])
    shots = np.repeat(basis.diagonal.operator().to_matrix().diagonal().real, counts)
    mean, covariance, terms = np.zeros((1, 1)), np.zeros((1, 1, 1)), basis.diagonal
    outputs = np.array([0, 3]), np.zeros(3, dtype=int), terms.z, terms.coefficients
    add_counts(np.array([0, 4]), np.arange(4), counts, *outputs, mean, covariance)
    assert (mean.item(), 9 * covariance.item()) == pytest.approx((shots.mean(), shots.var(ddof=1)))
