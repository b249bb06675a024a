import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qrse.circuits import network, rotations
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.network import compact_encoding
from qrse.circuits.patches import fork, line
from qrse.circuits.placement import parameter_values, routed
from qrse.circuits.register import Register
from qrse.operators.hamiltonian import Hamiltonian
from tests.support.systems import AWKWARD, H2, molecule, random_ansatz, random_problem

POOLS = ["paper", "gsd", "sd", "qeb", "ceo"]


def state_of(circuit, angles):
    return Statevector(circuit.assign_parameters(parameter_values(circuit, angles[None])[0]))


def check(problem, ansatz, angles, encoding):
    """The amplitudes and the energy are those of the general gates on the full register."""
    circuit, register = encoding
    full = Statevector(ansatz.circuit(angles))
    compact = state_of(circuit, angles)
    places = register.determinants(np.arange(2**register.qubits))
    assert abs(np.vdot(full.data[places], compact.data)) == pytest.approx(1, abs=1e-10)
    paulis = Hamiltonian(problem.integrals).paulis
    energy = compact.expectation_value(register.projected(paulis).operator())
    assert energy == pytest.approx(full.expectation_value(paulis.operator()), abs=1e-10)


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.parametrize("size", [each for each in AWKWARD if each != (2, (2, 2))], ids=str)
def test_compact_and_full_registers_agree(size, pool):
    problem = random_problem(*size)
    for seed, length in enumerate((3, 12)):
        ansatz, angles, generators = random_ansatz(problem, pool, length, seed)
        longer = ansatz.plus(_first_to_act(ansatz, generators))
        encoding = compact_encoding(longer, beam=4)
        assert encoding.register.qubits <= 2 * problem.num_orbitals - 2
        check(problem, longer, np.append(angles, 0.7), encoding)


def _first_to_act(ansatz, generators):
    """So that no register is empty."""
    empty = Ansatz(ansatz.orbitals, ansatz.reference)
    return next(each for each in generators if rotations.compact_rotations(empty.plus(each))[1])


@pytest.mark.parametrize("pool", ["gsd", "ceo"])
@pytest.mark.parametrize(
    ("module", "limit"),
    [(rotations, "_LISTED_STATES"), (rotations, "_SEARCHED_QUBITS"), (network, "SEARCHED_QUBITS")],
)
def test_they_agree_beyond_each_bound_on_the_classical_work(monkeypatch, module, limit, pool):
    monkeypatch.setattr(module, limit, 2)
    problem = random_problem(4, (2, 1))
    ansatz, angles, _ = random_ansatz(problem, pool, 16)
    encoding = compact_encoding(ansatz, beam=4)
    check(problem, ansatz, angles, encoding)
    check(problem, ansatz, angles, routed(encoding, line(encoding.register.qubits)))


@pytest.mark.parametrize("shape", [line, fork])
def test_gates_lie_on_the_couplers_and_are_fewer_than_the_transpilers(shape):
    problem = random_problem(4, (2, 2))
    ansatz, angles, _ = random_ansatz(problem, "sd", 8)
    free = compact_encoding(ansatz, beam=16)
    circuit, _ = encoding = compact_encoding(ansatz, edges := shape(free.register.qubits), 16)
    check(problem, ansatz, angles, encoding)
    for item in circuit.get_instructions("cx"):
        assert tuple(sorted(circuit.find_bit(qubit).index for qubit in item.qubits)) in edges
    assert circuit.count_ops()["cx"] < routed(free, edges).circuit.count_ops()["cx"]


def test_h2_takes_one_qubit_and_no_two_qubit_gate(h2_result):
    circuit, register = compact_encoding(h2_result.state.point.ansatz)
    assert (circuit.num_qubits, dict(circuit.count_ops())) == (1, {"ry": 1})
    assert len(register.projected(Hamiltonian(molecule(H2).integrals).paulis)) == 3


def test_a_flip_outside_the_register_has_no_coordinates():
    register = Register.spanning(0b0101, [0b0011, 0b0110, 0b0101])
    assert register.qubits == 2
    assert register.coordinates(np.array([0b0101, 0b1000, 0])).tolist() == [0b11, -1, 0]
