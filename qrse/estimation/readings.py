"""The counts of one energy as readings of its parts, and the copies' readings as one estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qrse.circuits.register import signs
from qrse.estimation.mitigation import Fit, fitted, signal_of
from qrse.estimation.parts import Parts
from qrse.estimation.tally import damping

_DENSE_OUTCOMES = 1024
_UNSEEN = 4.0
"""Random outcomes that are added to a variance, since a few shots can all agree by luck. More
cover rare outcomes more often, and widen the error bar."""
_OWN_VARIANCE_SHOTS = 20_000
"""With fewer shots, a training circuit or copy is weighted by the variance of all. Its own would
favour those that missed a rare outcome, and shift the energy by about that outcome's over this."""


class _BasisReading(NamedTuple):
    columns: np.ndarray
    """The parts that the basis reads."""
    masks: np.ndarray
    weights: np.ndarray
    """Those parts × masks."""
    parities: np.ndarray
    """Circuits × masks: their means, with the readout's damping divided out."""
    frequencies: Any
    """Circuits × outcomes, dense or sparse."""
    values: np.ndarray
    """Outcomes × those parts."""
    means: np.ndarray


class PartReadings:
    """One copy's readings of the first `circuits`, from its counts (bases · circuits × 2^n).

    One circuit alone has one part: the plain energy. `contrast` is each qubit's, and `scatter` its
    relative variance for one shot of the calibration.
    """

    def __init__(
        self, parts: Parts, counts: Any, circuits: int, contrast: np.ndarray, scatter: np.ndarray
    ) -> None:
        self._bases, self._scatter, self._drawn = [], scatter, counts.dtype.kind == "i"
        self.means = np.zeros((circuits, len(parts.diagonal) if circuits > 1 else 1))
        if sparse.issparse(counts) and counts.shape[1] <= _DENSE_OUTCOMES:
            counts = counts.toarray()
        stride, outcomes = counts.shape[0] // len(parts.readouts), None
        for number, readout in enumerate(parts.readouts):
            own = counts[number * stride : number * stride + circuits]
            outcomes = np.unique(own.indices) if sparse.issparse(own) else np.arange(own.shape[1])
            frequencies = own[:, outcomes] * (1 / own.sum(axis=1)[:, None])
            columns, weights = readout.parts, readout.weights
            if circuits == 1:
                columns, weights = np.zeros(1, dtype=int), readout.plain[None]
            table = signs(outcomes[:, None] & readout.masks) / damping(readout.masks, contrast)
            parities, values = frequencies @ table, table @ weights.T
            self.means[:, columns] += (means := parities @ weights.T)
            self._bases.append(
                _BasisReading(columns, readout.masks, weights, parities, frequencies, values, means)
            )

    def noise(
        self, w: np.ndarray, shots: np.ndarray, copies: float, smooth: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of each part's mean with Σ w_j y_j (circuits × parts), and the variance
        of that sum in one shot (circuits × bases), as if each setting had had those `shots`."""
        total, variances = np.zeros_like(self.means), np.empty(shots.shape)
        for number, (basis, n) in enumerate(zip(self._bases, shots.T, strict=True)):
            own, values, means = w[basis.columns], basis.values, basis.means
            one = basis.frequencies @ (values * (values @ own)[:, None])
            one -= means * (means @ own)[:, None]
            one *= (n / (n - self._drawn))[:, None]
            varying = basis.weights * (basis.masks != 0)
            offsets = basis.parities @ varying.T  # of the means from a random outcome's
            unseen = varying @ (own @ varying) + offsets * (offsets @ own)[:, None]
            one[0] += _UNSEEN * unseen[0] / (copies * n[0])
            if len(n) > 1:
                one[1:] += _UNSEEN * unseen[1:] / (copies * n[1:].sum())
                pull = smooth / (1 + copies * n[1:, None] / _OWN_VARIANCE_SHOTS)
                one[1:] += pull * (n[1:] @ one[1:] / n[1:].sum() - one[1:])
            total[:, basis.columns] += one / n[:, None]
            variances[:, number] = one @ own
        return total, np.maximum(variances, 0.0)

    def calibration_variance(self, fit: Fit) -> float:
        """What one shot of the readout's calibration adds to the fit's energy."""
        slopes = np.zeros(len(self._scatter))  # against each qubit's log(contrast)
        for basis in self._bases:
            terms = fit.influences @ basis.parities * (fit.weights[basis.columns] @ basis.weights)
            slopes += terms @ (basis.masks[:, None] >> np.arange(len(slopes)) & 1)
        return float(slopes**2 @ self._scatter)


class PooledFit(NamedTuple):
    fit: Fit
    shares: np.ndarray
    """Each copy's in the energy."""
    deviations: np.ndarray
    """Circuits × bases: of one execution, in the energy's weights."""
    calibration: float
    """The deviation that one execution of the readout's calibration gives the energy."""


@dataclass(frozen=True)
class EnergyFitter:
    """Turns readings into an energy. `exact` are the training circuits' energies."""

    parts: Parts
    exact: np.ndarray
    shots: np.ndarray
    """Circuits × bases."""

    def pooled(self, copies: Sequence[PartReadings], shares: np.ndarray | None = None) -> PooledFit:
        """One fit to the copies' weighted readings.

        The copies' own fits are not averaged. Each has to give up small corrections that its shots
        cannot show, and the copies would all give up the same ones.
        """
        weights = self._shares(copies) if shares is None else shares
        count = 1 / (weights @ weights)

        def noise(w: np.ndarray, smooth: bool) -> list[np.ndarray]:
            each = zip(*(copy.noise(w, self.shots, count, smooth) for copy in copies), strict=True)
            return [np.tensordot(weights**2, np.array(arrays), 1) for arrays in each]

        means = np.tensordot(weights, [copy.means for copy in copies], 1)
        fit = self._fit(means, lambda w, smooth: noise(w, smooth)[0])
        calibration = weights**2 @ [copy.calibration_variance(fit) for copy in copies]
        return PooledFit(fit, weights, np.sqrt(noise(fit.weights, False)[1]), calibration**0.5)

    def alone(self, copy: PartReadings, pooled: Fit) -> Fit:
        """One copy's own fit, which expects to stray as far as the `pooled` one does."""
        return self._fit(copy.means, lambda w, s: copy.noise(w, self.shots, 1, s)[0], pooled.scales)

    def _fit(self, means: np.ndarray, covariances: Any, scales: np.ndarray | None = None) -> Fit:
        parts, one = self.parts, np.ones(1)
        if len(means) == 1:
            variance = covariances(one, False).item()
            return Fit(parts.identity + means.item(), variance, 0.0, 0.0, 1.0, one, one)
        return fitted(means, parts.diagonal, self.exact, covariances, parts.constant, scales)

    def _shares(self, copies: Sequence[PartReadings]) -> np.ndarray:
        """By precision: a reading counts by its copy's signal over its variance.

        With few shots both are drawn together, so that a copy is not favoured for its luck.
        """
        if len(copies) == 1:
            return np.ones(1)
        ones = np.ones(copies[0].means.shape[1])
        variances = [c.noise(ones, self.shots, len(copies), True)[0].sum(axis=1) for c in copies]
        weights = np.array([(1 / (each + 1e-18)).sum() for each in variances])
        weights **= 1 / (1 + _OWN_VARIANCE_SHOTS / self.shots[0].sum())
        if len(self.shots) > 1:
            pairs = zip(copies, variances, strict=True)
            lines = [signal_of(self.exact, c.means[1:].sum(axis=1), v[1:]) for c, v in pairs]
            signals, errors = np.transpose(lines)
            spread = max(signals.var(ddof=1) - np.mean(errors**2), 1e-12)
            signals += (signals.mean() - signals) * errors**2 / (errors**2 + spread)
            weights *= np.maximum(signals, 1e-3)
        return weights / weights.sum()
