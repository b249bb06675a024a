"""From the `backend` argument and its companions to an open backend."""

import json
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2
from qiskit.providers import BackendV2

from qrse.backends.aer.estimator import AerEstimator
from qrse.backends.aer.sampling import ShotSampler
from qrse.backends.aer.states import require_qubits
from qrse.backends.estimators import EstimatorBackend, default_precision
from qrse.backends.runtime import client
from qrse.backends.runtime.backend import RuntimeBackend
from qrse.backends.runtime.dispatch import Dispatcher
from qrse.backends.runtime.journal import Journal, journal_path
from qrse.backends.sector.simulator import SectorSimulator
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.routing import Router
from qrse.errors import InputError, one_of, whole_number
from qrse.files import PathLike, check_resumable
from qrse.measurement.ledger import Backend
from qrse.operators.hamiltonian import Hamiltonian

DEVICE_SHOTS = 4096
_MOST_SHOTS = 10**12
_SIMULATORS = ("aer", "aer-stock", "sector")


@dataclass(frozen=True)
class Access:
    """Where and how a run measures. All but `given`, the caller's own object, is stored."""

    backend: str
    shots: int | None = None
    seed: int | None = None
    budget: int | None = None
    mode: str | None = None
    runtime_options: dict[str, Any] | None = None
    given: Any = field(default=None, compare=False)

    @property
    def on_runtime(self) -> bool:
        return self.backend.startswith(("fake:", "ibm:"))

    def to_dict(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare}

    def device(self) -> BackendV2:
        if self.given is None:
            return client.find_device(*self.backend.split(":", 1))
        return self.given if isinstance(self.given, BackendV2) else self.given.backend()


def _from_runtime(thing: Any) -> bool:
    return any(kind.__module__.startswith("qiskit_ibm_runtime.") for kind in type(thing).__mro__)


def backend_name(backend: Any) -> str:
    if isinstance(backend, str):
        kind, _, device = backend.lower().partition(":")
        if kind in ("fake", "ibm") and device:
            return f"{kind}:{device.removeprefix(f'{kind}_')}"
        return one_of("backend", backend, (*_SIMULATORS, "fake:NAME", "ibm:NAME"))
    if not isinstance(backend, BackendV2 | BaseEstimatorV2):
        raise InputError(
            f"backend must be a name, BaseEstimatorV2 or BackendV2, not {type(backend).__name__}"
        )
    if not _from_runtime(backend):
        return f"object:{type(backend).__name__}"
    device = backend if isinstance(backend, BackendV2) else backend.backend()
    return backend_name(f"{'ibm' if client.is_real(device) else 'fake'}:{device.name}")


def access_of(
    backend: Any = "aer",
    shots: int | None = None,
    seed: int | None = None,
    budget: int | None = None,
    mode: str | None = None,
    resilience_level: int | None = None,
    runtime_options: dict[str, Any] | None = None,
) -> Access:
    """Check the arguments and fill in what they leave open. Nothing is contacted."""
    name, given = backend_name(backend), None if isinstance(backend, str) else backend
    shots = None if shots is None else whole_number("shots", shots, 2)
    seed = None if seed is None else whole_number("seed", seed, 0)
    budget = None if budget is None else whole_number("budget", budget, 1)
    if shots is not None and shots > _MOST_SHOTS:
        raise InputError(f"{shots:,} shots are over the limit of 10¹²; leave --shots out instead")
    if on_runtime := Access(name).on_runtime:
        mode = one_of("mode", mode or "job", ("job", "batch", "session"))
        options = _plain(runtime_options)
        if isinstance(given, BaseEstimatorV2):
            options, shots = _taken_over(given, options, shots)
        runtime_options = client.checked_options(options, resilience_level)
    elif any(value is not None for value in (mode, resilience_level, runtime_options)):
        raise InputError(f"--mode and the Runtime options need a fake: or ibm: backend, not {name}")
    if shots is None and (on_runtime or isinstance(given, BackendV2)):
        shots = DEVICE_SHOTS
    elif shots is None and given is not None and (precision := default_precision(given)):
        shots = max(1, round(precision**-2))
    if shots is not None and (name in ("aer-stock", "sector") or isinstance(given, AerEstimator)):
        raise InputError(f"{name} takes no shots; use --backend aer, which samples them")
    if budget is not None and not (on_runtime or (name == "aer" and shots)):
        raise InputError("--budget counts shots; use it with a device, or with --shots on aer")
    if shots is not None and seed is None:
        seed = secrets.randbelow(2**32)
    return Access(name, shots, seed, budget, mode, runtime_options, given)


