"""Counts as means with their covariance, and the readout errors that are divided out of them."""

import numpy as np
from scipy import sparse

from qrse.circuits.register import signs
from qrse.errors import BackendError
from qrse.operators.bits import sign, vectorised

_LEAST_CONTRAST = 0.1


@vectorised
def add_counts(
    start: np.ndarray,
    outcomes: np.ndarray,
    counts: np.ndarray,
    term_start: np.ndarray,
    output: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Add the sample means of Σ weight · Z^z for each output, and the covariance of those means.

    Each basis has a stretch of the counted outcomes, and one of the terms, sorted by output. `mean`
    is items × width and `covariance` items × width × width; output = item · width + column.
    """
    width = mean.shape[1]
    for basis in range(len(start) - 1):
        seen, times = (
            outcomes[start[basis] : start[basis + 1]],
            counts[start[basis] : start[basis + 1]],
        )
        shots, values = times.sum(), np.empty((width, len(seen)))
        term, last = term_start[basis], term_start[basis + 1]
        while term < last:
            item = output[term] // width
            values[:] = 0.0
            while term < last and output[term] < (item + 1) * width:
                row, weight, mask = values[output[term] - item * width], weights[term], z[term]
                for k in range(len(seen)):
                    row[k] += weight * sign(mask & seen[k])
                term += 1
            for column in range(width):
                total = 0.0
                for k in range(len(seen)):
                    total += times[k] * values[column, k]
                mean[item, column] += total / shots
                for k in range(len(seen)):
                    values[column, k] -= total / shots
                for other in range(column + 1):
                    total = 0.0
                    for k in range(len(seen)):
                        total += times[k] * values[column, k] * values[other, k]
                    covariance[item, column, other] += total / shots / (shots - 1)
                    covariance[item, other, column] = covariance[item, column, other]


def contrasts(
    calibration: np.ndarray | sparse.csr_array, qubits: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each qubit's ⟨Z⟩ as read from |0⟩, from one row of counts, and the relative variance of that
    for one shot. Readout that is made symmetric multiplies a parity by its qubits' contrasts."""
    seen = sparse.csr_array(calibration)
    means = seen.data @ signs(seen.indices[:, None] >> np.arange(len(qubits)) & 1) / seen.data.sum()
    if means.min() < _LEAST_CONTRAST:
        raise BackendError(
            f"qubit {qubits[means.argmin()]} reads almost at random, so its errors cannot be "
            "divided out; start again with --overwrite after the device's next calibration"
        )
    return means, (1 - means**2) / means**2


def damping(masks: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """The factor by which readout errors shrink each parity."""
    return np.where(masks[:, None] >> np.arange(len(contrast)) & 1, contrast, 1.0).prod(axis=1)
