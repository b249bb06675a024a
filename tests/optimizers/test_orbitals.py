from dataclasses import replace

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

import qrse
from qrse.measurement.ledger import Meter
from qrse.optimizers.orbitals import OrbitalRotations
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver.loop import start
from tests.support.systems import H2, molecule, random_ansatz, random_problem


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
def test_the_orbital_gradient_against_finite_differences(electrons):
    problem = random_problem(4, electrons)
    ansatz, angles, _ = random_ansatz(problem)
    point = replace(start(problem).point, ansatz=ansatz, angles=angles)
    simulator, rotations = (
        SectorSimulator(4, problem.reference),
        OrbitalRotations(problem.integrals, point),
    )
    at = np.random.default_rng(0).normal(size=rotations.size) / 2

    def energy(parameters):
        return simulator.energy(rotations.moved(parameters).hamiltonian, ansatz, angles)

    differences = [(energy(at + step) - energy(at - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    densities = rotations.densities(Meter(simulator), point)
    gradient = rotations.gradient(at, rotations.moved(at).hamiltonian.integrals, densities)
    assert gradient == pytest.approx(differences, abs=1e-7)


def test_one_pair_excitation_with_its_orbitals_is_casscf():
    mole = gto.M(atom=H2, basis="6-31g", verbose=0)
    expected = mcscf.CASSCF(scf.RHF(mole).run(), 2, 2).kernel()[0]
    problem = molecule(H2, basis="6-31g")
    result = qrse.adapt(problem, model="oo-RSe-full", backend="sector", max_operators=1)
    assert result.energy == pytest.approx(expected, abs=1e-7)
    assert np.allclose(result.orbitals.T @ mole.intor("int1e_ovlp") @ result.orbitals, np.eye(4))
    assert not np.allclose(result.orbital_rotation, np.eye(4))
