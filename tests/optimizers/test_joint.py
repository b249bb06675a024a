import pytest
from pyscf import gto, mcscf, scf
from qiskit.quantum_info import Statevector

import qrse
from tests.support.systems import H4, molecule


def test_one_pair_with_its_orbitals_is_casscf():
    geometry = "Li 0 0 0; H 0 0 2.2"
    expected = mcscf.CASSCF(scf.RHF(gto.M(atom=geometry, verbose=0)).run(), 2, 2).run().e_tot
    options = {"optimizer": "joint", "orbital_optimization": True, "backend": "sector"}
    result = qrse.adapt(molecule(geometry), pool=["1a 1b -> 2a 2b"], tolerance=1e-10, **options)
    assert result.energy == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("orbitals", [False, True])
def test_it_converges_with_pruning(orbitals):
    options = {"model": "lean", "optimizer": "joint", "orbital_optimization": orbitals}
    result = qrse.adapt(molecule(H4), backend="sector", target_error=1e-6, **options)
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert result.converged and value == pytest.approx(result.energy, abs=1e-7)
