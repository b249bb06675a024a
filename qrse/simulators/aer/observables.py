"""Arrays of observables as the bit masks that the kernels read."""

from typing import NamedTuple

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


def terms_of_strings(paulis: Paulis, singly: bool) -> ObservableTerms:
    """Of one sum of Pauli strings, or of each string `singly`."""
    owner = np.arange(len(paulis)) * singly
    return _by_flips(paulis.x, paulis.z, paulis.coefficients, owner, len(paulis) if singly else 1)


def terms_of(observables: ObservablesArray) -> ObservableTerms:
    whole, counts = SparseObservable.zero(observables.num_qubits), []
    for observable in observables.sparse_observables_array().flat:
        whole += (part := observable.as_paulis())
        counts.append(part.num_terms)
    letters = np.asarray(whole.bit_terms[:], dtype=np.int64)  # bit 0 for Z, bit 1 for X
    qubits = np.asarray(whole.indices[:], dtype=np.int64)
    edges = np.asarray(whole.boundaries[:], dtype=np.int64)
    z, x = (np.diff(np.append(0, np.cumsum((letters >> b & 1) << qubits))[edges]) for b in (0, 1))
    owner = np.repeat(np.arange(len(counts)), counts)
    return _by_flips(x, z, np.real(whole.coeffs[:]), owner, len(counts))


def _by_flips(
    x: np.ndarray, z: np.ndarray, coefficients: np.ndarray, owner: np.ndarray, outputs: int
) -> ObservableTerms:
    order = np.argsort(x, kind="stable")
    return ObservableTerms(
        x[order], z[order], coefficients[order].astype(float), owner[order], outputs
    )
