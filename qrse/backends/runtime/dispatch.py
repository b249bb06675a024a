"""Sending and collecting jobs: each at most once, within the budget, with bounded retries."""

import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2

from qrse.backends.circuit_backend import check_budget
from qrse.backends.pubs import numbers_of
from qrse.backends.runtime import client
from qrse.backends.runtime.fakes import Patches
from qrse.backends.runtime.journal import Attempt, Journal
from qrse.errors import BackendError, one_line

T = TypeVar("T")

MAX_EXECUTIONS = 10_000_000
ATTEMPTS = 3
PAUSES = (2.0, 10.0, 30.0, 120.0)
"""Seconds to wait before each new try at a lost connection."""


@dataclass(eq=False)
class Job:
    """`key` names its content and its place in the run. The pubs are built only if it is sent."""

    key: str
    shots: int
    sizes: list[int]
    build: Callable[[], list[EstimatorPub]]

    @cached_property
    def pubs(self) -> list[EstimatorPub]:
        return self.build()


class Dispatcher:
    """`mode` is "job", "batch" (one for each call), "session" (one in all), or an open one."""

    def __init__(
        self,
        device: BackendV2,
        mode: Any,
        options: dict[str, Any],
        journal: Journal,
        budget: int | None,
        seed: int,
    ) -> None:
        self._device, self._mode, self._options = device, mode, options
        self._journal, self._budget, self._seed = journal, budget, seed
        self._real, self._patches = client.is_real(device), Patches(device)
        self._opened: Any = None
        self._handles: dict[str, Any] = {}

    def run(self, jobs: Sequence[Job]) -> list[Attempt]:
        """Queue all jobs that the journal does not know, then collect every one."""
        for job in jobs:
            self._settle(self._journal.live(job.key))
        waiting = list(jobs)
        for _ in range(ATTEMPTS):
            new = [job for job in waiting if self._journal.live(job.key) is None]
            sizes = [self._size(job) for job in new]
            check_budget(sum(size.shots for size in sizes), self._journal.spent, self._budget)
            for job, size in zip(new, sizes, strict=True):
                self._send(job, size)
            if self._mode == "batch":
                self.close()
            failures = {job: failure for job in waiting if (failure := self._collect(job))}
            if not (waiting := list(failures)):
                return [attempt for job in jobs if (attempt := self._journal.live(job.key))]
        raise BackendError(
            f"{failures[waiting[0]]}, the last of {ATTEMPTS} attempts; --resume tries again"
        )

    def close(self) -> None:
        """Stop adding to the batch or session. Its queued jobs still run."""
        opened, self._opened = self._opened, None
        with suppress(Exception):  # left open, it times out by itself
            if opened is not None:
                opened.close()

    def _size(self, job: Job) -> client.Size:
        size = client.job_size(job.pubs, self._device, self._options, job.shots)
        if size.shots > MAX_EXECUTIONS:
            raise BackendError(
                f"a job would have {size.shots:,} executions, over the service's limit, so it was "
                "not sent; lower --shots or the twirling options"
            )
        return size

    def _place(self, device: BackendV2) -> Any:
        """The Estimator's `mode`."""
        if not isinstance(self._mode, str):
            return self._mode if self._real else device
        if not self._real:
            self.close()  # each job of a fake device has a simulator of its own
        if self._mode != "job" and self._opened is None:
            kind = client.runtime().Batch if self._mode == "batch" else client.runtime().Session
            try:
                self._opened = kind(device)
            except Exception as error:
                raise BackendError(
                    f"cannot open a {self._mode} ({one_line(error)}); try --mode job, which every "
                    "plan has"
                ) from None
        return self._opened or device

    def _send(self, job: Job, size: client.Size) -> None:
        seed = int(np.random.default_rng([self._seed, int(job.key, 16)]).integers(2**31))
        device, pubs = (self._device, job.pubs) if self._real else self._patches.narrowed(job.pubs)
        for pause in PAUSES[:ATTEMPTS]:
            tag = f"qrse-{secrets.token_hex(8)}"
            estimator = client.estimator(self._place(device), self._options, job.shots, tag, seed)
            attempt = self._journal.record("intent", tag, key=job.key, **size._asdict())
            try:
                self._handles[tag] = estimator.run(pubs)
            except Exception as error:  # the job may have arrived all the same
                cause = one_line(error)
                time.sleep(pause if self._real else 0)
                self._settle(attempt)
            else:
                self._journal.record("sent", tag, job=self._handles[tag].job_id())
            if attempt.event == "sent":
                return
        raise BackendError(f"the service did not take the job ({cause}); --resume tries again")

    def _settle(self, attempt: Attempt | None) -> None:
        """Find out what became of an attempt that this process holds no handle to."""
        if attempt is None or attempt.event == "done" or attempt.tag in self._handles:
            return
        if not self._real:  # a local job dies with its process
            self._journal.record("unsent", attempt.tag)
        elif attempt.event == "intent":
            found = _patiently(lambda: self._device.service.jobs(job_tags=[attempt.tag]))
            if found:
                self._journal.record("sent", attempt.tag, job=found[0].job_id())
            else:
                self._journal.record("unsent", attempt.tag)

    def _collect(self, job: Job) -> str | None:
        """Wait for the job and record its end. Returns a failure that is worth another attempt."""
        from qiskit_ibm_runtime import exceptions

        attempt = self._journal.live(job.key)
        if attempt is None or attempt.event == "done":
            return None
        endings = {
            exceptions.RuntimeJobFailureError: None,
            exceptions.RuntimeJobMaxTimeoutError: "raise max_execution_time, then --resume",
            exceptions.RuntimeInvalidStateError: "--resume sends it again",
            exceptions.RuntimeJobNotFound: "check the account; --resume sends it again",
        }

        def result() -> Any:
            if attempt.tag not in self._handles:
                self._handles[attempt.tag] = self._device.service.job(attempt.job)
            return self._handles[attempt.tag].result()

        try:
            results = _patiently(result, tuple(endings)) if self._real else result()
            numbers = numbers_of(results or [], job.sizes)
        except Exception as error:
            if self._real and type(error) not in endings:
                raise
            failure = f"job {attempt.job} gave no result ({one_line(error)})"
            self._journal.record("failed", attempt.tag, cause=failure)
            if cure := endings.get(type(error)):
                raise BackendError(f"{failure}; {cure}") from None
            return failure
        finally:
            self._handles.pop(attempt.tag, None)
        if not all(np.isfinite(rows).all() for rows in numbers):
            failure = f"job {attempt.job} returned NaN or infinity"
            self._journal.record("failed", attempt.tag, cause=failure)
            raise BackendError(f"{failure}; raise --shots or lower --resilience-level")
        self._journal.record("done", attempt.tag, numbers=[rows.tolist() for rows in numbers])
        return None


def _patiently(ask: Callable[[], T], final: tuple[type[Exception], ...] = ()) -> T:
    """Ask the service something that is free, and again while the connection is lost."""
    pauses = iter(PAUSES)
    while True:
        try:
            return ask()
        except final:
            raise
        except Exception as error:
            if (pause := next(pauses, None)) is None:
                raise BackendError(
                    f"lost touch with the service ({one_line(error)}); the jobs are in the "
                    "journal, and --resume collects them"
                ) from None
            time.sleep(pause)
