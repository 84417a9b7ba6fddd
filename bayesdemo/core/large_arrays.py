"""Room for draws: in single precision where there are many, and in a temporary file where memory would not do."""

import math
import mmap
from tempfile import TemporaryFile
from typing import Any

import numpy as np

_MOST_IN_DOUBLE = 2_000_000
_MOST_IN_MEMORY = 100_000_000


def empty(shape: tuple[int, ...]) -> np.ndarray:
    values = math.prod(shape)
    if values <= _MOST_IN_MEMORY:
        return np.empty(shape, float if values <= _MOST_IN_DOUBLE else np.float32)
    with TemporaryFile() as file:  # the mapping keeps the file, and frees the disk when it goes
        return np.memmap(file, np.float32, "w+", shape=shape)


def let_go(array: Any) -> None:
    """Give back the memory that an array in a file has come to occupy. Its values stay."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)
