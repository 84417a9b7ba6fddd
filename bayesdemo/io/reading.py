"""The two ways in: files, and a DataFrame or Series. Both end in the same tidy table."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import OLDEST_AGE
from bayesdemo.demography.spelling import words
from bayesdemo.errors import InputError, check_choice
from bayesdemo.io import marks, origin, units
from bayesdemo.io.age_rows import settle_ages
from bayesdemo.io.blocks import Block, DateOrder, DecimalMark, Reading, listing, text_of
from bayesdemo.io.checks import KEYS, value_columns
from bayesdemo.io.dates import YEARS
from bayesdemo.io.frames import frame_block
from bayesdemo.io.joining import Records, join
from bayesdemo.io.parts import read_part, yearly_stocks
from bayesdemo.io.roles import KEY_ROLES
from bayesdemo.io.selection import check_selection
from bayesdemo.io.sources import open_blocks
from bayesdemo.io.vocabulary import MEASURES

ROLES = (*KEY_ROLES, "cause", "value", *dict.fromkeys(MEASURES.values()))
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
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read files as they were downloaded or saved, into one tidy table. `attrs["notes"]` says how they were read.

    Files with different measures, such as deaths and exposures, are joined; files with the same ones are stacked.

    where: keep the rows with this value, or any of these values, in each named column.
    columns: the heading that holds each role, such as {"deaths": "Kuolleet"}; "value" picks one series of several.
    by: a column that tells series apart, kept as text. Its name in the table is `attrs["by"]`.
    regions: a column of regions, kept likewise. Its name in the table is `attrs["regions"]`.
    encoding, decimal, date_order, sheet: settle what the file leaves open. An error says when one is needed.
    """
    if not paths:
        raise InputError("Name at least one file to read.")
    if strangers := [path for path in paths if not isinstance(path, str | os.PathLike)]:
        raise InputError(
            f"read takes the names of files, not a {type(strangers[0]).__name__}. Give each as an argument."
        )
    reading = _request(where, columns, {"by": by, "regions": regions}, decimal, date_order)
    files = [Path(path).expanduser() for path in paths]
    # A file's folder is no part of a result that may be passed on, unless two files share a name.
    distinct_names = len({file.name for file in files}) == len(set(files))
    sources = [file.name if distinct_names else str(file) for file in files]
    blocks = [
        block
        for file, source in zip(files, sources, strict=True)
        for block in open_blocks(file, source, encoding, sheet, reading)
    ]
    reading.several_files = len(blocks) > 1
    table, _ = _tabulate(blocks, reading)
    table.attrs["source"] = " with ".join(sources[:3])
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
    """A DataFrame or Series as a tidy table, by the same rules and options as `read`. The data are not modified."""
    traceable = isinstance(data, pd.DataFrame) and origin.is_traceable(data) and data.index.is_unique
    if traceable and not (where or columns or by or regions) and _is_tidy(data):
        return data.copy(deep=False)
    block = frame_block(data, _IN_MEMORY)
    reading = _request(where, columns, {"by": by, "regions": regions}, decimal, date_order)
    reading.notes.remarks = list(data.attrs.get("notes", []))
    table, addresses = _tabulate([block], reading)
    table.attrs |= {name: data.attrs[name] for name in ("unit", "reference_date") if data.attrs.get(name)}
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


def _texts(value: object) -> list[str]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [text_of(each) for each in value] if several and isinstance(value, Iterable) else [text_of(value)]


def _role(name: str) -> str:
    role = (
        name if name in ROLES else name.lower() if name.lower() in ROLES else MEASURES.get(words(name).replace(" ", ""))
    )
    if role is None and not name.lower().startswith("deaths_"):
        check_choice("role for --column", name, ROLES)
    return role or name.lower()


def _request(
    where: Mapping[str, object] | None,
    columns: Mapping[str, str] | None,
    apart: Mapping[str, str | None],
    decimal: DecimalMark | None,
    date_order: DateOrder | None,
) -> Reading:
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    if date_order is not None:
        check_choice("date order", date_order, ("dmy", "mdy"))
    conditions = {str(name): _texts(value) for name, value in (where or {}).items()}
    roles = {_role(role): str(name) for role, name in (columns or {}).items()}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"--column gives one column two roles: {listing(f'{r}={n}' for r, n in roles.items())}.")
    return Reading(conditions, roles, {option: name for option, name in apart.items() if name}, decimal, date_order)


def _tabulate(blocks: list[Block], reading: Reading) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tidy table, and the addresses of its cells."""
    parts = [part for block in blocks if (part := read_part(block, reading))]
    check_selection(reading)
    if any("time" in part.labels for part in parts) and any(part.whole_years for part in parts):
        reading.notes.add("Totals of whole years were left out.")
        parts = [part for part in parts if not part.whole_years]
    if not parts:
        raise InputError(f"{blocks[0].source} has only totals and unknowns in the rows chosen, and no series.")
    yearly_stocks(parts, reading)
    for part in parts:
        units.rates_per_person(part, reading)
    stated = {"unit": units.common_unit(parts, reading), "reference_date": units.reference_date(parts, reading)}
    records = settle_ages(join(parts, reading), reading.notes, groups_apart=reading.kept_apart.get("by") == "age")
    records = _in_order(records)
    table = _columns_in_order(records, reading)
    table.index = pd.RangeIndex(len(table), name=origin.INDEX_NAME)
    for option, name in reading.kept_apart.items():
        stated[option] = ("year" if "year" in table else "time") if name == "period" else name
        if stated[option] not in table:
            raise InputError(f"--{option} {reading.apart[option]}: no rows are left that differ in it.")
    bits = {name: origin.marks_of(records.addresses[name].to_numpy()) for name in records.values}
    records.addresses = origin.without_marks(records.addresses)
    stated["marks"] = marks.pack(table, bits, reading.limits)
    table.attrs = {
        "notes": reading.notes.remarks,
        **{name: value for name, value in stated.items() if value},
        "columns": {name: dtype.kind for name, dtype in table.dtypes.items()},
        "origin": origin.pack(reading.places, records.addresses),
    }
    return table, records.addresses


def _in_order(records: Records) -> Records:
    """By series as they first appear, then period, sex and age, so that every layout gives the same table."""
    keys = [pd.factorize(records.labels[name], sort=True)[0] for name in KEYS if name in records.labels]
    series = records.groups(*KEYS)
    # A column of remarks that is not known as such differs on most rows, and would undo the order.
    if 2 * series.max() >= len(series):
        series = np.zeros_like(series)
    return records.take(np.lexsort([*reversed(keys), series]))


def _columns_in_order(records: Records, reading: Reading) -> pd.DataFrame:
    labels = records.labels
    idle = {
        name
        for name in reading.implied - set(reading.kept_apart.values())
        if name in labels and labels[name].nunique() < 2
    }
    names = [name for name in labels if name not in KEYS and name not in idle]
    names += [name for name in KEYS if name in labels]
    clashing = {name: f"{name}_label" for name in names if name in records.values}
    return pd.concat([labels[names].rename(columns=clashing), records.values], axis=1)
