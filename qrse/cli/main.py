"""The `qrse` command: errors become one line and an exit status."""

import gc
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from qrse.cli.arguments import parse
from qrse.cli.supervisor import Briefing, go_on_under_supervision, stop_signals
from qrse.errors import BackendError, BudgetError, InputError, interruptible, printable
from qrse.progress import told_of_sessions

_ECHO_SECONDS = 1.0


@contextmanager
def _stopped_by_signals(received: list[int]) -> Iterator[None]:
    """A signal raises KeyboardInterrupt, which a library may pass on as another error.

    A terminal signals the command and its supervisor, so an echo is left unanswered.
    """
    answered = -math.inf

    def stop(number: int, _: Any) -> None:
        nonlocal answered
        if time.monotonic() > answered + _ECHO_SECONDS:
            answered = time.monotonic()
            received.append(number)
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, stop) for number in stop_signals()}
    try:
        with interruptible():
            yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _report(message: str) -> None:
    print(f"qrse: {printable(message)}", file=sys.stderr)


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    _report(f"warning: {' '.join(str(message).split())}")


def main(argv: Sequence[str] | None = None, briefing: Briefing | None = None) -> int:
    """0 for a finished run, 2 for refused input, 1 for a failure, 128 + N after signal N."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    briefing, received = briefing or Briefing(), list[int]()
    try:
        with _stopped_by_signals(received), warnings.catch_warnings():
            arguments = parse(sys.argv[1:] if argv is None else argv)
            if "resume" in arguments and arguments["output"]:
                briefing.saves_to(arguments["output"])
            from qrse.cli.commands import COMMANDS

            warnings.showwarning = _warn
            with told_of_sessions(briefing.be_patient):
                status = COMMANDS[arguments["command"]](arguments)
        sys.stdout.flush()
        return status
    except (InputError, BudgetError) as error:
        _report(f"error: {error}")
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        _report("interrupted" + briefing.how_to_go_on())
        return 128 + (received[0] if received else signal.SIGINT)
    except BackendError as error:
        _report(f"error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _report(f"error: {place}{error.strerror or error}{briefing.how_to_go_on()}")
    except MemoryError:
        _report("error: out of memory; choose fewer orbitals with --active-space NE,NO")
    return 1


def entry() -> NoReturn:
    go_on_under_supervision(briefing := Briefing())
    for number in stop_signals():  # an echo that comes after `main` must not cut its message off
        signal.signal(number, lambda *_: None)
    gc.set_threshold(20_000)  # a tenth of a run on Aer would go into looking for cycles
    status = main(None, briefing)
    if status > 128:  # do not wait for an Estimator's thread to finish its job
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)
