"""Sending and collecting jobs: each at most once, within the budget, with bounded retries."""

import math
import secrets
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np
from qiskit.providers import BackendV2

from qrse.errors import BackendError, BudgetError, one_line
from qrse.execution.budget import Budget
from qrse.execution.runtime import client, limits
from qrse.execution.runtime.journal import Attempt, Journal
from qrse.execution.runtime.service import (
    PAUSES,
    LostTouchError,
    billed_seconds,
    find_jobs,
    instance_digest,
    is_an_answer,
    patiently,
    remaining_seconds,
)
from qrse.progress import reported

ATTEMPTS = 3
SESSION_SLACK, SESSION_START = 2.0, 60
"""A session lasts at most this many times the QPU time of its work, and these seconds more."""
_OVERRUN, _OVERRUN_SECONDS = 3.0, 60
"""A job may take this many times its forecast and these seconds more, unless time is short. More
saves a slow job from being cancelled, and lets a runaway one cost more."""
HOW_TO_CANCEL = "QiskitRuntimeService().job(ID).cancel() or IBM's web page cancels one"
_PROGRESS = ("DONE", "RUNNING", "QUEUED", "INITIALIZING")


class JobSize(NamedTuple):
    bases: int
    shots: int
    """Every execution: twirls, folded copies and readout calibration included."""
    seconds: float
    """Of QPU time, with the job's overhead."""


class UnusableError(BackendError):
    """A job's values are of no use, and the same job would give no better ones."""


class Validated(BaseException):
    """Ends a run whose first jobs have passed their checks, as it has no values to go on with."""


class Job(Protocol):
    @property
    def key(self) -> str:
        """Names the job's content and its place in the run."""

    def prepare(self) -> JobSize:
        """Get ready to be sent. A job that the journal knows is never asked to."""

    def submit(self, place: Any, tag: str, seed: int, limit: int, validate: bool) -> Any:
        """As `client.Program.submit`. Returns what has `job_id()` and `result()`."""

    def numbers(self, result: Any) -> Any:
        """The result as plain values, for the journal."""


def names_of(attempts: Sequence[Attempt]) -> str:
    return ", ".join(f"job {a.job}" if a.job else f"a job tagged {a.tag}" for a in attempts)


