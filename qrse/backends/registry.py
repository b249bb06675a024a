"""The backends, by name. One entry in `BACKENDS` adds another."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2
from qiskit.providers import BackendV2

from qrse.backends.aer.estimator import AerEstimator
from qrse.backends.aer.sampling import ShotSampler
from qrse.backends.aer.states import require_qubits
from qrse.backends.estimators import EstimatorBackend
from qrse.backends.runtime import client
from qrse.backends.runtime.opening import open_runtime
from qrse.backends.sector.simulator import SectorSimulator
from qrse.backends.workload import Workload
from qrse.circuits.routing import Router
from qrse.errors import InputError, one_of
from qrse.measurement.ledger import Backend
from qrse.options import Chosen


@dataclass(frozen=True)
class BackendKind:
    open: Callable[[Chosen, Workload], Backend | AbstractContextManager[Backend]]
    """Makes the backend from the `BackendOptions`, or a context manager if it must be closed."""
    takes_shots: bool = False
    keeps_budget: bool = False
    on_runtime: bool = False


def _aer(options: Chosen, work: Workload) -> Backend:
    require_qubits(work.qubits)
    if options.shots:
        return ShotSampler(options.shots, options.seed, options.budget, work.spent_shots)
    return EstimatorBackend(AerEstimator())


def _aer_stock(options: Chosen, work: Workload) -> Backend:
    from qiskit_aer.primitives import EstimatorV2

    require_qubits(work.qubits)
    return EstimatorBackend(EstimatorV2(options={"backend_options": {"method": "statevector"}}))


def _sector(options: Chosen, work: Workload) -> Backend:
    return SectorSimulator(work.ansatz.orbitals, work.ansatz.reference, work.fixed_hamiltonian)


def _callers_own(options: Chosen, work: Workload) -> Backend:
    own, precision = options.backend_object, options.shots**-0.5 if options.shots else 0.0
    if isinstance(own, BackendV2 | BackendEstimatorV2):
        device, lent = (own, {}) if isinstance(own, BackendV2) else (own.backend, vars(own.options))
        estimator = BackendEstimatorV2(backend=device, options=dict(lent))  # ours to reseed
        return EstimatorBackend(estimator, precision, Router(device, work.qubits), options.seed)
    if type(own).__module__.startswith(("qiskit.", "qrse.")):
        require_qubits(work.qubits)
    return EstimatorBackend(own, precision)


_RUNTIME = BackendKind(open_runtime, takes_shots=True, keeps_budget=True, on_runtime=True)
_CALLERS_OWN = BackendKind(_callers_own, takes_shots=True)

BACKENDS = {
    "aer": BackendKind(_aer, takes_shots=True, keeps_budget=True),
    "aer-stock": BackendKind(_aer_stock),
    "sector": BackendKind(_sector),
    "fake:NAME": _RUNTIME,
    "ibm:NAME": _RUNTIME,
}


def kind_of(name: str) -> BackendKind:
    """The entry for a name that `backend_name` gave."""
    prefix, colon, _ = name.partition(":")
    return _CALLERS_OWN if prefix == "object" else BACKENDS[f"{prefix}:NAME" if colon else name]


def backend_name(backend: Any) -> str:
    """The name under which a backend, given by name or as an object, is stored."""
    if isinstance(backend, str):
        prefix, _, device = backend.lower().partition(":")
        if device and f"{prefix}:NAME" in BACKENDS:
            return f"{prefix}:{device.removeprefix(f'{prefix}_')}"
        return one_of("backend", backend, BACKENDS)
    if not isinstance(backend, BackendV2 | BaseEstimatorV2):
        raise InputError(
            f"backend must be a name, BaseEstimatorV2 or BackendV2, not {type(backend).__name__}"
        )
    if not any(k.__module__.startswith("qiskit_ibm_runtime.") for k in type(backend).__mro__):
        return f"object:{type(backend).__name__}"
    device = backend if isinstance(backend, BackendV2) else backend.backend()
    return backend_name(f"{'ibm' if client.is_real(device) else 'fake'}:{device.name}")


def open_backend(options: Chosen, work: Workload) -> AbstractContextManager[Backend]:
    """The backend that the `BackendOptions` name, once the work is known to fit it."""
    backend = kind_of(options.backend).open(options, work)
    return backend if isinstance(backend, AbstractContextManager) else nullcontext(backend)
