"""Long steps tell how far they have come. The library prints nothing; the command line listens."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class LongStep:
    """A piece of work in `total` parts of about equal size, or of unknown size if that is None."""

    activity: str
    total: float | None
    done: float = 0
    began: float = field(default_factory=time.monotonic)
    _first: tuple[float, float] | None = None
    _last: float = 0.0

    def advance(self, parts: float = 1) -> None:
        self.done, self._last = self.done + parts, time.monotonic()
        self._first = self._first or (self.done, self._last)

    def seconds_left(self) -> float | None:
        """By the pace since the first part, which may have had to compile or to build tables."""
        if self.total is None or self._first is None:
            return None
        done, since = self._first if self.done > self._first[0] else (0, self.began)
        pace = (self._last - since) / (self.done - done)
        return max(0.0, pace * (self.total - self.done) - (time.monotonic() - self._last))


_steps: ContextVar[list[LongStep] | None] = ContextVar("steps", default=None)


@contextmanager
def watched() -> Iterator[list[LongStep]]:
    """The steps that are under way, outermost first. Another thread may read the list."""
    token = _steps.set(steps := list[LongStep]())
    try:
        yield steps
    finally:
        _steps.reset(token)


@contextmanager
def step(activity: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Announce a step to whoever watches. The function that it gives counts the parts done."""
    own, steps = LongStep(activity, total), _steps.get()
    if steps is None or not activity:
        steps = []
    steps.append(own)
    try:
        yield own.advance
    finally:
        steps.remove(own)


def reported(activity: str, values: Iterable[T], total: int) -> Iterator[T]:
    """The `values`, each counted as one part of a step once the caller has dealt with it."""
    with step(activity, total) as advance:
        for value in values:
            yield value
            advance()


_on_session: ContextVar[Callable[[bool], None]] = ContextVar("on_session", default=lambda _: None)


@contextmanager
def told_of_sessions(tell: Callable[[bool], None]) -> Iterator[None]:
    """`tell` gets True when a `paid_session` begins, and False when it is over."""
    token = _on_session.set(tell)
    try:
        yield
    finally:
        _on_session.reset(token)


@contextmanager
def paid_session(billed_by_the_clock: bool = True) -> Iterator[None]:
    """Within this, an interrupted command takes the time that it needs to close what is open."""
    _on_session.get()(billed_by_the_clock)
    try:
        yield
    finally:
        _on_session.get()(False)


def duration(seconds: float) -> str:
    """A rough time in words: 40 s, 12 min, 3 hours, 5 days."""
    for unit, name in ((86_400, "days"), (3600, "hours"), (60, "min")):
        if seconds >= 1.5 * unit:
            return f"{round(seconds / unit):,} {name}"
    return f"{max(1, round(seconds))} s"
