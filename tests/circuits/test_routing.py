import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

from qrse import BackendError, InputError
from qrse.circuits.routing import Router, check_isa
from tests.support.systems import H2, molecule, random_ansatz

LINE = GenericBackendV2(6, coupling_map=[[k, k + 1] for k in range(5)], seed=1)


def test_a_shape_is_transpiled_once_and_all_start_on_one_layout():
    ansatz, _, pool = random_ansatz(molecule(H2), length=2)
    router = Router(LINE, 4)
    first = router.routed(ansatz, pool.items[0])
    assert router.routed(ansatz.plus(pool.items[0])) is first
    assert first.num_parameters == 3
    layouts = [c.layout.initial_index_layout(True) for c in (first, router.routed(ansatz))]
    assert layouts[0] == layouts[1]


def test_a_circuit_outside_the_isa_is_refused():
    (circuit := QuantumCircuit(6)).cx(0, 5)
    with pytest.raises(BackendError, match=r"no cx on qubits \(0, 5\)"):
        check_isa(circuit, LINE)


def test_too_many_qubits_are_refused():
    with pytest.raises(InputError, match=r"needs 12 qubits and .* has 6"):
        Router(LINE, 12)
