import subprocess
import sys
from pathlib import Path

import basis_set_exchange
import numpy as np
import pytest
from pyscf import gto, scf

from qrse import InputError, Problem
from qrse.chemistry.basis import by_element, functions, has_basis

LIH = "Li 0 0 0; H 0 0 1.6"


def core_electrons(basis, symbol, ecp=None):
    found = functions(basis, ecp, {symbol}, {symbol})
    settings = {"basis": found.basis, "ecp": found.ecp, "pseudo": found.pseudo or None}
    return gto.M(atom=symbol, spin=None, verbose=0, **settings).atom_nelec_core(0)


@pytest.mark.parametrize(
    ("basis", "symbol", "replaced"),
    [
        ("ccECP-aug-cc-pVTZ", "O", 2),
        ("ccecp-cc-pvdz@1s1p", "Cl", 10),
        ("ccecp_he_cc-pvdz", "Cl", 2),
        ("ccecp-reg-cc-pvdz", "Li", 0),
        ("unc-bfd-vtz", "Fe", 10),
        ("gth-szv", "C", 2),
        ("DZVP-MOLOPT-SR-GTH-q6", "O", 2),
        ("cc-pwcvdz-pp", "Zn", 10),
        ("aug-cc-pvtz-pp", "Au", 60),
        ("def2-svp", "Br", 0),
        ("unc-def2-tzvp", "I", 28),
        ("def2-mtzvp", "Ag", 28),
        ("ma-def2-svp", "Xe", 28),
        ("qavg-vszps", "O", 2),
        ("unc-lanl2dz", "Fe", 10),
        ("lanl2dz", "C", 0),
        ("sto-3g", "I", 0),
        ("ano-rcc", "U", 0),
        ("6-31g(d,p)", "S", 0),
        ("def2-SV(P)", "I", 28),
        ("Def2SVPP", "Br", 0),
        ("TZVP", "Ag", 28),
        ("def2-svp", "Ce", 28),
        ("dhf-SVP", "Au", 60),
        ("jun-cc-pVDZ-PP", "Zn", 10),
        ("LANL2TZ(f)", "Fe", 10),
    ],
)
def test_a_valence_basis_gets_its_own_core_potential(basis, symbol, replaced):
    assert core_electrons(basis, symbol) == replaced


@pytest.mark.parametrize(
    ("basis", "symbol"),
    [("cc-pvdz-pp-nr", "Cu"), ("minao", "Ag"), ("unc-minao", "I"), ("pob-tzvp-rev2", "Ce")],
)
def test_a_valence_basis_without_one_is_refused(basis, symbol):
    with pytest.raises(InputError, match=f"only the valence of {symbol}.*--ecp"):
        core_electrons(basis, symbol)


def test_the_caller_may_name_the_potential():
    assert core_electrons("minao", "Ag", "cc-pvtz-pp") == 28
    assert core_electrons("def2-svp", "I", "none") == 0
    assert core_electrons("def2-svp", "I", {"I": "lanl2dz"}) == 46
    problem = Problem.from_geometry("H 0 0 0; F 0 0 0.9", "gth-szv", ecp="gth-pbe")
    theirs = scf.RHF(gto.M(atom="H 0 0 0; F 0 0 0.9", basis="gth-szv", pseudo="gth-pbe", verbose=0))
    assert problem.reference_energy == pytest.approx(theirs.kernel(), abs=1e-8)
    assert "core potential gth-pbe" in repr(problem)


def test_a_valence_basis_that_is_left_without_its_potential_is_named():
    field = scf.RHF(gto.M(atom="F1 0 0 0; H 0 0 0.9", basis="sbkjc", verbose=0)).run()
    for problem in (
        Problem.from_pyscf(field),
        Problem.from_geometry("F 0 0 0; H 0 0 0.9", "sbkjc", ecp="none"),
    ):
        assert "only the valence of F" in problem.notes[0]


