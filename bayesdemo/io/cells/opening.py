"""From a file to its cells, by whichever reader its format calls for."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bayesdemo.errors import InputError
from bayesdemo.io.bytes.encodings import decode
from bayesdemo.io.bytes.formats import format_of
from bayesdemo.io.bytes.unpacking import content_of
from bayesdemo.io.cells import cubes, statistical, workbooks
from bayesdemo.io.cells.delimited import split_text
from bayesdemo.io.cells.sheets import Block, Sheet
from bayesdemo.io.request import Reading

_BINARY: dict[str, Callable[[bytes, str, Reading], Sequence[Sheet | Block]]] = {
    "workbook": workbooks.read_workbook,
    "excel-xml": workbooks.read_excel_xml,
    "parquet": statistical.read_parquet,
    "stata": statistical.read_stata,
    "r": statistical.read_r,
}


def open_cells(path: Path, source: str, reading: Reading) -> Sequence[Sheet | Block]:
    """The sheets of a file, which messages will call `source`; or blocks, where the format marks its headings."""
    content = content_of(path, source)
    kind = format_of(content, source)
    if kind in _BINARY:
        return _BINARY[kind](content, source, reading)
    text = decode(content, source, reading.encoding or cubes.declared_encoding(content), reading.notes)
    if not text or text.isspace():
        raise InputError(f"{source} is empty. Export or download it again.")
    if kind == "json":
        return cubes.read_jsonstat(text, source)
    if cubes.is_pcaxis(text):
        return [cubes.read_pcaxis(text, source, reading.notes)]
    return [split_text(text, source, reading)]
