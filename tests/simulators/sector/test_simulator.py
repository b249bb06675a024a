"""The sector simulator on every route, against sparse matrices over the whole Fock space."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from pyscf.fci import cistring, direct_spin1, spin_op
from scipy import sparse

import qrse
from qrse import machine
from qrse.chemistry.integrals import Integrals
from qrse.chemistry.symmetry import orbital_labels
from qrse.circuits.ansatz import Ansatz
from qrse.measurement import screenings
from qrse.measurement.landscapes import harmonics
from qrse.measurement.ledger import SELECTION, Meter
from qrse.measurement.questions import Densities, Gradient
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.pools import build_pool, symmetric
from qrse.simulators.sector import block, screening, small, wavefunction
from qrse.simulators.sector.simulator import SectorSimulator
from tests.support import matrices
from tests.support.systems import labels, molecule

KINDS = ["8-fold", "4-fold", "unrestricted"]
CASES = [
    ((0, 1, 0, 2, 1), ((0, 1), (0, 1))),
    ((0, 1, 0, 1, 0), ((0, 1, 3), (2, 3))),
    ((0, 0, 0, 0), ((1,), (0, 3))),
    ((0, 1, 2, 3), ((0, 2), ())),
    ((0, 1, 1, 0), ((0, 1, 2, 3), (1, 3))),
]
"""Orbitals' irreps and a reference: closed and open shells, an empty spin and a full one."""
H6 = "; ".join(f"H 0 0 {1.1 * k}" for k in range(6))


def integrals_of(irreps, kind, seed=0):
    rng, n = np.random.default_rng(seed), len(irreps)
    one, two = rng.normal(size=(2, n, n)), rng.normal(size=(3, n, n, n, n)) / 4
    one, two = one + one.swapaxes(1, 2), two + two.transpose(0, 2, 1, 4, 3)
    if kind != "4-fold":
        two = two + two.swapaxes(1, 2)
    two[::2] += two[::2].transpose(0, 3, 4, 1, 2)
    pairs = np.bitwise_xor.outer(irreps, irreps)
    one, two = one * (pairs == 0), two * np.equal.outer(pairs, pairs)
    return Integrals(0.3, *((one, two) if kind == "unrestricted" else (one[0], two[0])), kind)


@cache
def hops(n):
    return [
        sparse.vstack(
            [matrices.fermi_string([p + s], [q + s], 2 * n) for p, q in product(range(n), repeat=2)]
        ).tocsr()
        for s in (0, n)
    ]


def energy_of(integrals, state):
    """From the vectors E_pq ψ of each spin."""
    n, (one_a, one_b, two_aa, two_ab, two_bb) = integrals.size, integrals.spin_blocks
    a, b = ((stack @ state).reshape(n, n, -1) for stack in hops(n))

    def both(two, left, right):
        return np.vdot(two, np.tensordot(left, right, (2, 2)).swapaxes(0, 1))

    energy = integrals.constant + both(two_ab, a, b)
    for one, two, own in ((one_a, two_aa, a), (one_b, two_bb, b)):
        energy += np.vdot(one - np.einsum("pqqs->ps", two) / 2, own @ state)
        energy += both(two, own, own) / 2
    return energy


@cache
def tau(excitation, n):
    return matrices.generator(excitation, 2 * n)


def turned(state, excitation, angle, n):
    once = tau(excitation, n) @ state
    return state + np.sin(angle) * once + (1 - np.cos(angle)) * (tau(excitation, n) @ once)


def state_of(ansatz, angles):
    state = matrices.state(replace(ansatz, operators=()), [])
    for excitation, angle in zip(ansatz.operators, angles, strict=True):
        state = turned(state, excitation, angle, ansatz.orbitals)
    return state


def drawn(irreps, reference, pool, length, keep_symmetry=True):
    rng, whole = np.random.default_rng(length), build_pool(pool, len(irreps), reference)
    items = (symmetric(whole, np.array(irreps)) if keep_symmetry else whole).items
    operators = tuple(items[k] for k in rng.integers(len(items), size=length))
    return Ansatz(len(irreps), reference, operators), rng.uniform(-3, 3, length), whole


