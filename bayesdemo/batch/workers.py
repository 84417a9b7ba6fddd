"""Runs independent tasks here, on the machine's cores, or on a Dask cluster, with the same results."""

import logging
import threading
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from bayesdemo.core.progress import announce, listening
from bayesdemo.errors import ForecastWarning, InputError

type Tasks = Mapping[Any, tuple[Any, ...]]

_CONNECT_SECONDS = 10
# Tasks handed to a cluster ahead of need, for each worker: enough to keep it busy, few enough to bound memory.
_QUEUED = 3
# A task whose worker dies this many times is taken for the cause.
_TRIES = 3
_ONE_AT_A_TIME = threading.Lock()
_IN_A_TASK = ContextVar("in a task", default=False)


@dataclass(frozen=True)
class Failure:
    """A task's error, as a value, so that the other tasks go on."""

    message: str
    bad_input: bool = False


class RunFailed(RuntimeError):
    """No task was finished, and not through a fault in the input."""


def run_tasks[Key, Result](
    function: Callable[..., Result],
    tasks: Mapping[Key, tuple[Any, ...]],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[Key, Result | Failure]]:
    """Each key with `function(*arguments)`, as they finish. `jobs` is every core unless given; 1 is this process."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is a number of processes, 1 or more, not {jobs}. Leave it out to use every core.")
    if not tasks:
        return
    announce(f"Compiling, then fitting {len(tasks):,}", 0)
    if scheduler:
        results = _on_cluster(function, tasks, scheduler)
    elif jobs == 1:
        results = ((key, _attempt(function, arguments)) for key, arguments in tasks.items())
    else:
        results = _on_this_machine(function, tasks, jobs)
    for finished, result in enumerate(results, start=1):
        announce(f"Finished {finished:,} of {len(tasks):,}", finished / len(tasks))
        yield result


@contextmanager
def in_background[Result](
    function: Callable[..., Result], *arguments: Any, jobs: int | None = None
) -> Iterator[Callable[[], Result | Failure]]:
    """Starts one task on a spare core, and gives a call that waits for it. Leaving the block ends the task.

    With no core to spare (`jobs` is 1, or this is itself a task), or if the other process fails, it runs here.
    """
    here = partial(_attempt, function, arguments)
    worker = None
    if not _IN_A_TASK.get() and _processes(jobs) > 1:
        from bayesdemo.batch.processes import Worker

        with suppress(OSError, NotImplementedError):  # some systems allow no more processes, or no semaphores
            worker = Worker(here)
    if worker is None:
        yield cache(here)
        return
    outcome = worker.outcome
    try:
        yield cache(lambda: here() if outcome.exception() else outcome.result())
    finally:
        worker.release()


def _processes(jobs: int | None) -> int:
    if jobs:
        return jobs
    from joblib import cpu_count  # it heeds a container's limits

    return cpu_count()


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    before = _IN_A_TASK.set(True)
    try:
        with listening(None), warnings.catch_warnings():
            warnings.simplefilter("ignore", ForecastWarning)  # they travel in the result's notes
            return function(*arguments)
    except Exception as error:
        return _failure(error)
    finally:
        _IN_A_TASK.reset(before)


def _failure(error: BaseException) -> Failure:
    if isinstance(error, InputError):
        return Failure(str(error), bad_input=True)
    if type(error).__name__ in ("TerminatedWorkerError", "KilledWorker"):  # on this machine, and on a cluster
        return Failure("Its process was killed, perhaps for lack of memory. Try fewer --jobs or --draws.")
    return Failure(f"{type(error).__name__}: {error}")


def _on_this_machine(function: Callable[..., Any], tasks: Tasks, jobs: int | None) -> Iterator[tuple[Any, Any]]:
    from bayesdemo.batch.processes import Worker

    processes, waiting, tries = _processes(jobs), deque(tasks), Counter[Any]()
    running: dict[Any, tuple[Any, Worker]] = {}
    finished: list[tuple[Any, Any]] = []
    try:
        while waiting or running or finished:
            while waiting and len(running) < processes:
                key = waiting.popleft()
                tries[key] += 1
                worker = Worker(_attempt, function, tasks[key])
                running[worker.outcome] = key, worker
            # Handed over only here, so that the workers are busy while their last results are written.
            yield from finished
            finished = []
            for outcome in wait(running, return_when=FIRST_COMPLETED).done:
                key, worker = running.pop(outcome)
                worker.release()
                error = outcome.exception()
                if isinstance(error, BrokenExecutor) and tries[key] < _TRIES:
                    waiting.append(key)
                else:
                    finished.append((key, _failure(error) if error else outcome.result()))
    finally:
        for _, worker in running.values():
            worker.release()


def _on_cluster(function: Callable[..., Any], tasks: Tasks, scheduler: str) -> Iterator[tuple[Any, Any]]:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. In the project, run: pip install ".[dask]"') from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and give its address."
        ) from error
    unfinished = dict(tasks)
    # Dask would log a traceback for each connection that it loses, where one message says it all.
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL), client:
        try:
            for key, result in _from_client(client, function, tasks, scheduler):
                del unfinished[key]
                yield key, result
        except Exception as error:  # what Dask raises depends on the call in which the loss finds it
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
    lost = Failure(f"The Dask scheduler at {scheduler} was lost. Start it, and run the same command again to go on.")
    yield from ((key, lost) for key in unfinished)


def _from_client(client: Any, function: Callable[..., Any], tasks: Tasks, scheduler: str) -> Iterator[tuple[Any, Any]]:
    import distributed

    waiting, suspects = deque(tasks), deque[Any]()
    running: dict[Any, Any] = {}

    def submit(key: Any) -> None:
        running[client.submit(_attempt_alone, function, tasks[key], pure=False)] = key

    while waiting or running or suspects:
        workers = len(client.nthreads())
        if not workers:
            announce(f"Waiting for a worker: start one with `dask worker {scheduler}`")
        while waiting and len(running) < _QUEUED * max(workers, 1):
            submit(waiting.popleft())
        # Dask blames every task that a dying worker held, so each of those is tried once more by itself.
        if alone := not running:
            submit(suspects.popleft())
        with client.as_current():
            finished = distributed.wait(list(running), return_when="FIRST_COMPLETED").done
        for future in finished:
            # A task errs here only if its workers died, or they lack this package.
            key, error = running.pop(future), future.exception() if future.status == "error" else None
            if isinstance(error, distributed.KilledWorker) and not alone and len(tasks) > 1:
                suspects.append(key)
            else:
                yield key, _failure(error) if error else future.result()


def _attempt_alone(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """A worker's threads share compiled functions and matplotlib, neither of which is thread-safe."""
    with _ONE_AT_A_TIME:
        return _attempt(function, arguments)
