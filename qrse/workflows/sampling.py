"""`sample`: a finished ansatz's outcomes in the computational basis."""

from typing import Unpack

import numpy as np
from pyscf.fci import cistring
from qiskit.primitives import BitArray

from qrse.backends.options import BackendKeywords, backend_options
from qrse.errors import InputError, interruptible, whole_number
from qrse.machine import require_memory, serial_blas
from qrse.options import takes
from qrse.results.densities import simulated_amplitudes
from qrse.results.result import Result
from qrse.results.truncation import truncation_of
from qrse.simulators.aer.ansatz_pub import state_on_aer
from qrse.simulators.selected.circuit_state import circuit_state
from qrse.simulators.selected.simulator import DETERMINANTS, LARGER

SHOTS = 4096
_SIMULATORS = ("sector", "selected", "aer", "aer-stock")
_BYTES_A_SHOT = 32


@takes(BackendKeywords)
def sample(result: Result, **keywords: Unpack[BackendKeywords]) -> BitArray:
    """Read every qubit of `result.circuit()`, 4096 times unless `shots` says otherwise.

    The α orbitals are the right half of each bit string. Without a `backend`, a result from
    `selected` is sampled there, and any other on `sector`.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, not {type(result).__name__}; open one with qrse.load")
    given = {name: value for name, value in keywords.items() if value is not None}
    shots, known = whole_number("shots", given.pop("shots", SHOTS), 1), truncation_of(result.state)
    kept = known.determinants if known else None
    options = backend_options({"backend": "selected" if kept else "sector"} | given)
    if options.backend not in _SIMULATORS:
        raise InputError(
            f"qrse.sample cannot use {options.backend}; choose sector, selected or aer"
        )
    require_memory(_BYTES_A_SHOT * shots, f"keeping {shots:,} outcomes", "take fewer shots")
    with serial_blas(), interruptible():
        size = options.determinants or LARGER * (kept or DETERMINANTS)
        outcomes = _drawn(result, options.backend, size, shots, np.random.default_rng(options.seed))
    return bit_array(outcomes, result.problem.num_qubits)


def _drawn(
    result: Result, simulator: str, determinants: int, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Each outcome as the mask of its filled qubits."""
    point, n = result.state.point, result.problem.num_orbitals

    def places(amplitudes: np.ndarray) -> np.ndarray:
        below = np.cumsum(amplitudes.ravel() ** 2)
        return np.searchsorted(below, below[-1] * rng.random(shots), "right")

    if simulator == "sector":
        amplitudes = simulated_amplitudes(point)
        alpha, beta = (cistring.make_strings(range(n), count) for count in result.problem.electrons)
        rows, columns = np.divmod(places(amplitudes), len(beta))
        return np.asarray(alpha)[rows] | np.asarray(beta)[columns] << n
    if simulator == "selected":
        _, masks, amplitudes, _ = circuit_state(point.ansatz, point.angles, determinants)
    else:
        masks, amplitudes = state_on_aer(point.ansatz, point.angles.tobytes())
    return masks[places(amplitudes)]


def bit_array(outcomes: np.ndarray, qubits: int) -> BitArray:
    """From masks in which bit q is qubit q."""
    octets = outcomes.astype(">u8").view(np.uint8).reshape(-1, 8)
    return BitArray(np.ascontiguousarray(octets[:, -qubits // 8 :]), qubits)