class Dispatcher:
    """`mode` is "job", "batch" (one for each call), "session" (one in all), or an open one."""

    def __init__(
        self, device: BackendV2, mode: Any, journal: Journal, budget: Budget, seed: int
    ) -> None:
        self._device, self._mode, self._real = device, mode, client.is_real(device)
        self.journal, self.budget, self._seed = journal, budget, seed
        self._unrecorded = max(0, budget.spent - journal.spent)  # a lost journal renews no budget
        self._take_stock()
        self.expected_seconds: float | None = None
        """The QPU time of the work to come, where that is known."""
        self.validating = False
        self._opened: Any = None
        self._handles: dict[str, Any] = {}

    def require(self, shots: int, seconds: float) -> None:
        """Refuse what is over the budget or the account's allowance, where a job would wait."""
        self.budget.require(shots, seconds)
        needed = self.budget.pace * seconds
        if self._real and needed and needed > (left := remaining_seconds(self._device)):
            cure = f"--budget {math.floor(left)}s fits" if left >= 10 else "wait for more"
            raise BudgetError(
                f"the next measurement needs {needed:,.0f} s of QPU time and the account has "
                f"{left:,.0f} s left, so it was not sent; {cure}"
            )

    def run(self, jobs: Sequence[Job]) -> list[Attempt]:
        """Queue all jobs that the journal does not know, then collect every one."""
        try:
            return self._validate(jobs) if self.validating else self._run(jobs)
        except (KeyboardInterrupt, BackendError):
            if self._real and (left := [a for a in self.journal.attempts.values() if a.open]):
                warnings.warn(
                    f"the service may still run and bill {names_of(left)}; --resume collects what "
                    f"it has, and {HOW_TO_CANCEL}",
                    stacklevel=2,
                )
            raise

    def _validate(self, jobs: Sequence[Job]) -> NoReturn:
        """The service checks the jobs on a mock of the device. A fake's are only prepared."""
        for job in jobs:
            job.prepare()
        try:
            tag, real = f"qrse-{secrets.token_hex(8)}", jobs if self._real else ()
            handles = [job.submit(self._device, tag, 0, limits.MAX_SECONDS, True) for job in real]
            for job, handle in reported("jobs", zip(real, handles, strict=True), len(real)):
                job.numbers(handle.result())
        except Exception as error:
            raise BackendError(
                f"the service did not validate the jobs ({one_line(error)}); not every account may "
                "use that, and nothing was billed"
            ) from None
        raise Validated

    def _run(self, jobs: Sequence[Job]) -> list[Attempt]:
        for job in jobs:
            self._settle(self.journal.live(job.key))
        waiting = list(jobs)
        sizes: dict[str, JobSize] = {}
        for _ in range(ATTEMPTS):
            new = [job for job in waiting if self.journal.live(job.key) is None]
            sizes |= {job.key: job.prepare() for job in new if job.key not in sizes}
            seconds = sum(sizes[job.key].seconds for job in new)
            self.require(sum(sizes[job.key].shots for job in new), seconds)
            # If each job may overrun by this factor, they still end within a time budget.
            factor = self.budget.pace * self.budget.time_left / (seconds or 1.0)
            for job in new:
                self._send(job, sizes[job.key], factor)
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
        self._take_stock()
        return attempt

    def _take_stock(self) -> None:
        """A job takes the time that it was billed, or else the time that was forecast."""
        budget = self.budget
        sent = [a for a in self.journal.attempts.values() if a.event != "unsent"]
        budget.spent, overhead = self._unrecorded + self.journal.spent, limits.JOB_OVERHEAD
        timed = [
            (a.billed, a.seconds) for a in sent if a.event == "done" and a.billed and a.seconds
        ]
        billed, forecast = np.sum(np.reshape(timed, (-1, 2)) - overhead, axis=0)
        budget.pace = max(1.0, float(billed / forecast)) if forecast >= overhead else 1.0
        budget.spent_seconds = self._unrecorded * limits.REPETITION_DELAY + sum(
            budget.pace * (a.seconds or a.shots * limits.REPETITION_DELAY)
            if a.billed is None
            else a.billed
            for a in sent
        )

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
                    a_shot = (size.seconds - limits.JOB_OVERHEAD) / size.shots
                    work = self.expected_seconds or self.budget.room * a_shot
                    limit = int(min(SESSION_START + SESSION_SLACK * work, self.budget.time_left))
                    self._opened = client.runtime().Session(self._device, max_time=limit)
            except Exception as error:
                raise BackendError(
                    f"cannot open a {self._mode} ({one_line(error)}); try --mode job, which every "
                    "plan has"
                ) from None
        return self._opened

    def _send(self, job: Job, size: JobSize, factor: float) -> None:
        if size.seconds > limits.MAX_SECONDS:
            raise BackendError(
                f"a job would take {size.seconds:,.0f} s, over the service's limit, so it was not "
                "sent; start again with --overwrite, and with fewer --shots if you gave any"
            )
        generous = _OVERRUN * self.budget.pace * size.seconds + _OVERRUN_SECONDS
        limit = int(min(generous, factor * size.seconds, limits.MAX_SECONDS))
        limit = max(limit, math.ceil(size.seconds))
        seed = int(np.random.default_rng([self._seed, int(job.key, 16)]).integers(2**31))
        details: dict[str, Any] = {"key": job.key, **size._asdict()}
        if self._real:
            details["instance"] = instance_digest(self._device._instance)
        for pause in PAUSES[:ATTEMPTS]:
            place, tag = self._place(size), f"qrse-{secrets.token_hex(8)}"
            attempt = self._record("intent", tag, **details)
            try:
                self._handles[tag] = job.submit(place, tag, seed, limit, False)
            except Exception as error:  # the job may have arrived all the same
                cause = one_line(error)
                time.sleep(pause if self._real else 0)
                self._settle(attempt)
            else:
                self._record("sent", tag, job=self._handles[tag].job_id())
                if self._real:
                    self._keep_one(attempt, find_jobs(self._device, attempt))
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
        elif found := find_jobs(self._device, attempt):
            self._keep_one(attempt, found)
        elif attempt.event == "intent":
            self._record("unsent", attempt.tag)

    def _keep_one(self, attempt: Attempt, found: list[Any]) -> None:
        """The client posts a job again after an answer of 5xx, so a tag can have several. The one
        that has come furthest is kept, and the others are cancelled and counted."""

        def lag(job: Any) -> int:
            return (*_PROGRESS, status := patiently(job.status)).index(status)

        found = [job for job in found if job.job_id() not in self.journal.attempts]
        if len(found) > 1:
            found.sort(key=lambda job: (lag(job), job.job_id() != attempt.job))
        if found and found[0].job_id() != attempt.job and (len(found) > 1 or not attempt.job):
            self._record("sent", attempt.tag, job=found[0].job_id())
        for job in found:
            if job.job_id() == attempt.job:
                self._handles[attempt.tag] = job
                continue
            started, fate = lag(job) < _PROGRESS.index("QUEUED"), "was cancelled"
            try:
                job.cancel()
            except Exception as error:
                started, fate = True, f"could not be cancelled ({one_line(error)})"
            billed = billed_seconds(job, False) if started else 0.0
            self._record("duplicate", attempt.tag, job=job.job_id(), billed=billed)
            warnings.warn(
                f"the client sent job {attempt.job} again as {job.job_id()}, which {fate}; it "
                "counts against the budget",
                stacklevel=2,
            )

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
            billed = self._billed(attempt, isinstance(error, exceptions.RuntimeJobFailureError))
            self._record("failed", attempt.tag, cause=failure, billed=billed)
            # IBM bills a job that fails by its own fault, and such a job would fail again.
            ours = "it may be billed, and may fail again; --resume sends it again"
            more = "raise --budget or max_execution_time, then --resume"
            cures = {
                exceptions.RuntimeJobFailureError: ours if self._real and billed != 0 else None,
                exceptions.RuntimeJobMaxTimeoutError: more,
                exceptions.RuntimeJobNotFound: "check the account; --resume sends it again",
                UnusableError: "raise --shots or lower --resilience-level",
            }
            if cure := cures.get(type(error), "--resume sends it again" if self._real else None):
                raise BackendError(f"{failure}; {cure}") from None
            return failure
        self._record("done", attempt.tag, numbers=numbers, billed=self._billed(attempt, False))
        return None

    def _billed(self, attempt: Attempt, decisive: bool) -> float | None:
        handle, wait = self._handles.pop(attempt.tag, None), decisive or bool(self.budget.seconds)
        return billed_seconds(handle, wait) if self._real and handle else None

    def _result(self, attempt: Attempt) -> Any:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        if not self._real:
            return self._handles[attempt.tag].result()

        def ended() -> Any:
            handle = self._handles.get(attempt.tag) or self._device.service.job(attempt.job)
            self._handles[attempt.tag] = handle
            handle.wait_for_final_state()
            return handle

        handle = patiently(
            ended,
            lambda e: isinstance(e, RuntimeJobNotFound) or getattr(e, "status_code", 0) == 404,
        )
        try:
            result = patiently(handle.result, is_an_answer)
        except LostTouchError:
            find_jobs(self._device, attempt)  # raises if the whole service is out
            if attempt.unread:
                raise BackendError("the service has twice failed to hand it over") from None
            self._record("sent", attempt.tag, unread=True)
            raise
        if result is None:
            raise BackendError("it is private, or has expired")
        return result
