"""Probes as Estimator pubs, and pub results as readings.

A pub is one observable at several sets of angles, or single strings at one set. So its cost is the
same whether one counts its broadcast entries or, as Estimators evaluate them, strings × sets.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray, EstimatorPub, ObservablesArray

from qrse.errors import BackendError
from qrse.measurement.probes import Probe, Values, recombined


def pub_of(
    circuit: QuantumCircuit, observables: ObservablesArray, angles: np.ndarray
) -> EstimatorPub:
    """The observables follow the circuit's layout, without which they would be silently wrong."""
    if circuit.layout is not None:
        observables = observables.apply_layout(circuit.layout)
    if not circuit.num_parameters:
        return EstimatorPub(circuit, observables, validate=False)
    values = BindingsArray({tuple(circuit.parameters): angles[0] if observables.ndim else angles})
    return EstimatorPub(circuit, observables, values, validate=False)


def numbers_of(results: Sequence[Any], sizes: Sequence[int]) -> list[np.ndarray]:
    """For each pub, a row of values and a row of their standard errors."""
    numbers = []
    for result in results:
        values = np.ravel(result.data.evs)
        errors = np.zeros(len(values))
        # Runtime's `stds` is the spread between twirls, which is 0 or NaN for a single one.
        for name in ("stds", "ensemble_standard_error"):
            if name in result.data:
                errors = np.fmax(errors, np.ravel(result.data[name]).real)
        numbers.append(np.array([values, errors]))
    if [rows.shape[1] for rows in numbers] != list(sizes):
        raise BackendError("the Estimator's results do not match its pubs; check the backend")
    if any(np.abs(rows.imag).max() > 1e-8 for rows in numbers):
        raise BackendError("the Estimator returned complex values; check the backend")
    return [rows.real.astype(float) for rows in numbers]


class Piece(NamedTuple):
    """The part of a probe that one pub holds. Its values count with the weight `share`."""

    probe: int
    strings: np.ndarray
    rows: slice = slice(None)
    share: float = 1.0


def readings_of(
    probes: Sequence[Probe], pieces: Sequence[Piece], numbers: Sequence[np.ndarray]
) -> list[Values]:
    """Put the probes together again from their pubs' `numbers`."""
    sums = [np.zeros((2, len(p.angles) if p.matrix is None else len(p.paulis))) for p in probes]
    for piece, (values, errors) in zip(pieces, numbers, strict=True):
        place = piece.rows if probes[piece.probe].matrix is None else piece.strings
        sums[piece.probe][0, place] += piece.share * values
        sums[piece.probe][1, place] += (piece.share * errors) ** 2
    return [recombined(probe, *total) for probe, total in zip(probes, sums, strict=True)]
