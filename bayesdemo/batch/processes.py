"""Worker processes on this machine."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from bayesdemo.garbage import collect_seldom

_IDLE_SECONDS = 300
_WATCH_SECONDS = 0.5
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# Kept from one batch to the next, since they have imported PyMC and compiled their models.
_idle: list[ProcessPoolExecutor] = []


class Worker:
    """One task in a process of its own. In a shared pool, one death would fail every task, and name no culprit."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._process = _idle.pop() if _idle else _new_process()
        try:
            self.outcome: Future[Any] = self._process.submit(function, *arguments)
        except RuntimeError:  # it was killed while idle
            self._process = _new_process()
            self.outcome = self._process.submit(function, *arguments)

    def release(self) -> None:
        """Keep the process for another task if this one ended well, and otherwise end it."""
        if self.outcome.done() and not self.outcome.exception():
            _idle.append(self._process)
        else:
            while not (self.outcome.running() or self.outcome.done()):  # loky trips over a task not yet handed on
                time.sleep(0.001)
            self._process.shutdown(kill_workers=True)


def _new_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_start, initargs=(os.getpid(),), env=_ONE_THREAD)


def _start(parent: int) -> None:
    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches them all, and is for the parent to act on
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)
