"""Splitting an observable's coefficients over overlapping groups, and its shots among them.

Group g has the covariance matrix C_g and the share n_g of the shots. The unbiased split with the
least variance gives it the coefficients n_g C_g⁻¹ y_g, where y solves (Σ_g n_g C_g⁻¹) y = c and y_g
is y on the group's strings. Alternating that with n_g ∝ σ_g is the iterative coefficient splitting
of Yen, Ganeshram and Izmaylov (arXiv:2201.01471), here as one equation in the strings alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qrse.operators.bits import kernel, vectorised

_LEAST_SHARE = 1e-6
_OVERSHOOT = 1.7
_MOST_STEPS = 60
_TOLERANCE = 1e-4


class Group(NamedTuple):
    """Positions of commuting strings, their covariance in one shot, and its inverse."""

    members: np.ndarray
    covariance: np.ndarray
    inverse: np.ndarray


class Split(NamedTuple):
    coefficients: np.ndarray
    """For the members of all groups in a row. Each string's add up to its own."""
    deviations: np.ndarray
    """Of one shot of each group."""
    shares: np.ndarray
    """Of the shots, for each group."""
    prices: np.ndarray
    """y: how much the variance would fall if each string were better known."""


def best_split(
    groups: Sequence[Group],
    coefficients: np.ndarray,
    shares: np.ndarray,
    prices: np.ndarray,
    passes: int,
) -> Split:
    """Improve on `shares` and `prices`. However few the `passes`, the coefficients add up."""
    members = np.concatenate([group.members for group in groups])
    sizes = [len(group.members) for group in groups]
    start, owner = np.cumsum([0, *sizes]), np.repeat(np.arange(len(groups)), sizes)
    covariances = np.concatenate([group.covariance.ravel() for group in groups])
    inverses = np.concatenate([group.inverse.ravel() for group in groups])
    diagonal = np.concatenate([group.inverse.diagonal() for group in groups])
    prices = prices.copy()
    for left in reversed(range(passes)):
        weights = shares[owner]
        portions = weights * diagonal
        portions /= np.bincount(members, portions)[members]
        _solve(members, start, covariances, inverses, weights, portions, coefficients, prices)
        parts = weights * _blockwise(inverses, start, prices[members])
        parts += portions * (coefficients - np.bincount(members, parts))[members]
        deviations = np.sqrt(np.bincount(owner, parts * _blockwise(covariances, start, parts)))
        shares = shares * (deviations / deviations.sum() / shares) ** (_OVERSHOOT if left else 1)
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
    return Split(parts, deviations, shares, prices)


@vectorised
def _blockwise(blocks: np.ndarray, start: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A block-diagonal matrix, stored block after block, times a vector."""
    product, at = np.empty(len(vector)), 0
    for group in range(len(start) - 1):
        part = vector[start[group] : start[group + 1]]
        for row in range(start[group], start[group + 1]):
            entries, total = blocks[at : at + len(part)], 0.0
            for k in range(len(part)):
                total += entries[k] * part[k]
            product[row], at = total, at + len(part)
    return product


@kernel
def _summed(members: np.ndarray, values: np.ndarray, strings: int) -> np.ndarray:
    sums = np.zeros(strings)
    for k in range(len(members)):
        sums[members[k]] += values[k]
    return sums


@kernel
def _solve(
    members: np.ndarray,
    start: np.ndarray,
    covariances: np.ndarray,
    inverses: np.ndarray,
    weights: np.ndarray,
    portions: np.ndarray,
    coefficients: np.ndarray,
    prices: np.ndarray,
) -> None:
    """Conjugate gradients for `prices`, in place.

    The preconditioner deals the residual out by `portions` and solves each group alone, so the
    squared `misfit` is the variance that dealing it out adds.
    """
    size = len(prices)
    parts = weights * _blockwise(inverses, start, prices[members])
    residual = coefficients - _summed(members, parts, size)
    direction, previous = np.zeros(size), np.inf
    for _ in range(_MOST_STEPS):
        alone = _blockwise(covariances, start, portions * residual[members])
        guess = _summed(members, portions * alone / weights, size)
        misfit = np.sum(guess * residual)
        if misfit <= _TOLERANCE * abs(np.sum(prices * coefficients)):
            break
        direction, previous = guess + misfit / previous * direction, misfit
        image = _summed(members, weights * _blockwise(inverses, start, direction[members]), size)
        step = misfit / np.sum(direction * image)
        prices += step * direction
        residual -= step * image
