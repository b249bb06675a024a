"""A `BaseEstimatorV2` for many Pauli strings on circuits that begin alike."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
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
from qrse.operators.excitations import Excitation
from qrse.progress import step
from qrse.simulators.aer import states
from qrse.simulators.aer.expectations import expectations, support_of, turned_expectations
from qrse.simulators.aer.observables import ObservableTerms, terms_of
from qrse.simulators.aer.paths import Expansions, Path, paths


class _StateRequest(NamedTuple):
    """Observables to evaluate on one state, and the rows of a pub's table that they fill."""

    terms: ObservableTerms
    values: np.ndarray
    last: Excitation | None = None
    """An excitation that ends the circuit, with one of `angles` for each row."""
    angles: np.ndarray = np.empty(0)


class AerEstimator(BaseEstimatorV2):
    """Exact expectation values from Aer's statevector simulator, for any unitary circuit.

    Within a call, a shared start of the circuits is simulated once, and so is each distinct state.
    Where a pub's circuits differ only in the angle of a last excitation, Aer simulates the rest and
    that rotation is applied with the observables, to the amplitudes that are not 0.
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
        coerced = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        for pub in coerced:
            _require_exact(pub.precision)
        result = self._run(coerced)  # here, not in the job's thread, where Ctrl-C would not reach
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def _run(self, pubs: list[EstimatorPub]) -> PrimitiveResult:
        tables, batch, known, rows_of = [], _StateRequests(), Expansions(), _ParameterRows()
        every = [rows_of(pub) for pub in pubs]
        with step("circuits", sum(map(len, every))) as advance:
            for pub, rows in zip(pubs, every, strict=True):
                if (terms := self._parsed.get(pub.observables)) is None:
                    terms = self._parsed[pub.observables] = terms_of(pub.observables)
                tables.append(table := np.zeros((len(rows), terms.outputs)))
                qubits, wanted = pub.circuit.num_qubits, paths(pub.circuit, rows, known)
                if not wanted or batch.add_turned(qubits, wanted, terms, table):
                    continue
                if len(wanted) > 2 and (shifted := states.shifted_states(qubits, wanted)):
                    for row, state in shifted:
                        expectations(state, support_of(state), terms, table[row])
                        advance()
                    continue
                for row, path in enumerate(wanted):
                    batch.add(qubits, path, _StateRequest(terms, table[row : row + 1]))
            batch.evaluate(advance)
        return PrimitiveResult(list(map(_result, pubs, tables)), metadata={"version": 2})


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


class _StateRequests:
    """The requests of one call, by the width and the path of the state that they need."""

    def __init__(self) -> None:
        self._requests: dict[int, dict[Path, list[_StateRequest]]] = {}
        self._last: tuple[int, Path, list[_StateRequest]] = (-1, (), [])

    def add(self, qubits: int, path: Path, request: _StateRequest) -> None:
        if self._last[:2] != (qubits, path):  # comparing paths is far faster than hashing them
            self._last = qubits, path, self._requests.setdefault(qubits, {}).setdefault(path, [])
        self._last[2].append(request)

    def add_turned(
        self, qubits: int, wanted: list[Path], terms: ObservableTerms, table: np.ndarray
    ) -> bool:
        """Take the paths as one request, if they differ only in a last excitation's angle."""
        if len(wanted) < 2 or not wanted[0]:
            return False
        head, last = wanted[0][:-1], wanted[0][-1][:2]
        if not isinstance(last[0], Excitation) or last[1] != tuple(range(qubits)):
            return False
        if any(path[:-1] != head or path[-1][:2] != last for path in wanted):
            return False
        angles = np.array([path[-1][2][0] for path in wanted])
        self.add(qubits, head, _StateRequest(terms, table, last[0], angles))
        return True

    def evaluate(self, advance: Callable[[int], None]) -> None:
        for qubits, by_path in self._requests.items():
            requests, scratch = list(by_path.values()), None
            for number, state in states.simulate(qubits, dict(enumerate(by_path))):
                support = support_of(state)
                for terms, values, last, angles in requests[number]:
                    if last is None:
                        expectations(state, support, terms, values[0])
                    else:
                        scratch = np.zeros(len(state), complex) if scratch is None else scratch
                        turned_expectations(
                            state, support, last.masks, angles, terms, scratch, values
                        )
                    advance(len(values))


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
