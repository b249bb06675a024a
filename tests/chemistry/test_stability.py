import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from qrse import Problem
from qrse.inputs.geometry import SYSTEMS

BEH2 = "Be 0 0 0; H 0 0.675 1.455; H 0 -0.675 1.455"


@pytest.mark.parametrize(
    ("atoms", "basis", "spin", "space", "lowest"),
    [
        pytest.param(
            "Ti 0 0 0; O 0 0 1.62", "6-31g", 2, (2, 4), -923.167180, marks=pytest.mark.slow
        ),
        ("Fe", "sto-3g", 4, (6, 5), -1248.638993),
        pytest.param("Fe", "6-31g", 4, (6, 5), -1262.26, marks=pytest.mark.slow),
        ("Mn", "sto-3g", 5, (5, 5), -1137.645),
        (BEH2, "sto-3g", 0, (2, 1), -15.287709),
    ],
)
def test_a_lower_solution_is_followed(atoms, basis, spin, space, lowest):
    problem = Problem.from_geometry(atoms, basis, spin=spin, active_space=space)
    assert problem.reference_energy < lowest + 1e-6
    assert "orbitals are those of a lower one" in problem.notes[0]


def test_orbitals_stay_where_the_active_space_holds_the_lower_solution():
    problem = Problem.from_geometry(BEH2, active_space=(4, 6))
    assert problem.reference_energy == pytest.approx(-15.224599, abs=1e-6)
    assert "at -15.287709 Ha, has nearly the same active space" in problem.notes[0]


def test_symmetry_between_like_atoms_is_kept():
    valence, cut = (
        Problem.from_geometry("N 0 0 0; N 0 0 3", active_space=s) for s in ((6, 6), (2, 2))
    )
    assert valence.reference_energy == pytest.approx(-106.479843, abs=1e-6) and valence.notes == ()
    assert cut.point_group.name == "D2h" and "breaks the spatial symmetry" in cut.notes[0]
    assert Problem.from_geometry("O 0 0 0; O 0 0 1.21", spin=2, active_space=(8, 6)).notes == ()


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_papers_systems_keep_their_orbitals(name):
    whole, frozen = Problem.from_geometry(name), Problem.from_geometry(name, frozen_core=True)
    assert np.array_equal(whole.coefficients[:, 1:], frozen.coefficients) and frozen.notes == ()


@pytest.mark.parametrize(
    ("atoms", "options", "valence"),
    [
        ("Na 0 0 0; Cl 0 0 2.4", {}, range(10, 18)),
        ("K 0 0 0; F 0 0 2.17", {"cart": True}, None),
        ("I 0 0 0; H 0 0 1.6", {"basis": "def2-svp", "ecp": {"I": "def2-svp"}}, range(4, 14)),
    ],
)
def test_the_frozen_core_is_the_atoms_own(atoms, options, valence):
    field = scf.RHF(gto.M(atom=atoms, verbose=0, **options)).run()
    if valence is None:  # the 2s of fluorine lies among the 3p of potassium
        weights = np.abs(field.mo_coeff[field.mol.search_ao_label("F 2s")[0], :14])
        valence = [int(np.argmax(weights)), *range(11, 18)]
    orbitals = list(valence)[:-1]
    electrons = int(field.mo_occ[orbitals].sum())
    problem = Problem.from_pyscf(field, frozen_core=True, active_space=(electrons, len(orbitals)))
    assert np.array_equal(problem.coefficients, field.mo_coeff[:, orbitals])
    casci = mcscf.CASCI(field, len(orbitals), electrons)
    assert problem.exact_energy() == pytest.approx(
        casci.kernel(casci.sort_mo(orbitals, base=0))[0], abs=1e-7
    )
