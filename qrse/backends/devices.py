"""A device or Sampler with its executor, open for one run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers import BackendV2

from qrse.backends.extrapolation.backend import RuntimeEstimator
from qrse.backends.workload import Workload
from qrse.circuits.placement import Placer
from qrse.compat.journals import format_1_options
from qrse.estimation.device import DeviceBackend
from qrse.estimation.energy import Accuracy, PricedBackend
from qrse.execution.budget import Budget
from qrse.execution.callers import BackendExecutor, SamplerExecutor
from qrse.execution.runtime import client
from qrse.execution.runtime.dispatch import Dispatcher
from qrse.execution.runtime.jobs import RuntimeExecutor
from qrse.execution.runtime.journal import Journal, journal_path
from qrse.options import Chosen
from qrse.progress import paid_session


def callers_device(options: Chosen, budget: Budget) -> DeviceBackend:
    """A device that is known to have no noise is not trained, unless the options ask for it."""
    own = options.backend_object
    own = own.backend if isinstance(own, BackendEstimatorV2 | BackendSamplerV2) else own
    kind = BackendExecutor if isinstance(own, BackendV2) else SamplerExecutor
    executor = kind(own, budget, options.seed)
    trained = options.mitigation == "trained" if options.mitigation else not executor.ideal
    placer = Placer(executor.device, options.register != "full")
    return DeviceBackend(executor, placer, Accuracy(options.shots, options.precision, trained))


@contextmanager
def open_runtime(options: Chosen, work: Workload) -> Iterator[PricedBackend]:
    """Nothing is sent, and no session is opened, before the backend is asked for an answer."""
    own, mode = options.backend_object, options.mode
    if own is None:
        device = client.find_device(*options.backend.split(":", 1))
    else:
        device, mode = (
            (own, mode) if isinstance(own, BackendV2) else (own.backend(), own.mode or mode)
        )
    path = None if work.output is None else journal_path(work.output)
    budget = Budget(options.budget, work.spent_shots)
    with (
        paid_session(client.is_real(device) and mode == "session"),
        closing(Journal(path, work.overwrite)) as journal,
        closing(Dispatcher(device, mode, journal, budget, options.seed)) as dispatcher,
    ):
        first_format = journal.version == 1
        options = format_1_options(options) if first_format else options
        trained, chosen = options.mitigation != "none", options.runtime_options
        chosen = client.for_training(chosen) if trained else chosen
        executor = RuntimeExecutor(device, chosen, dispatcher)
        fixed = None if first_format else executor.fixed
        accuracy = Accuracy(options.shots and (fixed or options.shots), options.precision, trained)
        placer = Placer(
            device, options.register != "full", None if first_format else journal.remember
        )
        if first_format or executor.techniques.needs_estimator:
            yield RuntimeEstimator(executor, placer, accuracy)
        else:
            yield DeviceBackend(executor, placer, accuracy)
