"""The `qrse` command: errors become one line and an exit status."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from qrse.cli.arguments import parse
from qrse.errors import BackendError, BudgetError, InputError, interruptible, printable


class _Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: Any) -> NoReturn:
    raise _Terminated


def _report(message: str) -> None:
    print(f"qrse: {printable(message)}", file=sys.stderr)


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    _report(f"warning: {' '.join(str(message).split())}")


def main(argv: Sequence[str] | None = None) -> int:
    """0 for a finished run, 2 for refused input, 1 for a failure, 128 + N after signal N."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    arguments: dict[str, Any] = {}
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        from qrse.cli.commands import COMMANDS

        with interruptible(), warnings.catch_warnings():
            warnings.showwarning = _warn
            status = COMMANDS[arguments["command"]](dict(arguments))
        sys.stdout.flush()
        return status
    except (InputError, BudgetError) as error:
        _report(f"error: {error}")
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt as stop:
        _report("interrupted" + _how_to_go_on(arguments))
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except BackendError as error:
        _report(f"error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _report(f"error: {place}{error.strerror or error}{_how_to_go_on(arguments)}")
    except MemoryError:
        _report("error: out of memory; choose fewer orbitals with --active-space NE,NO")
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 1


def entry() -> NoReturn:
    status = main()
    if status > 128:  # do not wait for an Estimator's thread to finish its job
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _how_to_go_on(arguments: dict[str, Any]) -> str:
    output = arguments.get("output")
    if "resume" in arguments and output and os.path.isfile(output):
        return f"; {output} holds the last saved state, and --resume carries on from it"
    return ""
