"""A device or Sampler with its executor, open for one run."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers import BackendV2

from qrse.backends.extrapolation.backend import RuntimeEstimator
from qrse.backends.workload import Workload
from qrse.circuits.placement import Placer
from qrse.compat.journals import format_1_options
from qrse.errors import InputError
from qrse.estimation.device import DeviceBackend
from qrse.estimation.energy import Accuracy, PricedBackend
from qrse.execution.budget import Budget
from qrse.execution.callers import BackendExecutor, SamplerExecutor
from qrse.execution.runtime import client
from qrse.execution.runtime.dispatch import HOW_TO_CANCEL, Dispatcher, names_of
from qrse.execution.runtime.jobs import RuntimeExecutor
from qrse.execution.runtime.journal import Journal, journal_path
from qrse.execution.runtime.service import find_jobs, patiently
from qrse.options import Chosen
from qrse.progress import paid_session

_OPTIONS = "options"
_OVER = ("CANCELLED", "ERROR")


def callers_device(options: Chosen, budget: Budget) -> DeviceBackend:
    """A device that is known to have no noise is not trained, unless the options ask for it."""
    own = options.backend_object
    own = own.backend if isinstance(own, BackendEstimatorV2 | BackendSamplerV2) else own
    kind = BackendExecutor if isinstance(own, BackendV2) else SamplerExecutor
    executor = kind(own, budget, options.seed)
    trained = options.mitigation == "trained" if options.mitigation else not executor.ideal
    placer = Placer(executor.device, options.register != "full")
    return DeviceBackend(
        executor, placer, Accuracy(options.shots, options.precision, trained), options.copies
    )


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
    budget = Budget.of(options.budget, work.spent_shots)
    with (
        paid_session(client.is_real(device) and mode == "session"),
        closing(_journal(path, work.overwrite, device)) as journal,
        closing(Dispatcher(device, mode, journal, budget, options.seed)) as dispatcher,
    ):
        first_format, dispatcher.validating = journal.version == 1, work.validate
        options = format_1_options(options) if first_format else options
        trained, chosen = options.mitigation != "none", options.runtime_options
        chosen = client.for_training(chosen) if trained else chosen
        executor = RuntimeExecutor(device, chosen, dispatcher)
        fixed = None if first_format else executor.fixed
        accuracy = Accuracy(options.shots and (fixed or options.shots), options.precision, trained)
        placer = Placer(
            device, options.register != "full", None if first_format else journal.remember
        )
        if not journal.released:
            journal.decide(_OPTIONS, work.settings or options.to_dict())
        if first_format or executor.techniques.needs_estimator:
            if (options.copies or 1) > 1:
                raise InputError(
                    "the Runtime Estimator runs one copy; leave --copies out, or lower "
                    "--resilience-level"
                )
            yield RuntimeEstimator(executor, placer, accuracy)
        else:
            yield DeviceBackend(executor, placer, accuracy, options.copies)


def _journal(path: Path | None, afresh: bool, device: BackendV2 | None) -> Journal:
    """Starting `afresh` is refused while the service may hold a job that has not been collected."""
    journal = Journal(path)
    try:
        live = [each for each in journal.attempts.values() if afresh and each.open]
        if device is not None and client.is_real(device):
            live = [
                each
                for each in live
                if any(patiently(job.status) not in _OVER for job in find_jobs(device, each))
            ]
        else:  # a fake's jobs died with their process, and a real one's cannot be asked after
            live = [each for each in live if each.instance]
        if live:
            raise InputError(
                f"{path} has {names_of(live)}, which may be billed and is not collected; --resume "
                f"collects it, {HOW_TO_CANCEL}, and removing the journal gives it up"
            )
        journal.clear() if afresh else journal.upgrade()
    except BaseException:
        journal.close()
        raise
    return journal


def remove_journal(path: Path) -> None:
    """For a run without one that replaces the output."""
    _journal(path, True, None).close()
    path.unlink()


def journalled_options(path: Path) -> dict[str, Any] | None:
    """Those of the run that last wrote there. A journal of format 1 or 2 kept none."""
    with closing(Journal(path)) as journal:
        return journal.decisions.get(_OPTIONS)
