"""The orbital table, its warnings, and the files that hold the final orbitals."""

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.tools import fcidump, molden

import qrse
from qrse.results.exports import EXPORTS
from qrse.results.orbital_report import orbital_notes, orbital_table
from tests.support.systems import H3, molecule, random_integrals

NITROGEN = "N 0 0 0; N 0 0 1.1"
LIH = "Li 0 0 0; H 0 0 1.6"


def solved(geometry, **options):
    return qrse.adapt(molecule(geometry, **options), backend="sector")


def reloaded(result, tmp_path):
    result.save(tmp_path / "result.json")
    return qrse.load(tmp_path / "result.json")


def exported(result, form, tmp_path):
    (path := tmp_path / form).write_bytes(EXPORTS[form](result, "full"))
    return str(path)


def test_the_table_names_each_orbital(tmp_path):
    result = solved(NITROGEN, basis="6-31g", active_space="N 2px, N 2py")
    rows = [line.split() for line in orbital_table(reloaded(result, tmp_path))]
    assert {(row[1], row[4]) for row in rows} == {
        ("B2u", "2py"),
        ("B3u", "2px"),
        ("B2g", "2px"),
        ("B3g", "2py"),
    }
    assert [float(row[2]) for row in rows] == pytest.approx(result.rdm1().diagonal(), abs=1e-3)
    assert orbital_notes(result) == []


def test_diffuse_orbitals_are_idle_and_the_valence_ones_are_missed(tmp_path):
    result = solved(NITROGEN, basis="aug-cc-pvdz", active_space=(4, 4))
    idle, left_out = orbital_notes(reloaded(result, tmp_path))
    assert "idle" in idle
    assert "auto:4,4" in idle
    assert "strongly correlated orbital" in left_out


def test_the_cure_for_a_space_that_is_too_small_works():
    (note,) = orbital_notes(solved("N 0 0 0; N 0 0 1.6", active_space="auto:4,4"))
    assert "auto:6,6 makes room" in note
    assert orbital_notes(solved("N 0 0 0; N 0 0 1.6", active_space="auto:6,6")) == []


@pytest.mark.slow
def test_half_a_d_shell_is_flagged():
    fluoride, options = "Fe 0 0 0; F 0 0 1.77; F 0 0 -1.77", {"basis": "6-31g", "multiplicity": 1}
    notes = orbital_notes(solved(fluoride, active_space=(6, 5), **options))
    assert any('--active-space "Fe 3d" holds them all' in note for note in notes)
    assert orbital_notes(solved(fluoride, active_space="Fe 3d", **options)) == []


def test_pyscf_gets_the_energy_back_from_both_files(tmp_path):
    problem = molecule(LIH, basis="6-31g*", active_space=(2, 3))
    result = qrse.adapt(problem, backend="sector", orbital_optimization=True, tolerance=1e-7)
    result = reloaded(result, tmp_path)
    mole, _, orbitals, occupations, *_ = molden.load(exported(result, "molden", tmp_path))
    assert orbitals[:, 1:4] == pytest.approx(result.orbitals, abs=1e-8)
    assert occupations[:5] == pytest.approx([2, *result.rdm1().diagonal(), 0], abs=1e-5)
    casci = mcscf.CASCI(scf.RHF(mole.set(verbose=0)), 3, 2)
    assert casci.kernel(orbitals)[0] == pytest.approx(problem.exact_energy(), abs=1e-8)
    dump = fcidump.read(exported(result, "fcidump", tmp_path), verbose=False)
    assert dump["H1"] == pytest.approx(result.integrals()[0], abs=1e-14)
    assert (dump["ORBSYM"], dump["ECORE"]) == ([1, 1, 2], result.integrals()[2])


def unrestricted():
    return qrse.Problem.from_pyscf(scf.UHF(gto.M(atom=H3, spin=-1, verbose=0)).run())


def fourfold():
    one, two = random_integrals(3)
    extra = np.zeros((3,) * 4)
    extra[0, 1, 1, 2] = extra[1, 2, 0, 1] = extra[1, 0, 2, 1] = extra[2, 1, 1, 0] = 0.3
    return qrse.Problem.from_integrals(one, two + extra, 2)


@pytest.mark.parametrize("make", [unrestricted, fourfold, lambda: molecule(LIH, multiplicity=3)])
def test_every_kind_of_integrals_is_read_back(make, tmp_path):
    problem = make()
    result = qrse.adapt(problem, backend="sector", max_operators=0, state_search=False)
    again = qrse.Problem.from_file(exported(result, "fcidump", tmp_path))
    assert (again.integrals.kind, again.electrons) == (problem.integrals.kind, problem.electrons)
    assert again.integrals.packed == pytest.approx(problem.integrals.packed, abs=1e-14)
    if problem.molecular_orbitals is None:
        assert orbital_table(result) == orbital_notes(result) == []
        with pytest.raises(qrse.InputError, match="needs a molecule"):
            EXPORTS["molden"](result, "full")
