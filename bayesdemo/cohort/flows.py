"""The columns of births, deaths and migration, each read in its own years and ages."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesdemo import io
from bayesdemo.demography.ages import ratio
from bayesdemo.demography.projection import SEXES
from bayesdemo.errors import InputError, Notes

# For each component the columns that can hold it, the preferred one first.
COLUMNS = {
    "mortality": ("death_rate", "mx", "deaths"),
    "fertility": ("fertility_rate", "births"),
    "migration": ("net_migration",),
}
COUNTS = ("deaths", "births", "net_migration")
# No population bears a child a year for each woman of one age, so a higher rate is in another unit.
HIGHEST_FERTILITY_RATE = 1.0
# A blank at these ages is a missing value; at others it means that there were no births.
MAIN_CHILDBEARING_AGES = (20, 40)


@dataclass(frozen=True, eq=False)
class Flow:
    """`values` is of (period, sex, age). A total has the one age 0, and a flow not split by sex has one sex."""

    column: str
    starts: np.ndarray
    ends: np.ndarray
    ages: np.ndarray
    values: np.ndarray

    @property
    def is_count(self) -> bool:
        return self.column in COUNTS

    @property
    def is_total(self) -> bool:
        return len(self.ages) == 1

    def before(self, year: int) -> "Flow":
        kept = self.starts < year
        return replace(self, starts=self.starts[kept], ends=self.ends[kept], values=self.values[kept])

    def shifted(self, years: int | np.ndarray) -> "Flow":
        return replace(self, starts=self.starts + years, ends=self.ends + years)

    def yearly(self, bounds: np.ndarray) -> np.ndarray:
        """The mean rate, or the count a year, in each step between `bounds`; NaN where the flow has none of it."""
        overlap = np.minimum(bounds[1:, None], self.ends) - np.maximum(bounds[:-1, None], self.starts)
        overlap = np.maximum(overlap, 0)
        values = self.values / (self.ends - self.starts)[:, None, None] if self.is_count else self.values
        known = ~np.isnan(values)
        return ratio(np.tensordot(overlap, np.where(known, values, 0), 1), np.tensordot(overlap, known * 1.0, 1))


def read_flows(table: pd.DataFrame, census_years: np.ndarray, usual_length: int, notes: Notes) -> dict[str, Flow]:
    """Each component that the table holds, by name."""
    flows = {}
    for component, columns in COLUMNS.items():
        given = [column for column in columns if column in table and table[column].notna().any()]
        if not given:
            continue
        if len(given) > 1:
            notes.add(f"{given[0]} was used, and {given[1]} was not.")
        rows = table[table[given[0]].notna()]
        _check_range(rows, given[0])
        years, ages, values = _grid(rows, given[0], notes)
        flow = Flow(given[0], years, _ends(years, census_years, usual_length), ages, values)
        if table.attrs.get("reference_date") == "12-31" and usual_length == 1:
            notes.add("The population is of 31 December, so a year's births and deaths were taken to lead up to it.")
            flow = flow.shifted(-1)
        flow = _as_total(flow, notes) or _by_sex_and_age(flow, component)
        flows[component] = _with_every_age(flow) if component == "fertility" and not flow.is_total else flow
    return flows


def _check_range(rows: pd.DataFrame, column: str) -> None:
    if column != "net_migration":
        io.refuse_rows(rows, rows[column] < 0, column, "the value is negative", "Correct it, or leave it blank.")
    if column == "fertility_rate":
        problem, fix = "the rate is over one birth a year for each woman", "If it is for 1,000 women, divide by 1,000."
        io.refuse_rows(rows, rows[column] > HIGHEST_FERTILITY_RATE, column, problem, fix)


def _grid(rows: pd.DataFrame, column: str, notes: Notes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if (rows["sex"] == "total").any() and not set(SEXES) <= set(rows["sex"]):
        rows = rows[rows["sex"] == "total"]
    grid = io.to_grid(rows, column, ["time", "sex", "age"], notes)[column].dropna("time", how="all").sortby("sex")
    return grid["time"].values, grid["age"].values, grid.values


def _ends(years: np.ndarray, census_years: np.ndarray, usual_length: int) -> np.ndarray:
    """Flows given in census years alone last until the next census; others are as long as their closest spacing."""
    if np.isin(years, census_years).all():
        following = np.append(census_years[1:], census_years[-1] + usual_length)
        return following[np.searchsorted(census_years, years)]
    return years + (np.diff(years).min() if len(years) > 1 else usual_length)


def _as_total(flow: Flow, notes: Notes) -> Flow | None:
    """A total stands on one row of a year, or is repeated on all of them."""
    values = flow.values
    first = values[..., :1]
    alone = flow.is_total or (flow.column == "births" and flow.ages[0] == 0 and not np.nansum(values[..., 1:]))
    if not flow.is_count or not (alone or np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True)):
        return None
    if np.array_equal(first[:, :1], first[:, -1:], equal_nan=True):
        first = first[:, :1]
    elif flow.column == "births":
        first = first.sum(axis=1, keepdims=True)
    whose = "each sex" if first.shape[1] > 1 else "both sexes together"
    notes.add(f"{flow.column} was read as a total over all ages, for {whose}.")
    return replace(flow, ages=np.array([0]), values=first)


def _by_sex_and_age(flow: Flow, component: str) -> Flow:
    values = flow.values
    if flow.is_total:
        raise InputError(
            f"{flow.column} is given for one age only. Give it by age, or give a count of births or deaths."
        )
    if component == "fertility":
        by_sex_of_child = flow.is_count and not np.array_equal(values[:, 0], values[:, -1], equal_nan=True)
        if by_sex_of_child:
            return replace(flow, values=values[:, :1] + np.nan_to_num(values[:, 1:]))
        return replace(flow, values=values[:, :1])
    if values.shape[1] < len(SEXES) or flow.ages[0] != 0:
        raise InputError(
            f"{flow.column} is given by age, but not for both sexes from age 0. Complete it, give its total on one row "
            "of each year, or leave the column out."
        )
    return flow


def _with_every_age(flow: Flow) -> Flow:
    """Fertility with the ages before and after childbearing added, as zeros."""
    youngest, oldest = MAIN_CHILDBEARING_AGES
    main = (flow.ages >= youngest) & (flow.ages < oldest)
    gaps = np.isnan(flow.values[..., main]).any(axis=-1, keepdims=True)
    before = int(flow.ages[0] > 0)
    values = np.pad(np.nan_to_num(flow.values), [(0, 0), (0, 0), (before, 1)])
    ages = np.concatenate([[0] * before, flow.ages, [2 * flow.ages[-1] - flow.ages[-2]]]).astype(int)
    return replace(flow, ages=ages, values=np.where(gaps, np.nan, values))
