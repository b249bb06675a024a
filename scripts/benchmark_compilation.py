"""What a first run spends on compiling, and on which kernels. CPU seconds, with an empty cache.

python scripts/benchmark_compilation.py [aer] [sector] [selected]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from typing import Any

from reporting import table

RUNS: dict[str, dict[str, Any]] = {
    "aer": {},
    "sector": {"backend": "sector"},
    "selected": {"backend": "selected", "model": "large", "determinants": 50},
}


def first_run(backend: str) -> None:
    from numba.core import event

    import qrse

    seconds, began = Counter[str](), list[float]()

    class Timer(event.Listener):
        """A kernel's time includes that of the kernels which it is the first to call."""

        def on_start(self, _: Any) -> None:
            began.append(time.process_time())

        def on_end(self, compilation: Any) -> None:
            spent, function = (
                time.process_time() - began.pop(),
                compilation.data["dispatcher"].py_func,
            )
            if not began:
                seconds[f"{function.__module__}.{function.__name__}"] += spent

    with event.install_listener("numba:compile", Timer()):
        qrse.adapt(qrse.Problem.from_geometry("h2o"), max_operators=6, **RUNS[backend])
    rows = [("all", seconds.total()), *seconds.most_common(8)]
    table((backend, "CPU (s)"), ((name, f"{spent:.1f}") for name, spent in rows))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--alone"]:
        first_run(sys.argv[2])
        sys.exit()
    for name in sys.argv[1:] or RUNS:
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | {"NUMBA_CACHE_DIR": empty, "OMP_NUM_THREADS": "1"}
            subprocess.run([sys.executable, __file__, "--alone", name], env=environment, check=True)
