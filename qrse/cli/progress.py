"""What a command shows on stderr while it works."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from qrse.errors import printable
from qrse.progress import LongStep, duration, watched
from qrse.solver.state import Iteration
from qrse.workflows.casscf import ORBITAL_STEP

_TICK_SECONDS = 0.2
_SHOWN_AFTER = 0.5
_FIRST_SILENCE, _LONGEST_SILENCE = 10.0, 300.0
"""Seconds without a line after which a log gets the status. Each such line doubles the wait."""
_NAMED_REMOVALS = 2


class _Compilations(event.Listener):
    """Whether Numba is compiling, on any thread. Its kernels are kept on disk afterwards."""

    depth = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1


def status_of(steps: Sequence[LongStep], otherwise: str) -> str:
    """The outermost of the steps that can tell its time, else the innermost that has lasted."""
    lasting = [step for step in steps if time.monotonic() - step.began >= _SHOWN_AFTER]
    for step in lasting:
        if step.total and (left := step.seconds_left()) is not None:
            return f"{step.activity}: {step.done / step.total:.0%}, about {duration(left)} left"
    return lasting[-1].activity if lasting else otherwise


class Display:
    """Lines that stay, and the status of the present step.

    On a terminal the status stands below the lines. In a log it breaks a long silence.
    """

    def __init__(self, activity: str, steps: list[LongStep]) -> None:
        self.activity, self._steps, self.compilations = activity, steps, _Compilations()
        self._console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        columns = (SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
        self.live = Progress(*columns, console=self._console, transient=True, redirect_stdout=False)
        self._task = self.live.add_task(activity, total=None)
        self._said, self._silence = time.monotonic(), _FIRST_SILENCE

    def say(self, line: str) -> None:
        self._said, self._silence = time.monotonic(), _FIRST_SILENCE
        self._console.print(printable(line))

    def tick_until(self, finished: threading.Event) -> None:
        while not finished.wait(_TICK_SECONDS):
            status = status_of(list(self._steps), self.activity)
            if self.compilations.depth > 0:
                status = "compiling, which only a first run needs"
            if self._console.is_terminal:
                self.live.update(self._task, description=status)
            elif time.monotonic() - self._said >= (silence := self._silence):
                self.say(f"      ... {status}")
                self._silence = min(2 * silence, _LONGEST_SILENCE)


@contextmanager
def working(activity: str) -> Iterator[Display]:
    with ExitStack() as stack:
        display, finished = Display(activity, stack.enter_context(watched())), threading.Event()
        stack.enter_context(event.install_listener("numba:compile", display.compilations))
        if display.live.console.is_terminal:
            stack.enter_context(display.live)
        (
            ticker := threading.Thread(target=display.tick_until, args=[finished], daemon=True)
        ).start()
        stack.callback(ticker.join)
        stack.callback(finished.set)
        yield display


class IterationTable:
    """A line for each iteration.

    It is silent until the first iteration, so that refused input gets its one line and no more.
    """

    def __init__(self, say: Callable[[str], None], title: str, states: int = 1) -> None:
        energy, error = ("energy (Ha)", "error") if states == 1 else ("mean (Ha)", "max err")
        header = f"{'':>4}  {'operator':<23}{energy:>16}{error:>9}{'strings':>18}{'gates':>8}"
        self._say, self._heading = say, [title, header]

    def __call__(self, step: Iteration) -> None:
        while self._heading:
            self._say(self._heading.pop(0))
        error = "" if step.error is None else f"{step.error:.1e}"
        remarks = f"  ± {step.uncertainty:.1e}" if step.uncertainty else ""
        if step.operator == ORBITAL_STEP:
            remarks += f"  gradient {step.score:.1e}"
        if len(step.removed) > _NAMED_REMOVALS:
            remarks += f"  pruned {step.removed[0]} and {len(step.removed) - 1} more"
        elif step.removed:
            remarks += f"  pruned {', '.join(step.removed)}"
        self._say(
            f"{step.number:>4}  {step.operator:<23} {step.energy:>15.9f}{error:>9}"
            f" {step.cost.total:>+17,} {step.two_qubit_gates:>7}{remarks}"
        )

    def close(self) -> None:
        if not self._heading:
            self._say("")
