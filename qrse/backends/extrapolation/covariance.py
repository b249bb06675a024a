"""Error bars for the Runtime Estimator's values, from the outcomes that it made them of.

The Estimator takes its strings as independent, and its readout calibration as exact. Neither holds:
the strings of a basis share their shots, and all strings share the calibration.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList
from scipy import sparse

from qrse.circuits.register import signs
from qrse.estimation.tally import damping


def line_weights(factors: Sequence[float]) -> np.ndarray:
    """Of the values at each noise factor, in the value at zero of the line through them."""
    return np.linalg.pinv(np.vander(factors, 2))[1] if len(factors) > 1 else np.ones(1)


class PubOutcomes:
    """One pub's share of the Executor's `result`, on the qubits that its strings act on."""

    def __init__(self, result: Any, pub: int) -> None:
        tasks = result.passthrough_data["qiskit_mitigation"]
        task, first = tasks[pub], tasks[pub]["program_item_index"]
        terms = [
            (label, coefficient, number)
            for number, observable in enumerate(np.ravel(task["observables"]))
            for label, coefficient in observable.items()
        ]
        labels, coefficients, owners = zip(*terms, strict=True)
        strings = PauliList(list(labels))
        places = np.flatnonzero((strings.x | strings.z).any(axis=0))
        self._strings = _masks(strings.x, places), _masks(strings.z, places)
        shape = (np.size(task["observables"]), len(terms))
        self._observables = sparse.csr_array((coefficients, (owners, range(len(terms)))), shape)
        rows, labels = zip(*task["param_basis_pairs"], strict=True)
        self._rows = np.array([row[0] if len(row) else 0 for row in rows])
        bases = PauliList(list(labels))
        self._bases = _masks(bases.x, places), _masks(bases.z, places)
        self._line = line_weights(task.get("noise_factors", [1.0]))
        self._outcomes = [_outcomes(result[first + k], places) for k in range(len(self._line))]
        self._qubits, self._idle = 1 << np.arange(len(places)), None
        if tasks[-1]["mitigation"] == "trex":
            self._idle = _Shots(_outcomes(result[tasks[-1]["program_item_index"]], places))

    def covariance(self, outputs: sparse.csr_array, width: int, row: int = 0) -> np.ndarray:
        """Items × width × width, of `outputs` @ (the pub's observables at that row of angles).

        With the line's weight w_f for each noise factor, it is Σ_f w_f² Σ_basis Cov(mean of the
        shots), plus what the calibration's shots pass on through each qubit's contrast.
        """
        (x, z), masks = self._strings, self._strings[0] | self._strings[1]
        contrast = self._idle.means(self._qubits) if self._idle else np.ones(len(self._qubits))
        weights = sparse.csc_array((outputs @ self._observables) / damping(masks, contrast))
        total = np.zeros((2, outputs.shape[0] // width, width, width))
        means, unread = np.zeros(len(masks)), np.ones(len(masks), dtype=bool)
        for basis in np.flatnonzero(self._rows == row):
            # The Estimator reads a string in the first basis that holds it.
            differing = (x ^ self._bases[0][basis]) | (z ^ self._bases[1][basis])
            own = np.flatnonzero(unread & (differing & masks == 0))
            unread[own] = False
            items = np.unique(weights[:, own].indices // width)
            block = weights[:, own][(width * items[:, None] + np.arange(width)).ravel()].toarray()
            for weight, outcomes in zip(self._line, self._outcomes, strict=True):
                read = _Shots(outcomes[:, basis])
                total[:, items] += weight**2 * read.covariances(masks[own], block, width)
                means[own] += weight * read.means(masks[own])
        if self._idle:
            slopes = weights @ (means[:, None] * (masks[:, None] & self._qubits != 0)) / contrast
            total += self._idle.covariances(self._qubits, slopes, width)
        # The shots of one twirl can be more alike than others, but few twirls say little.
        twirls, shots = np.trace(total, axis1=2, axis2=3)
        return np.where((twirls > shots)[:, None, None], total[0], total[1])


def _masks(bits: np.ndarray, places: np.ndarray) -> np.ndarray:
    return bits[..., places] @ (1 << np.arange(len(places)))


def _outcomes(item: Any, places: np.ndarray) -> np.ndarray:
    """Twirls × bases × shots (a calibration has no bases), with the twirls' flips undone."""
    outcomes, flips = _masks(item["_meas"], places), item.get("measurement_flips._meas")
    return outcomes if flips is None else outcomes ^ _masks(flips, places)


class _Shots:
    """The outcomes of one circuit (twirls × shots), and the parities that `masks` take of them."""

    def __init__(self, outcomes: np.ndarray) -> None:
        self._seen, columns, counts = np.unique(outcomes, return_inverse=True, return_counts=True)
        (self._twirls, each), self._shots = outcomes.shape, outcomes.size
        places = (np.arange(self._twirls).repeat(each), columns.ravel())
        self._by_twirl = sparse.csr_array((np.full(self._shots, 1 / each), places))
        self._shares = counts / self._shots

    def means(self, masks: np.ndarray) -> np.ndarray:
        return self._shares @ signs(self._seen[:, None] & masks)

    def covariances(self, masks: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
        """2 × items × width × width, of `weights` @ `means`: by the scatter between the twirls,
        and by that between all shots."""
        centred = signs(self._seen[:, None] & masks) - self.means(masks)
        twirls = self._by_twirl @ centred
        between = twirls.T @ twirls / (self._twirls * max(1, self._twirls - 1))
        pooled = (centred.T * self._shares) @ centred / max(1, self._shots - 1)
        blocks = weights.reshape(len(weights) // width, width, len(masks))
        return np.array([blocks @ each @ blocks.mT for each in (between, pooled)])
