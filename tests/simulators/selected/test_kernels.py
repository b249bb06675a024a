"""The selected space's kernels, against matrices, PySCF and finite differences."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm

from qrse.chemistry.properties import density_matrices
from qrse.circuits.ansatz import Ansatz
from qrse.measurement.landscapes import SLOPE
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.pools import build_pool
from qrse.simulators.sector.small import small_state
from qrse.simulators.selected import connections, wavefunction
from qrse.simulators.selected.circuit_state import circuit_state
from qrse.simulators.selected.heat_bath import SelectedState
from qrse.simulators.selected.pairs import PairHamiltonian, SpinOrbitalPairs
from qrse.simulators.selected.screening import landscapes
from qrse.simulators.selected.space import heaviest, summed
from qrse.simulators.selected.wavefunction import SelectedCircuit, SelectedWavefunction
from tests.support import hamiltonians, matrices

SHAPES = [(4, (2, 2)), (4, (3, 1)), (4, (2, 0)), (3, (3, 1))]


def drawn(size, electrons, pool="gsd", length=12, seed=0):
    rng, reference = np.random.default_rng(seed), tuple(tuple(range(n)) for n in electrons)
    generators = build_pool(pool, size, reference)
    operators = tuple(generators.items[k] for k in rng.integers(len(generators), size=length))
    return Ansatz(size, reference, operators), rng.uniform(-1, 1, length), generators


def selected_for(integrals, ansatz, *sizes):
    pairs = SpinOrbitalPairs(np.zeros(integrals.size, int))
    operator = PairHamiltonian(integrals, pairs, ansatz.reference_mask.bit_count())
    state = SelectedState.of_determinant(operator, ansatz.reference_mask)
    for size in sizes:
        state = state.grown(size)
    return state


@pytest.mark.parametrize("kind", hamiltonians.KINDS)
@pytest.mark.parametrize(("size", "electrons"), SHAPES[:3])
def test_the_hamiltonian_in_a_part_of_the_space_is_the_matrix(kind, size, electrons, monkeypatch):
    monkeypatch.setattr(connections, "_LEAST_CHUNK", 10)
    monkeypatch.setattr(connections, "_CHUNK_A_DETERMINANT", 1)
    integrals = hamiltonians.random_integrals(kind, size)
    state = selected_for(integrals, drawn(size, electrons)[0], 5, 14)
    masks = state.space.masks
    expected = hamiltonians.matrix(integrals)[np.ix_(masks, masks)] - 0.7 * np.eye(len(masks))
    assert np.array([state.image(unit) for unit in np.eye(len(masks))]) == pytest.approx(expected)
    assert state.energy == pytest.approx(np.linalg.eigvalsh(expected)[0], abs=1e-5)
    vector, copy = np.arange(len(masks)) / 7, pickle.loads(pickle.dumps(state.connections))
    image = copy.image(pickle.loads(pickle.dumps(state.hamiltonian)), vector)
    assert np.array_equal(image, state.connections.image(state.hamiltonian, vector))


def test_remnants_with_many_members_take_the_dense_way():
    from pyscf.fci import direct_spin1

    integrals, ansatz = hamiltonians.random_integrals("8-fold", 7), drawn(7, (2, 2))[0]
    state = selected_for(integrals, ansatz, 200, 441, 441)
    masks = state.space.masks
    assert len(masks) == 441
    order, vector = np.lexsort((masks >> 7, masks & 127)), np.random.default_rng(0).normal(size=441)
    absorbed = direct_spin1.absorb_h1e(integrals.one, integrals.two, 7, (2, 2), 0.5)
    expected = direct_spin1.contract_2e(absorbed, vector[order].reshape(21, 21), 7, (2, 2))
    assert state.image(vector)[order] == pytest.approx(expected.ravel())


def test_the_first_selection_takes_the_largest_second_order_energies():
    integrals, ansatz = hamiltonians.random_integrals("unrestricted", 4), drawn(4, (2, 2))[0]
    matrix, start = hamiltonians.matrix(integrals), ansatz.reference_mask
    half_gaps = np.abs(matrix.diagonal() - matrix[start, start]) / 2
    gains = np.hypot(half_gaps, matrix[start]) - half_gaps
    gains[start] = np.inf
    found = selected_for(integrals, ansatz, 15).space.masks
    assert set(found) == set(np.argsort(-gains)[:15])


@pytest.mark.parametrize("pool", ["gsd", "ceo"])
@pytest.mark.parametrize("determinants", [12, 36])
def test_each_rotation_is_projected_onto_the_space(pool, determinants):
    integrals, (ansatz, angles, _) = (
        hamiltonians.random_integrals("8-fold", 4),
        drawn(4, (2, 2), pool),
    )
    state = selected_for(integrals, ansatz, 10, determinants, determinants)
    inside, vector = np.ix_(*[state.space.masks] * 2), state.space.vector_of(ansatz.reference_mask)
    for excitation, angle in zip(ansatz.operators, angles, strict=True):
        vector = expm(angle * matrices.generator(excitation, 8).toarray())[inside] @ vector
    wave, kept = SelectedWavefunction(SelectedCircuit(state, ansatz), angles), vector @ vector
    assert wave.lost == pytest.approx(1 - kept, abs=1e-12)
    assert (wave.lost > 1e-5) == (determinants < 36)
    energy = vector @ hamiltonians.matrix(integrals)[inside] @ vector / kept
    assert wave.energy() == pytest.approx(energy + wave.price * (1 - kept))


@pytest.mark.parametrize("leaks", [1, 1024])
def test_the_gradient_is_that_of_the_charged_energy(leaks, monkeypatch):
    monkeypatch.setattr(wavefunction, "_LEAKS", leaks)
    integrals, (ansatz, angles, _) = (
        hamiltonians.random_integrals("4-fold", 5),
        drawn(5, (3, 2), length=70),
    )
    circuit, angles = SelectedCircuit(selected_for(integrals, ansatz, 20, 60), ansatz), angles / 3
    assert circuit.unlisted.any() == (leaks == 1)
    angles[40] = np.pi / 2  # which leaves nothing of a leak
    slopes = [
        (
            SelectedWavefunction(circuit, angles + shift).energy()
            - SelectedWavefunction(circuit, angles - shift).energy()
        )
        / 2e-6
        for shift in 1e-6 * np.eye(len(angles))
    ]
    assert SelectedWavefunction(circuit, angles).gradient() == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize("kind", hamiltonians.KINDS)
def test_landscapes_have_the_true_slope_and_the_diagonals_curvature(kind):
    integrals, (ansatz, angles, pool) = hamiltonians.random_integrals(kind, 4), drawn(4, (2, 2))
    state = selected_for(integrals, ansatz, 27, 36, 36)
    values = landscapes(SelectedWavefunction(SelectedCircuit(state, ansatz), angles), pool)
    matrix, vector = hamiltonians.matrix(integrals), matrices.state(ansatz, angles)
    turned = np.array([matrices.generator(excitation, 8) @ vector for excitation in pool])
    assert values @ SLOPE == pytest.approx(2 * turned @ matrix @ vector, abs=1e-10)
    gaps = matrix.diagonal() - vector @ matrix @ vector
    assert -4 * values[:, 2] == pytest.approx(2 * turned**2 @ gaps, abs=1e-10)


@pytest.mark.parametrize("pool", ["gsd", "qeb", "ceo"])
@pytest.mark.parametrize(("size", "electrons"), SHAPES)
def test_with_room_the_circuits_own_space_holds_its_whole_state(pool, size, electrons):
    ansatz, angles, _ = drawn(size, electrons, pool, length=20)
    found, expected = circuit_state(ansatz, angles, 1000), matrices.state(ansatz, angles)
    assert found.lost < 1e-10
    assert found.amplitudes == pytest.approx(expected[found.masks], abs=1e-10)
    one, two = density_matrices(small_state(ansatz, angles), size, ansatz.reference, 2)
    assert found.density_matrices()[0] == pytest.approx(one, abs=1e-10)
    assert found.density_matrices()[1] == pytest.approx(two, abs=1e-10)


def test_a_circuits_own_space_keeps_nearly_the_best_determinants():
    ansatz, angles, _ = drawn(7, (3, 3), length=300)
    whole = small_state(ansatz, angles / 8).ravel() ** 2
    found = circuit_state(ansatz, angles / 8, 300)
    least = 1 - np.sort(whole)[-300:].sum()
    assert len(found.masks) == 300
    assert least / 2 < found.lost < 3 * least


def test_sixty_qubits_need_no_list_of_strings():
    ansatz = Ansatz(30, (tuple(range(15)),) * 2)
    pair = build_pool("sd", 2, ((0,), (0,))).items[-1]
    ansatz = ansatz.plus(type(pair)((14, 44), (29, 59)))
    found = circuit_state(ansatz, np.array([0.3]), 1000)
    one, _ = found.density_matrices()
    assert one[:, 29, 29] == pytest.approx([np.sin(0.3) ** 2] * 2)
    integrals = hamiltonians.random_integrals("8-fold", 30)
    assert circuit_state(ansatz, np.zeros(1), 10).expectation(
        Hamiltonian(integrals)
    ) == pytest.approx(integrals.determinant_energy(ansatz.reference))


def test_sums_and_choices_over_determinants():
    masks, values = summed(
        [(np.array([5, 3, 5]), np.ones(3)), (np.array([3, 9]), np.array([-1.0, 4]))]
    )
    assert dict(zip(masks.tolist(), values.tolist(), strict=True)) == {5: 2, 3: 0, 9: 4}
    assert heaviest(np.array([1.0, 2, 1, 3, 1]), 3).tolist() == [0, 1, 3]
