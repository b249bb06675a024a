from itertools import product

import numpy as np
import pytest

from qrse.measurement import landscapes

GRID = np.linspace(-np.pi, np.pi, 20001)


def test_minima_against_a_fine_grid_over_many_scales():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, 4)) * 10.0 ** rng.uniform(-9, 1, size=(600, 4))
    rows[rng.random(rows.shape) < 0.25] = 0.0
    angles, gains = landscapes.minima(rows)
    best = -(rows @ landscapes.harmonics(GRID).T).min(axis=1)
    assert np.all(gains >= best * (1 - 2e-6) - 2e-11)
    assert np.allclose(landscapes.changes(rows, angles[:, None])[:, 0], -gains, atol=1e-15)


def test_minima_of_round_numbers_whose_roots_coincide_against_numpys_roots():
    rows = np.array(list(product([-4, -1, 0, 0.5, 1, 2], repeat=4)))
    gains = landscapes.minima(rows)[1]
    for (a1, b1, a2, b2), gain in zip(rows, gains, strict=True):
        first, second = b1 + 1j * a1, 2 * (b2 + 1j * a2)
        angles = np.angle(np.roots([second, first, 0, first.conjugate(), second.conjugate()]))
        best = -(landscapes.harmonics(angles) @ [a1, b1, a2, b2]).min(initial=0)
        assert gain == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize(
    ("row", "angle", "gain"),
    [
        ((0, 0, 0, 0), 0, 0),
        ((1e-15, -2e-15, 3e-15, 1e-15), 0, 0),
        ((-1, 0, 0, 0), 0, 0),
        ((1, 0, 0, 0), np.pi, 2),
        ((0, 1, 0, 0), -np.pi / 2, 1),
        ((0, 0, 1, 0), np.pi / 2, 2),
        ((1e-14, 1e-14, 1, 0), np.pi / 2, 2),
        ((1e-14, 0, 0, 1), -np.pi / 4, 1),
        ((0, 0, -1, 0), 0, 0),
        ((-4, 0, 1, 0), 0, 0),
        ((-1, 1e-4, 0, 0), -1e-4, 5e-9),
    ],
)
def test_flat_and_degenerate_landscapes(row, angle, gain):
    angles, gains = landscapes.minima(np.array([row], dtype=float))
    assert angles[0] == pytest.approx(angle, abs=1e-9)
    assert gains[0] == pytest.approx(gain, abs=1e-12)


def test_caution_ignores_a_deep_minimum_made_of_noise():
    rows = np.array([[0.01, 0, 0, 0], [-1.0, 0.05, 0, 0]])
    angles, gains = landscapes.cautious_minima(rows, np.tile(1e-4 * np.eye(4), (2, 1, 1)), 2.0)
    assert landscapes.minima(rows)[1].argmax() == 0
    assert (angles[0], gains[0]) == (0, 0)
    assert gains[1] > 0
    assert angles[1] == pytest.approx(-np.arctan(0.05))


def test_hope_for_a_flat_landscape_is_all_noise():
    angles, gains = landscapes.cautious_minima(
        np.zeros((1, 4)), np.diag([1.0, 0, 0, 0])[None], -1.0
    )
    assert (angles[0], gains[0]) == pytest.approx((0, 2))


def test_the_shifts_give_a_quieter_slope_than_equal_spacing():
    even = landscapes.harmonics(2 * np.pi / 5 * np.arange(1, 5))
    from_even = np.linalg.solve(even, np.column_stack((np.eye(4), -np.ones(4))))
    ours, theirs = (
        np.sum((landscapes.SLOPE @ m) ** 2) for m in (landscapes.FROM_SHIFTS, from_even)
    )
    assert ours / theirs == pytest.approx(0.75)
