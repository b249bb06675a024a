import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf

import qrse
from qrse import InputError, Problem
from qrse.chemistry import scf as qrse_scf
from qrse.inputs.comparison import difference
from tests.support import matrices
from tests.support.systems import AWKWARD, H2, H3, molecule, random_integrals, random_problem

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"


def mean_field(atoms, **options):
    return scf.RHF(gto.M(atom=atoms, verbose=0, **options)).run(conv_tol=1e-12)


@pytest.mark.parametrize(
    ("name", "hartree_fock", "exact"),
    [
        ("lih", -7.86202386, -7.882401932),
        ("lih-stretched", -7.7108299, -7.79884316),
        ("beh2", -15.559838437, -15.595030952),
        ("beh2-stretched", -15.108902098, -15.341625618),
        ("h2o", -74.963319053, -75.013154702),
        ("h2o-stretched", -74.505204034, -74.788667151),
    ],
)
def test_the_papers_systems(name, hartree_fock, exact):
    assert molecule(name).reference_energy == pytest.approx(hartree_fock, abs=1e-8)
    assert molecule(name).exact_energy() == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (H3, {"spin": 1}),
        (H3, {"charge": 1}),
        (H2, {"spin": 2, "basis": "6-31g"}),
        ("H 0 0 0; He 0 0 1.5", {"charge": 1, "unit": "bohr"}),
        ("O 0 0 0; H 0 0 0.97", {"spin": 1}),
    ],
)
def test_geometry_against_pyscf(atoms, options):
    field, problem = mean_field(atoms, **options), Problem.from_geometry(atoms, **options)
    assert problem.electrons == field.mol.nelec
    assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-8)
    assert problem.exact_energy() == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "space"), [({"active_space": (4, 4)}, (4, 4)), ({"frozen_core": True}, (6, 8))]
)
def test_active_spaces_against_casci(options, space):
    field = mean_field(WATER)
    before = field.mo_coeff.copy()
    expected = mcscf.CASCI(field, *space).kernel()[0]
    for problem in (Problem.from_geometry(WATER, **options), Problem.from_pyscf(field, **options)):
        assert problem.exact_energy() == pytest.approx(expected, abs=1e-7)
        assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-8)
    assert np.array_equal(field.mo_coeff, before)


def test_active_orbitals_by_index_against_casci():
    field, listed = mean_field(WATER), [1, 3, 5, 6]
    casci = mcscf.CASCI(field, 4, 4)
    expected = casci.kernel(casci.sort_mo(listed, base=0))[0]
    whole = Problem.from_pyscf(field).integrals
    for problem in (
        Problem.from_geometry(WATER, active_orbitals=listed),
        Problem.from_pyscf(field, active_orbitals="1,3,5-6", active_space=(4, 4)),
        Problem.from_integrals(whole.one, whole.two, 10, whole.constant, active_orbitals=listed),
    ):
        assert problem.exact_energy() == pytest.approx(expected, abs=1e-6)
        assert problem.reference == ((0, 1), (0, 1))


def test_every_constructor_takes_the_state_that_is_sought():
    field, whole = mean_field(H2, symmetry=True), molecule(H2).integrals
    triplet = fci.FCI(mean_field(H2, spin=2)).kernel()[0]
    for problem in (
        Problem.from_geometry(H2, multiplicity=3, irrep="b1u"),
        Problem.from_pyscf(field, multiplicity=3, irrep="B1u"),
        Problem.from_integrals(whole.one, whole.two, (1, 1), whole.constant, multiplicity=3),
    ):
        assert (problem.electrons, problem.multiplicity) == ((2, 0), 3)
        assert problem.exact_energy() == pytest.approx(triplet, abs=1e-9)
    assert difference(molecule(H2), molecule(H2, multiplicity=1))


def test_other_spellings_of_a_geometry():
    for geometry in ("h 0 0 0\n1 0,0,0.74", "H; H 1 0.74", [("H", (0, 0, 0)), ("H", [0.74, 0, 0])]):
        assert not difference(Problem.from_geometry(geometry), molecule(H2))
    assert difference(Problem.from_geometry("H 0 0 0; H 0 0 0.7401"), molecule(H2))
    assert [molecule(name).name for name in ("lih", "beh2", "h2o")] == ["LiH", "BeH2", "H2O"]


def test_negative_spin_swaps_the_spins():
    problem = Problem.from_geometry(H3, spin=-1)
    assert problem.electrons == (1, 2)
    assert problem.exact_energy() == pytest.approx(molecule(H3).exact_energy(), abs=1e-10)


@pytest.mark.parametrize(("orbitals", "electrons"), AWKWARD)
def test_exact_energy_and_reference_against_diagonalisation(orbitals, electrons):
    problem = random_problem(orbitals, electrons)
    states = np.arange(4**orbitals)
    counts = np.bitwise_count(states % 2**orbitals), np.bitwise_count(states >> orbitals)
    inside = (counts[0] == electrons[0]) & (counts[1] == electrons[1])
    block = matrices.hamiltonian(problem.integrals)[np.ix_(inside, inside)]
    assert problem.exact_energy() == pytest.approx(np.linalg.eigvalsh(block)[0], abs=1e-9)
    assert problem.reference_energy == pytest.approx(block.diagonal().min(), abs=1e-9)


