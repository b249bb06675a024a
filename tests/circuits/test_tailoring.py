"""Tailored circuits against matrix exponentials, at random angles."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector

from qrse.circuits import reachable, tailoring
from qrse.circuits.ansatz import Ansatz
from qrse.operators.excitations import Excitation, Generators
from qrse.operators.own_pool import own_generators
from qrse.operators.pools import build_pool, coupled_exchange
from tests.support import matrices

SECTORS = [
    (4, ((0, 1), (0, 1))),
    (4, ((0, 2), (1,))),
    (5, ((0, 1, 3), (0, 3))),
    (5, ((0,), (0,))),
    (4, ((0, 1), ())),
]


def random_tailored(orbitals, reference, rng):
    """Mostly operators that can act, so that every number of controls occurs."""
    kinds = (coupled_exchange(orbitals, reference, fermionic) for fermionic in (False, True))
    pool = Generators.of(excitation for kind in kinds for excitation in kind)
    ansatz = Ansatz(orbitals, reference, tailored=True)
    present, length = np.array([ansatz.reference_mask]), rng.integers(1, 11)
    while len(ansatz) < length:
        row = rng.integers(len(pool))
        if len(reachable.active_part(present, pool.masks[row])) or rng.random() < 0.02:
            ansatz, present = (
                ansatz.plus(pool.items[row]),
                reachable.after(present, pool.masks[row]),
            )
    return ansatz, rng.uniform(-np.pi, np.pi, length)


def check(ansatz, angles):
    circuit = ansatz.circuit().assign_parameters(angles)
    assert np.abs(Statevector(circuit).data - matrices.state(ansatz, angles)).max() < 1e-12
    unrolled = transpile(ansatz.circuit(angles), basis_gates=["u", "cx"], optimization_level=0)
    assert unrolled.count_ops().get("cx", 0) == ansatz.two_qubit_gates
    assert unrolled.depth(lambda item: item.name == "cx") == ansatz.two_qubit_depth


@pytest.mark.parametrize(("orbitals", "reference"), SECTORS)
def test_random_ansaetze_are_exact_and_counted_rightly(orbitals, reference):
    rng = np.random.default_rng(orbitals + len(reference[1]))
    for _ in range(20):
        ansatz, angles = random_tailored(orbitals, reference, rng)
        check(ansatz, angles)
        assert ansatz.two_qubit_gates <= replace(ansatz, tailored=False).two_qubit_gates


def test_beyond_the_bound_on_determinants_gates_keep_their_controls(monkeypatch):
    rng = np.random.default_rng(1)
    cases = [random_tailored(*sector, rng) for sector in SECTORS * 2]
    after = reachable.after

    def forgetful(determinants, generator):
        return after(determinants, generator)[: 99 * (len(determinants) < 2)]

    monkeypatch.setattr(reachable, "after", forgetful)
    tailoring.schedule_of.cache_clear()
    for case in cases:
        check(*case)
    tailoring.schedule_of.cache_clear()


def test_the_list_of_determinants_is_bounded():
    present, sizes = np.array([(1 << 20) - 1]), []
    for k in range(20):
        present = reachable.after(present, np.array(Excitation((k,), (20 + k,)).masks))
        sizes.append(len(present))
    assert max(sizes) <= reachable.MOST_DETERMINANTS and sizes[-1] == 0


@pytest.mark.parametrize(
    ("labels", "gates"),
    [
        (["0a -> 3a"], 1),
        (["0a 1b -> 3a 2b"], 3),
        (["0a 0b -> 2a 2b", "1a 1b -> 3a 3b"], 6),
        (["0a 0b -> 2a 2b", "0a 0b -> 3a 3b"], 7),
    ],
)
def test_known_counts(labels, gates):
    ansatz = Ansatz(4, ((0, 1), (0, 1)), own_generators(labels, 4).items, tailored=True)
    assert ansatz.two_qubit_gates <= gates


def test_neighbouring_frames_cancel():
    pairs = [f"{i}a {i}b -> {a}a {a}b" for i in range(3) for a in range(3, 6)]
    ansatz = Ansatz(6, ((0, 1, 2), (0, 1, 2)), own_generators(pairs, 6).items, tailored=True)
    # On one qubit an orbital each is a Givens rotation, and six CNOTs then copy α to β.
    assert ansatz.two_qubit_gates <= 2 * len(pairs) + 6


def test_the_depth_of_general_gates():
    pool = build_pool("gsd", 4, ((0, 1), (0, 1)))
    check(Ansatz(4, ((0, 1), (0, 1)), pool.items[::11]), np.linspace(1, 2, len(pool.items[::11])))
