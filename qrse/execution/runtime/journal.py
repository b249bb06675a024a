"""Every job that a run sends, on disk before anything waits for it.

One JSON record a line, only ever appended. An attempt at a job is named by a random tag, which the
job also carries at the service. Its records are `intent` (before sending), `sent` (with the id),
and one of `done` (with the values), `failed` or `unsent`. A `decided` record holds a choice that
was made by the device's calibration, which a resumed run must make alike, or the run's
options. A `duplicate` is a second job that the client made of one attempt.
"""

import fcntl
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qrse.errors import InputError
from qrse.files import FORMAT_VERSION, PathLike, checksum

_HEADER = {"format": "qrse-journal", "format_version": FORMAT_VERSION}


def journal_path(output: PathLike) -> Path:
    return Path(f"{os.fspath(output)}.journal")


@dataclass
class Attempt:
    key: str
    tag: str
    bases: int
    shots: int
    event: str = "intent"
    job: str | None = None
    numbers: Any = None
    cause: str | None = None
    instance: str | None = None
    """A digest of the name of the service instance that it was sent through."""
    unread: bool = False
    """Whether the job has ended, and yet a run has stopped because its result did not come."""
    seconds: float | None = None
    """The QPU time that was forecast."""
    billed: float | None = None

    @property
    def open(self) -> bool:
        """Whether it may be at the service, and has not been collected."""
        return self.event in ("intent", "sent")


class Journal:
    """Without a path it lives in memory."""

    def __init__(self, path: Path | None = None) -> None:
        self.attempts: dict[str, Attempt] = {}
        self._latest: dict[str, Attempt] = {}
        self.decisions: dict[str, Any] = {}
        self.version = FORMAT_VERSION
        """The format that the journal was begun in. Format 1 cuts and names its jobs otherwise."""
        self._file = None if path is None else open(path, "a+b", buffering=0)  # noqa: SIM115
        try:
            self._read()
        except BaseException:
            self.close()
            raise

    def _read(self) -> None:
        if self._file is None:
            return
        name = self._file.name
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is using {name}; stop that one first") from None
        self._file.seek(0)
        *lines, torn = (data := self._file.read()).split(b"\n")
        for number, line in enumerate(lines, start=1):
            try:
                record = json.loads(line)
                if number == 1 and record["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{name} is from a newer qrse; upgrade qrse")
                if record.pop("checksum") != checksum(record)[:16]:
                    raise KeyError("checksum")
                if number > 1:
                    self._apply(record)
                else:
                    self.version = record["format_version"]
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError(
                    f"{name}, line {number}, is damaged, so jobs could be sent twice; restore it, "
                    "or start again with --overwrite"
                ) from None
        self._file.truncate(len(data) - len(torn))  # a record cut short was never acted on
        if not lines:
            self._write(_HEADER)
        self.version = self.decisions.get("format", self.version)

    def clear(self) -> None:
        self.attempts, self._latest, self.decisions, self.version = {}, {}, {}, FORMAT_VERSION
        if self._file is not None:
            self._file.truncate(0)
            self._write(_HEADER)

    def upgrade(self) -> None:
        """Format 2 could cut a job too long to run. With none to keep, they are cut anew."""
        if self.version == 2 and not any(map(self.live, self._latest)):
            self.version = self.remember("format", lambda: FORMAT_VERSION)

    @property
    def released(self) -> bool:
        """Whether its jobs are cut and named as in format 1 or 2."""
        return self.version < 3

    def _write(self, record: dict[str, Any]) -> None:
        if self._file is not None:
            line = json.dumps(record | {"checksum": checksum(record)[:16]}).encode() + b"\n"
            try:
                while line:
                    line = line[self._file.write(line) :]
                os.fsync(self._file.fileno())
            except OSError as error:
                raise OSError(error.errno, error.strerror, os.fspath(self._file.name)) from None

    def _apply(self, record: dict[str, Any]) -> None:
        if record["event"] == "decided":
            self.decisions[record["name"]] = record["value"]
        elif record["event"] == "intent":
            self.attempts[record["tag"]] = self._latest[record["key"]] = Attempt(**record)
        elif record["event"] == "duplicate":
            self.attempts[record["job"]] = replace(self.attempts[record["tag"]], **record)
        else:
            vars(self.attempts[record["tag"]]).update(record)

    def record(self, event: str, tag: str, **details: Any) -> Attempt:
        record = {"event": event, "tag": tag, **details}
        self._write(record)
        self._apply(record)
        return self.attempts[tag]

    def decide(self, name: str, value: Any) -> None:
        record = {"event": "decided", "name": name, "value": json.loads(json.dumps(value))}
        if self.decisions.get(name) != record["value"] or name not in self.decisions:
            self._write(record)
            self._apply(record)

    def remember(self, name: str, decide: Callable[[], Any]) -> Any:
        """The plain value that was decided under this name, now if not before."""
        if name not in self.decisions:
            self.decide(name, decide())
        return self.decisions[name]

    def live(self, key: str) -> Attempt | None:
        """The attempt at this job that has given its result, or still may."""
        attempt = self._latest.get(key)
        return None if attempt is None or attempt.event in ("failed", "unsent") else attempt

    @property
    def spent(self) -> int:
        """Shots of all jobs that may have reached the service, failed ones included."""
        return sum(a.shots for a in self.attempts.values() if a.event != "unsent")

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
