"""Writing results: files that are never left half-written, and CSV in which text stays text."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayesdemo.errors import InputError

_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[=+@-]")


def expanded(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. Path.expanduser would raise on a name that merely starts with a tilde."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place once the block ends well."""
    target = expanded(path)
    temporary = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place with --out."
        ) from error


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def as_text[T](cell: T) -> T | str:
    """A leading apostrophe stops a spreadsheet from running a name such as =SUM(A1) as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def csv_text(table: pd.DataFrame) -> str:
    guarded = table.rename(columns=as_text)
    for name, column in guarded.items():
        if column.dtype.kind == "O" and any(as_text(cell) is not cell for cell in column.unique()):
            guarded[name] = column.map(as_text)
    # Fifteen digits keep every figure that a person wrote, and drop the noise of binary fractions.
    return guarded.to_csv(index=False, float_format="%.15g", lineterminator="\n")


def check_writable(folder: Path) -> None:
    """Find out before the work, not after it, that its results could not be kept."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write into {folder}: {nearest} is not a writable folder. Choose another with --out.")
