"""Forecasts given as a table in forecast.csv's shape: other people's, and the reference methods'."""

import re
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayesdemo.core.summary import LEVELS, TOTAL
from bayesdemo.errors import InputError, Notes
from bayesdemo.evaluation.origins import period_label
from bayesdemo.evaluation.scores import BOUNDS
from bayesdemo.evaluation.targets import CELL, Target

type Forecasts = pd.DataFrame | str | PathLike[str]

_REQUIRED = ("origin", "variable", "time", "median")
_BOUND = re.compile(r"(?:lower|upper)_(\d{1,2}(?:\.\d+)?)")
# An outside forecast typically this many times too large or too small is in another unit.
_OTHER_UNIT = 30
_SHAPE = (
    "Give the columns origin (the last period that the forecaster saw), variable, time and median; region, sex and age "
    "where they apply; and any of lower_80, upper_80, lower_95 and upper_95."
)


def read_forecasts(name: str, source: Forecasts, targets: Sequence[Target], notes: Notes) -> pd.DataFrame:
    """The rows that forecast a target, under its label, with keys as text and bounds as numbers."""
    where = f"The forecasts {name!r}"
    table = _loaded(where, source).rename(columns=lambda column: str(column).strip().lower()).reset_index(drop=True)
    table = table.rename(columns={} if "time" in table else {"year": "time"})
    if missing := [column for column in _REQUIRED if column not in table]:
        raise InputError(f"{where} have no column {' or '.join(missing)}, only {', '.join(table)}. {_SHAPE}")
    numbers = ["median", *filter(_BOUND.fullmatch, table)]
    for column in numbers:
        values = pd.to_numeric(table[column], errors="coerce")
        _refuse(where, table[column].notna() & ~np.isfinite(values), f"{column} is not a number", "Correct it.")
        table[column] = values.astype(float)
    parsers: dict[str, Callable[[str], object]] = {
        "origin": period_label,
        "time": period_label,
        "region": str,
        "sex": str.lower,
        "age": _age,
    }
    for column, parse in parsers.items():
        table[column] = _parsed(where, table[column], parse) if column in table else TOTAL
    table["variable"] = table["variable"].astype(str).str.strip()
    table = table[[*CELL, *numbers]].drop_duplicates().dropna(subset="median")
    _refuse(where, table.duplicated(CELL), "a second, different forecast of the same cell", "Keep one place's rows.")
    _check_bounds(where, table)
    rows = pd.concat([_rows_for(target, table) for target in targets], ignore_index=True)
    if rows.empty:
        given, wanted = ", ".join(table["variable"].unique()), ", ".join(dict.fromkeys(item.name for item in targets))
        raise InputError(f"{where} are of {given or 'nothing'}, but this model is scored on {wanted}. Rename them.")
    return with_all_bounds(name, rows, notes)


def _loaded(where: str, source: Forecasts) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    try:
        table = pd.read_csv(Path(source), dtype=str, skipinitialspace=True)
        if "region" in table:  # a region may be called NA
            table["region"] = pd.read_csv(Path(source), dtype=str, keep_default_na=False, na_values=[""])["region"]
        return table
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{where} cannot be read as a CSV file in UTF-8: {error}. {_SHAPE}") from error


def _refuse(where: str, bad: pd.Series, problem: str, fix: str) -> None:
    if bad.any():
        more = f" and {bad.sum() - 1:,} more" if bad.sum() > 1 else ""
        raise InputError(f"{where}, row {bad.idxmax() + 1} after the header{more}: {problem}. {fix}")


def _age(text: str) -> str:
    return TOTAL if text.lower() == TOTAL else str(int(text))


def _parsed(where: str, column: pd.Series, parse: Callable[[str], object]) -> pd.Series:
    texts = column.astype(object).where(column.notna(), TOTAL).map(lambda cell: str(cell).strip().removesuffix(".0"))
    labels = {}
    for text in texts.unique():
        try:
            labels[text] = str(parse(text))
        except ValueError:
            fix = "Write periods as 2031 or 2031-04, and an age group as its lower bound."
            _refuse(where, texts == text, f"cannot read the {column.name}", fix)
    return texts.map(labels)


def _levels(table: pd.DataFrame) -> list[float]:
    return sorted({float(match[1]) for column in table if (match := _BOUND.fullmatch(column))})


def _check_bounds(where: str, table: pd.DataFrame) -> None:
    for level in _levels(table):
        names = [f"lower_{level:g}", f"upper_{level:g}"]
        low, high = (table.reindex(columns=names)[name] for name in names)
        _refuse(
            where, low.isna() != high.isna(), f"only one of {' and '.join(names)} is given", "Give both or neither."
        )
        wrong = (low > table["median"]) | (high < table["median"])
        _refuse(where, wrong, f"the median lies outside {' to '.join(names)}", "Check the order of the columns.")


def _rows_for(target: Target, table: pd.DataFrame) -> pd.DataFrame:
    rows = table[table["variable"] == target.name].assign(variable=target.label)
    rows = rows[(rows["region"] != TOTAL) == target.by_region]
    return rows[(rows["sex"] == TOTAL) & (rows["age"] == TOTAL)] if target.part == "total" else rows


def check_against(name: str, rows: pd.DataFrame, truth: pd.DataFrame) -> None:
    """Refuse forecasts that match no outcome, or are in another unit."""
    matched = rows.merge(truth, on=CELL)
    if matched.empty:
        theirs, ours = (", ".join(table[CELL].iloc[0]) if len(table) else "nothing" for table in (rows, truth))
        raise InputError(
            f"None of the forecasts {name!r} is of an outcome within the horizon. Their first row has the "
            f"{', '.join(CELL)} {theirs}; the first outcome has {ours}."
        )
    sizes = matched[["median", "truth"]].abs().groupby(matched["variable"]).median()
    for variable, (theirs, ours) in sizes.iterrows():
        if min(theirs, ours) > 0 and max(theirs, ours) > _OTHER_UNIT * min(theirs, ours):
            raise InputError(
                f"The forecasts {name!r} put {variable} near {theirs:,.6g}, where the data have {ours:,.6g}. "
                "Give them in the data's own unit."
            )


def with_all_bounds(name: str, rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Every column of `BOUNDS`, so that all methods get one kind of score, and `stated_80` and `stated_95`.

    A missing interval is scaled from a stated one as a normal distribution's would be, or else shrinks to the median.
    Only a stated interval has a coverage.
    """
    given = rows.reindex(columns=[*dict.fromkeys([*rows, *BOUNDS])])
    filled = given[[column for column in given if column in BOUNDS or not _BOUND.fullmatch(column)]].copy()
    for level in LEVELS:
        filled[f"stated_{level}"] = given[f"lower_{level}"].notna()
        for side in ("lower", "upper"):
            bound = given[f"{side}_{level}"]
            for other in sorted(_levels(rows), key=lambda other: abs(other - level)):
                scaled = given["median"] + (given[f"{side}_{other:g}"] - given["median"]) * _z(level) / _z(other)
                if (bound.isna() & scaled.notna()).any():
                    notes.add(f"{name} states no {level}% interval; its score uses one scaled from its {other:g}%.")
                bound = bound.fillna(scaled)
            filled[f"{side}_{level}"] = bound.fillna(given["median"])
    return filled


def _z(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 200)
