import numpy as np
import pytest
from pyscf import fci

from qrse import InputError, Problem
from qrse.chemistry.sought import count_states

H2 = "H 0 0 0; H 0 0 0.74"
H4 = "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3"


def test_a_start_is_normalised_and_has_the_signs_of_pyscfs_vector():
    given = {"0,2/0,2": -0.4, "0,1/0,1": 0.9, "0,3/1,2": 0.2, "1,2/0,1": 0.3, "2,3/2,3": 0}
    problem = Problem.from_geometry(H4, initial_state=given)
    assert problem.reference == ((0, 1), (0, 1))
    vector = np.zeros((6, 6))
    for occupied, coefficient in problem.initial_state:
        place = (fci.cistring.str2addr(4, 2, sum(1 << p for p in spin)) for spin in occupied)
        vector[tuple(place)] = coefficient
    assert (np.count_nonzero(vector), np.linalg.norm(vector)) == pytest.approx((4, 1))
    integrals = problem.integrals
    energy = fci.direct_spin1.energy(integrals.one, integrals.two, vector, 4, (2, 2))
    assert problem.reference_energy == pytest.approx(energy + integrals.constant, abs=1e-12)


def test_states_are_counted_by_spin_and_irrep():
    problem = Problem.from_geometry(H4, states=20)
    assert (problem.states, problem.multiplicity) == (20, 1)
    group = problem.point_group
    assert [count_states(4, (2, 2), group, irrep) for irrep in ("Ag", "B1u", "Au")] == [12, 8, 0]
    assert [count_states(4, electrons, None, None) for electrons in ((3, 1), (4, 0))] == [15, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": 4}, "have only 3 singlet states"),
        ({"states": 2, "irrep": "B1u"}, "only 1 singlet B1u state;"),
        ({"states": 2, "multiplicity": 3}, "only 1 triplet state;"),
        ({"states": 0}, "at least 1"),
        ({"states": 2, "reference": [[0], [1]]}, "drop --states, or --reference"),
        ({"initial_state": {"0,1/0": 1}}, "'0,1/0' does not fit the electrons"),
        ({"initial_state": {"0/2": 1}}, "from 0 to 1"),
        ({"initial_state": {"0/0": 0.0}}, "no norm"),
        ({"initial_state": {}}, "no norm"),
        ({"initial_state": {"0/0": 1j}}, "real number"),
        ({"initial_state": {"0/0": float("nan")}}, "real number"),
        ({"initial_state": {"0/0": 1, "0 / 0": 1}}, "twice"),
        ({"initial_state": {"00": 1}}, "is not α orbitals/β orbitals"),
        ({"initial_state": [1, 0]}, "each determinant's coefficient"),
        ({"initial_state": {"0/0": 1, "0/1": 1}, "irrep": "Ag"}, "symmetry B1u"),
        ({"initial_state": {"0/0": 1}, "reference": [[0], [0]]}, "give one of them"),
    ],
)
def test_impossible_states_and_starts_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Problem.from_geometry(H2, **options)
