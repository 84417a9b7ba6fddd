"""Writing results: files that are never left half-written, and CSV in which text stays text."""

import os
import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdemo.errors import InputError

_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[=+@-]")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
# Fifteen digits keep every figure that a person wrote, and drop the noise of binary fractions.
_DIGITS = "%.15g"
_ROWS_AT_A_TIME = 100_000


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
        raise cannot_write(target, error) from error


def cannot_write(target: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {target}: {error.strerror or error}. Choose another place with --out.")


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    # A file's name may not be Unicode, and may be quoted in the text.
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with replacing(path) as temporary:
        temporary.write_bytes(marked_for_spreadsheets(data) if Path(path).suffix == ".csv" else data)


def marked_for_spreadsheets(csv: bytes) -> bytes:
    """Excel reads a CSV file as UTF-8 only if it starts with a byte-order mark. Plain ASCII needs none."""
    return csv if csv.isascii() or csv.startswith(BOM_UTF8) else BOM_UTF8 + csv


def as_text[T](cell: T) -> T | str:
    """A leading apostrophe stops a spreadsheet from running a name such as =SUM(A1) as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def csv_cell(cell: object) -> str:
    text = _DIGITS % cell if isinstance(cell, float) else str(as_text(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def csv_text(table: pd.DataFrame) -> str:
    """Several times as fast as `DataFrame.to_csv`, which would take longer over a forecast than making it did."""
    parts = [",".join(map(csv_cell, table.columns))]
    for start in range(0, len(table), _ROWS_AT_A_TIME):
        columns = [_cells(column) for _, column in table.iloc[start : start + _ROWS_AT_A_TIME].items()]
        parts.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join([*parts, ""])


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "f":
        return [_DIGITS % value if value == value else "" for value in column.astype(float).tolist()]
    codes, distinct = pd.factorize(column)
    return np.array([*map(csv_cell, distinct), ""], dtype=object)[codes].tolist()


def check_writable(folder: Path) -> None:
    """Find out before the work, not after it, that its results could not be kept."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.access(place, os.F_OK))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write into {folder}: {nearest} is not a writable folder. Choose another with --out.")


def refuse_overwriting(targets: Iterable[Path], inputs: Iterable[str | os.PathLike[str]]) -> None:
    """By the file itself, not its name, so that links and other spellings of a path are seen through."""
    sources = [path for path in map(expanded, inputs) if os.access(path, os.F_OK)]
    for target in map(expanded, targets):
        for source in sources if os.access(target, os.F_OK) else []:
            if target.samefile(source):
                raise InputError(f"The results would overwrite the input {source}. Choose another place with --out.")
