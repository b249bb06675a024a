"""Questions to IBM's service that cost nothing: where a job is, and what is billed."""

import hashlib
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from qiskit.providers import BackendV2

from qrse.errors import BackendError, one_line
from qrse.execution.runtime.journal import Attempt

T = TypeVar("T")

PAUSES = (2.0, 10.0, 30.0, 120.0)
"""Seconds to wait before each new try at a lost connection."""


class LostTouchError(BackendError):
    """The service did not answer, however often it was asked."""


def patiently(ask: Callable[[], T], final: Callable[[Exception], bool] = lambda _: False) -> T:
    """Ask, and again while the connection is lost. A `final` error is an answer, and is raised."""
    pauses = iter(PAUSES)
    while True:
        try:
            return ask()
        except Exception as error:
            if final(error):
                raise
            if (pause := next(pauses, None)) is None:
                raise LostTouchError(
                    f"lost touch with the service ({one_line(error)}); the jobs are in the "
                    "journal, and --resume collects them"
                ) from None
            time.sleep(pause)


def is_an_answer(error: Exception) -> bool:
    """Whether asking for a result again would end the same way: it is no fault of the
    connection."""
    from qiskit_ibm_runtime.api.exceptions import ApiError

    if isinstance(error, ApiError):
        return getattr(error, "status_code", None) in (400, 403, 404, 410)
    return not isinstance(error, OSError)


def instance_digest(instance: str | None) -> str:
    """An instance's name holds the account's number, so the journal keeps only this."""
    return hashlib.sha256(str(instance).encode()).hexdigest()[:16]


def find_jobs(device: BackendV2, attempt: Attempt) -> list[Any]:
    """The jobs that carry the attempt's tag, in whichever of the account's instances.

    The service lists one instance's jobs at a time. An empty list means that the job never
    arrived or is gone.
    """
    searched = []
    for instance in _instances(device):
        if attempt.instance in (None, instance_digest(instance)):
            searched.append(instance)
            if found := _tagged(device, attempt.tag, instance):
                return found
    if not searched:
        raise BackendError(
            "a job in the journal was sent through an instance that this account cannot see, and "
            "may have been paid for; resume with that account, or remove the journal to pay again"
        )
    return []


def remaining_seconds(device: BackendV2) -> float:
    """The QPU time that the device's instance has left; infinite if it has no limit."""
    service = device.service
    service._active_api_client = service._api_clients[device._instance]  # as a submission does
    return patiently(service.usage).get("usage_remaining_seconds", math.inf)


def billed_seconds(job: Any, wait: bool) -> float | None:
    """What a job that has ended was billed, if the service tells. That may take it a moment."""
    for pause in (0.0, *PAUSES[: 2 * wait]):
        time.sleep(pause)
        with suppress(Exception):
            if (usage := job.metrics()["usage"]).get("status", "pending") != "pending":
                return float(usage["qpu_charge_time_seconds"])
    return None


def _tagged(device: BackendV2, tag: str, instance: str) -> list[Any]:
    return patiently(lambda: device.service.jobs(job_tags=[tag], instance=instance))


def _instances(device: BackendV2) -> Iterator[str]:
    yield (own := device._instance)
    yield from (each["crn"] for each in patiently(device.service.instances) if each["crn"] != own)
