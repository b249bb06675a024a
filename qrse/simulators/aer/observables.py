"""Arrays of observables as the bit masks that the kernels read."""

from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import ObservablesArray
from qiskit.quantum_info import SparseObservable

from qrse.operators.paulis import Paulis


class ObservableTerms(NamedTuple):
    """The Pauli strings of all observables of an array, in order of the qubits that they flip."""

    x: np.ndarray
    z: np.ndarray
    coefficients: np.ndarray
    owner: np.ndarray
    """Each string's observable."""
    outputs: int


def observables_of(paulis: Paulis, singly: bool) -> ObservablesArray:
    """Built directly: the strings are distinct and real, and checking that again is slow."""
    whole = SparseObservable.from_sparse_pauli_op(paulis.operator())
    array = np.empty(len(paulis) if singly else (), dtype=object)
    for index, observable in enumerate(map(SparseObservable, whole) if singly else [whole]):
        array[index if singly else ()] = observable
    return ObservablesArray(array, copy=False, validate=False)


class PauliArray(ObservablesArray):
    """One sum of Pauli strings, or each string `singly`.

    Making a Qiskit object of a string takes longer than evaluating it, so that waits until
    something other than `terms_of` looks inside.
    """

    def __init__(self, paulis: Paulis, singly: bool) -> None:
        self.paulis, self.singly = paulis.take(slice(None)), singly  # a cache's key stays free

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "paulis" not in vars(self):
            raise AttributeError(name)
        super().__init__(observables_of(self.paulis, self.singly), copy=False, validate=False)
        return object.__getattribute__(self, name)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.paulis),) if self.singly else ()

    @property
    def num_qubits(self) -> int:
        return self.paulis.qubits


def terms_of(observables: ObservablesArray) -> ObservableTerms:
    if isinstance(observables, PauliArray):
        paulis, outputs = observables.paulis, len(observables.paulis) if observables.singly else 1
        x, z, coefficients = paulis.x, paulis.z, paulis.coefficients
        owner = np.arange(len(x)) * observables.singly
    else:
        whole, counts = SparseObservable.zero(observables.num_qubits), []
        for observable in observables.sparse_observables_array().flat:
            whole += (part := observable.as_paulis())
            counts.append(part.num_terms)
        letters = np.asarray(whole.bit_terms[:], dtype=np.int64)  # bit 0 for Z, bit 1 for X
        qubits = np.asarray(whole.indices[:], dtype=np.int64)
        edges = np.asarray(whole.boundaries[:], dtype=np.int64)
        z, x = (
            np.diff(np.append(0, np.cumsum((letters >> b & 1) << qubits))[edges]) for b in (0, 1)
        )
        coefficients, outputs = np.real(whole.coeffs[:]), len(counts)
        owner = np.repeat(np.arange(outputs), counts)
    order = np.argsort(x, kind="stable")
    return ObservableTerms(
        x[order], z[order], coefficients[order].astype(float), owner[order], outputs
    )
