"""`sample`: a finished ansatz's outcomes in the computational basis."""

from typing import Any, Unpack

import numpy as np
from pyscf.fci import cistring
from qiskit.primitives import BitArray

from qrse.backends.options import (
    BackendKeywords,
    BackendOptions,
    backend_options,
    check_outputs,
    resumed_keywords,
)
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.errors import InputError, interruptible, whole_number
from qrse.estimation.device import DeviceBackend
from qrse.files import locked
from qrse.machine import require_memory, serial_blas
from qrse.options import OutputKeywords, takes
from qrse.results.densities import simulated_amplitudes
from qrse.results.result import Result
from qrse.results.truncation import truncation_of
from qrse.simulators.aer.ansatz_pub import state_on_aer
from qrse.simulators.selected.circuit_state import circuit_state
from qrse.simulators.selected.simulator import DETERMINANTS, LARGER

SHOTS = 4096
_SIMULATORS = ("sector", "selected", "aer", "aer-stock")
_BYTES_A_SHOT = 32


class SampleKeywords(BackendKeywords, OutputKeywords, total=False):
    pass


@takes(SampleKeywords)
def sample(result: Result, **keywords: Unpack[SampleKeywords]) -> BitArray:
    """Read every qubit of `result.circuit()`, 4096 times unless `shots` says otherwise.

    The α orbitals are the right half of each bit string. Without a `backend`, a result from
    `selected` is sampled there, and any other on `sector`. A device runs the compact register, and
    its outcomes come back decoded and unmitigated. `output` only names its journal.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, not {type(result).__name__}; open one with qrse.load")
    with serial_blas(), interruptible(), locked(keywords.get("output")):
        given = resumed_keywords(keywords)
        shots, known = (
            whole_number("shots", given.pop("shots", SHOTS), 1),
            truncation_of(result.state),
        )
        kept = known.determinants if known else None
        options = backend_options({"backend": "selected" if kept else "sector"} | given)
        require_memory(_BYTES_A_SHOT * shots, f"keeping {shots:,} outcomes", "take fewer shots")
        rng = np.random.default_rng(options.seed)
        if options.on_device:
            outcomes = rng.permutation(_on_device(result, options, shots, given))[:shots]
        elif options.backend not in _SIMULATORS:
            raise InputError(
                f"{options.backend} gives no outcomes; choose a simulator, a device or a Sampler"
            )
        elif "output" in given:
            raise InputError(f"output names a device's journal, and {options.backend} keeps none")
        else:
            size = options.determinants or LARGER * (kept or DETERMINANTS)
            outcomes = _drawn(result, options.backend, size, shots, rng)
    return bit_array(outcomes, result.problem.num_qubits)


def _on_device(
    result: Result, options: BackendOptions, shots: int, given: dict[str, Any]
) -> np.ndarray:
    point, output, overwrite = result.state.point, given.get("output"), bool(given.get("overwrite"))
    check_outputs(options, output, bool(given.get("resume")), overwrite)
    work = Workload(point.ansatz, None, output, overwrite, 0, options.to_dict() | {"shots": shots})
    with open_backend(options, work) as backend:
        if not isinstance(backend, DeviceBackend):
            raise InputError("the Runtime Estimator gives no outcomes; lower resilience_level")
        return backend.outcomes(point.ansatz, point.angles, shots)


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
