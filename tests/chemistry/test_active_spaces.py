"""Active spaces by atomic orbitals and by `auto`, against what a chemist would choose."""

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from qrse import InputError, Problem
from qrse.inputs.comparison import difference
from tests.support.systems import molecule, random_integrals

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
FORMALDEHYDE = "C 0 0 0; O 0 0 1.205; H 0 0.943 -0.587; H 0 -0.943 -0.587"
VALENCE_OF_N2 = sorted(["Ag", "B2u", "B3u", "B2g", "B3g", "B1u"])


def pair(first, second, length):
    return f"{first} 0 0 0; {second} 0 0 {length}"


def size(problem):
    return sum(problem.electrons), problem.num_orbitals


def irreps(problem):
    return sorted(problem.point_group.irreps[n] for n in problem.point_group.orbitals)


@pytest.mark.parametrize(
    ("geometry", "labels", "multiplicity", "expected"),
    [
        (pair("N", "N", 0.9), "N 2p", 1, (6, 6)),
        (pair("N", "N", 5.0), "N 2p", 1, (6, 6)),
        (pair("N", "N", 1.3), "n2p", 3, (6, 6)),
        (pair("C", "O", 1.13), ["C 2p", "O 2p"], 1, (6, 6)),
        (pair("O", "O", 1.2), "O 2p", 3, (8, 6)),
        (pair("F", "H", 2.5), "F 2pz, H 1s", 1, (2, 2)),
        (pair("O", "H", 1.0), "O 2pz, 1 H 1s", 2, (3, 3)),
        (WATER, "O 2p, H 1s", 1, (6, 5)),
        (FORMALDEHYDE, "C 2p, O 2p", 1, (6, 6)),
        ("Be", "Be 2s, Be 2p", 1, (2, 4)),
    ],
)
def test_atomic_orbitals_give_a_chemists_size(geometry, labels, multiplicity, expected):
    problem = Problem.from_geometry(geometry, active_space=labels, multiplicity=multiplicity)
    assert size(problem) == expected
    assert problem.point_group is not None


@pytest.mark.slow
@pytest.mark.parametrize(("charge", "multiplicities"), [(0, (1, 3, 5)), (1, (2, 6))])
def test_a_metal_has_the_electrons_of_its_oxidation_state_in_every_spin(charge, multiplicities):
    for multiplicity in multiplicities:
        options = {"charge": charge, "multiplicity": multiplicity, "active_space": "Fe 3d"}
        problem = Problem.from_geometry("Fe 0 0 0; F 0 0 1.77; F 0 0 -1.77", "6-31g", **options)
        assert size(problem) == (6 - charge, 5)


@pytest.mark.parametrize("space", ["N 2p", "auto", "auto:6,6"])
def test_diffuse_functions_do_not_displace_the_valence_orbitals(space):
    problem = molecule(pair("N", "N", 1.1), basis="6-31+g", active_space=space)
    assert irreps(problem) == VALENCE_OF_N2
    field = scf.RHF(gto.M(atom=pair("N", "N", 1.1), basis="6-31+g", verbose=0)).run()
    assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-8)
    assert problem.exact_energy() < mcscf.CASCI(field, 6, 6).kernel()[0] - 0.05
    assert "(6,6)" in problem.notes[-1]


@pytest.mark.parametrize(
    ("geometry", "options", "expected"),
    [
        (pair("N", "N", 3.0), {}, VALENCE_OF_N2),
        (pair("O", "O", 1.2), {"multiplicity": 3}, VALENCE_OF_N2),
        (pair("O", "H", 0.97), {}, ["A1", "A1", "B1", "B2"]),
        (pair("O", "O", 1.2), {}, VALENCE_OF_N2),
        (pair("F", "F", 1.4), {}, ["Ag", "B1u"]),
        (WATER, {}, ["A1", "A1", "B2", "B2"]),
        ("Be", {}, ["Ag", "B1u", "B2u", "B3u"]),
        ("H", {}, ["Ag"]),
    ],
)
def test_auto_takes_bonds_and_open_shells_with_their_partners(geometry, options, expected):
    problem = Problem.from_geometry(geometry, "6-31g", active_space="auto", **options)
    assert irreps(problem) == expected


