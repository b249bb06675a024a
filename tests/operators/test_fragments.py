import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qrse.operators import fragments
from qrse.operators.fragment_kernels import FRAGMENTS, GRADIENT, LANDSCAPE, fragment_of
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.jordan_wigner import mapping
from qrse.operators.pools import build_pool
from tests.support import matrices
from tests.support.systems import molecule, random_problem


def bracket(operator, tau):
    return operator @ tau - tau @ operator


def modes(mask):
    return [mode for mode in range(8) if mask >> mode & 1]


@pytest.mark.parametrize("pool", ["gsd", "qeb"])
def test_the_mask_rule_against_the_commutator_definition(pool):
    """A string O is of class α when [[[O, τ], τ], τ] = −α [O, τ]; of class 0 when it commutes."""
    rng, seen = np.random.default_rng(0), set()
    generators, strings = build_pool(pool, 4, ((0,), (0,))), mapping(4).fermi[1:]
    for _ in range(600):
        excitation = generators.items[rng.integers(len(generators))]
        created, annihilated, string = strings[rng.integers(len(strings))].tolist()
        tau = matrices.generator(excitation, 8)
        once = bracket(matrices.fermi_string(modes(created), modes(annihilated), 8), tau)
        alpha = (0, 1, 4)[fragment_of(created, annihilated, string, *excitation.masks[:4])]
        assert (abs(once).max() == 0) == (alpha == 0)
        assert abs(bracket(bracket(once, tau), tau) + alpha * once).max() == 0
        seen.add(alpha)
    assert seen == {0, 1, 4}


@pytest.mark.parametrize("pool", ["gsd", "qeb"])
def test_operators_and_their_counts_against_matrices(pool):
    problem = random_problem(3, (2, 1))
    hamiltonian, whole = Hamiltonian(problem.integrals), matrices.hamiltonian(problem.integrals)
    generators = build_pool(pool, 3, problem.reference)
    for index, excitation in enumerate(generators):
        tau, one = matrices.generator(excitation, 6).toarray(), generators.take([index])
        listed = {
            k: fragments.observables(hamiltonian, one, k) for k in (FRAGMENTS, GRADIENT, LANDSCAPE)
        }
        h0, h1, h4 = (paulis.operator().to_matrix() for paulis in listed[FRAGMENTS])
        assert np.allclose(h0 + h1 + h4, whole)
        slow, fast = bracket(h1, tau), bracket(h4, tau)
        expected = {
            FRAGMENTS: [h0, h1, h4],
            GRADIENT: [bracket(whole, tau)],
            LANDSCAPE: [slow, bracket(slow, tau), fast, bracket(fast, tau)],
        }
        for kind, operators in listed.items():
            counts = fragments.string_counts(hamiltonian, one, kind)[0]
            for paulis, count, matrix in zip(operators, counts, expected[kind], strict=True):
                assert np.allclose(paulis.operator().to_matrix(), matrix)
                assert count == np.sum(np.abs(SparsePauliOp.from_operator(matrix).coeffs) > 1e-8)


def test_counting_in_parts_equals_listing(monkeypatch):
    problem = molecule("lih")
    hamiltonian = Hamiltonian(problem.integrals)
    pool = build_pool("sd", 6, problem.reference)
    listed = len(fragments.shared(hamiltonian, pool, LANDSCAPE)[0])
    monkeypatch.setattr(fragments, "_STRINGS_AT_ONCE", 100_000)
    assert fragments.shared_count(hamiltonian, pool, LANDSCAPE) == listed


@pytest.mark.parametrize("name", ["gsd", "ceo"])
def test_counting_a_shrinking_shortlist_equals_listing_each(monkeypatch, name):
    problem, rng = molecule("lih"), np.random.default_rng(0)
    hamiltonian, pool = Hamiltonian(problem.integrals), build_pool(name, 6, problem.reference)
    monkeypatch.setattr(fragments, "_STRINGS_AT_ONCE", 50_000)
    rows = rng.permutation(len(pool)).tolist()
    for chosen in (rows[:64], rows[:63], rows[40:63], rows[62:63], rows[60:66], rows[61:64] * 2):
        listed = fragments.shared(hamiltonian, pool.take(chosen), LANDSCAPE)[0]
        assert fragments.shared_count(hamiltonian, pool.take(chosen), LANDSCAPE) == len(listed)


@pytest.mark.parametrize("name", ["gsd", "qeb", "ceo"])
@pytest.mark.parametrize("lopsided", [False, True])
def test_the_mirror_of_the_spins_is_used_only_where_it_holds(monkeypatch, name, lopsided):
    problem = random_problem(4, (2, 1))
    hamiltonian, pool = Hamiltonian(problem.integrals), build_pool(name, 4, problem.reference)
    pool = pool.take(range(lopsided, len(pool)))
    assert (pool.mirrors(4) < 0).sum() == lopsided
    singly = [fragments.string_counts(hamiltonian, pool.take([k]), FRAGMENTS) for k in range(60)]
    assert np.array_equal(
        fragments.string_counts(hamiltonian, pool, FRAGMENTS)[:60], np.vstack(singly)
    )
    listed = len(fragments.shared(hamiltonian, pool, LANDSCAPE)[0])
    monkeypatch.setattr(fragments, "_STRINGS_AT_ONCE", 10_000)
    assert fragments.shared_count(hamiltonian, pool, LANDSCAPE) == listed
