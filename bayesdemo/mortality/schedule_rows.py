"""From the rows of a tidy table to checked schedules of mortality by age."""

import numpy as np
import pandas as pd

from bayesdemo import io
from bayesdemo.demography.cohorts import cohort_rates
from bayesdemo.demography.suppressed import expected_deaths
from bayesdemo.errors import InputError, Notes
from bayesdemo.io.text import listing
from bayesdemo.mortality.schedules import Schedule

# What a life table can be made from, the most informative first, with the columns that help each.
SOURCES = {("deaths", "exposure"): ("ax",), ("mx",): ("ax",)} | {(name,): ("ax", "ex") for name in ("qx", "lx", "dx")}
SOURCES[("ex",)] = ("ax",)
CAUSE_PREFIX = "deaths_"
ALL_CAUSES = ("total", "all", "all causes")
# Deaths by cause may exceed the total by this share, through rounding.
ROUNDING = 1e-3
# A table whose deaths are mostly estimates says more of the estimate than of its population.
MOSTLY = 0.5


def checked_rows(table: pd.DataFrame, notes: Notes, keys: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """One row for each age and set of `keys`, in order of age, and the columns from which to make the table."""
    io.require(table, "age", purpose="a life table")
    if "mx" not in table and "death_rate" in table:
        table = table.assign(mx=table["death_rate"])
    if "qx" not in table and "px" in table:
        io.refuse_rows(table, table["px"] > 1, "px", "a probability is above 1", "Give it as a fraction of 1.")
        table = table.assign(qx=1 - table["px"])
    if "dx" in table and {"exposure", "population"} & set(table) and not {"deaths", "mx", "qx", "lx"} & set(table):
        table = table.rename(columns={"dx": "deaths"})
        notes.add("Beside an exposure or a population, dx was taken as the deaths counted.")
    if "deaths" not in table and (causes := _cause_columns(table)):
        table = table.assign(deaths=table[causes].sum(axis=1, skipna=False))
        notes.add(f"Deaths from all causes were taken as the sum of {listing(causes)}.")
    if {"deaths", "population"} <= set(table) and not {"exposure", "mx", "qx", "lx"} & set(table):
        table = table.assign(exposure=table["population"])
        notes.add("The population was taken as the exposure, which is right for a year's deaths and a mid-year count.")
    source = _source(table, notes)
    columns = [*source, *(name for name in SOURCES[source] if name in table)]
    columns += _cause_columns(table) if "deaths" in source else []
    for name in columns:
        bad = (table[name] < 0) | np.isinf(table[name])
        io.refuse_rows(table, bad, name, f"{name} is negative or infinite", "Correct it, or leave it empty.")
    if "qx" in source:
        io.refuse_rows(table, table["qx"] > 1, "qx", "a probability is above 1", "Divide figures per 1,000 by 1,000.")
    cell = [*keys, "age"]
    by_cause = "cause" in table and "cause" not in keys and "deaths" in source
    table = _each_once(table, [*cell, "cause"] if by_cause else cell, columns, notes)
    if by_cause:
        table = _causes_side_by_side(table, cell)
        columns = [*source, *_cause_columns(table)]
    if causes := [name for name in columns if name.startswith(CAUSE_PREFIX)]:
        _check_causes(table, causes)
    return table.sort_values("age", kind="stable"), columns


def with_suppressed_deaths(table: pd.DataFrame, keys: list[str], below: float | None, notes: Notes) -> pd.DataFrame:
    """Checked rows in which each count that was withheld for being small is its expected value below the limit."""
    limit = io.suppression_limit(table, "deaths", below, notes)
    if limit is None:
        return table
    hidden = io.marked(table, "suppressed", "deaths").to_numpy()
    deaths, exposure, ages = (table[name].to_numpy(dtype=float, copy=True) for name in ("deaths", "exposure", "age"))
    # Some offices publish their zeros, and withhold only the counts from 1.
    possible = np.arange(int((deaths == 0).any() and limit > 1), int(np.ceil(limit)))
    for rows in table.groupby(keys, dropna=False).indices.values() if keys else [np.arange(len(table))]:
        if hidden[rows].any():
            sex = table["sex"].iloc[rows[0]] if "sex" in table else "total"
            deaths[rows] = expected_deaths(
                deaths[rows], exposure[rows], ages[rows].astype(int), sex, hidden[rows], possible
            )
            if np.nansum(deaths[rows] * hidden[rows]) > MOSTLY * np.nansum(deaths[rows]):
                notes.warn("Most of the deaths in a table are suppressed, so it is rough. Pool years, ages or places.")
    notes.add("Each suppressed count was replaced by its expected value, given the limit and the rates at other ages.")
    return table.assign(deaths=deaths)


def schedule_of(rows: pd.DataFrame, columns: list[str]) -> Schedule:
    """The schedule of rows that differ only in age."""
    ages = rows["age"].to_numpy(dtype=int)
    widths = rows["age_width"].to_numpy(dtype=float) if "age_width" in rows else np.full(len(rows), np.nan)
    check_no_gap(ages, widths)
    values = {name: rows[name].to_numpy(dtype=float, na_value=np.nan) for name in columns}
    causes = {name.removeprefix(CAUSE_PREFIX): values.pop(name) for name in columns if name.startswith(CAUSE_PREFIX)}
    if causes:
        # Rounding may leave the causes a little above the total; they are scaled to fit it.
        summed = np.sum(list(causes.values()), axis=0)
        fit = np.minimum(values["deaths"] / np.where(summed > 0, summed, 1), 1)
        causes = {cause: deaths * fit for cause, deaths in causes.items()}
    return Schedule(ages, values, str(rows["sex"].iloc[0]) if "sex" in rows else "total", widths[-1], causes)


def check_no_gap(ages: np.ndarray, stated_widths: np.ndarray) -> None:
    """Refuse ages that skip a group. Unlabelled, a skip shows as one wide group between narrower, equal ones."""
    steps, stated = np.diff(ages), stated_widths[:-1]
    wrong = ~np.isnan(stated) & (stated != steps)
    wrong[1:-1] |= np.isnan(stated[1:-1]) & (steps[1:-1] > steps[:-2]) & (steps[:-2] == steps[2:])
    if wrong.any():
        at = wrong.argmax()
        raise InputError(
            f"The group that starts at age {ages[at]} does not end where the next starts, at {ages[at + 1]}. "
            "Add the missing ages, or remove the overlapping ones."
        )


def cohort_rows(rows: pd.DataFrame, columns: list[str], born: int, notes: Notes) -> pd.DataFrame:
    """The rows met by those born in one year, at age x in the year `born` + x, as far as the data follow them."""
    if columns[0] in ("lx", "dx", "ex"):
        raise InputError(f"A cohort table cannot be made from period {columns[0]}. Give deaths and exposure, mx or qx.")
    seen, ages = np.unique(rows["year"]), np.unique(rows["age"])
    step = int(np.gcd.reduce(np.diff(seen))) if len(seen) > 1 else 1
    years = np.arange(seen[0], seen[-1] + 1, step)
    ends = np.append(ages[1:], ages[-1] + 1)
    followed = (born + ages >= years[0]) & (born + ends <= years[-1] + step)
    if not followed.any():
        raise InputError(
            f"The data cover {seen[0]} to {seen[-1]} at ages {ages[0]} to {ages[-1]}, so they do not follow the cohort "
            f"born in {born} through any age group. Choose another year of birth."
        )
    first, count = int(ages[followed][0]), followed.sum()
    cohort = pd.DataFrame({"age": ages[followed], "age_width": (ends - ages)[followed].astype(float)})
    for name in (name for name in columns if name not in ("ax", "ex")):
        surface = rows.pivot(index="year", columns="age", values=name).reindex(years).to_numpy(dtype=float)
        cohort[name] = cohort_rates(surface, years, ages, age=first, year=born + first, hold_last=True)[0][:count]
    if followed[-1]:
        cohort.loc[count - 1, "age_width"] = rows["age_width"].iloc[-1] if "age_width" in rows else np.nan
    else:
        notes.add(f"The cohort is followed to age {ends[followed][-1]}; a mortality forecast can follow it further.")
    if first > ages[0]:
        notes.add(f"The cohort enters the data at age {first}, where its table starts.")
    return cohort.assign(sex=rows["sex"].iloc[0]) if "sex" in rows else cohort


def _cause_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in io.value_columns(table) if str(name).startswith(CAUSE_PREFIX)]


