"""The two ways in: files, and a DataFrame or Series. Both go by cells and a layout to the same tidy table."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import OLDEST_AGE
from bayesdemo.errors import InputError
from bayesdemo.io import origin
from bayesdemo.io.cells.frames import frame_block
from bayesdemo.io.cells.opening import open_cells
from bayesdemo.io.cells.sheets import Block
from bayesdemo.io.layout import corrections
from bayesdemo.io.layout.description import layout_of
from bayesdemo.io.layout.finding import tables_in
from bayesdemo.io.layout.selection import check_selection
from bayesdemo.io.layout.titles import date_by_titles
from bayesdemo.io.request import Reading, texts
from bayesdemo.io.table import marks
from bayesdemo.io.table.assembly import assemble
from bayesdemo.io.table.checks import KEYS, notes_of, value_columns
from bayesdemo.io.table.parts import Part, read_part
from bayesdemo.io.text import counted, flag
from bayesdemo.io.vocabulary import MEASURES
from bayesdemo.io.vocabulary.headings import understand
from bayesdemo.io.vocabulary.numbers import DecimalMark
from bayesdemo.io.vocabulary.periods import YEARS, DateOrder

LAYOUTS_SHOWN = 6
_IN_MEMORY = "The table"
_RANGES = {"year": (YEARS[0], YEARS[-1]), "age": (0, OLDEST_AGE)}


def read(
    *paths: str | os.PathLike[str],
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    by: str | None = None,
    regions: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    sheet: str | int | Iterable[str | int] | None = None,
    labels: Mapping[str, object] | None = None,
    layout: Mapping[str, object] | None = None,
    read_anyway: bool = False,
) -> pd.DataFrame:
    """Read files as they were downloaded or saved, into one tidy table.

    Files with different measures, such as deaths and exposures, are joined; files with the same ones are stacked.
    `attrs["layout"]` says what each part of a file was taken for, and `attrs["notes"]` what was assumed or left out.

    where: keep the rows with this value, or any of these values, in each named column.
    columns: the heading that holds each role, such as {"deaths": "Kuolleet"}; "value" picks one series of several.
    by: a column that tells series apart, kept as text. Its name in the table is `attrs["by"]`.
    regions: a column of regions, kept likewise. Its name in the table is `attrs["regions"]`.
    encoding, decimal, date_order, sheet: settle what the file leaves open. An error says when one is needed.
    labels: what a cell or a heading means, such as {"On 1st year": "0"}.
    layout: corrections to the layout, such as {"rows": "5-40", "C": "deaths male"}.
    read_anyway: go on, with a warning in `attrs["warnings"]`, where the reading fails its audit.
    """
    if not paths:
        raise InputError("Name at least one file to read.")
    if strangers := [path for path in paths if not isinstance(path, str | os.PathLike)]:
        raise InputError(
            f"read takes the names of files, not a {type(strangers[0]).__name__}. Give each as an argument."
        )
    reading = Reading.asked(where, columns, by, regions, decimal, date_order)
    reading.encoding, reading.anyway, reading.sheets = encoding, read_anyway, [] if sheet is None else texts(sheet)
    corrections.take(labels or {}, layout or {}, reading)
    files = [Path(path).expanduser() for path in paths]
    # A file's folder is no part of a result that may be passed on, unless two files share a name.
    distinct_names = len({file.name for file in files}) == len(set(files))
    sources = [file.name if distinct_names else str(file) for file in files]
    tables = [
        tables_in(open_cells(file, source, reading), source, file.name, reading)
        for file, source in zip(files, sources, strict=True)
    ]
    try:
        table, _ = _tabulate(tables, reading)
    except InputError as error:
        if reading.layouts:
            error.add_note(_layout_in_words(reading))
        raise
    table.attrs |= {"source": " with ".join(sources[:3]), "layout": _layout_in_words(reading)}
    return table


def tidy(
    data: pd.DataFrame | pd.Series,
    *,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    by: str | None = None,
    regions: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
) -> pd.DataFrame:
    """A DataFrame or Series as a tidy table, by the same rules as `read`, but a doubt is only a warning.

    The data are not modified.
    """
    traceable = isinstance(data, pd.DataFrame) and origin.is_traceable(data) and data.index.is_unique
    if traceable and not (where or columns or by or regions) and _is_tidy(data):
        return data.copy(deep=False)
    block = frame_block(data, _IN_MEMORY)
    reading = Reading.asked(where, columns, by, regions, decimal, date_order)
    reading.notes, reading.anyway, reading.of_files = notes_of(data), True, False
    table, addresses = _tabulate([[block]], reading)
    table.attrs |= {name: data.attrs[name] for name in ("unit", "reference_date", "layout") if data.attrs.get(name)}
    if "marks" in data.attrs:
        table.attrs["marks"] = marks.renamed(data.attrs["marks"], reading.columns)
    records = origin.row_of(addresses.max(axis=1).to_numpy())
    if traceable and len(np.unique(records)) == len(records):
        table.index = pd.Index(records, name=origin.INDEX_NAME)
        table.attrs |= {name: data.attrs[name] for name in ("origin", "source") if name in data.attrs}
    return table


def _is_tidy(table: pd.DataFrame) -> bool:
    """Whether a table that was once tidy still is, for the user may have changed it since."""
    if table.empty or not table.columns.is_unique or not set(table) <= set(table.attrs.get("columns", ())):
        return False
    values = value_columns(table)
    kinds = {name: dtype.kind for name, dtype in table.dtypes.items()}
    patterns = {"sex": "female|male|total", "time": r"\d{4}-(?:0[1-9]|1[0-2]|Q[1-4])"}
    return (
        kinds == {name: kind for name, kind in table.attrs["columns"].items() if name in kinds}
        and all(table[name].dtype == "str" for name in patterns if name in table)
        and all(table[name].str.fullmatch(pattern).all() for name, pattern in patterns.items() if name in table)
        and all(table[name].between(*ends).all() for name, ends in _RANGES.items() if name in table)
        and not np.isinf(table[values].to_numpy(dtype=float)).any()
    )


def _layout_in_words(reading: Reading) -> str:
    more = len(reading.layouts) - LAYOUTS_SHOWN
    lines = [line for layout in reading.layouts[:LAYOUTS_SHOWN] for line in layout]
    return "\n".join(lines + [f"and {counted(more, 'more table')}"] * (more > 0))


def _is_aside(block: Block, data: list[Block]) -> bool:
    """Whether a table is unlike the file's data, and smaller or without figures of a known kind: one of its notes."""

    def headings(table: Block) -> set[str]:
        return {column.heading for column in table.columns if column.letter}

    own = headings(block)
    meanings = [understand(text) for column in block.columns if column.letter for text in column.levels]
    known = any(meaning.measure or meaning.facets or meaning.key in ("year", "time") for meaning in meanings)
    lesser = any(block.size <= other.size or not known for other in data)
    return lesser and all(2 * len(own & headings(other)) < len(own) for other in data)


