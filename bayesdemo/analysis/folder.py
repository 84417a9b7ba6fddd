"""The folder of results: one run holds it at a time, and none overwrites its own inputs."""

import os
import socket
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from bayesdemo.errors import InputError
from bayesdemo.files import cannot_write, check_writable, expanded, refuse_overwriting, write_file
from bayesdemo.io.text import listing

# As patterns, what each kind of run writes.
FORECAST = ("forecast.csv",)
FIT = ("fit.nc",)
SCORES = ("scores.csv", "scores_by_age.csv", "scores_by_region.csv", "differences.csv", "loo.csv", "cells.csv")
REPORT = ("report.html", "figures/*.png")
VALUATION = ("valuation.csv", "valuation_draws.csv", "valuation_members.csv")

_LOCK, _HOLDER = ".bayesdemo.lock", ".bayesdemo.running"
# The holder signs just after it takes the lock.
_SIGNING_SECONDS = 0.2


@dataclass(frozen=True)
class Folder:
    path: Path
    inputs: Collection[str | Path]

    def protect_inputs(self, patterns: Iterable[str]) -> None:
        """Find out before the work that its results would take the place of an input."""
        refuse_overwriting((path for pattern in patterns for path in self.path.glob(pattern)), self.inputs)

    def write(self, files: Mapping[str, bytes]) -> None:
        refuse_overwriting((self.path / name for name in files), self.inputs)
        for name, content in files.items():
            write_file(self.path / name, content)

    def leftovers(self, written: Collection[str]) -> list[str]:
        """A warning, if files of an earlier run lie among the results."""
        patterns = [place + name for place in ("", "groups/*/") for name in (*FORECAST, *FIT, *SCORES, *REPORT)]
        inputs = {expanded(name).resolve() for name in self.inputs}
        found = {path.relative_to(self.path).as_posix(): path for each in patterns for path in self.path.glob(each)}
        older = [name for name, path in found.items() if name not in written and path.resolve() not in inputs]
        text = f"Left in {self.path} by an earlier run, and not part of this result: {listing(older)}."
        return [text] if older else []


@contextmanager
def claimed(out: Path, command: str, inputs: Collection[str | Path] = ()) -> Iterator[Folder]:
    """The lock is the operating system's, so it ends with the process, however that ends."""
    out = expanded(out)
    check_writable(out)
    made = list(takewhile(lambda place: not place.exists(), (out, *out.parents)))
    lock = FileLock(out / _LOCK, timeout=0)
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{out} is in use by {_holder(out)}. Wait for it to end, or choose another --out.") from None
    except OSError as error:
        raise cannot_write(out, error) from error
    try:
        signature = f"process {os.getpid()} on {socket.gethostname()}, since {time.strftime('%Y-%m-%d %H:%M:%S')}"
        write_file(out / _HOLDER, f"`{command}` ({signature})")
        yield Folder(out, inputs)
    finally:
        for name in (_HOLDER, _LOCK):
            with suppress(OSError):
                (out / name).unlink()
        lock.release()
        with suppress(OSError):  # a run that wrote nothing leaves no folder
            for place in made:
                place.rmdir()


def _holder(out: Path) -> str:
    time.sleep(_SIGNING_SECONDS)
    try:
        return f"another run, {(out / _HOLDER).read_text(encoding='utf-8')}"
    except OSError:
        return "another run"
