"""Compiled code on disk: that it is never stale, and that it has somewhere to go.

The package imports this first of all, so it loads nothing heavy.
"""

import ast
import atexit
import hashlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, kept on disk under a name that changes with any source that the function could depend on.

    Numba itself looks at the function's own file alone, though it builds in the functions and constants of others.
    """
    if function is None:
        return partial(compiled, **options)
    from numba import njit

    function.__qualname__ += f"_{source_key(function)}"  # Numba names its files after this
    options = {"error_model": "numpy"} | options
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written, so every process compiles for itself
        return njit(**options)(function)


def source_key(function: Callable[..., Any]) -> str:
    """A digest of the function's module, and of all in its package that it imports, directly or not.

    It is also the version to give PyTensor for an Op that calls the function, since a compiled graph holds a copy.
    """
    package = function.__module__.partition(".")[0]
    entry = Path(sys.modules[package].__file__ or "")
    sources: dict[str, bytes] = {}
    waiting = [function.__module__]
    while waiting:
        module = waiting.pop()
        top, *parts = module.split(".")
        if top == package and module not in sources:
            place = entry.parent.joinpath(*parts)
            files = [place / "__init__.py", place.with_suffix(".py")] if parts else [entry]
            sources[module] = next((file.read_bytes() for file in files if file.is_file()), b"")
            waiting += _imports_of(sources[module])
    return hashlib.sha256(b"\0".join(sources[module] for module in sorted(sources))).hexdigest()[:16]


@cache
def _imports_of(source: bytes) -> tuple[str, ...]:
    def names(node: ast.AST) -> Iterator[str]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names))
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            for child in ast.iter_child_nodes(node):
                yield from () if isinstance(child, ast.expr) else names(child)

    return tuple(names(ast.parse(source)))


def choose_folders() -> None:
    """Where the home folder cannot be written, send the libraries' caches to a private temporary one.

    It acts through the environment, so it must run before they are imported, and workers inherit it.
    """
    with suppress(OSError):  # with no temporary folder either, whatever needs no cache still works
        try:
            home = Path.home()
        except RuntimeError:  # a container's user may have none, and PyTensor and ArviZ then fail on import
            home = _private_folder()
            os.environ["HOME"] = str(home)
        caches = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
        settings = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config")
        if not _writable(caches / "numba"):
            os.environ.setdefault("NUMBA_CACHE_DIR", str(_private_folder() / "numba"))
        if not (_writable(caches / "matplotlib") and _writable(settings / "matplotlib")):
            os.environ.setdefault("MPLCONFIGDIR", str(_private_folder() / "matplotlib"))
        if not _writable(caches):
            os.environ["XDG_CACHE_HOME"] = str(_private_folder())
        if not _writable(home / ".pytensor") and "base_compiledir" not in _pytensor_settings(home):
            ours = f"base_compiledir='{_private_folder() / 'pytensor'}'"
            os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [os.environ.get("PYTENSOR_FLAGS"), ours]))


def _writable(folder: Path) -> bool:
    """Whether it can be written, or made. Unlike Path.exists, os.access does not raise inside a closed folder."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.access(place, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _pytensor_settings(home: Path) -> str:
    files = os.environ.get("PYTENSORRC", str(home / ".pytensorrc")).split(os.pathsep)
    texts = [Path(file).read_text(errors="replace") for file in files if os.access(file, os.R_OK)]
    return " ".join([os.environ.get("PYTENSOR_FLAGS", ""), *texts])


@cache
def _private_folder() -> Path:
    """The same from run to run, so that code is compiled once; but only if nobody else could have put code in it."""
    if hasattr(os, "geteuid"):
        folder = Path(tempfile.gettempdir(), f"bayesdemo-{os.geteuid()}")
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and found.st_mode & 0o777 == 0o700:
            return folder
    folder = Path(tempfile.mkdtemp(prefix="bayesdemo-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
