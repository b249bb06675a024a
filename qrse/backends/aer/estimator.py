"""A `BaseEstimatorV2` for many Pauli strings on circuits that begin alike."""

from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    DataBin,
    EstimatorPub,
    EstimatorPubLike,
    ObservablesArray,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)
from qiskit.quantum_info import SparseObservable

from qrse.backends.aer import states
from qrse.backends.aer.expectations import expectations
from qrse.errors import InputError


class _Strings(NamedTuple):
    """All terms of an array of observables."""

    x: np.ndarray
    z: np.ndarray
    order: np.ndarray
    coefficients: np.ndarray
    owner: np.ndarray


class AerEstimator(BaseEstimatorV2):
    """Exact expectation values from Aer's statevector simulator, for any unitary circuit.

    Within a call, a shared start of the circuits is simulated once, and so is each distinct state.
    """

    def __init__(self) -> None:
        self._parsed: WeakKeyDictionary[ObservablesArray, _Strings] = WeakKeyDictionary()

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> PrimitiveJob:
        coerced = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        if any(pub.precision for pub in coerced):
            raise InputError("AerEstimator is exact; leave the precision out, or use shots=N")
        result = self._run(coerced)  # here, not in the job's thread, where Ctrl-C would not reach
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def _run(self, pubs: list[EstimatorPub]) -> PrimitiveResult:
        tables = [np.empty((pub.parameter_values.size, pub.observables.size)) for pub in pubs]
        by_width: dict[int, dict[tuple[int, int], states.Path]] = {}
        for number, pub in enumerate(pubs):
            values = pub.parameter_values.as_array(pub.circuit.parameters)
            values = values.reshape(pub.parameter_values.size, pub.circuit.num_parameters)
            if not np.isfinite(values).all():
                raise InputError("a parameter value is NaN or infinite; pass finite angles")
            wanted = by_width.setdefault(pub.circuit.num_qubits, {})
            for row, path in enumerate(states.paths(pub.circuit, values)):
                wanted[number, row] = path
        for qubits, wanted in by_width.items():
            for (number, row), state in states.simulate(qubits, wanted):
                x, z, order, coefficients, owner = self._strings(pubs[number].observables)
                terms = coefficients * expectations(state, x, z, order)
                tables[number][row] = np.bincount(owner, terms, tables[number].shape[1])
        return PrimitiveResult(list(map(_result, pubs, tables)), metadata={"version": 2})

    def _strings(self, observables: ObservablesArray) -> _Strings:
        if observables not in self._parsed:
            self._parsed[observables] = _parse(observables)
        return self._parsed[observables]


def _parse(observables: ObservablesArray) -> _Strings:
    whole, counts = SparseObservable.zero(observables.num_qubits), []
    for observable in observables.sparse_observables_array().flat:
        whole += (paulis := observable.as_paulis())
        counts.append(paulis.num_terms)
    letters = np.asarray(whole.bit_terms[:], dtype=np.int64)  # bit 0 for Z, bit 1 for X
    qubits = np.asarray(whole.indices[:], dtype=np.int64)
    edges = np.asarray(whole.boundaries[:], dtype=np.int64)
    z, x = (
        np.diff(np.append(0, np.cumsum((letters >> bit & 1) << qubits))[edges]) for bit in (0, 1)
    )
    owner = np.repeat(np.arange(len(counts)), counts)
    return _Strings(x, z, np.argsort(x), np.real(whole.coeffs[:]).copy(), owner)


def _result(pub: EstimatorPub, table: np.ndarray) -> PubResult:
    rows = np.arange(table.shape[0]).reshape(pub.parameter_values.shape)
    columns = np.arange(table.shape[1]).reshape(pub.observables.shape)
    values = np.asarray(table[rows, columns])
    data = DataBin(evs=values, stds=np.zeros_like(values), shape=values.shape)
    return PubResult(data, metadata={"target_precision": 0.0})
