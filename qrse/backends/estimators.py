"""Any `BaseEstimatorV2` as a backend."""

from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, EstimatorPub, ObservablesArray

from qrse.backends.aer.estimator import AerEstimator
from qrse.backends.circuit_backend import CircuitBackend, Readings, StringCache, circuits_of
from qrse.backends.pubs import Piece, numbers_of, observables_of, pub_of, readings_of
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.routing import Router
from qrse.errors import BackendError, InputError, one_line
from qrse.measurement.grouping import grouped
from qrse.measurement.probes import Probe

# Aer's stock Estimator takes a time quadratic in the strings of a pub.
_PUB_STRINGS = 250


def default_precision(estimator: BaseEstimatorV2) -> float:
    """The standard error that the Estimator aims at when none is asked for; 0 if it is exact."""
    for holder in (estimator, getattr(estimator, "options", None)):
        if isinstance(precision := getattr(holder, "default_precision", None), float | int):
            return float(precision)
    return 0.0


class EstimatorBackend(CircuitBackend):
    """`precision` is 0 for an exact Estimator. A `router` fits the circuits to a device.

    With a `seed`, each call sets the Estimator's `seed_simulator` anew, or noise would repeat.
    """

    def __init__(
        self,
        estimator: BaseEstimatorV2,
        precision: float = 0.0,
        router: Router | None = None,
        seed: int | None = None,
    ) -> None:
        self._estimator, self._precision, self._router = estimator, precision, router
        self._seed = seed
        self._own = isinstance(estimator, AerEstimator)
        self._cuts = StringCache(self._cut)
        self.noisy = precision > 0

    def _cut(self, probe: Probe) -> list[tuple[np.ndarray, ObservablesArray, int]]:
        """For each pub of the probe: its strings, its observables and, if it has shots, bases."""
        count, cuts = len(probe.paulis), []
        for rows in np.array_split(np.arange(count), 1 if self._own else -(-count // _PUB_STRINGS)):
            paulis = probe.paulis.take(rows)
            bases = len(grouped(Probe(paulis, probe.angles)).x) if self.noisy else 0
            cuts.append((rows, observables_of(paulis, probe.matrix is not None), bases))
        return cuts

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        if self._router is None:
            circuits = circuits_of(ansatz, probes, compact=self._own)
        else:
            circuits = [self._router.routed(ansatz, probe.appended) for probe in probes]
        pubs, pieces, bases = [], [], 0
        for number, probe in enumerate(probes):
            for strings, observables, count in self._cuts(probe):
                pubs.append(pub_of(circuits[number], observables, probe.angles))
                pieces.append(Piece(number, strings))
                bases += count * len(probe.angles)
        if self._seed is not None:
            rng = np.random.default_rng([self._seed, serial])
            self._estimator.options.seed_simulator = int(rng.integers(2**31))
        precision = self._precision / effort**0.5
        numbers = numbers_of(self._results(pubs, precision), [pub.size for pub in pubs])
        if not any(errors.any() for _, errors in numbers):
            for _, errors in numbers:
                errors[:] = precision  # some Estimators add noise and report none
        elif not self.noisy:
            raise BackendError(
                "the Estimator's values carry statistical error but the run takes them as exact; "
                "pass shots=N"
            )
        shots = bases * round(precision**-2) if self.noisy else 0
        return Readings(readings_of(probes, pieces, numbers), bases, shots)

    def _results(self, pubs: list[EstimatorPub], precision: float) -> Any:
        options = {"precision": precision} if self.noisy else {}
        try:
            return self._estimator.run(pubs, **options).result()
        except (InputError, BackendError):
            raise
        except Exception as error:
            raise BackendError(f"the Estimator failed: {one_line(error)}") from error
