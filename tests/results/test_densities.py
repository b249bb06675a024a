"""Density matrices, natural occupations and dipoles."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from qiskit.primitives import StatevectorEstimator

import qrse
from qrse import InputError
from tests.support import hamiltonians, matrices
from tests.support.estimators import Counting
from tests.support.states import hubbard_ring
from tests.support.systems import H3, molecule

TILTED_WATER = "O 0.3 -0.2 0.1; H 0.9 0.5 0.4; H -0.5 0.3 -0.1"
TIGHT = {"backend": "sector", "tolerance": 1e-11}


@pytest.fixture(scope="module")
def radical():
    return qrse.adapt(molecule(H3), orbital_optimization=True, backend="sector", max_operators=2)


def test_the_matrices_are_expectation_values_in_pyscfs_order(radical):
    point, pairs = radical.state.point, list(product((0, 3), repeat=2))
    vector = matrices.state(point.ansatz, point.angles)

    def value(created, annihilated):
        return vector @ matrices.fermi_string(created, annihilated, 6) @ vector

    one, two = radical.rdm1(), radical.rdm2()
    for p, q in np.ndindex(3, 3):
        assert one[p, q] == pytest.approx(sum(value([p + a], [q + a]) for a in (0, 3)), abs=1e-12)
    for p, q, r, s in np.ndindex(3, 3, 3, 3):
        wanted = sum(value([p + a, r + b], [q + a, s + b]) for a, b in pairs)
        assert two[p, q, r, s] == pytest.approx(wanted, abs=1e-12)


def test_they_give_the_energy_in_the_final_orbitals():
    result = qrse.adapt(hubbard_ring(4, 4.0, 4), backend="sector", max_operators=4)
    integrals = result.problem.integrals.rotated(result.orbital_rotation)
    energy = np.vdot(integrals.one, result.rdm1()) + np.vdot(integrals.two, result.rdm2()) / 2
    assert result.energy == pytest.approx(energy, abs=1e-10)
    with pytest.raises(InputError, match="a dipole needs atoms"):
        result.dipole()


def test_unrestricted_matrices_stay_apart_by_spin():
    integrals = hamiltonians.random_integrals("unrestricted", 3)
    problem = qrse.Problem.from_integrals(integrals.one, integrals.two, (2, 1))
    result = qrse.adapt(problem, backend="sector", max_operators=4)
    two = np.einsum("k,kpqrs,kpqrs", [0.5, 1, 0.5], integrals.two, result.rdm2(backend="aer"))
    assert result.energy == pytest.approx(np.vdot(integrals.one, result.rdm1()) + two, abs=1e-9)


@pytest.mark.parametrize("backend", ["sector", "aer", "aer-stock"])
def test_every_exact_backend_agrees_and_bills_alike(radical, backend):
    counting = Counting(StatevectorEstimator())
    found, own = (radical.density_matrices(backend=each) for each in (backend, counting))
    for each in (found, own):
        assert each.rdm2() == pytest.approx(radical.rdm2(), abs=1e-9)
        assert each.dipole() == pytest.approx(radical.dipole(), abs=1e-9)
    assert found.cost.total == own.cost.total == sum(counting.strings)
    assert radical.density_matrices().cost.total == 0


@pytest.mark.parametrize("rank", [1, 2])
def test_shots_come_with_an_error_bar_and_a_budget(radical, rank):
    found = radical.density_matrices(rank, shots=4000, seed=1)
    exact = radical.density_matrices(rank)
    apart = np.abs(found.one - exact.one if rank == 1 else found.two - exact.two).max()
    assert 0 < apart < 5 * found.uncertainty < 0.1
    assert found.cost.shots.total >= 4000
    with pytest.raises(qrse.BackendError, match="budget"):
        radical.density_matrices(rank, shots=4000, budget=10)


@pytest.mark.slow
def test_a_fake_device_measures_them(h2_result):
    found = h2_result.density_matrices(backend="fake:manila", shots=2000, seed=0)
    assert found.rdm1() == pytest.approx(h2_result.rdm1(), abs=0.1)
    assert found.rdm2() == pytest.approx(h2_result.rdm2(), abs=0.15)
    assert found.cost.shots.total > 0


@pytest.mark.parametrize(
    ("atoms", "charge", "spin", "space", "options"),
    [
        (TILTED_WATER, 0, 0, (4, 4), {}),
        (TILTED_WATER, 1, 1, (3, 4), {"orbital_optimization": True}),
        ("Li 1 1 1; H 1.9 1.9 1.9", 0, 0, (2, 5), {}),
    ],
)
def test_dipoles_and_occupations_match_pyscf(atoms, charge, spin, space, options):
    field = scf.RHF(gto.M(atom=atoms, charge=charge, spin=spin, verbose=0)).run(conv_tol=1e-12)
    casci = mcscf.CASCI(field, *space[::-1]).run()
    result = qrse.adapt(molecule(atoms, charge=charge, active_space=space), **TIGHT, **options)
    wanted = scf.hf.dip_moment(field.mol, casci.make_rdm1(), verbose=0)
    assert result.dipole() == pytest.approx(wanted, abs=1e-3)
    density = casci.fcisolver.make_rdm1(casci.ci, casci.ncas, casci.nelecas)
    assert result.natural_occupations() == pytest.approx(
        np.linalg.eigvalsh(density)[::-1], abs=1e-4
    )
    assert f"{np.linalg.norm(result.dipole()):.3f} D" in str(result)


def test_a_stored_result_has_them_and_they_can_be_stored(radical, tmp_path):
    radical.save(tmp_path / "result.json")
    stored = qrse.load(tmp_path / "result.json")
    assert np.array_equal(stored.dipole(), radical.dipole())
    found = stored.density_matrices(shots=100, seed=0, output=tmp_path / "densities.json")
    assert qrse.load(tmp_path / "densities.json").to_json() == found.to_json()


def test_refusals(radical):
    with pytest.raises(InputError, match="rank must be 1 or 2"):
        radical.density_matrices(3)
    with pytest.raises(InputError, match="rank=2"):
        radical.density_matrices(1).rdm2()


def test_resuming_keeps_the_options_that_they_were_measured_with(h2_result, tmp_path):
    saving = {"output": tmp_path / "densities.json", "resume": True}
    first = h2_result.density_matrices(1, shots=10_000, seed=3, **saving)
    assert h2_result.density_matrices(1, **saving).to_json() == first.to_json()
    assert first.uncertainty > 0
    saving["output"].write_bytes(
        old := (Path(__file__).parents[1] / "data/densities-v2.json").read_bytes()
    )
    with pytest.raises(qrse.InputError, match="give them again"):
        h2_result.density_matrices(1, **saving)
    assert saving["output"].read_bytes() == old
