"""Sending and collecting jobs: each at most once, within the budget, with bounded retries."""

import math
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
from qiskit.providers import BackendV2

from qrse.errors import BackendError, one_line
from qrse.execution.budget import Budget
from qrse.execution.runtime import client
from qrse.execution.runtime.journal import Attempt, Journal
from qrse.execution.runtime.service import (
    PAUSES,
    LostTouchError,
    find_job,
    instance_digest,
    is_an_answer,
    patiently,
)
from qrse.progress import reported

ATTEMPTS = 3
SESSION_SLACK, SESSION_START = 2.0, 60
"""A session lasts at most this many times the QPU time of the budget, and these seconds more."""


class JobSize(NamedTuple):
    bases: int
    shots: int
    """Every execution: twirls, folded copies and readout calibration included."""
    seconds: float


class UnusableError(BackendError):
    """A job's values are of no use, and the same job would give no better ones."""


class Job(Protocol):
    @property
    def key(self) -> str:
        """Names the job's content and its place in the run."""

    def prepare(self) -> JobSize:
        """Get ready to be sent. A job that the journal knows is never asked to."""

    def submit(self, place: Any, tag: str, seed: int) -> Any:
        """Send it to a device, batch or session. Returns what has `job_id()` and `result()`."""

    def numbers(self, result: Any) -> Any:
        """The result as plain values, for the journal."""


