"""Copies of a circuit side by side: how many pay, and whether they agree."""

from collections.abc import Sequence

import numpy as np

from qrse.estimation.mitigation import LEAST_SIGNAL, Fit
from qrse.execution.runtime.limits import JOB_OVERHEAD

_LEAST_GAIN = 0.03
"""A copy must add this share to the worth of those before it. Less saves little more time, and
takes ever noisier qubits."""
_SLACK = 1.2
"""For a given precision, the fewest copies are taken that come within this of the least time."""
_APART = 4.0
"""A copy disagrees if it is this many of its error bars from the median. Fewer would blame some
for their luck."""


def copies_that_pay(worths: np.ndarray, seconds: float | None) -> int:
    """`worths` are the copies' precisions against the best one's, largest first. `seconds` is what
    the shots would take on that one alone, if their number may fall."""
    sums = np.cumsum(worths)
    sums = sums[worths >= _LEAST_GAIN * sums]
    if seconds is None:
        return len(sums)
    times = JOB_OVERHEAD + seconds / sums
    return int(np.argmax(times <= _SLACK * times[-1])) + 1


def disagreeing(fits: Sequence[Fit]) -> np.ndarray:
    """Which copies' own fits lie apart from the rest, or have surely lost their signal."""
    energies, errors = np.transpose([(fit.energy, fit.uncertainty) for fit in fits])
    trusted = np.array([fit.trusted for fit in fits])
    if not trusted.any():
        return trusted
    centre = np.median(energies[trusted])
    errors = np.hypot(errors, 1.25 * np.median(errors[trusted]) / trusted.sum() ** 0.5)
    dead = np.array([fit.signal + _APART * fit.signal_error < LEAST_SIGNAL for fit in fits])
    return dead | (np.abs(energies - centre) > _APART * errors)