def _parts_of_file(blocks: list[Block], reading: Reading) -> list[Part]:
    """A table that cannot be read stops the work, unless it is an aside and the user did not ask for it."""
    parts: dict[Block, Part | None] = {}
    faults = {}
    for block in blocks:
        before = reading.notes.copy()
        try:
            parts[block] = read_part(layout, reading) if (layout := layout_of(block, reading)) else None
        except InputError as error:
            faults[block], reading.notes = error, before
    # The data are the tables with a key; of those, any with a known measure; of those, any with periods.
    data = [block for block, part in parts.items() if not part or any(key in part.labels for key in KEYS)]
    for wanted in ({*MEASURES.values()}, {"year", "time"}):
        data = [block for block in data if not (part := parts[block]) or wanted & {*part.labels, *part.values}] or data
    for block in sorted((block for block in blocks if block not in data), key=lambda block: -block.size):
        asked = reading.sheets and [other.tab for other in blocks].count(block.tab) == 1
        if not asked and _is_aside(block, data):
            why = str(faults[block]).partition(". ")[0] if block in faults else block.source
            reading.notes.add(f"A table unlike the others was passed over: {why}.")
            parts.pop(block, None)
        elif block in faults:
            others = [other.tab for other in data if other.tab != block.tab]
            hint = f" To read other sheets only, name them, as in {flag('sheet', others[0])}" if others else ""
            raise InputError(f"{faults[block]}{hint}")
    return [part for part in parts.values() if part]


def _tabulate(files: list[list[Block]], reading: Reading) -> tuple[pd.DataFrame, pd.DataFrame]:
    blocks = [block for blocks in files for block in blocks]
    reading.several_tables = len(blocks) > 1
    date_by_titles(blocks)
    parts = [part for blocks in files for part in _parts_of_file(blocks, reading)]
    corrections.check_all_used(reading)
    check_selection(reading)
    if not parts:
        raise InputError(f"{blocks[0].source} has only totals and unknowns in the rows chosen, and no series.")
    return assemble(parts, reading)
