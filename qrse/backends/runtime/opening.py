"""A Runtime device with its journal and dispatcher, open for one run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from qiskit.primitives import BaseEstimatorV2
from qiskit.providers import BackendV2

from qrse.backends.runtime import client
from qrse.backends.runtime.backend import RuntimeBackend
from qrse.backends.runtime.counting import Counter
from qrse.backends.runtime.device import DeviceBackend, Wish
from qrse.backends.runtime.dispatch import Dispatcher
from qrse.backends.runtime.estimator_backend import EstimatorRuntime
from qrse.backends.runtime.journal import Journal, journal_path
from qrse.backends.workload import Workload
from qrse.circuits.placement import Placer
from qrse.circuits.routing import Router, transpilers_line
from qrse.errors import InputError
from qrse.options import Chosen
from qrse.progress import paid_session


def device_of(options: Chosen) -> BackendV2:
    own = options.backend_object
    if own is None:
        return client.find_device(*options.backend.split(":", 1))
    return own if isinstance(own, BackendV2) else own.backend()


@contextmanager
def open_runtime(options: Chosen, work: Workload) -> Iterator[DeviceBackend]:
    device, own = device_of(options), options.backend_object
    path = None if work.output is None else journal_path(work.output)
    mode = (own.mode if isinstance(own, BaseEstimatorV2) else None) or options.mode
    with (
        paid_session(client.is_real(device) and mode == "session"),
        closing(Journal(path, work.spent_shots, work.overwrite)) as journal,
        closing(Dispatcher(device, mode, journal, options.budget, options.seed)) as dispatcher,
    ):
        yield _backend(device, options, dispatcher, work.qubits)


def idle_runtime(options: Chosen, qubits: int) -> DeviceBackend:
    """For prices and forecasts. It has no journal on disk, and is never asked to send."""
    device = device_of(options)
    return _backend(
        device, options, Dispatcher(device, "job", Journal(), options.budget, 0), qubits
    )


def _backend(
    device: BackendV2, options: Chosen, dispatcher: Dispatcher, qubits: int
) -> DeviceBackend:
    journal, trained = dispatcher.journal, options.mitigation != "none"
    if journal.version == 1:
        if options.precision:
            raise InputError(
                "the journal's jobs were sent with --shots; resume with the same options as then, "
                "or start again with --overwrite"
            )
        router = Router(device, qubits, transpilers_line(device, qubits))
        counter = Counter(device, options.runtime_options, dispatcher)
        return EstimatorRuntime(counter, router, Wish(options.shots, None, False))
    own = client.for_training(options.runtime_options) if trained else options.runtime_options
    counter = Counter(device, own, dispatcher)
    shots = options.shots and (counter.fixed or options.shots)
    wish = Wish(shots, options.precision, trained)
    placer = Placer(device, options.register != "full", journal.remember)
    kind = EstimatorRuntime if counter.techniques.needs_estimator else RuntimeBackend
    return kind(counter, placer, wish)
