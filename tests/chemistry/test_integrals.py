import numpy as np
import pytest
from pyscf import ao2mo
from scipy.linalg import expm
from scipy.stats import ortho_group

from qrse.chemistry import reference
from qrse.chemistry.integrals import Integrals, packed_positions
from qrse.chemistry.symmetry import orbital_labels
from tests.support.hamiltonians import KINDS, matrix, random_integrals, sector, spectrum


@pytest.mark.parametrize(("kind", "count"), [("8-fold", 28), ("4-fold", 34), ("unrestricted", 91)])
def test_packing_keeps_each_distinct_integral_once(kind, count):
    integrals = random_integrals(kind, 3)
    assert len(integrals.packed) == len(set(integrals.packed.round(12))) == count
    back = Integrals.unpack(3, integrals.packed, kind)
    assert np.allclose(back.one, integrals.one) and np.allclose(back.two, integrals.two)


def test_the_stored_orders_never_change():
    integrals = random_integrals("8-fold", 4)
    assert np.allclose(integrals.packed[11:], ao2mo.restore(8, integrals.two, 4))
    fourfold = packed_positions(2, "4-fold")[1].ravel().tolist()
    assert fourfold == [4, 5, 5, 6, 5, 7, 8, 9, 5, 8, 7, 9, 6, 9, 9, 10]
    one, two = packed_positions(2, "unrestricted")
    assert one.ravel().tolist() == [1, 2, 2, 3, 4, 5, 5, 6]
    assert two[:, 1, 1, 0, 0].tolist() == [10, 19, 25] and two[1, 0, 0, 1, 1] == 15


@pytest.mark.parametrize("kind", KINDS)
def test_rotation_keeps_the_spectrum_and_the_symmetry(kind):
    integrals = random_integrals(kind, 3)
    rotated = integrals.rotated(ortho_group.rvs(3, random_state=0))
    assert np.allclose(rotated.tidied().two, rotated.two)
    assert spectrum(rotated, (2, 1)) == pytest.approx(spectrum(integrals, (2, 1)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_orbital_gradient_against_finite_differences(kind):
    integrals, densities = random_integrals(kind, 3), random_integrals(kind, 3, seed=1)
    step = np.random.default_rng(0).normal(size=(3, 3))

    def energy(length):
        new = integrals.rotated(expm(length * step))
        return np.vdot(new.one, densities.one) + np.vdot(new.two, densities.two)

    slope = np.vdot(integrals.orbital_gradient(densities), step)
    assert slope == pytest.approx((energy(1e-5) - energy(-1e-5)) / 2e-5, rel=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_folding_is_the_block_with_the_core_filled(kind):
    integrals = random_integrals(kind, 4)
    states = np.arange(256)
    inside = (states & 0b1001_1001) == 0b0001_0001
    block = matrix(integrals)[np.ix_(inside, inside)]
    folded = matrix(integrals.folded([0], [2, 1]))
    assert np.linalg.eigvalsh(folded) == pytest.approx(np.linalg.eigvalsh(block))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("listed", [10**6, 0])
def test_the_lowest_determinant(kind, listed, monkeypatch):
    monkeypatch.setattr(reference, "_EXHAUSTIVE", listed)
    integrals = random_integrals(kind, 3)
    occupied = reference.lowest_determinant(integrals.spin_blocks, (2, 1))
    lowest = sector(integrals, (2, 1)).diagonal().min()
    assert integrals.determinant_energy(occupied) == pytest.approx(lowest)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sum_has_the_more_general_kind(kind):
    first, second = random_integrals("8-fold", 2), random_integrals(kind, 2, seed=1)
    assert (first + second).kind == (second + first).kind == kind
    assert np.allclose(matrix(first + second), matrix(first) + matrix(second))
    assert second.simplest().kind == kind
    assert orbital_labels(second).tolist() == [2, 2]


def test_equal_spins_become_restricted_even_without_self_interaction():
    plain = random_integrals("8-fold", 2)
    like = plain.two.copy()
    like[0, 0, 0, 0] = 0
    both = Integrals(0.7, np.array([plain.one] * 2), np.array([like, plain.two, like]), KINDS[2])
    assert np.array_equal(both.simplest().packed, plain.packed)
