"""Running independent tasks: in this process, in local processes, or on a Dask cluster.

Each runner yields (position, outcome) as tasks end. The outcome is the task's return value, or the
exception that stands for its lost worker.
"""

import signal
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from functools import partial
from typing import Any

from qrse.errors import BackendError, InputError, one_line
from qrse.machine import serial_pyscf, threads

Outcomes = Generator[tuple[int, Any], None, None]

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
_IDLE_SECONDS = 20  # also how long a worker outlives a parent that was killed
_TRIES = 2


def run_locally(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int | None
) -> Outcomes:
    """The threads are shared out. Each worker has its own pool, so a crash hits one task."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    count = min(workers or threads(), len(tasks))
    if count <= 1:
        yield from enumerate(map(function, tasks))
        return
    environment = dict.fromkeys(_THREAD_VARIABLES, str(max(1, threads() // count)))
    new = partial(ProcessPoolExecutor, 1, timeout=_IDLE_SECONDS, env=environment, initializer=_deaf)
    pools, waiting, tries = [new() for _ in range(count)], deque(range(len(tasks))), Counter[int]()
    running: dict[Any, tuple[int, int]] = {}
    try:
        while waiting or running:
            for slot in sorted(set(range(count)) - {slot for slot, _ in running.values()}):
                if waiting:
                    position = waiting.popleft()
                    running[pools[slot].submit(function, tasks[position])] = slot, position
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, position = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield position, future.result()
                    continue
                pools[slot], tries[position] = new(), tries[position] + 1
                if tries[position] < _TRIES:
                    waiting.append(position)
                else:
                    yield (
                        position,
                        BackendError("its worker died twice, perhaps for lack of memory"),
                    )
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _deaf() -> None:
    """Ctrl-C reaches the whole process group, and is the parent's to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_one_thread(function: Callable[[Any], Any], task: Any) -> Any:
    with serial_pyscf():
        return function(task)


def run_on_dask(function: Callable[[Any], Any], tasks: Sequence[Any], scheduler: Any) -> Outcomes:
    """`scheduler` is an address or a client. A task takes one thread, as Dask counts them."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs the dask extra; in qrse's folder run pip install '.[dask]'"
        ) from None
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        else:
            try:
                client = distributed.Client(scheduler, timeout=10, set_as_default=False)
            except (OSError, TypeError, ValueError) as error:
                raise InputError(
                    f"no Dask scheduler at {scheduler} ({one_line(error)}); check the address"
                ) from None
            stack.callback(client.close)
        futures = {
            client.submit(_on_one_thread, function, task, pure=False): position
            for position, task in enumerate(tasks)
        }
        stack.callback(lambda: client.status == "running" and client.cancel(list(futures)))
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = BackendError(f"the cluster lost it ({one_line(error)})")
            yield futures.pop(future), outcome
