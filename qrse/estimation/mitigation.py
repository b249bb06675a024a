"""Trained mitigation: a linear fit from noisy readings to exact energies, and its error bar.

The energy is measured in parts y_j. The fit is E = b + Σ w_j y_j. Before the training is seen,
every w_j is expected near 1 / (the share of the signal that survives); the diagonal parts may stray
from that together, so may the others, and so may each alone, by 0.4 as much. This is Bayesian
linear regression, in the manner of Clifford data regression (Czarnik, Arrasmith, Coles and Cincio).

How far they may stray, and how far the truth lies from any line, is judged by how well each
training circuit is predicted when it is left out. That sets the bias in the error bar.

The readings y are noisy, which would flatten the fit. So it is made on estimates of their true
values, y + Cov(y, Σ w y) · K⁻¹r for the residuals r, as in total least squares. Their errors do not
go with those of the residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

LEAST_SIGNAL = 0.1
"""With less of the signal left, the fit would multiply its own errors more than tenfold."""

_ALONE, _MISFIT = 0.4, 0.03
"""Against the parts' common straying: how far each strays alone, and the truth from any line. More
corrects more finely, and passes on more of the training's shot noise."""
_LEAST_NOISE = 0.02
_BEYOND = 3.0
"""The ansatz turns all its angles at once and a training circuit half at most, so it is taken to
lie this many times as far from the line. More covers a bias more surely, with a wider error bar."""
_PASSES = 3
"""The weights and the readings' true values each improve the other."""
_SCALES = np.geomspace([0.1, 0.02], [100.0, 300.0], 15)
"""The factors that are tried on the parts' straying and on the misfit."""
_SCALE_WIDTHS = np.array([1.0, 1.25])
"""Of the belief, before any training, in the logarithms of those factors."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The three variances add up to the energy's."""

    energy: float
    shot_variance: float
    """From the ansatz's own shots."""
    training_variance: float
    """From the training circuits' shots."""
    bias_variance: float
    signal: float
    """The slope of the noisy training energies against the exact ones."""
    weights: np.ndarray
    """For each part, w_j."""
    influences: np.ndarray
    """For each circuit, the change in the energy for a change in its own weighted reading."""
    trusted: bool = True
    signal_error: float = 0.0
    scales: np.ndarray | None = None
    """How far the parts were found to stray, and the truth to lie from any line."""

    @property
    def uncertainty(self) -> float:
        return float(self.shot_variance + self.training_variance + self.bias_variance) ** 0.5


