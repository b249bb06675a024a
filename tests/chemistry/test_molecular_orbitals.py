import json
import pickle

import numpy as np
import pytest
from pyscf import gto, mcscf, qmmm, scf

from qrse import InputError, Problem
from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.inputs.problem import in_orbitals

LIH = "Li 0 0 0; H 0 0 1.6"


def stored(orbitals):
    return MolecularOrbitals.from_content(json.loads(json.dumps(orbitals.to_content())))


def casci(orbitals, electrons):
    return mcscf.CASCI(orbitals.mean_field(), orbitals.active, electrons).kernel()[0]


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (LIH, {"active_orbitals": [1, 5]}),
        (LIH, {"active_space": (2, 2), "multiplicity": 3}),
        ("Na 0 0 0; H 0 0 1.9", {"basis": "lanl2dz", "active_space": (2, 2)}),
        ("H 0 0 0; H 0 0 0.7; ghost-He 0 0 2", {"basis": "gth-szv"}),
    ],
)
def test_the_mean_field_has_the_problems_hamiltonian_also_after_storing(geometry, options):
    problem = Problem.from_geometry(geometry, **options)
    live = problem.molecular_orbitals
    assert np.array_equal(live.active_columns, problem.coefficients)
    for orbitals in (live, stored(live), pickle.loads(pickle.dumps(problem)).molecular_orbitals):
        assert orbitals.mole.groupname == live.mole.groupname
        assert orbitals.integrals().packed == pytest.approx(problem.integrals.packed, abs=1e-10)
        energy = orbitals.mean_field().energy_tot()
        assert energy == pytest.approx(problem.reference_energy, abs=1e-9)


@pytest.mark.parametrize(
    "dress",
    [
        lambda field: field.x2c(),
        lambda field: qmmm.mm_charge(field, [(0, 0, 4.0)], [0.5]),
        lambda field: field.density_fit(),
    ],
)
def test_a_callers_extras_are_kept_and_outlive_changes_to_its_objects(dress):
    field = dress(scf.RHF(gto.M(atom=LIH, verbose=0))).run()
    expected = mcscf.CASCI(field, 2, 2).kernel()[0]
    orbitals = Problem.from_pyscf(field, active_space=(2, 2)).molecular_orbitals
    field.reset(field.mol.set_geom_("Li 0 0 0; H 0 0 2"))
    assert casci(orbitals, 2) == pytest.approx(expected, abs=1e-9)
    if hasattr(field, "with_df"):
        with pytest.raises(InputError, match="density-fitted or set by hand"):
            stored(orbitals).mean_field()
    else:
        assert casci(stored(orbitals), 2) == pytest.approx(expected, abs=1e-9)


def test_a_problem_in_casscf_orbitals_has_the_casscf_energy():
    problem = Problem.from_geometry(LIH, active_space=(2, 2))
    casscf = mcscf.CASSCF(problem.molecular_orbitals.mean_field(), 2, 2).run()
    moved = in_orbitals(problem, casscf.mo_coeff)
    assert moved.exact_energy() == pytest.approx(casscf.e_tot, abs=1e-8)
    assert moved.exact_energy() < problem.exact_energy() - 0.01
    assert (moved.name, moved.point_group) == (problem.name, problem.point_group)


@pytest.mark.parametrize(
    "damage",
    [
        {"basis": {"H": "sto-3g", "Li": "sto-3g"}},
        {"basis": {"H": [["H S\n 1+1 1"]]}},
        {"atoms": [["H 0 0 1+1", [0, 0, 0]]]},
        {"atoms": [["H", "1+1"]]},
    ],
)
def test_no_stored_text_reaches_pyscfs_parsers(damage):
    content = Problem.from_geometry(LIH).molecular_orbitals.to_content()
    with pytest.raises(ValueError, match=r"no number|no label|convert string"):
        MolecularOrbitals.from_content(content | damage)
