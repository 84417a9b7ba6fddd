"""From a tidy table to labelled arrays on a regular grid, with each cell counted once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdemo.demography import periods
from bayesdemo.errors import InputError, Notes
from bayesdemo.io.table.age_axis import age_coordinate, with_common_ages
from bayesdemo.io.table.checks import KEYS, column_for, refuse, require, value_columns
from bayesdemo.io.text import counted, flag, listing
from bayesdemo.io.vocabulary import INDICATORS, UNIT_COLUMNS
from bayesdemo.io.vocabulary.headings import is_place, is_remark
from bayesdemo.io.vocabulary.spelling import words

if TYPE_CHECKING:
    import xarray as xr

# A working column, named so that no file's heading can be the same.
_POSITION = " position"


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name not in KEYS and name not in value_columns(table) and not is_remark(name)]


def _advice(name: str, rows: pd.DataFrame) -> str:
    choice = flag("where", f"{name}={rows[name].dropna().iloc[0]}")
    return f"Add {flag('by', name)} to take each in turn, or choose one with {choice}."


def _check_one_series(table: pd.DataFrame, notes: Notes) -> None:
    time = column_for(table, "time")
    varying = [name for name in _text_columns(table) if table[name].nunique() > 1]
    # Names before codes, as the user would rather type them.
    for name in sorted(varying, key=lambda name: not table[name].str.contains("[a-z]").any()):
        firsts = table.dropna(subset=name).drop_duplicates(name)
        if is_place(name) or words(name) in INDICATORS | UNIT_COLUMNS:
            problem = f"the table holds {len(firsts):,} series ({listing(firsts[name], 3)})"
            refuse(firsts, name, problem, _advice(name, firsts), example=False)
    for name in varying:
        # A column with a label for each period is one more name for the period.
        labels = table[name].nunique()
        in_stretches = time and 3 * labels <= len(table) and labels < table[time].nunique()
        if in_stretches and table.groupby(time)[name].nunique().max() == 1:
            notes.warn(
                f"The column {name!r} changes over time ({listing(table[name].dropna().unique(), 3)}), and its rows "
                "were taken as one series. If they are several, add --by or --where."
            )


def _choose_sexes(table: pd.DataFrame, values: list[str], by_sex: bool, notes: Notes) -> pd.DataFrame:
    if "sex" not in table:
        return table.assign(sex="total")
    known = table[values].notna().any(axis=1)
    sexes, total = set(table["sex"][known].unique()), table["sex"] == "total"
    if by_sex and sexes >= {"female", "male"}:
        for name in values:
            if table[name][~total].isna().all() and table[name][total].notna().any():
                problem = "it is given for both sexes together, and the other columns by sex"
                refuse(table[total], name, problem, "Give it by sex too, or add --where sex=total.")
        return table[~total]
    if not by_sex and "total" in sexes and len(sexes) > 1:
        notes.add("The rows of both sexes together were used. For one sex, add --where sex=female or sex=male.")
        return table[total]
    return table[table["sex"].isin(sexes)]


def _time_axis(table: pd.DataFrame, notes: Notes) -> tuple[pd.DataFrame, np.ndarray, int]:
    """The rows from the first period with a figure to the last, with `time` as a position on the grid."""
    codes, labels = pd.factorize(table[column_for(table, "time")])
    counts, per_year = periods.ordinals(labels)[codes], periods.periods_per_year(labels[0])
    known = counts[table[value_columns(table)].notna().any(axis=1).to_numpy()]
    first, last = known.min(), known.max()
    if last < counts.max():
        notes.add(f"There are no figures after {periods.label(last, per_year)}, so the data end there.")
    # Years listed with nothing in them do not make five-yearly figures annual.
    step = (int(np.gcd.reduce(known - first)) or 1) if per_year == 1 else 1
    kept = (counts >= first) & (counts <= last) & ((counts - first) % step == 0)
    table = table[kept].assign(**{_POSITION: (counts[kept] - first) // step})
    return table, periods.labels(range(first, last + 1, step), per_year), step


def _each_once(table: pd.DataFrame, values: list[str], keys: list[str], notes: Notes) -> pd.DataFrame:
    """One row a cell. Rows may repeat a figure or leave it empty, but not contradict it."""
    repeated = table.duplicated(keys).to_numpy() if keys else np.arange(len(table)) > 0
    if not repeated.any():
        return table
    cell = table.groupby(keys, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(table))
    lowest, highest = (table[values].groupby(cell).transform(extreme) for extreme in ("min", "max"))
    for name in values:
        clash = (lowest[name] < highest[name]).to_numpy()
        if clash.any():
            rows = table[cell == cell[clash.argmax()]]
            candidates = ["sex", *_text_columns(rows), "age", "year", "time"]
            apart = next((other for other in candidates if other in rows and rows[other].nunique() > 1), None)
            problem = f"the same {'period' if _POSITION in keys else 'cell'} has different values"
            general = "Correct or remove one. If they are separate series, name them in a column for --by or --where."
            refuse(rows, name, problem, f"They differ in {apart}. {_advice(apart, rows)}" if apart else general)
    notes.add(f"{counted(int(repeated.sum()), 'row')} repeated what another says, and added nothing.")
    return table.assign(**{name: highest[name] for name in values})[~repeated]


def to_grid(table: pd.DataFrame, values: str | Sequence[str], dims: Sequence[str], notes: Notes) -> "xr.Dataset":
    """The `values` columns over `dims`, among "time", "sex" and "age". Cells that have no row are NaN.

    `attrs["step"]` is the number of calendar periods between times. Age has a coordinate `age_width`: inf for a group
    stated to be open, and NaN for a last group of unknown width.
    """
    import xarray as xr

    values = [values] if isinstance(values, str) else list(values)
    require(table, *values, *(dim for dim in dims if dim != "sex"), purpose="this model")
    table = table.assign(**{name: table[column_for(table, name)] for name in values})
    if table[values].isna().all(axis=None):
        raise InputError(
            f"{table.attrs.get('source', 'The table')} has no figures for {listing(values)} in these rows."
        )
    _check_one_series(table, notes)
    table = _choose_sexes(table, values, "sex" in dims, notes)
    coords: dict[str, object] = {}
    step = 1
    if "time" in dims:
        table, coords["time"], step = _time_axis(table, notes)
    others = [_POSITION] * ("time" in dims) + ["sex"] * ("sex" in dims)
    ages = [name for name in ("age", "age_width") if "age" in dims and name in table]
    table = _each_once(table, values, others + ages, notes)
    if "age" in dims:
        cell = table.groupby(others).ngroup().to_numpy() if others else np.zeros(len(table), dtype=int)
        table = _each_once(with_common_ages(table, values, cell, notes), values, [*others, "age"], notes)
        coords["age"], widths = age_coordinate(table, notes)
        coords["age_width"] = ("age", widths)
    if "sex" in dims:
        coords["sex"] = np.array(sorted(table["sex"].unique()))

    axes = {dim: pd.Index(coords[dim]) for dim in dims}
    where = tuple(table[_POSITION] if dim == "time" else axis.get_indexer(table[dim]) for dim, axis in axes.items())
    arrays = {name: np.full([len(axis) for axis in axes.values()], np.nan) for name in values}
    for name, array in arrays.items():
        array[where] = table[name].to_numpy(dtype=float)
    return xr.Dataset({name: (tuple(dims), array) for name, array in arrays.items()}, coords, attrs={"step": step})
