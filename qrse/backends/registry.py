"""The backends, by name. One entry in `BACKENDS` adds another."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2, StatevectorEstimator
from qiskit.providers import BackendV2

from qrse.backends.aer_backend import AerBackend
from qrse.backends.aer_sampling import ShotSampler
from qrse.backends.counting import CountingBackend
from qrse.backends.estimators import EstimatorBackend, adds_normal_noise
from qrse.backends.planned import Allowance, PlannedBackend
from qrse.backends.runtime import client
from qrse.backends.runtime.opening import open_runtime
from qrse.backends.sampled_estimators import SampledEstimator
from qrse.backends.workload import Workload
from qrse.errors import InputError, one_of
from qrse.measurement.ledger import Backend
from qrse.options import Chosen
from qrse.simulators.aer.estimator import AerEstimator
from qrse.simulators.aer.states import require_qubits
from qrse.simulators.sector.simulator import SectorSimulator


@dataclass(frozen=True)
class BackendKind:
    open: Callable[[Chosen, Workload], Backend | AbstractContextManager[Backend]]
    """Makes the backend from the `BackendOptions`, or a context manager if it must be closed."""
    takes_shots: bool = False
    on_runtime: bool = False


def _allowance(options: Chosen, spent: int) -> Allowance:
    return Allowance(options.shots, options.seed or 0, options.budget, spent, options.precision)


def sampler_for(options: Chosen, qubits: int, spent: int = 0) -> PlannedBackend | None:
    """The backend that takes shots by a plan, off Runtime. None where no shots are drawn."""
    own, allowance = options.backend_object, _allowance(options, spent)
    if not (options.shots or options.precision):
        return None
    if own is None:
        return ShotSampler(allowance)
    if isinstance(own, BackendV2 | BackendEstimatorV2):
        return CountingBackend(
            own if isinstance(own, BackendV2) else own.backend, qubits, allowance
        )
    if options.precision or not adds_normal_noise(own):
        return SampledEstimator(own, allowance)
    return None


def _aer(options: Chosen, work: Workload) -> Backend:
    require_qubits(work.qubits)
    return sampler_for(options, work.qubits, work.spent_shots) or AerBackend()


def _aer_stock(options: Chosen, work: Workload) -> Backend:
    from qiskit_aer.primitives import EstimatorV2

    require_qubits(work.qubits)
    return EstimatorBackend(EstimatorV2(options={"backend_options": {"method": "statevector"}}))


def _sector(options: Chosen, work: Workload) -> Backend:
    return SectorSimulator(work.ansatz.orbitals, work.ansatz.reference, work.fixed_hamiltonian)


def _callers_own(options: Chosen, work: Workload) -> Backend:
    own = options.backend_object
    if isinstance(own, StatevectorEstimator | AerEstimator):
        require_qubits(work.qubits)
    sampler = sampler_for(options, work.qubits, work.spent_shots)
    return sampler or EstimatorBackend(own, _allowance(options, work.spent_shots))


_RUNTIME = BackendKind(open_runtime, takes_shots=True, on_runtime=True)
_CALLERS_OWN = BackendKind(_callers_own, takes_shots=True)

BACKENDS = {
    "aer": BackendKind(_aer, takes_shots=True),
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
