"""Ends a command promptly after Ctrl-C or SIGTERM, whatever it is doing.

Python handles a signal only between its own instructions, and one call into PySCF, LLVM, Aer or the
transpiler can take minutes. The last two also stop every other thread. So the command runs in a
child process. The parent passes signals on, and kills a child that does not end by itself. Nothing
saved is lost by that, since every file is replaced atomically.
"""

import ctypes
import mmap
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

from qrse.errors import InputError, printable
from qrse.files import locked

_GRACE_SECONDS = 1.0
_SET_PARENT_DEATH_SIGNAL = 1


class Briefing:
    """What the command tells its supervisor, in memory that they share."""

    def __init__(self) -> None:
        self._shared = mmap.mmap(-1, 8192)

    def be_patient(self, patient: bool) -> None:
        """While patient, the supervisor kills only at a second signal."""
        self._shared[0] = patient

    @property
    def patient(self) -> bool:
        return bool(self._shared[0])

    def saves_to(self, output: str) -> None:
        name = os.fsencode(output)[: len(self._shared) - 2]
        self._shared[1 : 1 + len(name)] = name

    @property
    def output(self) -> str:
        return os.fsdecode(self._shared[1:].rstrip(b"\0"))

    def how_to_go_on(self) -> str:
        if os.path.isfile(output := self.output):
            return f"; {output} holds the last saved state, and --resume carries on from it"
        return ""


def stop_signals() -> set[signal.Signals]:
    """SIGTERM, and Ctrl-C unless the shell has switched it off for a job in the background."""
    return {signal.SIGTERM} | {n for n in [signal.SIGINT] if signal.getsignal(n) != signal.SIG_IGN}


def go_on_under_supervision(briefing: Briefing) -> None:
    """Returns in the child. The parent stays here, and exits with the child's status."""
    if sys.platform != "linux" or "numpy" in sys.modules or threading.active_count() > 1:
        return  # a process that may have started threads cannot be forked safely
    parent, awaited = os.getpid(), stop_signals() | {signal.SIGCHLD, signal.SIGALRM}
    sys.stdout.flush()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    try:
        child = os.fork()
    except OSError:  # no more processes are allowed, so the command looks after itself
        pass
    else:
        if child:
            _supervise(child, awaited, briefing)
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
    signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _supervise(child: int, awaited: set[signal.Signals], briefing: Briefing) -> NoReturn:
    received, asked = 0, False
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if (number := signal.sigwaitinfo(awaited).si_signo) == signal.SIGCHLD:
            continue
        if not received:
            received = number
            os.kill(child, number)
            signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS)
        elif number == signal.SIGALRM and briefing.patient:
            asked = True
            _say("closing the device's session; interrupt again to leave it open")
        elif number == signal.SIGALRM or asked:
            _kill(child)
            _tidy(briefing.output)
            _say("interrupted" + briefing.how_to_go_on())
            os._exit(128 + received)
    if (status := os.waitstatus_to_exitcode(ended[1])) < 0 and -status not in awaited:
        _tidy(briefing.output)
        cause = ", perhaps for lack of memory" if -status == signal.SIGKILL else ""
        _say(f"error: ended by {signal.Signals(-status).name}{cause}{briefing.how_to_go_on()}")
    os._exit(status if status >= 0 else 128 - status)


def _kill(child: int) -> None:
    """With the workers of a scan."""
    import psutil

    workers = []
    with suppress(psutil.Error):
        workers = psutil.Process(child).children(recursive=True)
    os.kill(child, signal.SIGKILL)
    for worker in workers:
        with suppress(psutil.Error):
            worker.kill()
    os.waitpid(child, 0)


def _tidy(output: str) -> None:
    """Taking the lock removes the hidden files that a killed command left beside its output."""
    with suppress(InputError), locked(output or None):
        pass


def _say(message: str) -> None:
    """On a terminal, in place of the child's status line and with the cursor that it hid."""
    with suppress(OSError):
        start = "\r\x1b[K\x1b[?25h" if sys.stderr.isatty() else ""
        print(f"{start}qrse: {printable(message)}", file=sys.stderr, flush=True)
