"""Remembers which of PyTensor's cached functions a model's graph came to.

PyTensor finds its machine code only after deriving and rewriting the graph, which takes longer than sampling. The note
kept here leads straight to it, under a digest of the graph as written, of this package's source, and of the libraries.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import pymc
import pytensor
from pytensor.link.numba import cache as on_disk
from pytensor.link.numba.dispatch.basic import numba_njit

from bayesdemo.errors import InputError
from bayesdemo.files import write_file


def recalled(outline: Any) -> tuple[Callable[..., Any], list[int]] | None:
    """The function and the places of its data. If its machine code has gone, calling it raises Numba's error."""
    try:
        name, source, key, places = json.loads(_note_of(outline).read_text(encoding="utf-8"))
        function = on_disk.compile_numba_function_src(source, name, {"__name__": __name__}, cache_key=key)
    except (OSError, ValueError):
        return None
    return numba_njit(function, final_function=True, cache=True), places


def remember(outline: Any, function: Any, places: list[int]) -> None:
    source = function.py_func
    if key := on_disk.CACHED_SRC_FUNCTIONS.get(source):
        with suppress(InputError, OSError):  # with nowhere to write, each process derives the graph for itself
            write_file(_note_of(outline), json.dumps([source.__name__, source.__source__, key, places]))


def _note_of(outline: Any) -> Path:
    libraries = (pymc.__version__, pytensor.__version__, numba.__version__, pytensor.config.floatX)
    digest = hashlib.sha256(repr((outline, libraries, _source_digest())).encode()).hexdigest()
    return on_disk.NUMBA_CACHE_PATH / "bayesdemo" / f"{digest}.json"


@cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()
