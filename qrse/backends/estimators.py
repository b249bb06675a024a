"""A `BaseEstimatorV2` that takes no shots: it is exact, or adds normal noise to exact values."""

import copy
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, EstimatorPub, ObservablesArray, StatevectorEstimator

from qrse.backends.circuit_backend import CircuitBackend, Readings, StringCache
from qrse.backends.pubs import Piece, numbers_of, pub_of, readings_of
from qrse.circuits.ansatz import Ansatz
from qrse.errors import BackendError, InputError, one_line
from qrse.estimation.commuting import count_bases
from qrse.estimation.energy import PricedBackend
from qrse.execution.budget import Bill, Budget
from qrse.measurement.probes import Probe, Values, circuits_of, recombined
from qrse.measurement.questions import Question
from qrse.simulators.aer.estimator import AerEstimator
from qrse.simulators.aer.observables import observables_of

# Aer's stock Estimator takes a time quadratic in the strings of a pub.
_PUB_STRINGS = 250


def default_precision(estimator: BaseEstimatorV2) -> float:
    """The standard error that the Estimator aims at when none is asked for; 0 if it is exact."""
    for holder in (estimator, getattr(estimator, "options", None)):
        if isinstance(precision := getattr(holder, "default_precision", None), float | int):
            return float(precision)
    return 0.0


def adds_normal_noise(estimator: Any) -> bool:
    """Qiskit's and Aer's own take no shots. They blur each exact value by the precision."""
    aer = sys.modules.get("qiskit_aer.primitives")
    return isinstance(estimator, (StatevectorEstimator, aer.EstimatorV2 if aer else ()))


def own_seed(estimator: Any) -> int | None:
    """A seed for the run, if the Estimator, Sampler or device has been given one."""
    options = getattr(estimator, "options", None)
    seed = getattr(estimator, "seed", None)
    if seed is None:
        seed = getattr(options, "run_options", {}).get("seed_simulator")
    if seed is None:
        seed = getattr(options, "seed_simulator", None)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return int(seed) if isinstance(seed, int | np.integer) and seed >= 0 else None


def results_of(
    estimator: BaseEstimatorV2, pubs: list[EstimatorPub], precision: float, rng: np.random.Generator
) -> list[Any]:
    """The pubs' results. A `precision` of 0 is not passed on.

    With one fixed seed, Qiskit's and Aer's Estimators would add the same noise to every pub. So
    copies of them draw it from `rng`.
    """
    calls = [(estimator, pubs)]
    if precision and isinstance(estimator, StatevectorEstimator):
        calls = [(reseeded := copy.copy(estimator), pubs)]
        reseeded._seed = rng
    elif precision and adds_normal_noise(estimator):
        calls = [(copy.copy(estimator), [pub]) for pub in pubs]
        for reseeded, _ in calls:
            seeded = estimator.options.run_options | {"seed_simulator": int(rng.integers(2**31))}
            reseeded._options = replace(estimator.options, run_options=seeded)
    options = {"precision": precision} if precision else {}
    try:
        return [result for each, own in calls for result in each.run(own, **options).result()]
    except (InputError, BackendError):
        raise
    except Exception as error:
        raise BackendError(f"the Estimator failed: {one_line(error)}") from error


class EstimatorBackend(CircuitBackend, PricedBackend):
    """With `shots`, each value is asked for to a precision of 1 / √shots."""

    def __init__(
        self,
        estimator: BaseEstimatorV2,
        shots: int = 0,
        budget: Budget | None = None,
        seed: int = 0,
    ) -> None:
        self._estimator, self._shots, self._seed = estimator, shots, seed
        self._budget, self._own = budget or Budget(), isinstance(estimator, AerEstimator)
        self._cuts, self.noisy = StringCache(self._cut), bool(shots)

    def price(self, question: Question, effort: int) -> tuple[Values, Bill]:
        probes, shots, readings = question.probes(), self._shots * effort, []
        for probe in probes:
            count = len(probe.angles) if probe.matrix is None else len(probe.paulis)
            readings.append(recombined(probe, np.zeros(count), np.full(count, 1 / shots)))
        bases = sum(len(p.angles) * cut[2] for p in probes if p.strings for cut in self._cuts(p))
        return question.decode(readings), Bill(*question.price(), bases, bases * shots, jobs=1)

    def _cut(self, probe: Probe) -> list[tuple[np.ndarray, ObservablesArray, int]]:
        """For each pub of the probe: its strings, its observables and, if it has shots, bases."""
        count, cuts = len(probe.paulis), []
        for rows in np.array_split(np.arange(count), 1 if self._own else -(-count // _PUB_STRINGS)):
            paulis = probe.paulis.take(rows)
            bases = count_bases(Probe(paulis, probe.angles)) if self.noisy else 0
            cuts.append((rows, observables_of(paulis, probe.matrix is not None), bases))
        return cuts

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        circuits = circuits_of(ansatz, probes, compact=self._own)
        pubs, pieces, bases = [], [], 0
        for number, probe in enumerate(probes):
            for strings, observables, count in self._cuts(probe):
                pubs.append(pub_of(circuits[number], observables, probe.angles))
                pieces.append(Piece(number, strings))
                bases += count * len(probe.angles)
        shots, rng = self._shots * effort, np.random.default_rng([self._seed, serial])
        self._budget.spend(bases * shots)
        precision = shots and shots**-0.5
        results = results_of(self._estimator, pubs, precision, rng)
        numbers = numbers_of(results, [pub.size for pub in pubs])
        if not self.noisy and any(errors.any() for _, errors in numbers):
            raise BackendError(
                "the Estimator's values carry statistical error but the run takes them as exact; "
                "pass shots=N"
            )
        for _, errors in numbers:
            errors[:] = precision  # Qiskit's adds that noise and reports none
        return Readings(readings_of(probes, pieces, numbers), bases, bases * shots)