def _plain(options: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps({} if options is None else options, allow_nan=False)))
    except (TypeError, ValueError):
        raise InputError("runtime_options must be a dict of plain values, as in JSON") from None


def _taken_over(
    estimator: Any, options: dict[str, Any], shots: int | None
) -> tuple[dict[str, Any], int]:
    """A caller's Runtime Estimator lends its device and options, so its jobs are journalled."""
    if not hasattr(estimator.options, "model_dump"):
        raise InputError("that Runtime Estimator is deprecated; pass its backend instead")
    own = estimator.options.model_dump(mode="json", exclude_defaults=True)
    precision, stated = own.pop("default_precision", None), own.pop("default_shots", None)
    return own | options, shots or stated or (round(precision**-2) if precision else DEVICE_SHOTS)


def check_keeping(access: Access, output: PathLike | None, resume: bool, overwrite: bool) -> None:
    """Refuse, before any work, a run whose result or whose paid jobs could be lost."""
    if access.backend.startswith("ibm:") and (access.budget is None or output is None):
        raise InputError(
            "a real device needs --budget SHOTS, and --output FILE for its journal; "
            "--dry-run estimates the shots"
        )
    check_resumable(output, resume, overwrite)
    if access.on_runtime and output is not None:
        check_resumable(journal_path(output), resume, overwrite)


@contextmanager
def opened(
    access: Access,
    ansatz: Ansatz,
    lasting: Hamiltonian | None = None,
    output: PathLike | None = None,
    spent: int = 0,
    afresh: bool = False,
) -> Iterator[Backend]:
    """The backend for ansätze like this one, once its size is known to fit."""
    if not access.on_runtime:
        yield _local(access, ansatz, lasting, spent)
        return
    device, options = access.device(), access.runtime_options or {}
    router = Router(device, 2 * ansatz.orbitals)
    if not client.is_real(device):
        require_qubits(2 * ansatz.orbitals)
    with ExitStack() as stack:
        journal = Journal(None if output is None else journal_path(output), spent, afresh)
        stack.callback(journal.close)
        theirs = access.given.mode if isinstance(access.given, BaseEstimatorV2) else None
        dispatcher = Dispatcher(
            device, theirs or access.mode, options, journal, access.budget, access.seed or 0
        )
        stack.callback(dispatcher.close)
        yield RuntimeBackend(device, router, access.shots or 0, options, dispatcher)


def _local(access: Access, ansatz: Ansatz, lasting: Hamiltonian | None, spent: int) -> Backend:
    qubits, given = 2 * ansatz.orbitals, access.given
    precision = access.shots**-0.5 if access.shots else 0.0
    if access.backend == "sector":
        return SectorSimulator(ansatz.orbitals, ansatz.reference, lasting)
    if isinstance(given, BackendV2 | BackendEstimatorV2):
        device, options = (
            (given, {}) if isinstance(given, BackendV2) else (given.backend, vars(given.options))
        )
        estimator = BackendEstimatorV2(backend=device, options=dict(options))  # ours to reseed
        return EstimatorBackend(estimator, precision, Router(device, qubits), access.seed)
    if given is None or type(given).__module__.startswith(("qiskit.", "qrse.")):
        require_qubits(qubits)
    if given is not None:
        return EstimatorBackend(given, precision)
    if access.backend == "aer-stock":
        from qiskit_aer.primitives import EstimatorV2

        return EstimatorBackend(EstimatorV2(options={"backend_options": {"method": "statevector"}}))
    if access.shots:
        return ShotSampler(access.shots, access.seed or 0, access.budget, spent)
    return EstimatorBackend(AerEstimator())
