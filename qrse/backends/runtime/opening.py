"""A Runtime device with its router, journal and dispatcher, open for one run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from qiskit.primitives import BaseEstimatorV2
from qiskit.providers import BackendV2

from qrse.backends.aer.states import require_qubits
from qrse.backends.runtime import client
from qrse.backends.runtime.backend import RuntimeBackend
from qrse.backends.runtime.dispatch import Dispatcher
from qrse.backends.runtime.journal import Journal, journal_path
from qrse.backends.workload import Workload
from qrse.circuits.routing import Router
from qrse.errors import InputError
from qrse.options import Chosen


def device_of(options: Chosen) -> BackendV2:
    own = options.backend_object
    if own is None:
        return client.find_device(*options.backend.split(":", 1))
    return own if isinstance(own, BackendV2) else own.backend()


@contextmanager
def open_runtime(options: Chosen, work: Workload) -> Iterator[RuntimeBackend]:
    if options.precision is not None:
        raise InputError("--precision does not work on a Runtime device; use --shots")
    device, estimator_options = device_of(options), options.runtime_options
    router = Router(device, work.qubits)
    if not client.is_real(device):
        require_qubits(work.qubits)
    path = None if work.output is None else journal_path(work.output)
    own = options.backend_object
    mode = (own.mode if isinstance(own, BaseEstimatorV2) else None) or options.mode
    with (
        closing(Journal(path, work.spent_shots, work.overwrite)) as journal,
        closing(
            Dispatcher(device, mode, estimator_options, journal, options.budget, options.seed)
        ) as dispatcher,
    ):
        yield RuntimeBackend(device, router, options.shots, estimator_options, dispatcher)