def test_the_exact_solver_finds_a_state_of_another_symmetry():
    oxygen = "O 0 0 0; O 0 0 1.21"
    for electrons in (14, 12):  # by dense diagonalisation, and by Davidson's method
        problem = Problem.from_geometry(oxygen, active_space=(electrons, 9), basis="6-31g")
        integrals, (alpha, beta) = problem.integrals, problem.electrons
        triplet = fci.direct_spin1.kernel(integrals.one, integrals.two, 9, (alpha + 1, beta - 1))[0]
        assert problem.exact_energy() == pytest.approx(triplet + integrals.constant, abs=1e-7)


def test_packed_integrals_and_a_chosen_reference():
    one, two = random_integrals(4)
    whole = Problem.from_integrals(one, two, 4)
    assert not difference(Problem.from_integrals(one, ao2mo.restore(8, two, 4), (2, 2)), whole)
    chosen = Problem.from_integrals(one, two, 4, reference=([3, 0], [1, 2]))
    assert chosen.reference == ((0, 3), (1, 2))
    assert chosen.reference_energy > whole.reference_energy


@pytest.mark.parametrize(
    ("geometry", "options", "message"),
    [
        ("Xx 0 0 0", {}, "unknown element 'Xx'"),
        ("H 0 0", {}, "is not an atom"),
        ("H 0 0 __import__('os')", {}, "is not an atom"),
        ("H 0 0 0; H 0 0 nan", {}, "is not an atom"),
        ("H 0 0 0; H 0 0 0.001", {}, "on top of each other"),
        ("", {}, "0 atoms"),
        (H2, {"basis": "sto-99g"}, "unknown basis 'sto-99g'"),
        (H2, {"unit": "inch"}, "unknown unit 'inch'"),
        (H2, {"charge": 2}, "check the charge"),
        (H2, {"charge": -3}, "check the charge"),
        (H2, {"charge": 0.5}, "whole number"),
        (H2, {"spin": 1}, "not the multiplicity"),
        (H2, {"spin": 4}, "spin 4 is impossible"),
        ("lih", {"active_space": (3, 3)}, "whole pairs"),
        ("lih", {"active_space": (2, 6)}, "only 5 orbitals"),
        ("lih", {"active_space": (4, 1)}, "at least 2 orbitals"),
        ("lih", {"active_space": 4}, "two positive whole numbers"),
        ("lih", {"reference": ([0], [0, 1])}, "does not fit"),
        ("H2", {}, "not an element's symbol"),
        ("CO", {}, "not an element's symbol"),
        ("ghost-H 0 0 0", {}, "only ghost or dummy"),
        (H2, {"multiplicity": 2}, "multiplicity 2 is impossible"),
        (H2, {"multiplicity": 3, "spin": 0}, "drop --spin"),
        ("lih", {"active_orbitals": [1, 1]}, "different orbitals"),
        ("lih", {"active_orbitals": [1, 6]}, "no orbital 6"),
        ("lih", {"active_orbitals": [2, 3]}, "no electrons"),
        ("lih", {"active_orbitals": [1, 2], "spin": 2, "active_space": (2, 3)}, "space of 2,2"),
        ("lih", {"active_orbitals": [1, 3], "spin": 2}, "leaves out an open shell"),
        ("lih", {"active_orbitals": [0, 1, 2], "frozen_core": True}, "in the frozen core"),
        ("h2o", {"basis": "cc-pvtz"}, "116 qubits.*--active-space"),
    ],
)
def test_bad_input_is_refused_in_one_line(geometry, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        Problem.from_geometry(geometry, **options)
    assert "\n" not in str(refusal.value)


def test_bad_integrals_and_mean_fields_are_refused():
    one, two = random_integrals(3)
    for arguments, message in [
        ((one * np.nan, two, 2), "NaN"),
        ((one * 1j, two, 2), "complex"),
        ((np.triu(one), two, 2), "not symmetric"),
        ((one, two.transpose(0, 2, 1, 3), 2), "chemists' order"),
        ((one, two[:2], 2), "shape"),
        ((one, two, (4, 1)), "impossible"),
    ]:
        with pytest.raises(InputError, match=message):
            Problem.from_integrals(*arguments)
    mole = gto.M(atom=H2, verbose=0)
    with pytest.raises(InputError, match="GHF is not a molecular RHF"):
        Problem.from_pyscf(scf.GHF(mole).run())
    with pytest.raises(InputError, match="not converged"):
        Problem.from_pyscf(scf.RHF(mole))


def test_an_scf_that_fails_is_refused(monkeypatch):
    monkeypatch.setattr(qrse_scf, "_converged", lambda mole, guess: None)
    with pytest.raises(InputError, match=r"SCF did not converge.*from_pyscf"):
        Problem.from_geometry(H2)


def test_the_public_names_are_few_and_all_there():
    assert len(qrse.__all__) == 13
    assert all(getattr(qrse, name) is not None for name in qrse.__all__)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"irrep": "B1u"}, "irrep unset, not B1u"),
        ({"multiplicity": 3}, "multiplicity unset, not 3"),
        ({"states": 2}, "states 1, not 2"),
        ({"reference": [[0], [1]]}, "reference 0/0, not 0/1"),
        ({"initial_state": {"0/0": 1, "1/1": -0.1}}, "another initial_state"),
        ({"basis": "6-31g", "active_space": (2, 2)}, "basis sto-3g, not 6-31g"),
        ({"geometry": "H 0 0 0; H 0 0 0.75"}, "another geometry"),
    ],
)
def test_a_difference_is_named(options, phrase):
    assert difference(molecule(H2), Problem.from_geometry(**{"geometry": H2, **options})) == phrase