class Dispatcher:
    """`mode` is "job", "batch" (one for each call), "session" (one in all), or an open one."""

    def __init__(
        self, device: BackendV2, mode: Any, journal: Journal, budget: Budget, seed: int
    ) -> None:
        self._device, self._mode, self._real = device, mode, client.is_real(device)
        self.journal, self.budget, self._seed = journal, budget, seed
        self._unrecorded = max(0, budget.spent - journal.spent)  # a lost journal renews no budget
        budget.spent = self._unrecorded + journal.spent
        self._opened: Any = None
        self._handles: dict[str, Any] = {}

    def run(self, jobs: Sequence[Job]) -> list[Attempt]:
        """Queue all jobs that the journal does not know, then collect every one."""
        for job in jobs:
            self._settle(self.journal.live(job.key))
        waiting = list(jobs)
        sizes: dict[str, JobSize] = {}
        for _ in range(ATTEMPTS):
            new = [job for job in waiting if self.journal.live(job.key) is None]
            sizes |= {job.key: job.prepare() for job in new if job.key not in sizes}
            self.budget.require(sum(sizes[job.key].shots for job in new))
            for job in new:
                self._send(job, sizes[job.key])
            if self._mode == "batch":
                self.close()
            collected = reported("jobs", waiting, len(waiting))
            failures = [(job, failure) for job in collected if (failure := self._collect(job))]
            if not (waiting := [job for job, _ in failures]):
                return [attempt for job in jobs if (attempt := self.journal.live(job.key))]
        raise BackendError(
            f"{failures[0][1]}, the last of {ATTEMPTS} attempts; --resume tries again"
        )

    def close(self) -> None:
        """Stop adding to the batch or session. Its queued jobs still run."""
        opened, self._opened = self._opened, None
        with suppress(Exception):  # left open, it times out by itself
            if opened is not None:
                opened.close()

    def _record(self, event: str, tag: str, **details: Any) -> Attempt:
        attempt = self.journal.record(event, tag, **details)
        self.budget.spent = self._unrecorded + self.journal.spent
        return attempt

    def _place(self, size: JobSize) -> Any:
        if not self._real or self._mode == "job":
            return self._device
        if not isinstance(self._mode, str):
            return self._mode
        if self._opened is None:
            try:
                if self._mode == "batch":
                    self._opened = client.runtime().Batch(self._device)
                else:  # a session is billed by the clock, busy or not
                    seconds = SESSION_SLACK * self.budget.room * size.seconds / size.shots
                    limit = SESSION_START + math.ceil(seconds)
                    self._opened = client.runtime().Session(self._device, max_time=limit)
            except Exception as error:
                raise BackendError(
                    f"cannot open a {self._mode} ({one_line(error)}); try --mode job, which every "
                    "plan has"
                ) from None
        return self._opened

    def _send(self, job: Job, size: JobSize) -> None:
        seed = int(np.random.default_rng([self._seed, int(job.key, 16)]).integers(2**31))
        details: dict[str, Any] = {"key": job.key, "bases": size.bases, "shots": size.shots}
        if self._real:
            details["instance"] = instance_digest(self._device._instance)
        for pause in PAUSES[:ATTEMPTS]:
            place, tag = self._place(size), f"qrse-{secrets.token_hex(8)}"
            attempt = self._record("intent", tag, **details)
            try:
                self._handles[tag] = job.submit(place, tag, seed)
            except Exception as error:  # the job may have arrived all the same
                cause = one_line(error)
                time.sleep(pause if self._real else 0)
                self._settle(attempt)
            else:
                self._record("sent", tag, job=self._handles[tag].job_id())
            if attempt.event == "sent":
                return
            self._check_open(place)
        raise BackendError(f"the service did not take the job ({cause}); --resume tries again")

    def _check_open(self, place: Any) -> None:
        """After a refusal: a batch that has expired is replaced, and a session ends the run."""
        details = None if place is self._device else patiently(place.details)
        if not details or details["accepting_jobs"] is not False:
            return
        self.close()
        if self._mode != "batch":
            raise BackendError(
                "the session has expired or was closed, and another would be billed anew; --resume "
                "opens one for what is left of the budget, and --mode job needs none"
            )

    def _settle(self, attempt: Attempt | None) -> None:
        """Find out what became of an attempt that this process holds no handle to."""
        if attempt is None or attempt.event == "done" or attempt.tag in self._handles:
            return
        if not self._real:  # a local job dies with its process
            self._record("unsent", attempt.tag)
        elif (found := find_job(self._device, attempt)) is not None:
            self._handles[attempt.tag] = found
            if attempt.event == "intent":
                self._record("sent", attempt.tag, job=found.job_id())
        elif attempt.event == "intent":
            self._record("unsent", attempt.tag)

    def _collect(self, job: Job) -> str | None:
        """Wait for the job and record its end. Returns a failure that is worth another attempt."""
        from qiskit_ibm_runtime import exceptions

        attempt = self.journal.live(job.key)
        if attempt is None or attempt.event == "done":
            return None
        try:
            numbers = job.numbers(self._result(attempt))
        except (LostTouchError, MemoryError):
            raise
        except Exception as error:
            failure = f"job {attempt.job} gave no result ({one_line(error)})"
            self._record("failed", attempt.tag, cause=failure)
            cures = {
                exceptions.RuntimeJobFailureError: None,
                exceptions.RuntimeJobMaxTimeoutError: "raise max_execution_time, then --resume",
                exceptions.RuntimeJobNotFound: "check the account; --resume sends it again",
                UnusableError: "raise --shots or lower --resilience-level",
            }
            if cure := cures.get(type(error), "--resume sends it again" if self._real else None):
                raise BackendError(f"{failure}; {cure}") from None
            return failure
        finally:
            self._handles.pop(attempt.tag, None)
        self._record("done", attempt.tag, numbers=numbers)
        return None

    def _result(self, attempt: Attempt) -> Any:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        if not self._real:
            return self._handles[attempt.tag].result()

        def ended() -> Any:
            handle = self._handles.get(attempt.tag) or self._device.service.job(attempt.job)
            handle.wait_for_final_state()
            return handle

        handle = patiently(
            ended,
            lambda e: isinstance(e, RuntimeJobNotFound) or getattr(e, "status_code", 0) == 404,
        )
        try:
            result = patiently(handle.result, is_an_answer)
        except LostTouchError:
            find_job(self._device, attempt)  # raises if the whole service is out
            if attempt.unread:
                raise BackendError("the service has twice failed to hand it over") from None
            self._record("sent", attempt.tag, unread=True)
            raise
        if result is None:
            raise BackendError("it is private, or has expired")
        return result
