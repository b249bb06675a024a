"""The backends, by name. One entry in `BACKENDS` adds another."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from qiskit.primitives import (
    BackendEstimatorV2,
    BaseEstimatorV2,
    BaseSamplerV2,
    StatevectorEstimator,
)
from qiskit.providers import BackendV2

from qrse.backends.aer_backend import AerBackend
from qrse.backends.devices import callers_device, open_runtime
from qrse.backends.estimator_blocks import SampledEstimator
from qrse.backends.estimators import EstimatorBackend, adds_normal_noise
from qrse.backends.workload import Workload
from qrse.errors import InputError, one_of
from qrse.estimation.energy import Accuracy
from qrse.estimation.simulated import SimulatedShots
from qrse.execution.budget import Budget
from qrse.execution.runtime import client
from qrse.measurement.ledger import Backend
from qrse.options import Chosen
from qrse.simulators.aer.estimator import AerEstimator
from qrse.simulators.aer.states import require_qubits
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.simulators.selected.simulator import SelectedSimulator


@dataclass(frozen=True)
class BackendKind:
    open: Callable[[Chosen, Workload], Backend | AbstractContextManager[Backend]]
    """Makes the backend from the `BackendOptions`, or a context manager if it must be closed."""
    takes_shots: bool = False
    on_runtime: bool = False


def runs_circuits(own: Any) -> bool:
    """Whether a caller's object is a device or Sampler, or wraps one, and so gives counts."""
    return isinstance(own, BackendV2 | BaseSamplerV2 | BackendEstimatorV2)


def _aer(options: Chosen, work: Workload) -> Backend:
    require_qubits(work.qubits)
    if not options.sampled:
        return AerBackend()
    budget = Budget(options.budget, work.spent_shots)
    return SimulatedShots(Accuracy(options.shots, options.precision), budget, options.seed)


def _aer_stock(options: Chosen, work: Workload) -> Backend:
    from qiskit_aer.primitives import EstimatorV2

    require_qubits(work.qubits)
    return EstimatorBackend(EstimatorV2(options={"backend_options": {"method": "statevector"}}))


def _sector(options: Chosen, work: Workload) -> Backend:
    return SectorSimulator(work.ansatz.orbitals, work.ansatz.reference, work.fixed_hamiltonian)


def _selected(options: Chosen, work: Workload) -> Backend:
    orbitals, reference = work.ansatz.orbitals, work.ansatz.reference
    return SelectedSimulator(orbitals, reference, work.fixed_hamiltonian, options.determinants)


def _callers_own(options: Chosen, work: Workload) -> Backend:
    own, budget = options.backend_object, Budget(options.budget, work.spent_shots)
    if runs_circuits(own):
        return callers_device(options, budget)
    if isinstance(own, StatevectorEstimator | AerEstimator):
        require_qubits(work.qubits)
    if options.precision or (options.shots and not adds_normal_noise(own)):
        accuracy = Accuracy(options.shots, options.precision)
        return SampledEstimator(own, accuracy, budget, options.seed)
    return EstimatorBackend(own, options.shots or 0, budget, options.seed or 0)


_RUNTIME = BackendKind(open_runtime, takes_shots=True, on_runtime=True)
_CALLERS_OWN = BackendKind(_callers_own, takes_shots=True)

BACKENDS = {
    "aer": BackendKind(_aer, takes_shots=True),
    "aer-stock": BackendKind(_aer_stock),
    "sector": BackendKind(_sector),
    "selected": BackendKind(_selected),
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
    if not isinstance(backend, BackendV2 | BaseEstimatorV2 | BaseSamplerV2):
        raise InputError(
            "backend must be a name, a BackendV2, a BaseSamplerV2 or a BaseEstimatorV2, not "
            f"{type(backend).__name__}"
        )
    if not any(k.__module__.startswith("qiskit_ibm_runtime.") for k in type(backend).__mro__):
        return f"object:{type(backend).__name__}"
    device = backend if isinstance(backend, BackendV2) else backend.backend()
    return backend_name(f"{'ibm' if client.is_real(device) else 'fake'}:{device.name}")


def open_backend(options: Chosen, work: Workload) -> AbstractContextManager[Backend]:
    """The backend that the `BackendOptions` name, once the work is known to fit it."""
    backend = kind_of(options.backend).open(options, work)
    return backend if isinstance(backend, AbstractContextManager) else nullcontext(backend)