@pytest.fixture(params=["sparse", "dense"])
def route(request, monkeypatch):
    """Each with several chunks of rows, and with shared intermediates for the smallest pools."""
    monkeypatch.setattr(wavefunction, "ALWAYS_SPARSE", 0)
    monkeypatch.setattr(wavefunction, "DENSE_SHARE", 1.0 if request.param == "sparse" else 0.0)
    monkeypatch.setattr(block, "_ROWS_FROM", 10)
    monkeypatch.setattr(screening, "SHARED_FROM", 1)
    monkeypatch.setattr(small, "MOST_DETERMINANTS", 0)


@pytest.mark.parametrize("pool", ["gsd", "qeb", "ceo"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("irreps", "reference"), CASES)
def test_landscapes_and_slopes_of_a_pool_that_breaks_the_symmetry(
    route, irreps, reference, kind, pool
):
    n, integrals, trials = len(irreps), integrals_of(irreps, kind), np.array([-2.9, -0.4, 1.3, 2.2])
    ansatz, angles, whole = drawn(irreps, reference, pool, 12)
    whole = whole.take([*range(6), *range(6, len(whole), 1 + len(whole) // 25)])
    state, asked = state_of(ansatz, angles), (Hamiltonian(integrals), ansatz, angles, whole)
    changes = [
        [energy_of(integrals, turned(state, excitation, angle, n)) for angle in trials]
        for excitation in whole
    ] - energy_of(integrals, state)
    expected = np.linalg.solve(harmonics(trials), changes.T).T
    simulator = SectorSimulator(n, reference)
    found, slopes = (simulator.answer(SCREENINGS[r](*asked)).values.mean for r in ("rse", "gb"))
    assert np.abs(found - expected).max() < 1e-10
    assert np.abs(slopes[:, 0] - expected @ [0, 1, 0, 2]).max() < 1e-10


@pytest.mark.parametrize("keep_symmetry", [True, False])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("irreps", "reference"), CASES)
def test_energy_gradient_densities_and_spin(route, irreps, reference, kind, keep_symmetry):
    n, integrals = len(irreps), integrals_of(irreps, kind)
    ansatz, angles, _ = drawn(
        irreps, reference, "ceo" if kind == "4-fold" else "gsd", 14, keep_symmetry
    )
    hamiltonian, simulator = Hamiltonian(integrals), SectorSimulator(n, reference)
    state = state_of(ansatz, angles)
    assert simulator.energy(hamiltonian, ansatz, angles) == pytest.approx(
        energy_of(integrals, state), abs=1e-11
    )
    positions = np.array([13, 2, 7])
    differences = [
        np.diff([energy_of(integrals, state_of(ansatz, angles + s * step)) for s in (-1, 1)]) / 2e-5
        for step in 1e-5 * np.eye(14)[positions]
    ]
    gradient = simulator.answer(Gradient(hamiltonian, ansatz, angles, positions)).values.mean
    assert np.abs(gradient - differences).max() < 1e-7
    other = integrals_of((0,) * n, kind, seed=1)
    densities = simulator.answer(Densities(hamiltonian, ansatz, angles, (0,) * n)).values.mean
    assert other.packed @ densities[:, 0] == pytest.approx(energy_of(other, state), abs=1e-11)
    electrons = tuple(map(len, reference))
    alpha, beta = (cistring.make_strings(range(n), count) for count in electrons)
    matrix = state[alpha[:, None] | beta << n]
    assert np.abs(simulator.state(ansatz, angles) - matrix).max() < 1e-13
    assert np.abs(small.small_state(ansatz, angles) - matrix).max() < 1e-13
    assert simulator.spin_squared(ansatz, angles) == pytest.approx(
        spin_op.spin_square0(matrix, n, electrons)[0], abs=1e-11
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("irreps", "reference"), CASES)
def test_a_small_block_under_fixed_orbitals_goes_by_its_matrix(irreps, reference, kind):
    first, second = (Hamiltonian(integrals_of(irreps, kind, seed)) for seed in (0, 1))
    simulator = SectorSimulator(len(irreps), reference, first)
    for length, keep_symmetry in ((2, True), (14, True), (14, False)):
        ansatz, angles, pool = drawn(irreps, reference, "gsd", length, keep_symmetry)
        for hamiltonian in (first, second):
            assert simulator.energy(hamiltonian, ansatz, angles) == pytest.approx(
                energy_of(hamiltonian.integrals, state_of(ansatz, angles)), abs=1e-11
            )
        asked, by_rows = (second, ansatz, angles), SectorSimulator(len(irreps), reference)
        for question in (Gradient(*asked, np.arange(length)), SCREENINGS["rse"](*asked, pool)):
            found, expected = (each.answer(question).values.mean for each in (simulator, by_rows))
            assert np.abs(found - expected).max() < 1e-11


@pytest.mark.slow
def test_a_run_on_aer_needs_none_of_the_kernels(monkeypatch):
    monkeypatch.setattr("qrse.simulators.sector.simulator.labels_of", None)
    result = qrse.adapt(molecule("lih"), max_operators=1)
    assert "Energy" in str(result)
    assert result.spin_squared == pytest.approx(0, abs=1e-12)


def test_a_screening_that_is_billed_in_parts_is_computed_once(monkeypatch):
    irreps, reference = CASES[0]
    hamiltonian, computed = Hamiltonian(integrals_of(irreps, "8-fold")), []
    ansatz, angles, pool = drawn(irreps, reference, "gsd", 9)
    questions = [
        SCREENINGS[rule](hamiltonian, ansatz, scale * angles, pool)
        for rule, scale in (("rse", 1), ("gb", 1), ("gb", 2))
    ]
    meter, values = Meter(SectorSimulator(5, reference)), screening.PoolScreening.values
    whole = [meter.ask(question, SELECTION).mean for question in questions]
    monkeypatch.setattr(screenings, "_STRINGS_A_CALL", 100 * hamiltonian.size)
    monkeypatch.setattr(
        screening.PoolScreening, "values", lambda s: computed.append(1) or values(s)
    )
    for question, expected in zip(questions, whole, strict=True):
        assert len(question.parts()) > 5
        assert np.array_equal(meter.ask(question, SELECTION).mean, expected)
    assert len(computed) == 3


@pytest.mark.parametrize("length", [6, 150])
def test_a_block_of_many_tiles_against_pyscf(length):
    irreps, reference = (0, 1, 0, 1, 0, 1, 0, 1, 0), ((0, 1, 2, 3), (0, 1, 2, 3))
    integrals = integrals_of(irreps, "8-fold")
    ansatz, angles, pool = drawn(irreps, reference, "sd", length)
    hamiltonian, simulator = Hamiltonian(integrals), SectorSimulator(9, reference)
    absorbed = direct_spin1.absorb_h1e(integrals.one, integrals.two, 9, (4, 4), 0.5)

    def energy(ansatz, angles):
        state = simulator.state(ansatz, angles)
        return np.vdot(state, direct_spin1.contract_2e(absorbed, state, 9, (4, 4))) + 0.3

    present = simulator.energy(hamiltonian, ansatz, angles)
    assert present == pytest.approx(energy(ansatz, angles), abs=1e-10)
    values = simulator.answer(SCREENINGS["rse"](hamiltonian, ansatz, angles, pool)).values.mean
    for row in range(0, len(pool), 37):
        longer = ansatz.plus(pool.items[row]), np.append(angles, 0.9)
        assert present + values[row] @ harmonics(np.array(0.9)) == pytest.approx(
            energy(*longer), abs=1e-10
        )


def test_only_the_block_is_stored_and_only_what_is_reached():
    problem = molecule("N 0 0 0; N 0 0 1.1", basis="6-31g", frozen_core=True)
    pool = symmetric(build_pool("sd", 16, problem.reference), orbital_labels(problem.integrals))
    operator, masks = wavefunction.SectorHamiltonian(problem.integrals), pool.masks[-3:]
    irreps = wavefunction.labels_of(operator.symmetries, masks)
    layout = wavefunction.AmplitudeLayout(irreps, 0b11111 << 16 | 0b11111, masks)
    assert layout.block.rows[-1] == pytest.approx(4368**2 / 8, rel=0.01)
    assert 1 < layout.plan.size <= 8


def test_a_model_with_more_symmetries_than_are_used(route):
    irreps, reference = tuple(1 << k for k in range(6)), ((0, 1, 2), (0, 1, 2))
    integrals = integrals_of(irreps, "8-fold")
    ansatz, angles, _ = drawn(irreps, reference, "gsd", 25)
    simulator = SectorSimulator(6, reference)
    state, energy = (
        simulator.state(ansatz, angles),
        simulator.energy(Hamiltonian(integrals), ansatz, angles),
    )
    assert np.count_nonzero(state) > 10
    expected = direct_spin1.energy(integrals.one, integrals.two, state, 6, (3, 3)) + 0.3
    assert energy == pytest.approx(expected, abs=1e-11)


def test_no_bit_depends_on_threads_on_earlier_questions_or_on_pickling(route, monkeypatch):
    irreps, reference = CASES[1]
    hamiltonian = Hamiltonian(integrals_of(irreps, "8-fold"))
    ansatz, angles, pool = drawn(irreps, reference, "gsd", 15)
    question = SCREENINGS["rse"](hamiltonian, ansatz, angles, pool)
    fresh = SectorSimulator(5, reference, hamiltonian).answer(question).values.mean
    used = SectorSimulator(5, reference, Hamiltonian(integrals_of((0,) * 5, "4-fold")))
    used.energy(hamiltonian, replace(ansatz, reference=((0, 1, 2), (0, 4))), angles)
    used.energy(hamiltonian, ansatz, angles)
    monkeypatch.setattr(machine, "threads", lambda: 3)
    assert np.array_equal(used.answer(question).values.mean, fresh)
    with machine.using_cluster(lambda f, items: (pickle.loads(pickle.dumps(f))(i) for i in items)):
        assert np.array_equal(used.answer(question).values.mean, fresh)


def test_sparse_dense_and_aer_build_the_same_ansatz_with_the_same_ledger(monkeypatch):
    problem, options = molecule(H6), {"model": "lean", "max_operators": 8}
    results = [qrse.adapt(problem, backend="aer", **options)]
    monkeypatch.setattr(wavefunction, "ALWAYS_SPARSE", 0)
    for share in (0.0, 1.0):
        monkeypatch.setattr(wavefunction, "DENSE_SHARE", share)
        results.append(qrse.adapt(problem, backend="sector", **options))
    for result in results[1:]:
        assert labels(result) == labels(results[0])
        assert result.ledger == results[0].ledger
        assert result.energy == pytest.approx(results[0].energy, abs=1e-10)


def test_a_run_resumed_across_the_change_to_dense_equals_an_unbroken_one(tmp_path, monkeypatch):
    problem, dense_from = molecule("; ".join(f"H 0 0 {k}" for k in range(8))), []
    options, dense_plan = {"model": "lean", "backend": "sector"}, wavefunction.rotations.dense_plan

    def noted(block, reference, masks):
        dense_from.append(len(masks))
        return dense_plan(block, reference, masks)

    monkeypatch.setattr(wavefunction.rotations, "dense_plan", noted)
    unbroken = qrse.adapt(problem, max_operators=45, **options)
    change = min(dense_from)
    assert 5 < change < 40
    for size in (change - 2, change - 1, change, 45):
        resumed = qrse.adapt(
            problem, max_operators=size, output=tmp_path / "run.json", resume=True, **options
        )
    assert resumed.to_json() == unbroken.to_json()


def test_a_size_that_cannot_fit_is_refused_before_any_work():
    with pytest.raises(qrse.InputError, match="--active-space"):
        SectorSimulator(28, (tuple(range(14)),) * 2)
