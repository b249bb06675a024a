"""Running independent tasks: in this process, in local processes, or on a Dask cluster.

Each runner yields (position, outcome) as tasks end. The outcome is the task's return value, or the
exception that stands for its lost worker.
"""

import pickle
import signal
import warnings
from asyncio import CancelledError
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache, partial
from typing import Annotated, Any, TypedDict

from qrse.errors import BackendError, InputError, one_line
from qrse.machine import serial_blas, serial_pyscf, threads, using_cluster
from qrse.options import Chosen, Option

Outcomes = Generator[tuple[int, Any], None, None]

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
_IDLE_SECONDS = 20  # also how long a worker outlives a parent that was killed
_TRIES = 2
_POLL_SECONDS, _WARN_SECONDS = 2, 10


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


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client. `scheduler` is an address, or the caller's own client, which stays open."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs the dask extra; in qrse's folder run pip install '.[dask]'"
        ) from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler at {scheduler} ({one_line(error)}); check the address"
        ) from None
    with closing(client):
        yield client


def run_on_dask(function: Callable[[Any], Any], tasks: Sequence[Any], scheduler: Any) -> Outcomes:
    """`scheduler` is an address or a client. A task takes one thread, as Dask counts them."""
    with _connected(scheduler) as client, ExitStack() as stack:
        import distributed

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


class ClusterKeywords(TypedDict, total=False):
    scheduler: Annotated[
        Any,
        Option(
            "spread each large screening over this Dask scheduler's workers",
            metavar="ADDRESS",
            parse=str,
            stored=False,
        ),
    ]


@contextmanager
def on_cluster(scheduler: Any, options: Chosen) -> Iterator[None]:
    """Within this, `qrse.machine.spread` uses the `scheduler`, an address or a client, if any."""
    if scheduler is None:
        yield
        return
    if options.backend not in ("aer", "sector", "selected") or options.shots:
        raise InputError(
            "--scheduler needs --backend sector or selected, or aer without shots; drop it"
        )
    with _connected(scheduler) as client, using_cluster(partial(_in_order, client)):
        yield


def _in_order(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """Each value of `function`. Dask runs a task again elsewhere if its worker is lost."""
    recipe = client.submit(bytes, pickle.dumps(function), pure=False)
    futures = deque(client.submit(_from_recipe, recipe, item, pure=False) for item in items)
    try:
        while futures:
            yield _awaited(client, futures[0])
            futures.popleft()
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))


def _awaited(client: Any, future: Any) -> Any:
    alone = 0.0
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            alone = 0.0 if client.nthreads() else alone + _POLL_SECONDS
            if alone == _WARN_SECONDS:
                warnings.warn("the Dask scheduler has no workers; waiting for one", stacklevel=1)
        except (InputError, BackendError):
            raise
        except (Exception, CancelledError) as error:
            raise BackendError(
                f"the cluster could not finish a screening ({one_line(error)}); check that its "
                "workers have this version of qrse and enough memory"
            ) from None


@lru_cache(maxsize=1)
def _function_of(recipe: bytes) -> Callable[[Any], Any]:
    """A worker builds a screening's tables and state once for all its tasks."""
    return pickle.loads(recipe)


def _from_recipe(recipe: bytes, item: Any) -> Any:
    with serial_pyscf(), serial_blas():
        return _function_of(recipe)(item)
