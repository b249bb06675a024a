"""The BFGS update of an inverse Hessian. SLSQP has a damped one, to take SciPy's steps."""

import numpy as np


def updated(
    inverse: np.ndarray, step: np.ndarray, change: np.ndarray, by_halves: bool = False
) -> np.ndarray | None:
    """(1 − s yᵀ/p) H⁻¹ (1 − y sᵀ/p) + s sᵀ/p, shape (n, n), or None unless p = s · y is positive.

    The `step` s and the gradient's `change` y have shape (n,). `by_halves` changes only the order
    of the sums: a run on broken bonds follows the last bit, so each optimiser keeps its own.
    """
    if (product := step @ change) <= 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
        return None
    image = inverse @ change
    weight = 1 + change @ image / product
    if by_halves:
        half = np.outer(step, (weight / 2 * step - image) / product)
        return inverse + (half + half.T)
    mixed = np.outer(step, image)
    return inverse + (weight * np.outer(step, step) - mixed - mixed.T) / product
