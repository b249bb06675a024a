"""A plan's bases through any `BaseEstimatorV2`, which reads a precision as 1 / √shots.

An Estimator's own error bars may leave out the covariance between strings, or add their errors
linearly. So each basis is sent in several blocks of shots, and their scatter is the error bar.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BindingsArray, EstimatorPub

from qrse.backends.estimators import adds_normal_noise, results_of
from qrse.backends.pubs import numbers_of
from qrse.circuits.ansatz import Ansatz
from qrse.estimation.energy import Accuracy
from qrse.estimation.plan import Basis
from qrse.estimation.sampling import Moments, SamplingBackend, ShotRequest
from qrse.execution.budget import Bill, Budget
from qrse.measurement.probes import circuits_of
from qrse.operators.paulis import Paulis
from qrse.simulators.aer.observables import observables_of

# Blocks for a whole call, and the fewest for one state. They set how sure the error bar itself is.
_BLOCKS = 256
_FEWEST_BLOCKS = 24


class _SentPub(NamedTuple):
    """A pub with the shape strings (or 1) × sets of angles × repeats, and where its values go."""

    pub: EstimatorPub
    weights: np.ndarray
    outputs: np.ndarray
    drawn: Moments


class SampledEstimator(SamplingBackend):
    """Aer's Estimator with a noise model gets qubit-wise bases. Others do not tell their noise."""

    def __init__(
        self, estimator: BaseEstimatorV2, accuracy: Accuracy, budget: Budget, seed: int
    ) -> None:
        super().__init__(accuracy, budget, seed)
        self._estimator, self._normal = estimator, adds_normal_noise(estimator)
        settings = getattr(getattr(estimator, "options", None), "backend_options", None)
        if isinstance(settings, dict) and settings.get("noise_model") is not None:
            self.spoilt = 0.0

    def _blocks(self, requests: list[ShotRequest]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each request, its bases' block sizes and repeats. Normal noise needs no repeats."""
        if self._normal:
            return [(request.shots, np.ones_like(request.shots)) for request in requests]
        blocks = max(_FEWEST_BLOCKS, _BLOCKS // sum(len(r.probe.angles) for r in requests))
        return [in_blocks(request.shots, blocks) for request in requests]

    def bill(self, ansatz: Ansatz, requests: list[ShotRequest]) -> Bill:
        """Every string of every block counts."""
        blocks, strings, shots = self._blocks(requests), 0, 0
        for each, (sizes, repeats) in zip(requests, blocks, strict=True):
            strings += len(each.probe.angles) * int(repeats @ np.diff(each.plan.start))
            shots += len(each.probe.angles) * int(repeats @ sizes)
        jobs = len({size for sizes, _ in blocks for size in sizes.tolist()})
        return super().bill(ansatz, requests)._replace(strings=strings, shots=shots, jobs=jobs)

    def rounds_bill(self, ansatz: Ansatz, rounds: list[ShotRequest]) -> Bill:
        strings = sum(self.bill(ansatz, [each]).strings for each in rounds)
        return super().rounds_bill(ansatz, rounds)._replace(strings=strings)

    def draw(
        self, ansatz: Ansatz, requests: list[ShotRequest], serial: int, rng: np.random.Generator
    ) -> list[Moments]:
        self.budget.spend(self.bill(ansatz, requests).shots)
        circuits = circuits_of(ansatz, [request.probe for request in requests], compact=False)
        drawn, jobs = [], defaultdict(list)
        for request, circuit, (sizes, repeats) in zip(
            requests, circuits, self._blocks(requests), strict=True
        ):
            degrees = None if self._normal else repeats - 1
            drawn.append(
                got := Moments.blank(request)._replace(shots=sizes * repeats, degrees=degrees)
            )
            plan, angles = request.plan, request.probe.angles
            # Random signs keep the errors from adding up if a fixed seed repeats them in each pub.
            scales = plan.deviations * rng.choice((-1, 1), len(plan))
            for basis, scale, size, count in zip(plan.bases, scales, sizes, repeats, strict=True):
                rows = np.repeat(angles[:, None], count, axis=1)
                jobs[int(size)].append(_SentPub(*_pub(circuit, rows, basis, scale), got))
        for size, job in jobs.items():
            precision = (size * (1 - 1e-12)) ** -0.5  # rounding must not add a shot
            results = results_of(self._estimator, [sent.pub for sent in job], precision, rng)
            numbers = numbers_of(results, [sent.pub.size for sent in job])
            for sent, (values, _) in zip(job, numbers, strict=True):
                _add(sent, values.reshape(sent.pub.shape), precision)
        return drawn


def in_blocks(shots: np.ndarray, blocks: int, sizes: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Each basis's shots as a block size and at least two repeats, with no more shots in all.

    An Estimator's job takes one precision, which is one block size; there are at most `sizes`.
    Where the shots allow it, there are at least `blocks` repeats in all.
    """
    smallest, largest = max(1, shots.min() // 2), max(1, shots.sum() // blocks)
    ladder = np.geomspace(min(smallest, largest), largest, sizes).round().astype(np.int64)
    # The largest size of which three blocks fit, so that the rounding loses little.
    size = ladder[np.maximum(np.searchsorted(ladder, shots / 3, "right") - 1, 0)]
    repeats = shots // size
    spare = shots.sum() - repeats @ size
    for basis in np.argsort(repeats * size / shots, kind="stable"):
        if size[basis] <= spare:
            spare, repeats[basis] = spare - size[basis], repeats[basis] + 1
    return size, repeats


def _pub(
    ansatz: QuantumCircuit, angles: np.ndarray, basis: Basis, scale: float
) -> tuple[EstimatorPub, np.ndarray, np.ndarray]:
    """The pub, the weights of its observables (outputs × observables), and those outputs.

    One output is one observable, which `scale` gives a deviation of 1. Then it is all the same
    whether an Estimator takes the precision as the error of the value or as a number of shots.
    """
    outputs = np.flatnonzero(np.diff(basis.weights.indptr))
    if len(outputs) == 1:
        whole = basis.diagonal
        scaled = Paulis(whole.qubits, whole.x, whole.z, whole.coefficients / scale)
        observables, weights = observables_of(scaled, singly=False), np.array([[scale]])
    else:
        observables = observables_of(basis.parities, singly=True)
        weights = basis.weights[outputs].toarray()
    circuit = ansatz.compose(basis.circuit())
    data = {tuple(circuit.parameters): angles} if circuit.num_parameters else None
    values = BindingsArray(data, shape=angles.shape[:2])
    return (
        EstimatorPub(circuit, observables.reshape(-1, 1, 1), values, validate=False),
        weights,
        outputs,
    )


def _add(sent: _SentPub, values: np.ndarray, precision: float) -> None:
    """Without repeats, each observable has independent noise of the size `precision`."""
    (_, rows, repeats), (_, items, width) = values.shape, sent.drawn.mean.shape
    shares = np.zeros((rows, items * width, repeats))
    shares[:, sent.outputs] = np.einsum("os,srb->rob", sent.weights, values)
    sent.drawn.mean[:] += shares.mean(axis=2).reshape(rows, items, width)
    if repeats > 1:
        spread = (shares - shares.mean(axis=2, keepdims=True)) / (repeats * (repeats - 1)) ** 0.5
    else:
        spread = np.zeros((rows, items * width, len(values)))
        spread[:, sent.outputs] = precision * sent.weights
    spread = spread.reshape(rows, items, width, -1)
    sent.drawn.covariance[:] += spread @ spread.swapaxes(-1, -2)
