"""Arrays that grow inside compiled kernels."""

import numpy as np

from qrse.operators.bits import kernel


@kernel
def with_room(array: np.ndarray, needed: int) -> np.ndarray:
    """The `array` itself if it has the `needed` length, or else a longer copy."""
    if needed <= len(array):
        return array
    longer = np.empty(2 * needed, array.dtype)
    for k in range(len(array)):
        longer[k] = array[k]
    return longer