def _source(table: pd.DataFrame, notes: Notes) -> tuple[str, ...]:
    found = [source for source in SOURCES if all(name in table and table[name].notna().any() for name in source)]
    if not found:
        raise InputError(
            "A life table needs deaths and exposure, or one of mx, qx, px, lx, dx and ex. "
            f"Found: {', '.join(map(str, table.columns))}. If it is there under another name, add --column mx=NAME."
        )
    if others := listing([source[0] for source in found[1:] if source[0] not in SOURCES[found[0]]]):
        notes.add(f"The table was made from {' and '.join(found[0])}; {others} were worked out anew.")
    return found[0]


def _each_once(table: pd.DataFrame, cell: list[str], columns: list[str], notes: Notes) -> pd.DataFrame:
    repeated = table.duplicated([*cell, *columns]).to_numpy()
    if repeated.any():
        notes.add(f"{repeated.sum()} repeated rows were counted once.")
        table = table[~repeated]
    clash = table.duplicated(cell, keep=False)
    if clash.any():
        first = (table[cell] == table.loc[clash.to_numpy(), cell].iloc[0]).all(axis=1)
        labels = [name for name in table if name not in io.value_columns(table) and name != "age_width"]
        labels.sort(key=lambda name: str(table[name].iloc[0]).isdigit())  # a name says more than a code
        name = next((name for name in labels if table.loc[first.to_numpy(), name].nunique() > 1), "COLUMN")
        fix = f"For several populations, add --by {name}, or choose one with --where {name}=VALUE."
        io.refuse_rows(table, first | clash & ~first.any(), columns[0], "the same age has different values", fix)
    return table


