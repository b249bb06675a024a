"""The noiseless `aer` backend: probes as pubs for `AerEstimator`, with little work for each."""

from functools import partial
from itertools import chain, pairwise

import numpy as np

from qrse.backends.circuit_backend import CircuitBackend, Readings, StringCache
from qrse.circuits.ansatz import Ansatz
from qrse.machine import spread
from qrse.measurement.probes import Probe, Values
from qrse.simulators.aer.ansatz_pub import AnsatzPub
from qrse.simulators.aer.estimator import AerEstimator
from qrse.simulators.aer.observables import terms_of_strings

_WORK_A_CALL = 1e11
"""Strings times amplitudes; about a second."""


class AerBackend(CircuitBackend):
    noisy = False

    def __init__(self) -> None:
        self._estimator = AerEstimator()
        self._terms = StringCache(lambda p: terms_of_strings(p.paulis, p.matrix is not None))

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return AerBackend, ()

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        """A large screening goes in several calls, which threads or a cluster can share."""
        work = np.cumsum([probe.strings for probe in probes]) * 4.0**ansatz.orbitals
        cuts = (np.flatnonzero(np.diff(work // _WORK_A_CALL)) + 1).tolist()
        calls = [probes[start:stop] for start, stop in pairwise([0, *cuts, len(probes)])]
        readings = spread(partial(self._call, ansatz), calls, "screening")
        return Readings(list(chain.from_iterable(readings)))

    def _call(self, ansatz: Ansatz, probes: list[Probe]) -> list[Values]:
        pubs = [AnsatzPub(ansatz, probe, self._terms(probe)) for probe in probes]
        results = self._estimator.run(pubs).result()
        return [_reading(p, r.values) for p, r in zip(probes, results, strict=True)]


def _reading(probe: Probe, values: np.ndarray) -> Values:
    if probe.matrix is None:
        return Values(values.reshape(-1, 1))
    return Values((probe.matrix @ values.ravel()).reshape(-1, probe.width))
