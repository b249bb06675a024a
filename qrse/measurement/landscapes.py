"""Energy landscapes, one row (a1, b1, a2, b2) each:

    E(θ) − E(0) = a1 (cos θ − 1) + b1 sin θ + a2 (cos 2θ − 1) + b2 sin 2θ

The first two terms come from the fragment H_1 and the last two from H_4.
"""

import numpy as np

from qrse.operators.bits import kernel, routine

SHIFTS = np.pi / 4 * np.array([1.0, -1.0, 3.0, -3.0])
"""The four-shift rule. Its slope has three quarters of the variance that equal spacing gives."""

FLAT = 1e-11
"""Hartree, or hartree a radian. Smaller gains and slopes are rounding error."""

_TIE = 1e-6
_GRID = np.pi * np.linspace(-1, 1, 257)[1:] ** 3  # finest near 0, where most minima lie


def harmonics(angles: np.ndarray) -> np.ndarray:
    """The four terms at each angle, along a new last axis."""
    half, sine = np.sin(angles / 2), np.sin(angles)
    return np.stack((-2 * half**2, sine, -2 * sine**2, np.sin(2 * angles)), axis=-1)


FROM_SHIFTS = np.linalg.solve(harmonics(SHIFTS), np.column_stack((np.eye(4), -np.ones(4))))
"""Turns the energies at the four shifts and at 0 into a landscape."""

SLOPE = np.array([0.0, 1.0, 0.0, 2.0])
"""Turns a landscape into dE/dθ at 0."""


def changes(landscapes: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """E(θ) − E(0), for a row of angles a landscape."""
    return np.einsum("ijk,ik->ij", harmonics(angles), landscapes)


def derivatives(landscapes: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and curvatures, for a row of angles a landscape."""
    a1, b1, a2, b2 = landscapes.T[:, :, None]
    first = (b1 + 1j * a1) * np.exp(1j * angles)
    second = 2 * (b2 + 1j * a2) * np.exp(2j * angles)
    return (first + second).real, -(first + 2 * second).imag


def tied(scores: np.ndarray) -> np.ndarray:
    """Along the last axis, the scores that only rounding error keeps from being the highest."""
    best = scores.max(axis=-1, keepdims=True)
    return scores >= best - FLAT - _TIE * np.abs(best)


def _stationary(landscapes: np.ndarray) -> np.ndarray:
    """Four angles a landscape, every stationary one among them."""
    angles = np.angle(_roots(landscapes))
    for _ in range(2):
        slope, curvature = derivatives(landscapes, angles)
        near = np.abs(slope) < 1e-3 * curvature
        angles = angles - np.divide(slope, curvature, out=np.zeros_like(slope), where=near)
    return np.where(np.abs(angles) > np.pi - 1e-9, np.pi, angles)


@kernel
def _roots(landscapes: np.ndarray) -> np.ndarray:
    """With z = exp(iθ) the slope is Re(a z + b z²), which is 0 where b z⁴ + a z³ + a* z + b* is."""
    roots = np.empty((len(landscapes), 4), np.complex128)
    for row in range(len(landscapes)):
        a1, b1, a2, b2 = landscapes[row]
        size = max(abs(a1), abs(b1), abs(a2), abs(b2))
        a, b = complex(b1 / size, a1 / size), complex(2 * b2 / size, 2 * a2 / size)
        # Without H_4 the quartic loses its leading term. A tiny one keeps the roots, and Newton's
        # method then removes its trace.
        _quartic_roots(a, b if abs(b) >= 1e-7 else 1e-7 + 0j, roots[row])
    return roots


@routine
def _quartic_roots(a: complex, b: complex, roots: np.ndarray) -> None:
    """By Aberth's method. A companion matrix's eigenvalues take ten times as long."""
    reach = max(1.0, abs(a) / abs(b))
    roots[0], roots[1] = (0.8 + 0.5j) / reach, -0.4 + 1.0j
    roots[2], roots[3] = (-0.9 - 0.6j) * reach, 0.5 - 0.7j
    for _ in range(100):
        moved = False
        for k in range(4):
            z, pull = roots[k], 0j
            value = ((b * z + a) * z * z + a.conjugate()) * z + b.conjugate()
            for other in range(4):
                pull += _inverse(z - roots[other])
            step = value * _inverse((4 * b * z + 3 * a) * z * z + a.conjugate() - value * pull)
            roots[k] = z - step
            moved |= (step * step.conjugate()).real > 1e-22 * (z * z.conjugate()).real
        if not moved:
            return


@routine
def _inverse(z: complex) -> complex:
    """1 / z, or 0 for 0."""
    return z.conjugate() * (1 / max(z.real**2 + z.imag**2, 1e-300))


def minima(landscapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each landscape's global minimum, as an angle and a gain.

    Of equal minima the one nearest to 0 wins, then the positive one. A flat landscape gives 0.
    """
    candidates = np.zeros((len(landscapes), 5))
    alive = np.abs(landscapes).max(axis=1) > FLAT / 8
    candidates[alive, 1:] = _stationary(landscapes[alive])
    gains = -changes(landscapes, candidates)
    distance = np.where(tied(gains), np.abs(candidates) - 1e-6 * candidates, np.inf)
    rows, chosen = np.arange(len(landscapes)), distance.argmin(axis=1)
    return candidates[rows, chosen], gains[rows, chosen]


def cautious_minima(
    landscapes: np.ndarray, covariance: np.ndarray, sigmas: float
) -> tuple[np.ndarray, np.ndarray]:
    """For noisy landscapes: the gain that is sure by that many `sigmas`, and its valley's floor.

    Noise grows with the angle, so the plain minimum of a flat landscape is far out and looks deep.
    """
    terms = harmonics(_GRID)
    variance = np.einsum("gi,nij,gj->ng", terms, covariance, terms, optimize=True)
    sure = -landscapes @ terms.T - sigmas * np.sqrt(np.maximum(variance, 0))
    gains, guesses = sure.max(axis=1), _GRID[sure.argmax(axis=1)]
    angles, alive = np.zeros(len(landscapes)), (gains > FLAT) & landscapes.any(axis=1)
    roots = _stationary(landscapes[alive])
    lower = changes(landscapes[alive], roots) <= changes(landscapes[alive], guesses[alive, None])
    distance = np.where(lower, 1 - np.cos(roots - guesses[alive, None]), np.inf)
    nearest = roots[np.arange(len(roots)), distance.argmin(axis=1)]
    angles[alive] = np.where(lower.any(axis=1), nearest, guesses[alive])
    return angles, np.where(gains > FLAT, gains, 0.0)
