"""What a run shows on stderr while it works."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from qrse.errors import printable
from qrse.solver.state import Iteration

_PATIENCE = 40.0
_HEADER = f"{'':>4}  {'operator':<19}{'energy (Ha)':>15}{'error':>9}{'strings':>15}{'gates':>7}"
TIP = "tip: --backend sector gives the same ansatz and bill, far faster"


@contextmanager
def working(activity: str) -> Iterator[Callable[[str], None]]:
    """A function that prints a line. On a terminal, a spinner and a clock stand below the lines."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (SpinnerColumn(), TextColumn(activity), TimeElapsedColumn())
    live = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    live.add_task(activity, total=None)
    if console.is_terminal:
        live.start()
    try:
        yield lambda line: console.print(printable(line))
    finally:
        if console.is_terminal:
            live.stop()


class IterationTable:
    """A line for each iteration. With `tip`, it points to the faster backend once time drags.

    It is silent until the first iteration, so that refused input gets its one line and no more.
    """

    def __init__(self, say: Callable[[str], None], title: str, tip: bool, slow: bool) -> None:
        self._say, self._heading = say, [title, _HEADER]
        self._tip_due = time.monotonic() + (math.inf if not tip else 0.0 if slow else _PATIENCE)

    def __call__(self, step: Iteration) -> None:
        if time.monotonic() >= self._tip_due:
            self._say(TIP)
            self._tip_due = math.inf
        while self._heading:
            self._say(self._heading.pop(0))
        error = "" if step.error is None else f"{step.error:.1e}"
        remarks = f"  ± {step.uncertainty:.1e}" if step.uncertainty else ""
        remarks += "".join(f"  pruned {operator}" for operator in step.removed)
        self._say(
            f"{step.number:>4}  {step.operator:<19}{step.energy:>15.9f}{error:>9}"
            f"{step.cost.total:>+15,}{step.two_qubit_gates:>7}{remarks}"
        )

    def close(self) -> None:
        if not self._heading:
            self._say("")
