import numpy as np
import pytest

from qrse.chemistry.symmetry import orbital_labels
from qrse.operators.pools import build_pool, symmetric
from tests.support import matrices
from tests.support.systems import molecule


@pytest.mark.parametrize(
    ("name", "sizes", "filtered"),
    [
        ("lih", (235, 570, 92, 570), 156),
        ("beh2", (448, 1134, 204, 1134), 184),
        ("h2o", (448, 1134, 140, 1134), 322),
    ],
)
def test_sizes(name, sizes, filtered):
    problem = molecule(name)
    pools = [
        build_pool(pool, problem.num_orbitals, problem.reference)
        for pool in ("paper", "gsd", "sd", "qeb")
    ]
    assert tuple(map(len, pools)) == sizes
    assert len(symmetric(pools[1], orbital_labels(problem.integrals))) == filtered


@pytest.mark.parametrize("name", ["paper", "gsd", "sd", "qeb"])
def test_generators_are_distinct_and_conserve_each_spin(name):
    pool = build_pool(name, 4, ((0, 1), (0,)))
    assert len({frozenset((e.source, e.target)) for e in pool}) == len(pool)
    for excitation in pool:
        assert not set(excitation.source) & set(excitation.target)
        assert [q // 4 for q in excitation.source] == [q // 4 for q in excitation.target]
    doubles = build_pool(name, 4, ((0, 1), (0,)), singles=False)
    assert doubles.items == tuple(e for e in pool if len(e.source) == 2)


def test_ceo_adds_the_sum_and_difference_of_each_two_doubles_on_four_qubits():
    plain, pool = (build_pool(name, 4, ((0, 1), (0,))) for name in ("qeb", "ceo"))
    assert pool.items[: len(plain)] == plain.items
    # 6 × 6 sets of two α and two β qubits have two doubles each; one set of each spin has three.
    assert len(pool) - len(plain) == 36 * 2 + 2 * 6
    for excitation in pool.items[len(plain) :: 7]:
        tau = matrices.generator(excitation, 8)
        assert abs(tau @ tau @ tau + tau).max() == 0


@pytest.mark.parametrize("name", ["paper", "gsd", "sd", "qeb", "ceo"])
def test_listing_by_symmetry_equals_filtering_afterwards(name):
    about, labels = (name, 6, ((0, 1, 2), (0, 1))), np.array([0, 1, 0, 3, 2, 1])
    assert build_pool(*about, labels=labels).items == symmetric(build_pool(*about), labels).items
