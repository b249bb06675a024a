import numpy as np
import pytest

from qrse.operators.hamiltonian import Hamiltonian
from tests.support import hamiltonians, matrices
from tests.support.systems import molecule, random_problem


@pytest.mark.parametrize("orbitals", [1, 2, 3, 4])
def test_against_kronecker_products(orbitals):
    integrals = random_problem(orbitals, (1, 1), seed=orbitals).integrals
    ours = Hamiltonian(integrals).paulis.operator().to_matrix()
    assert np.abs(ours - matrices.hamiltonian(integrals)).max() < 1e-10


def test_against_qiskit_natures_mapper():
    from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
    from qiskit_nature.second_q.mappers import JordanWignerMapper

    integrals = molecule("lih").integrals
    energy = ElectronicEnergy.from_raw_integrals(np.array(integrals.one), np.array(integrals.two))
    theirs = dict(JordanWignerMapper().map(energy.second_q_op()).simplify().to_list())
    theirs["I" * 12] += integrals.constant
    ours = dict(Hamiltonian(integrals).paulis.operator().to_list())
    assert len(ours) == 631
    assert ours == pytest.approx(theirs, abs=1e-10)


@pytest.mark.parametrize("kind", hamiltonians.KINDS)
@pytest.mark.parametrize("orbitals", [1, 2, 3])
def test_every_kind_of_integrals(kind, orbitals):
    integrals = hamiltonians.random_integrals(kind, orbitals)
    ours = Hamiltonian(integrals).paulis.operator().to_matrix()
    assert np.abs(ours - hamiltonians.matrix(integrals)).max() < 1e-10
