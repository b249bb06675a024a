"""A small molecule's state in plain NumPy.

Every result is described by its state, on any backend. This way a first run on Aer does not wait
for the sector simulator's kernels to compile, which takes longer than the run.
"""

import numpy as np
from pyscf.fci import cistring

from qrse.circuits.ansatz import Ansatz

MOST_DETERMINANTS = 1500


def small_state(ansatz: Ansatz, angles: np.ndarray) -> np.ndarray:
    """ψ[α string, β string], in PySCF's order."""
    n, electrons = ansatz.orbitals, tuple(map(len, ansatz.reference))
    alpha, beta = (np.array(cistring.make_strings(range(n), count)) for count in electrons)
    masks = (beta[:, None] << n | alpha).ravel()  # ascending
    state = (masks == ansatz.reference_mask).astype(float)
    moves, owners = ansatz.generators.moves
    for (source, target, string), angle in zip(moves.tolist(), angles[owners], strict=True):
        (here,) = (masks & (source | target) == source).nonzero()
        (there,) = (masks & (source | target) == target).nonzero()  # a move keeps the order
        sine = np.sin(angle) * (1.0 - 2 * (np.bitwise_count(masks[here] & string) & 1))
        cosine, before, after = np.cos(angle), state[here], state[there]
        state[here], state[there] = cosine * before - sine * after, cosine * after + sine * before
    return state.reshape(len(beta), len(alpha)).T.copy()