def test_a_ghost_has_functions_but_no_potential():
    atoms = "F 0 0 0; H 0 0 0.9; ghost-F 0 0 4"
    problem = Problem.from_geometry(atoms, "sbkjc", active_space=(2, 2))
    theirs = scf.RHF(gto.M(atom=atoms, basis="sbkjc", ecp={"F": "sbkjc"}, verbose=0))
    assert (problem.name, problem.source["core_orbitals"]) == ("HF", 3)
    assert problem.reference_energy == pytest.approx(theirs.kernel(), abs=1e-8)


def test_names_by_element():
    expected = {"default": "sto-3g", "O": "6-31g(d,p)"}
    assert by_element("basis", "sto-3g, o: 6-31g(d,p)") == by_element("basis", expected) == expected
    problem = Problem.from_geometry(LIH, {"Li": "sto-3g", "H": "6-31g"})
    assert (problem.num_orbitals, problem.source["basis"]) == (7, "Li:sto-3g,H:6-31g")
    assert has_basis("Def2SVP", "H") and not any(
        has_basis(w, ["Au"]) for w in ("sto-3g", "hf", "weigend")
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": "Li:sto-3g"}, "names none for H"),
        ({"basis": "Lx:sto-3g"}, "unknown element 'Lx'"),
        ({"basis": "sto-3g,6-31g"}, "two names"),
        ({"basis": "H S\n1.0 1.0"}, "unknown basis"),
        ({"ecp": "def2-svp"}, "no core potential 'def2-svp' for any of H, Li"),
        ({"ecp": "Li:nothing"}, "no core potential 'nothing' for Li"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        Problem.from_geometry(LIH, **options)


def core_levels(shells, symbol):
    """The one-electron levels, which are the same for any two ways to write one basis."""
    atom = gto.M(atom=symbol, basis={symbol: shells}, spin=None, verbose=0)
    return scf.hf.eig(scf.hf.get_hcore(atom), atom.intor("int1e_ovlp"))[0]


@pytest.mark.parametrize(
    ("ours", "theirs", "symbols"),
    [
        ("def2-SV(P)", "def2-SV(P)", "H O Fe"),
        ("Def2SVPP", "def2-SV(P)", "H"),
        ("STO-4G", "STO-4G", "O"),
        ("ANO-RCC-VDZP", "ANO-RCC-VDZP", "N"),
        ("SVP", "Ahlrichs pVDZ", "H Li Be O Cl"),
        # The extra d of these sets is for Al to Ar only.
        ("jun-cc-pVDZ", "jun-cc-pV(D+d)Z", "H O"),
        ("jul-cc-pVTZ", "jul-cc-pV(T+d)Z", "H N"),
        ("may-cc-pVTZ", "may-cc-pV(T+d)Z", "F"),
        ("maug-cc-pVTZ", "maug-cc-pV(T+d)Z", "C"),
    ],
)
def test_names_that_pyscf_lacks(ours, theirs, symbols):
    for symbol in symbols.split():
        text = basis_set_exchange.get_basis(theirs, [symbol], fmt="nwchem", header=False)
        found = functions(ours, None, {symbol}, {symbol}).basis[symbol]
        assert has_basis(ours, [symbol])
        expected = core_levels(gto.basis.parse(text), symbol)
        np.testing.assert_allclose(core_levels(found, symbol), expected, rtol=1e-4, atol=1e-4)


def test_tzvp_is_ahlrichs_set_and_says_where_def2_stands_in():
    found = functions("TZVP", None, {"H", "O", "Li"}, set())
    sizes = {s: gto.M(atom=s, basis=found.basis, spin=None).nao for s in ("H", "O")}
    assert sizes == {"H": 6, "O": 19} and found.basis["O"][-1] == [2, [1.2, 1.0]]
    assert found.notes == ["No library has TZVP for Li, which gets its successor def2-tzvp."]


@pytest.mark.slow
def test_pyscf_s_own_names_do_not_import_the_exchange():
    code = (
        "import sys, qrse; qrse.Problem.from_geometry('H 0 0 0; H 0 0 1', '6-31g(d,p)');"
        "qrse.Problem.from_file(sys.argv[1]); sys.exit('basis_set_exchange' in sys.modules)"
    )
    path = Path(__file__).parents[1] / "inputs" / "cases" / "hydroxide.gjf"
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 0