def _causes_side_by_side(table: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """A row for each cause becomes a column for each; a cause without a row had no deaths."""
    io.refuse_rows(table, table["cause"].isna(), "cause", "the cause is missing", "Name it, as 'unknown' if need be.")
    groups = table.groupby(cell, sort=False, dropna=False)
    differs = groups["exposure"].transform("nunique") > 1
    io.refuse_rows(table, differs, "exposure", "the exposure differs between causes", "Give all the same exposure.")
    number, names = groups.ngroup().to_numpy(), table["cause"].astype(str)
    wide = table[~table.duplicated(cell).to_numpy()].drop(columns="cause")
    wide = wide.assign(exposure=groups["exposure"].max().to_numpy())

    def deaths_in(rows: pd.Series) -> np.ndarray:
        return np.bincount(number[rows], table["deaths"].to_numpy(dtype=float)[rows], len(wide))

    is_total = names.str.lower().isin(ALL_CAUSES)
    causes = {CAUSE_PREFIX + name: deaths_in(names == name) for name in names[~is_total].unique()}
    has_total = np.bincount(number[is_total], minlength=len(wide)) > 0
    return wide.assign(**causes).assign(deaths=np.where(has_total, deaths_in(is_total), deaths_in(~is_total)))


def _check_causes(table: pd.DataFrame, causes: list[str]) -> None:
    for name in causes:
        missing = table[name].isna() & table["deaths"].notna()
        io.refuse_rows(table, missing, name, "deaths from this cause are missing", "Write 0 where there were none.")
    excess = table[causes].sum(axis=1) > table["deaths"] * (1 + ROUNDING)
    problem = f"{listing(causes)} add up to more than all deaths"
    io.refuse_rows(table, excess, "deaths", problem, "Keep only causes that do not overlap.")
