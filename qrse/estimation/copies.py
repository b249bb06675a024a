"""Copies of a circuit side by side: how many pay, and whether they agree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qrse.estimation.mitigation import LEAST_SIGNAL, Fit
from qrse.estimation.readings import EnergyFitter, PartReadings, PooledFit
from qrse.execution.runtime.limits import JOB_OVERHEAD

_LEAST_GAIN = 0.03
"""A copy must add this share to the worth of those before it. Less saves little more time, and
takes ever noisier qubits."""
_SLACK = 1.2
"""For a given precision, the fewest copies are taken that come within this of the least time."""
_APART = 4.0
"""A copy disagrees if it is this many of its error bars from the median. Fewer would blame some
for their luck."""
_NO_MAJORITY = (
    "The copies disagree, and no majority tells which are right, so the error bar has their "
    "scatter added; crosstalk may be the cause, and --copies 1 has none."
)

Qubits = tuple[int, ...]


def copies_that_pay(worths: np.ndarray, seconds: float | None) -> int:
    """`worths` are the copies' precisions against the best one's, largest first. `seconds` is what
    the shots would take on that one alone, if their number may fall."""
    sums = np.cumsum(worths)
    sums = sums[worths >= _LEAST_GAIN * sums]
    if seconds is None:
        return len(sums)
    times = JOB_OVERHEAD + seconds / sums
    return int(np.argmax(times <= _SLACK * times[-1])) + 1


class Consensus(NamedTuple):
    """The energy of the copies that agree, and what became of each."""

    pooled: PooledFit
    kept: list[Qubits]
    notes: tuple[str, ...]
    details: list[dict[str, Any]]


def consensus(fitter: EnergyFitter, readings: dict[Qubits, PartReadings | None]) -> Consensus:
    """A copy has no readings if its readout cannot be corrected. At least one has some."""
    usable = {qubits: each for qubits, each in readings.items() if each is not None}
    pooled, kept = fitter.pooled([*usable.values()]), [*usable]
    if len(readings) == 1:
        return Consensus(pooled, kept, (), [])
    notes = [
        _left_out(qubits, "reads almost at random") for qubits in readings if qubits not in usable
    ]
    fits = {qubits: fitter.alone(each, pooled.fit) for qubits, each in usable.items()}
    trained = len(fitter.shots) > 1  # or else each has a bias of its own, and all disagree
    apart = [kept[k] for k in np.flatnonzero(_disagreeing([*fits.values()]))] if trained else []
    if apart and 2 * len(apart) >= len(fits):
        scatter = np.var([fit.energy for fit in fits.values()], ddof=len(fits) > 1)
        widened = replace(pooled.fit, bias_variance=pooled.fit.bias_variance + scatter)
        pooled, notes = pooled._replace(fit=widened), [*notes, _NO_MAJORITY]
    elif apart:
        kept = [qubits for qubits in kept if qubits not in apart]
        pooled = fitter.pooled([usable[qubits] for qubits in kept])
        for qubits, own in ((qubits, fits[qubits]) for qubits in apart):
            gap = f"{1e3 * (own.energy - pooled.fit.energy):+.1f} ± {1e3 * own.uncertainty:.1f} mHa"
            cause = f"disagrees with the rest by {gap}" if own.trusted else "has lost its signal"
            notes.append(_left_out(qubits, cause))
    shares = dict(zip(kept, pooled.shares.tolist(), strict=True))
    details = [
        {
            "qubits": list(qubits),
            "energy": fits[qubits].energy if qubits in fits else None,
            "uncertainty": fits[qubits].uncertainty if qubits in fits else None,
            "weight": shares.get(qubits, 0.0),
        }
        for qubits in readings
    ]
    return Consensus(pooled, kept, tuple(notes), details)


def _left_out(qubits: Qubits, cause: str) -> str:
    return f"The copy on qubits {', '.join(map(str, qubits))} {cause}, and is left out."


def _disagreeing(fits: Sequence[Fit]) -> np.ndarray:
    """Which copies' own fits lie apart from the rest, or have surely lost their signal."""
    energies, errors = np.transpose([(fit.energy, fit.uncertainty) for fit in fits])
    trusted = np.array([fit.trusted for fit in fits])
    if not trusted.any():
        return trusted
    centre = np.median(energies[trusted])
    errors = np.hypot(errors, 1.25 * np.median(errors[trusted]) / trusted.sum() ** 0.5)
    dead = np.array([fit.signal + _APART * fit.signal_error < LEAST_SIGNAL for fit in fits])
    return dead | (np.abs(energies - centre) > _APART * errors)
