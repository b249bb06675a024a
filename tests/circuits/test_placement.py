from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

from qrse import BackendError, InputError
from qrse.circuits import network
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.patches import Calibration, line
from qrse.circuits.placement import Placer, check_isa, widened
from qrse.operators.excitations import Excitation
from tests.support.systems import H2, molecule, random_ansatz, random_problem


def device(edges, dead_couplers=(), dead_qubits=()):
    coupling = CouplingMap(edges)
    coupling.make_symmetric()
    made = GenericBackendV2(coupling.size(), coupling_map=coupling, seed=1)
    for pair in dead_couplers:
        made.target["cx"][pair].error, made.target["cx"][pair[::-1]].error = 1.0, 0.0
    for qubit in dead_qubits:
        made.target["measure"][qubit,].error = 0.42
    return made


RING = [(k, (k + 1) % 9) for k in range(9)]


def couplers_of(circuit):
    gates = circuit.get_instructions("cx")
    return {tuple(sorted(circuit.find_bit(q).index for q in item.qubits)) for item in gates}


@pytest.mark.parametrize("broken", range(0, 9, 2))
def test_no_circuit_crosses_a_dead_coupler_or_qubit(broken):
    pair, qubit = tuple(sorted(RING[broken])), (broken + 3) % 9
    ring = device(RING, [pair], [qubit])
    ansatz = random_ansatz(molecule(H2), length=6)[0]
    placed = [Placer(ring, compact).best(ansatz) for compact in (True, False)]
    placed.append(Placer(ring, True).common(ansatz))
    for circuit in (widened([(p, p.measured())]) for p in placed):
        check_isa(circuit, ring)
        assert pair not in (used := couplers_of(circuit))
        assert not any(qubit in coupler for coupler in used)


def test_the_line_is_the_best_of_all():
    ring = device(RING)
    calibration, uses = Calibration(ring), np.array([30.0, 5.0, 1.0])

    def errors(path):
        cx = ring.target["cx"]
        gates = [max(cx[a, b].error, cx[b, a].error) for a, b in pairwise(path)]
        singles = [ring.target["sx"][qubit,].error for qubit in path]
        readout = sum(ring.target["measure"][qubit,].error for qubit in path)
        return uses @ (gates + 2 * np.add(singles[1:], singles[:-1])) + 2 * readout

    paths = [[(k + way * step) % 9 for step in range(4)] for k in range(9) for way in (1, -1)]
    found = calibration.best(line(4), uses, 4)[1].qubits
    assert errors(found) < 1.1 * min(map(errors, paths)) < np.median([*map(errors, paths)])


def test_a_device_without_a_long_line_lends_a_tree_and_a_split_one_is_refused():
    star = device([(0, k) for k in range(1, 6)])
    ansatz = random_ansatz(random_problem(3, (2, 1)), length=4)[0]
    placed = Placer(star, False).best(ansatz)
    check_isa(widened([(placed, placed.circuit)]), star)
    with pytest.raises(InputError, match="no 6 working qubits that are coupled"):
        Placer(device(RING, [(0, 1), (4, 5)]), False).best(ansatz)


def test_the_full_register_is_taken_where_it_has_fewer_gates(monkeypatch):
    hops = tuple(Excitation((k,), (k + 1,), False) for k in (1, 0, 2, 1, 5, 4, 6, 5))
    ansatz, ring = Ansatz(4, ((0, 1), (0, 1)), hops * 3), device(RING)
    assert Placer(ring, True).best(random_ansatz(molecule(H2))[0]).compact
    monkeypatch.setattr(network, "SEARCHED_QUBITS", 0)  # as for a wide register
    best, compact = Placer(ring, True).best(ansatz), Placer(ring, True).common(ansatz)
    assert not best.compact
    assert best.circuit.count_ops()["cx"] < compact.circuit.count_ops()["cx"]


def test_a_gate_that_the_device_lacks_and_too_many_qubits_are_refused():
    (circuit := QuantumCircuit(9)).cx(0, 5)
    with pytest.raises(BackendError, match=r"no cx on qubits \(0, 5\)"):
        check_isa(circuit, device(RING))
    with pytest.raises(InputError, match=r"needs 10 qubits and .* has 9"):
        Placer(device(RING), False).best(random_ansatz(random_problem(5, (1, 1)))[0])
