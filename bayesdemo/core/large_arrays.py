"""Room for draws: in single precision where there are many, and in a temporary file where memory would not do."""

import math
import mmap
import os
import shutil
from tempfile import TemporaryFile, gettempdir
from typing import Any

import numpy as np

from bayesdemo.errors import InputError

_MOST_IN_DOUBLE = 2_000_000
_MOST_IN_MEMORY = 100_000_000


def empty(shape: tuple[int, ...]) -> np.ndarray:
    values = math.prod(shape)
    if values <= _MOST_IN_MEMORY:
        return np.empty(shape, float if values <= _MOST_IN_DOUBLE else np.float32)
    if 4 * values > (free := shutil.disk_usage(gettempdir()).free):
        raise InputError(
            f"The draws need {4 * values / 1e9:.1f} GB more in {gettempdir()}, which has {free / 1e9:.1f} GB free. "
            "Set TMPDIR to a folder on a larger disk, shorten the horizon, or ask for fewer draws (--draws)."
        )
    with TemporaryFile() as file:  # the mapping keeps the file, and frees the disk when it goes
        if hasattr(os, "posix_fallocate"):  # a disk that filled up under a mapping would kill the process
            os.posix_fallocate(file.fileno(), 0, 4 * values)
        return np.memmap(file, np.float32, "w+", shape=shape)


def let_go(array: Any) -> None:
    """Give back the memory that an array in a file has come to occupy. Its values stay."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)
