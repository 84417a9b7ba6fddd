"""The groups of a batch: their rows, their folders, and which of them an earlier run has finished."""

import csv
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesdemo
from bayesdemo import io
from bayesdemo.core.storage import installed_versions, to_json
from bayesdemo.files import as_text, csv_cell, replacing, write_file

_RECORD = "finished.json"
_NAME_LENGTH = 40


def split(table: pd.DataFrame, by: str) -> dict[str, pd.DataFrame]:
    """In order of name, so that the order of the file's rows does not matter."""
    unnamed = table[by].isna() | (table[by] == "")
    io.refuse_rows(table, unnamed, by, "the group has no name", "Fill it in, or remove the row.")
    return {str(name): rows for name, rows in table.groupby(by, sort=True)}


def folder_of(group: str) -> str:
    """A relative path that is safe on every system; the digest keeps apart names that look alike once made safe."""
    readable = re.sub(r"\W+", "-", group).strip("-")[:_NAME_LENGTH] or "group"
    return f"groups/{readable}-{_digest(group.encode())[:8]}"


def fingerprint(rows: pd.DataFrame, settings: Mapping[str, Any]) -> str:
    """Changes with anything that could change a result: the group's data, the settings, the code or the libraries."""
    values = np.sort(pd.util.hash_pandas_object(rows, index=False).to_numpy())
    stated = {name: rows.attrs.get(name) for name in ("unit", "reference_date", "regions", "marks", "warnings")}
    context = to_json([list(rows.columns), stated, settings, installed_versions(), _code_digest()])
    return _digest(values.tobytes() + context.encode())


def record(folder: Path, inputs: str, files: Mapping[str, bytes], account: Mapping[str, Any]) -> None:
    """Write a group's files, and last of all the record that they are whole."""
    for name, content in files.items():
        write_file(folder / name, content)
    digests = {name: _digest((folder / name).read_bytes()) for name in files}
    write_file(folder / _RECORD, to_json({"inputs": inputs, "files": digests, "account": account}))


def recall(folder: Path, inputs: str) -> dict[str, Any] | None:
    """What `record` was told, if it was of these very inputs and its files are untouched."""
    try:
        earlier = json.loads((folder / _RECORD).read_bytes())
        if earlier["inputs"] != inputs:
            return None
        intact = all(_digest((folder / name).read_bytes()) == digest for name, digest in earlier["files"].items())
        return earlier["account"] if intact else None
    except (OSError, KeyError, TypeError, ValueError):
        return None


def join_tables(out: Path, name: str, by: str, groups: Sequence[str]) -> None:
    """One CSV from the groups' own, a group at a time, so that memory does not grow with the batch."""
    parts = {group: out / folder_of(group) / name for group in groups}
    plain = "".join([by, *groups]).isascii() and all(part.read_bytes().isascii() for part in parts.values())
    with replacing(out / name) as temporary, temporary.open("wb") as joined:
        for position, (group, part) in enumerate(parts.items()):
            header, _, rows = _labelled(part.read_bytes().decode("utf-8-sig"), by, group).partition("\n")
            if position == 0:
                joined.write(f"{header}\n".encode("ascii" if plain else "utf-8-sig"))
            joined.write(rows.encode())


def _labelled(table: str, by: str, group: str) -> str:
    """Groups of sex or age take the place of that column. Any other comes first, and shadows none."""
    reader = csv.reader(StringIO(table, newline=""))
    header = next(reader)
    replaces = by in ("sex", "age") and by in header
    heading = f"by_{by}" if by in header and not replaces else by
    if not replaces and '"' not in table:  # then a line is a row, and there can be millions
        label = csv_cell(group)
        return f"{csv_cell(heading)},{table.removesuffix('\n').replace('\n', f'\n{label},')}\n"
    start = header.index(by) if replaces else 0
    rows = [[*row[:start], as_text(group), *row[start + replaces :]] for row in reader]
    csv.writer(text := StringIO(), lineterminator="\n").writerows(
        [[*header[:start], as_text(heading), *header[start + replaces :]], *rows]
    )
    return text.getvalue()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _code_digest() -> str:
    """A checkout's code can change while its version number does not."""
    sources = sorted(path for path in Path(bayesdemo.__file__).parent.rglob("*.*") if "__pycache__" not in path.parts)
    return _digest(b"".join(path.read_bytes() for path in sources if path.is_file()))