def fitted(
    parts: np.ndarray,
    diagonal: np.ndarray,
    exact: np.ndarray,
    covariances: Callable[[np.ndarray, bool], np.ndarray],
    constant: float = 0.0,
    scales: np.ndarray | None = None,
) -> Fit:
    """The ansatz's energy. Without noise it would be `constant` + the sum of its parts.

    `parts` is circuits × parts: the ansatz, the nearest determinant, then the other training.
    `diagonal` marks the diagonal parts, and `exact` has the energies of all circuits but the first.
    `covariances(w, smooth)` gives each part's covariance with Σ w_j y_j, in the shape of `parts`;
    if `smooth`, in a way that does not follow a circuit's own luck.
    """
    totals, ones = constant + parts.sum(axis=1), np.ones(parts.shape[1])
    covariance = covariances(ones, True)
    signal, error = signal_of(exact, totals[1:], covariance[1:].sum(axis=1))
    if signal + 3 * error < LEAST_SIGNAL or signal < 3 * error:
        bias, own = float(np.mean((totals[1:] - exact) ** 2)), np.eye(len(parts))[0]
        variance = float(covariance[0].sum())
        return Fit(float(totals[0]), variance, 0.0, bias, signal, ones, own, False, error)
    weights, covariance, line = ones / signal, covariance / signal, exact - totals[1:] / signal
    strength = max(abs(1 / signal - 1) - error / signal**2, _LEAST_NOISE)
    # The first slope came from these same circuits, so the fit stays free to choose it again.
    common = 100 * (error / signal**2) ** 2
    for number in range(_PASSES):
        covariance = covariances(weights, True) if number else covariance
        noise = np.maximum(covariance[1:] @ weights, 0.0) + 1e-14
        if not number:
            dual = (line - np.average(line, weights=1 / noise)) / np.maximum(noise, line.var())
        moved = np.vstack([0 * ones, covariance[1:] * dual[:, None]])
        changes = parts + moved - (parts + moved)[1]
        together = np.column_stack([changes[:, kind].sum(axis=1) for kind in (diagonal, ~diagonal)])
        sizes = (changes**2).sum(axis=1)
        straying = together @ together.T + _ALONE**2 * changes @ changes.T
        misfit = np.diag(_MISFIT**2 * (sizes + 0.3 * sizes.mean()))
        models = strength**2 * np.array([straying, misfit])
        free = common * np.outer(changes.sum(axis=1), changes.sum(axis=1))
        residuals = line + moved[1:] @ (weights - 1 / signal)
        if scales is None:
            scales = _left_out_scales(models[:, 1:, 1:], free[1:, 1:] + np.diag(noise), residuals)
        prior = np.tensordot(scales, models, 1) + free
        inverse, level = _inverse_without_level(prior[1:, 1:] + np.diag(noise))
        shares, dual = inverse @ prior[1:, 0] + level, inverse @ residuals
        along = (dual @ together[1:])[np.where(diagonal, 0, 1)]
        weights = 1 / signal + scales[0] * strength**2 * (along + _ALONE**2 * dual @ changes[1:])
        weights += common * dual @ changes[1:].sum(axis=1)
    assert scales is not None
    influences = np.append(1.0, -shares)
    prior[0, 0] += (_BEYOND**2 - 1) * scales[1] * models[1, 0, 0]
    spreads = influences**2 * np.maximum(covariances(weights, False) @ weights, 0.0)
    return Fit(
        float(totals[0] / signal + shares @ residuals),
        float(spreads[0]),
        float(spreads[1:].sum()),
        max(float(influences @ prior @ influences), 0.0),
        signal,
        weights,
        influences,
        signal >= LEAST_SIGNAL,
        error,
        scales,
    )


def signal_of(exact: np.ndarray, noisy: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """The slope of noisy against exact by weighted least squares, and its error from the shots."""
    weights = 1 / (variances + 0.1 * variances.mean() + 1e-18)
    centred = exact - np.average(exact, weights=weights)
    if np.ptp(exact) < 1e-9:  # the angles do not change the energy, so only a shift can be learnt
        return 1.0, 0.0
    lever = weights * centred / (weights @ centred**2)
    return float(lever @ (noisy - noisy.mean())), float(lever**2 @ variances) ** 0.5


def _inverse_without_level(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse once an unknown constant b is allowed for, and the weights that estimate b.
    `covariance` is one matrix or a stack of them."""
    inverse = np.linalg.inv(covariance)
    sums = inverse.sum(axis=-1)
    level = sums / sums.sum(axis=-1, keepdims=True)
    return inverse - sums[..., :, None] * level[..., None, :], level


def _left_out_scales(models: np.ndarray, noise: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The factors on the two `models` that best explain the error made on each circuit when it is
    left out.

    With K⁻¹ the inverse covariance, that error is (K⁻¹r)_t / K⁻¹_tt, and 1 / K⁻¹_tt is expected.
    """
    scales = np.array(list(product(*_SCALES.T)))
    inverses = _inverse_without_level(np.tensordot(scales**2, models, 1) + noise)[0]
    expected = 1 / np.maximum(inverses.diagonal(axis1=1, axis2=2), 1e-300)
    errors = inverses @ residuals * expected
    odds = -0.5 * (errors**2 / expected + np.log(expected)).sum(axis=1)
    odds -= 0.5 * ((np.log(scales) / _SCALE_WIDTHS) ** 2).sum(axis=1)
    return np.exp(2 * np.average(np.log(scales), axis=0, weights=np.exp(odds - odds.max())))
