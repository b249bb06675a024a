"""Exact energies by spin and irrep, and the matrix elements beneath them."""

import numpy as np
import pytest
from pyscf import fci

from qrse import InputError, Problem
from qrse.chemistry import exact
from qrse.chemistry.determinants import SlaterCondon, excited
from qrse.chemistry.spin import pure_multiplicity, spin_excess
from tests.support import hamiltonians
from tests.support.states import METHYLENE, SQUARE_H4, lowest, sector_masks, spin_matrix
from tests.support.systems import molecule, random_integrals


@pytest.mark.parametrize("kind", hamiltonians.KINDS)
@pytest.mark.parametrize("electrons", [(2, 2), (3, 1), (1, 0)])
def test_slater_condon_rules_give_the_matrix(kind, electrons):
    integrals = hamiltonians.random_integrals(kind, 4)
    found = SlaterCondon(integrals).matrix(sector_masks(4, electrons))
    assert found == pytest.approx(hamiltonians.sector(integrals, electrons), abs=1e-12)


def test_the_neighbours_are_all_singles_and_doubles():
    masks = sector_masks(5, (3, 2))
    for mask, row in zip(masks[::17], excited(masks[::17], 5), strict=True):
        assert sorted(row) == list(masks[np.isin(np.bitwise_count(masks ^ mask), (2, 4))])


@pytest.mark.parametrize("electrons", [(2, 2), (2, 1), (1, 3)])
def test_the_spin_operator(electrons):
    wanted = spin_matrix(4, electrons)
    wanted = wanted - np.linalg.eigvalsh(wanted)[0] * np.eye(len(wanted))
    assert hamiltonians.sector(spin_excess(4, electrons), electrons) == pytest.approx(wanted)


def test_only_a_value_near_a_possible_spin_is_pure():
    found = [pure_multiplicity(value, (3, 3)) for value in (0.005, 0.02, 0.75, 1.2, 2.0, 12.0)]
    assert found == [1, None, None, None, 3, 7]


@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_each_multiplicity_of_random_integrals(seed, iterative, monkeypatch):
    if iterative:
        monkeypatch.setattr(exact, "_DENSE", 0)
    integrals = random_integrals(4, seed)
    free = Problem.from_integrals(*integrals, 4)
    assert free.exact_energy() == pytest.approx(lowest(free), abs=1e-8)
    for multiplicity in (1, 3, 5):
        problem = Problem.from_integrals(*integrals, 4, multiplicity=multiplicity)
        assert problem.exact_energy() == pytest.approx(lowest(free, multiplicity), abs=1e-8)


@pytest.mark.parametrize("irrep", ["A1", "A2", "B1", "B2"])
@pytest.mark.parametrize("multiplicity", [None, 1, 3])
def test_each_irrep_of_methylene(irrep, multiplicity):
    problem = molecule(METHYLENE, active_space=(4, 4), multiplicity=multiplicity, irrep=irrep)
    assert problem.exact_energy() == pytest.approx(lowest(problem, multiplicity, irrep), abs=1e-8)


def test_without_a_multiplicity_the_lowest_state_of_any_spin_counts():
    problem = molecule("O 0 0 0; O 0 0 1.21", active_space=(8, 6))
    solver, integrals = fci.direct_spin1.FCI(), problem.integrals
    triplet = solver.kernel(integrals.one, integrals.two, 6, (5, 3), ecore=integrals.constant)[0]
    assert problem.exact_energy() == pytest.approx(triplet, abs=1e-8)
    assert problem.exact.low_spin_energy == pytest.approx(-147.68912754, abs=2e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multiplicity": 2}, "multiplicity 2 is impossible.*choose from 1, 3, 5"),
        ({"multiplicity": 7}, "multiplicity 7 is impossible"),
        ({"multiplicity": 0}, "at least 1"),
        ({"multiplicity": 3, "spin": 0}, "drop --spin"),
        ({"irrep": "Eg"}, "D2h irrep.*B1g"),
        ({"irrep": "Au"}, "no state of the irrep Au"),
    ],
)
def test_a_state_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Problem.from_geometry(SQUARE_H4, **options).exact_energy()


def test_an_irrep_needs_labelled_orbitals():
    with pytest.raises(InputError, match="no symmetry labels"):
        Problem.from_integrals(*random_integrals(3), 2, irrep="A1")
