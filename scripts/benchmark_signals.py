"""Ctrl-C and SIGTERM in each phase of `qrse run`, on a terminal. Target: the end within 2 seconds.

A signal is sent once the terminal shows the phase. The output must then hold every iteration that
was printed.
"""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import cycle
from math import cos, pi, sin
from pathlib import Path

import psutil
from reporting import chain, table, target

BENZENE = "; ".join(
    f"{atom} {radius * cos(k * pi / 3):.6f} {radius * sin(k * pi / 3):.6f} 0"
    for atom, radius in (("C", 1.39), ("H", 2.48))
    for k in range(6)
)
SECTOR = "--backend=sector"
PHASES = {
    "imports": ("", ["lih"]),
    "SCF": (r"problem.*0:00:03", [BENZENE, "--basis=cc-pvtz", "--active-space=6,6"]),
    "FCI": ("exact energy", [chain(12), SECTOR, "--target-error=1e-3"]),
    "compilation": ("compiling", ["lih", SECTOR]),
    "counting strings": (r"counting strings: \d+%", [chain(12), SECTOR, "--model=lean"]),
    "sector's screening": (r" 2  \d.*screening: \d+%", [chain(12), SECTOR]),
    "Aer": (r" 3  \d", [chain(8), "--pool=sd", "--model=GB-full"]),
    "selected": (r" 9  \d", [chain(14), "--model=large", "--backend=selected", "--no-prune"]),
}
MOST_SECONDS = 600


def interrupted(phase: str, number: int, folder: str) -> tuple[float, int, int]:
    """Seconds from the signal to the end, and the iterations printed and saved."""
    (shown, arguments), output = PHASES[phase], Path(folder, "run.json")
    cache = {"NUMBA_CACHE_DIR": folder} if phase == "compilation" else {}
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "qrse", "run", *arguments, f"--output={output}"],
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"} | cache,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        os.close(terminal)
        text, began = "", time.monotonic()
        while process.poll() is None and not psutil.Process(process.pid).children():
            time.sleep(0.02)  # until the interpreter itself has started
        while not re.search(shown, text, re.DOTALL) and time.monotonic() < began + MOST_SECONDS:
            text += os.read(screen, 65536).decode(errors="replace")
        time.sleep(0.7)
        sent = time.monotonic()
        os.killpg(process.pid, number) if number == signal.SIGINT else process.terminate()
        with suppress(OSError):  # the terminal closes with the last process
            while more := os.read(screen, 65536):
                text += more.decode(errors="replace")
        status, seconds = process.wait(), time.monotonic() - sent
    os.close(screen)
    if status != 128 + number or "Traceback" in text or text.count("qrse: interrupted") != 1:
        sys.exit(f"{phase}: status {status} after\n{text[-2000:]}")
    saved = len(json.loads(output.read_text())["iterations"]) if output.exists() else 0
    return seconds, text.count(" -> "), saved


def main() -> int:
    rows = []
    for phase, number in zip(sys.argv[1:] or PHASES, cycle((signal.SIGTERM, signal.SIGINT))):
        with tempfile.TemporaryDirectory() as folder:
            rows.append((phase, number.name, *interrupted(phase, number, folder)))
        print(rows[-1], file=sys.stderr, flush=True)
    header = ("phase", "signal", "seconds", "iterations printed", "saved")
    table(header, ((*row[:2], f"{row[2]:.2f}", *row[3:]) for row in rows))
    kept = target("iterations lost", sum(max(0, row[3] - row[4]) for row in rows), most=0)
    return not (target("seconds to the end", max(row[2] for row in rows), most=2) and kept)


if __name__ == "__main__":
    sys.exit(main())
