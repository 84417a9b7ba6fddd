"""Life tables from a user's data: one as an object, or all of them as the long table of `bayesdemo lifetable`."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdemo import io
from bayesdemo.demography.decrements import DecrementTable
from bayesdemo.demography.life_table import LifeTable
from bayesdemo.errors import ForecastWarning, InputError, Notes, check_choice
from bayesdemo.io.text import listing
from bayesdemo.mortality.schedule_rows import checked_rows, cohort_rows, schedule_of, with_suppressed_deaths
from bayesdemo.mortality.schedules import build


@dataclass(frozen=True)
class _Request:
    cohort: int | None
    extend_to: int | None
    radix: float | None
    a0: float | None
    suppressed_below: float | None
    without_cause: str | Iterable[str] = ()

    def __post_init__(self) -> None:
        if self.radix is not None and not 0 < self.radix < np.inf:
            raise InputError(f"The radix is the survivors at the first age, a number above 0, not {self.radix}.")
        if self.a0 is not None and not self.a0 >= 0:
            raise InputError(f"a0 is the years lived by the infants who die, such as 0.1, not {self.a0}.")


@dataclass(frozen=True)
class _Result:
    keys: dict[str, Any]
    table: LifeTable
    decrements: DecrementTable | None


def life_table(
    data: pd.DataFrame,
    *,
    sex: str | None = None,
    year: int | None = None,
    cohort: int | None = None,
    extend_to: int | None = None,
    radix: float | None = None,
    a0: float | None = None,
    suppressed_below: float | None = None,
    without_cause: str | Iterable[str] = (),
) -> LifeTable:
    """One life table, from deaths and exposure, or mx, qx, px, lx, dx or ex, by age.

    `sex` and `year` choose among several; `cohort` follows those born in that year instead of taking one period.
    `extend_to` replaces the open group by Kannisto's law up to that age, and `a0` overrides the infant rule.
    `suppressed_below` is the count under which deaths were withheld, where the data do not show it.
    """
    return _only(data, sex, year, _Request(cohort, extend_to, radix, a0, suppressed_below, without_cause)).table


def decrement_table(
    data: pd.DataFrame,
    *,
    sex: str | None = None,
    year: int | None = None,
    cohort: int | None = None,
    extend_to: int | None = None,
    radix: float | None = None,
    a0: float | None = None,
    suppressed_below: float | None = None,
) -> DecrementTable:
    """`life_table` split by cause, from a `cause` column or from columns such as `deaths_cancer`."""
    return _with_causes(_only(data, sex, year, _Request(cohort, extend_to, radix, a0, suppressed_below)).decrements)


def life_tables_frame(
    table: pd.DataFrame,
    by: str | None = None,
    *,
    interest: float | None = None,
    cohort: int | None = None,
    extend_to: int | None = None,
    radix: float | None = None,
    a0: float | None = None,
    suppressed_below: float | None = None,
    without_cause: str | Iterable[str] = (),
    notes: Notes,
) -> pd.DataFrame:
    """Every life table in a tidy table, one under another: one for each sex, period and value of `by`."""
    frames = []
    for result in _tables(table, by, _Request(cohort, extend_to, radix, a0, suppressed_below, without_cause), notes):
        columns = {"age": result.table.ages, **result.table.columns(interest=interest)}
        columns |= result.decrements.columns() if result.decrements else {}
        frames.append(pd.DataFrame(result.keys | columns))
    return pd.concat(frames, ignore_index=True)


def _only(data: pd.DataFrame, sex: str | None, year: int | None, request: _Request) -> _Result:
    if year is not None and request.cohort is not None:
        raise InputError("A table is of one year or of one cohort. Give `year` or `cohort`, not both.")
    table = io.tidy(data)
    notes = io.notes_of(table)
    if sex is not None and "sex" not in table:
        table = table.assign(sex=sex)
    for name, wanted in (("sex", sex), ("time" if "time" in table else "year", year)):
        if wanted is not None:
            io.require(table, name, purpose=f"choosing {wanted}")
            check_choice(name, wanted, table[name].unique().tolist())
            table = table[table[name] == wanted]
    for name in _keys(table, None, request):
        if len(found := table[name].unique().tolist()) > 1:
            argument = "sex" if name == "sex" else "year"
            raise InputError(f"The data hold a life table for each of {listing(found)}. Choose one with {argument}=.")
    (result,) = _tables(table, None, request, notes)
    for text in notes.warnings:
        warnings.warn(text, ForecastWarning, stacklevel=3)
    said = (*notes.warnings, *notes.remarks)
    decrements = result.decrements and replace(result.decrements, all_causes=replace(result.table, notes=said))
    return _Result(result.keys, replace(result.table, notes=said), decrements)


def _keys(table: pd.DataFrame, by: str | None, request: _Request) -> list[str]:
    """The columns whose values tell one life table from another."""
    if request.cohort is not None:
        io.require(table, "year", purpose="a cohort table")
    periods = ["year", "time"] if request.cohort is None else []
    return [name for name in dict.fromkeys([by, *periods, "sex"]) if name is not None and name in table]


def _tables(table: pd.DataFrame, by: str | None, request: _Request, notes: Notes) -> list[_Result]:
    if by is not None:
        io.require(table, by, purpose="--by")
    keys = _keys(table, by, request)
    periods = keys if request.cohort is None else [*keys, "year"]
    table, columns = checked_rows(table, notes, periods)
    if "deaths" in columns:
        table = with_suppressed_deaths(table, periods, request.suppressed_below, notes)
    results, heard = [], defaultdict(list)
    for labels, rows in _groups(table, keys):
        name, own = " ".join(map(str, labels.values())), Notes()
        try:
            results.append(_one(labels, rows, columns, request, own))
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None
        for say, texts in ((notes.warn, own.warnings), (notes.add, own.remarks)):
            for text in texts:
                heard[say, text].append(name)
    # A century of tables would otherwise say the same thing a hundred times.
    for (say, text), names in heard.items():
        say(text if len(names) == len(results) else f"{text} ({listing(names, 3)})")
    return results


def _groups(table: pd.DataFrame, keys: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    # pandas copies attributes into every slice, which for many small tables is most of the work.
    table = table.copy(deep=False)
    table.attrs = {}
    for values, rows in table.groupby(keys, dropna=False, observed=True) if keys else [((), table)]:
        yield dict(zip(keys, values, strict=True)), rows


def _one(labels: dict[str, Any], rows: pd.DataFrame, columns: list[str], request: _Request, notes: Notes) -> _Result:
    if request.cohort is not None:
        rows = cohort_rows(rows, columns, request.cohort, notes)
        labels, columns = {"cohort": request.cohort} | labels, [name for name in columns if name in rows]
    schedule = schedule_of(rows, columns)
    table, decrements = build(schedule, notes, extend_to=request.extend_to, radix=request.radix, a0=request.a0)
    removed = [request.without_cause] if isinstance(request.without_cause, str) else list(request.without_cause or ())
    if not removed:
        return _Result(labels, table, decrements)
    notes.add(f"Deaths from {listing(removed)} were removed, with the other causes keeping their force.")
    return _Result(labels, _with_causes(decrements).without(*removed), None)


def _with_causes(decrements: DecrementTable | None) -> DecrementTable:
    if decrements is None:
        raise InputError(
            "The data have no causes of death. Beside deaths and exposure, give a `cause` column, "
            "or a column for each cause, such as deaths_cancer."
        )
    return decrements