def test_auto_splits_no_degenerate_set():
    nitrogen = pair("N", "N", 1.1)
    for space in ("auto:2,2", "auto:4,4", "auto:4,5"):
        found = irreps(Problem.from_geometry(nitrogen, active_space=space))
        assert (found.count("B2u"), found.count("B2g")) == (found.count("B3u"), found.count("B3g"))
    with pytest.raises(InputError, match="would split a degenerate set"):
        Problem.from_geometry("Be", active_space="auto:2,2")


@pytest.mark.parametrize("options", [{"states": 2}, {"irrep": "A2"}])
def test_auto_takes_the_lone_pair_that_an_excited_state_needs(options):
    problem = Problem.from_geometry(FORMALDEHYDE, active_space="auto:4,3", **options)
    assert irreps(problem) == ["B1", "B1", "B2"]


def test_auto_drops_an_orbital_that_only_cis_counts_on():
    """Butadiene's second excited singlet is a double excitation among the π orbitals."""
    half = [("C", 0.607, 0.399), ("C", 1.842, -0.119), ("H", 0.48, 1.476)]
    half += [("H", 1.998, -1.19), ("H", 2.718, 0.513)]
    atoms = [(symbol, (s * x, s * y, 0)) for symbol, x, y in half for s in (1, -1)]
    problem = Problem.from_geometry(atoms, active_space="auto", states=3)
    assert irreps(problem) == ["Au", "Au", "Bg", "Bg"]


@pytest.mark.parametrize(
    "field",
    [
        lambda mole: scf.UHF(mole),
        lambda mole: scf.RHF(mole).density_fit().x2c(),
        lambda mole: scf.RHF(mole.set(cart=True).build()),
    ],
)
@pytest.mark.parametrize("space", ["auto", "O 2p, H 1s"])
def test_any_mean_field_of_a_molecule_will_do(field, space):
    mole = gto.M(atom=pair("O", "H", 0.97), basis="6-31g*", spin=1, verbose=0)
    source = field(mole).run()
    before = np.array(source.mo_coeff)
    problem = Problem.from_pyscf(source, active_space=space)
    assert (size(problem), problem.integrals.kind) == ((5, 4), "8-fold")
    assert problem.reference_energy == pytest.approx(source.e_tot, abs=0.01)
    assert np.array_equal(source.mo_coeff, before)


def test_a_core_potential_leaves_the_valence_shells_their_names():
    problem = Problem.from_geometry(pair("I", "H", 1.6), "lanl2dz", active_space="I 5p, H 1s")
    assert size(problem) == (6, 4)


def test_the_stored_options_build_the_same_problem():
    problem = Problem.from_geometry(WATER, active_space="AUTO: 4, 4", frozen_core=True)
    assert problem.options["active_space"] == "auto:4,4"
    assert difference(problem, Problem.from_geometry(WATER, **problem.options)) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"active_space": "N 2p"}, "no atomic orbital 'N 2p'; .* 0 O, 1 H, 2 H"),
        ({"active_space": "O 2pq"}, "nor atomic orbitals such as"),
        ({"active_space": "O 2pxy"}, "that shell has 2px, 2py, 2pz"),
        ({"active_space": "O 2d"}, "there is no atomic orbital 'O 2d'"),
        ({"active_space": "O 3d"}, "too few functions for O 3d"),
        ({"active_space": ".*"}, "nor auto or auto:6,6"),
        ({"active_space": "auto:3,3"}, "active space 3,3 is impossible"),
        ({"active_space": "auto", "active_orbitals": [4, 5]}, "makes orbitals of its own"),
        ({"active_space": "auto:2,2", "states": 6}, "does not fit into auto:2,2"),
    ],
)
def test_bad_spaces_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Problem.from_geometry(WATER, **options)


def test_integrals_alone_have_no_atoms_to_choose_by():
    with pytest.raises(InputError, match="'auto' needs a molecule"):
        Problem.from_integrals(*random_integrals(3), 2, active_space="auto")
