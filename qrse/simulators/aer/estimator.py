"""A `BaseEstimatorV2` for many Pauli strings on circuits that begin alike."""

from collections.abc import Iterable, Sequence
from typing import Any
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

from qrse.errors import InputError
from qrse.progress import step
from qrse.simulators.aer import states
from qrse.simulators.aer.ansatz_pub import AnsatzPub, results_of
from qrse.simulators.aer.expectations import expectations, support_of
from qrse.simulators.aer.observables import ObservableTerms, terms_of
from qrse.simulators.aer.paths import Expansions, Path, paths


class AerEstimator(BaseEstimatorV2):
    """Exact expectation values from Aer's statevector simulator, for any unitary circuit.

    Within a call, a shared start of the circuits is simulated once, and so is each distinct state.
    """

    def __init__(self, *, default_precision: float = 0.0) -> None:
        _require_exact(default_precision)
        self._parsed: WeakKeyDictionary[ObservablesArray, ObservableTerms] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parsed": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _parsed=WeakKeyDictionary())

    @property
    def default_precision(self) -> float:
        """Always 0: the values are exact."""
        return 0.0

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> PrimitiveJob:
        given = list(pubs)  # evaluated here, not in the job's thread, where Ctrl-C would not reach
        own = [pub for pub in given if type(pub) is AnsatzPub]
        _require_exact(precision if own else None)
        if len(own) == len(given):
            results: Sequence[PubResult] = results_of(own)
        else:
            coerced = [EstimatorPub.coerce(pub, precision) for pub in given]
            for pub in coerced:
                _require_exact(pub.precision)
            results = list(map(_result, coerced, self._tables(coerced)))
        result = PrimitiveResult(results, metadata={"version": 2})
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def _tables(self, pubs: list[EstimatorPub]) -> list[np.ndarray]:
        """For each pub, (sets of parameter values, observables)."""
        tables, known, rows_of = [], Expansions(), _ParameterRows()
        wanted: dict[int, dict[Path, list[tuple[ObservableTerms, np.ndarray]]]] = {}
        for pub in pubs:
            if (terms := self._parsed.get(pub.observables)) is None:
                terms = self._parsed[pub.observables] = terms_of(pub.observables)
            tables.append(table := np.zeros((len(rows := rows_of(pub)), terms.outputs)))
            by_path = wanted.setdefault(pub.circuit.num_qubits, {})
            for path, values in zip(paths(pub.circuit, rows, known), table, strict=True):
                by_path.setdefault(path, []).append((terms, values))
        with step("circuits", sum(map(len, tables))) as advance:
            for qubits, by_path in wanted.items():
                requests = list(by_path.values())
                for number, state in states.simulate(qubits, dict(enumerate(by_path))):
                    support = support_of(state)
                    for terms, values in requests[number]:
                        expectations(state, support, terms, values)
                        advance()
        return tables


class _ParameterRows:
    """Each pub's parameter values as rows. Pubs that share theirs share the conversion."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], np.ndarray] = {}

    def __call__(self, pub: EstimatorPub) -> np.ndarray:
        bindings, parameters = pub.parameter_values, tuple(pub.circuit.parameters)
        if (key := (id(bindings), parameters)) not in self._known:
            values = bindings.as_array(parameters).reshape(bindings.size, len(parameters))
            if not np.isfinite(values).all():
                raise InputError("a parameter value is NaN or infinite; pass finite angles")
            self._known[key] = values
        return self._known[key]


def _require_exact(precision: float | None) -> None:
    if precision:
        raise InputError("AerEstimator is exact; leave the precision out, or use shots=N")


def _result(pub: EstimatorPub, table: np.ndarray) -> PubResult:
    of_values, of_observables = pub.parameter_values.shape, pub.observables.shape
    if of_values and of_observables:
        rows = np.arange(table.shape[0]).reshape(of_values)
        values = table[rows, np.arange(table.shape[1]).reshape(of_observables)]
    else:
        values = table.reshape(of_values or of_observables)
    data = DataBin(evs=values, stds=np.zeros(values.shape), shape=values.shape)
    metadata = {"target_precision": 0.0, "circuit_metadata": pub.circuit.metadata}
    return PubResult(data, metadata=metadata)
