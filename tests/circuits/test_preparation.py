"""Circuits for superpositions of determinants."""

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector

from qrse.circuits.preparation import preparation
from qrse.operators.excitations import Excitation
from tests.support.states import sector_masks


def check(orbitals, masks, values):
    values = np.array(values) / np.linalg.norm(values)
    ansatz, angles = preparation(orbitals, tuple(zip(masks, values.tolist(), strict=True)))
    state = Statevector(ansatz.circuit(angles)).data[masks]
    assert abs(state @ values) == pytest.approx(1, abs=1e-10)
    return ansatz


@pytest.mark.parametrize(
    ("orbitals", "electrons", "most"),
    [(2, (1, 1), 4), (3, (2, 1), 9), (4, (2, 0), 6), (4, (2, 2), 8), (5, (3, 2), 5)],
)
def test_random_superpositions(orbitals, electrons, most):
    rng = np.random.default_rng(orbitals)
    for count in range(1, most + 1):
        masks = rng.choice(sector_masks(orbitals, electrons), count, replace=False).tolist()
        check(orbitals, masks, rng.normal(size=count))


def test_two_determinants_that_every_excitation_treats_alike():
    check(4, [0b0011_0011, 0b1100_1100], [0.8, -0.6])
    masks = [0b011001_110100, 0b001110_001110, 0b101010_101010, 0b010101_010101]
    assert len(check(6, masks, [1, 2, 3, 4])) < 20


def test_an_open_shell_singlet_takes_three_cnots():
    assert check(3, [0b011_101, 0b101_011], [1, 1]).two_qubit_gates == 3


def test_the_count_holds_with_general_gates_after_the_start():
    ansatz = check(3, [0b011_101, 0b101_011, 0b011_011], [1, 1, 2]).plus(Excitation((0, 3), (2, 5)))
    circuit = transpile(ansatz.circuit(), basis_gates=["u", "cx"], optimization_level=0)
    assert circuit.count_ops()["cx"] == ansatz.two_qubit_gates
    assert circuit.depth(lambda item: item.name == "cx") == ansatz.two_qubit_depth
