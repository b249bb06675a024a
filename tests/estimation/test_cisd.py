import numpy as np
import pytest
from pyscf import ci, gto, scf

from qrse.estimation.cisd import CISDState, cisd, covariance
from qrse.estimation.commuting import greedy_group
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.paulis import Paulis
from tests.support.shots import STRETCHED_H4
from tests.support.systems import H4, molecule

REFERENCE = 0b00110011


def test_it_is_pyscfs_cisd_and_not_fci():
    paulis = Hamiltonian(molecule(H4).integrals).paulis
    determinants, amplitudes = cisd(paulis, REFERENCE)
    matrix = paulis.operator().to_matrix().real[np.ix_(determinants, determinants)]
    expected = ci.CISD(scf.RHF(gto.M(atom=H4, verbose=0)).run()).run().e_tot
    assert amplitudes @ matrix @ amplitudes == pytest.approx(expected, abs=1e-7)
    assert expected > molecule(H4).exact_energy() + 1e-4


def test_with_stretched_bonds_it_is_still_the_singlet_and_not_the_lower_quintet():
    paulis = Hamiltonian(molecule(STRETCHED_H4).integrals).paulis
    determinants, amplitudes = cisd(paulis, REFERENCE)
    matrix = paulis.operator().to_matrix().real[np.ix_(determinants, determinants)]
    roots = ci.CISD(scf.RHF(gto.M(atom=STRETCHED_H4, verbose=0)).run()).run(nroots=4)
    expected = roots.e_tot[np.argmax([vector[0] ** 2 for vector in roots.ci])]
    assert amplitudes @ matrix @ amplitudes == pytest.approx(expected, abs=1e-6)
    assert np.linalg.eigvalsh(matrix)[0] < expected - 0.01


def test_its_size_is_capped(monkeypatch):
    monkeypatch.setattr("qrse.estimation.cisd._DETERMINANTS", 5)
    determinants, _ = cisd(Hamiltonian(molecule(H4).integrals).paulis, REFERENCE)
    assert (len(determinants), determinants[0]) == (5, REFERENCE)


@pytest.mark.parametrize("seed", range(3))
def test_covariances_are_those_of_the_density_matrix(seed):
    rng = np.random.default_rng(seed)
    x, z = np.unique(rng.integers(1, 16, size=(2, 150)), axis=1)
    real = rng.permutation(np.flatnonzero(np.bitwise_count(x & z) % 2 == 0))
    strings = Paulis(4, x, z, np.ones(len(x))).take(greedy_group(x, z, real, False))
    determinants, vector = rng.permutation(16)[:9], np.zeros(16)
    vector[determinants] = rng.normal(size=9)
    vector /= np.linalg.norm(vector)
    density = 0.8 * np.outer(vector, vector) + 0.2 * np.eye(16) / 16
    matrices = strings.operator().paulis.to_matrix(array=True).real
    means = np.einsum("ab,jba->j", density, matrices)
    expected = np.einsum("ab,jbc,kca->jk", density, matrices, matrices) - np.outer(means, means)
    state = CISDState.of(determinants, vector[determinants])
    assert len(strings) > 3
    assert covariance(state, strings.x, strings.z, 0.2) == pytest.approx(expected)
