"""From a tidy table to fertility by step and age of mother. `time` is the year in which a step starts.

`tfr` is NaN unless all of it was observed, and `women` are the person-years at each single age that it rests on.
A table of the TFR alone has no `age`.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.core import phrases
from bayesdemo.demography.ages import ratio
from bayesdemo.errors import InputError, Notes
from bayesdemo.fertility.counts import COUNTLESS, too_smooth, women_implied

_DIMS = ("time", "age")
_CHILDBEARING, _USUAL_AGES, _PRIME_AGES = (10, 60), (15, 45), (20, 40)
# No population's usual TFR lies outside these; one that seems to is in the wrong unit.
_PLAUSIBLE_TFR = (0.3, 12)
# Ages that are missing from a step do not spoil its TFR if they usually have less than this share of the births.
_NEGLIGIBLE = 0.005
# With this many women at each age, chance hardly matters.
_MANY_WOMEN = 20_000


def read_fertility(table: pd.DataFrame, suppressed_below: float | None, notes: Notes) -> xr.Dataset:
    io.require(table, "year", purpose="a fertility forecast")
    table = _of_mothers(table.rename(columns={name: "tfr" for name in table if _is_tfr(name)}), notes)
    columns = _measures(table)
    for column in columns:
        wrong = (table[column] < 0) | np.isinf(table[column])
        io.refuse_rows(table, wrong, column, "the value is negative or infinite", "Correct it, or leave it empty.")
    by_age = columns[0] != "tfr"
    limit = io.suppression_limit(table, "births", suppressed_below, notes) if columns[0] == "births" else None
    marks = {
        "suppressed": io.marked(table, "suppressed", "births") & bool(limit),
        "partial": io.marked(table, "partial"),
    }
    # A mark is no figure, so the rows without one stay empty.
    marks = {name: np.where(rows, 1.0, np.nan) for name, rows in marks.items()}
    grid = io.to_grid(table.assign(**marks), [*columns, *marks], _DIMS[: 1 + by_age], notes)
    for name in {"births", "exposure", "population"} & set(columns):
        grid[name] = grid[name] * io.UNIT_SIZES.get(table.attrs.get("unit", ""), 1)

    observed = _by_age(_childbearing(grid, columns[0], notes), columns[0], notes) if by_age else _totals(grid)
    _check_level(observed["tfr"].values)
    partial = grid["partial"].notnull().values.reshape(grid.sizes["time"], -1).any(axis=1)
    return observed.assign(partial=("time", partial)).assign_attrs(step=int(grid.attrs["step"]), suppressed_below=limit)


def _is_tfr(heading: str) -> bool:
    return heading.lower().replace("_", " ") in ("tfr", "total fertility", "total fertility rate")


def _measures(table: pd.DataFrame) -> list[str]:
    """The most informative columns on offer, the one that holds fertility first."""
    given = [name for name in io.value_columns(table) if table[name].notna().any()]
    women = [name for name in ("exposure", "population") if name in given][:1]
    if "age" in table and ("fertility_rate" in given or (women and "births" in given)):
        counted = (
            women
            and "births" in given
            and table["births"].count() >= table.get("fertility_rate", table["births"]).count()
        )
        return ["births" if counted else "fertility_rate", *women, *{"tfr"}.intersection(given)]
    if "tfr" in given:
        return ["tfr", *{"births"}.intersection(given)]
    raise InputError(
        "A fertility forecast needs the mother's age with fertility_rate, or with births and exposure or population; "
        f"or else a column tfr. The columns with values are {', '.join(map(str, table.dropna(axis=1, how='all')))}. "
        "Add the file that has the rest, or name a column with --column fertility_rate=NAME."
    )


def _of_mothers(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Only the figures that concern mothers, all under one sex. Births by sex are of the child's sex."""
    if "sex" not in table or (table["sex"] == "total").all():
        return table
    if not table["sex"].isin(["female", "total"]).any():
        raise InputError("These rows are all of men, and a fertility forecast is of women. Choose the women's rows.")
    table, sexes = table.copy(), {sex: table["sex"] == sex for sex in ("female", "male", "total")}
    for name in io.value_columns(table):
        order = ("total", "female") if name == "births" else ("female", "total")
        sex = next((sex for sex in order if table[name][sexes[sex]].notna().any()), "female")
        if name == "births" and sex == "female" and (table[name][sexes["male"]] > 0).any():
            notes.add("Births are given by sex. That is taken for the child's, and girls and boys were added up.")
            cells = table.groupby([key for key in ("year", "age") if key in table], dropna=False)[name]
            table[name] = cells.transform("sum").where(cells.transform("count") >= 2)
        table[name] = table[name].where(sexes[sex])
    table = table[~sexes["male"]]
    return table.assign(sex="total") if table["sex"].nunique() > 1 else table


def _childbearing(grid: xr.Dataset, measure: str, notes: Notes) -> xr.Dataset:
    """The ages at which women have children. An open group at either end is given a width like its neighbour's."""
    ages, widths = grid["age"].values.copy(), grid["age_width"].values.copy()
    if not np.isfinite(widths[-1]):
        widths[-1] = widths[-2] if len(ages) > 1 else 1
    youngest, oldest = _CHILDBEARING
    inside = (ages + widths > youngest) & (ages < oldest)
    if (grid[measure].values[:, ~inside] > 0).any():
        notes.add(f"Births to mothers under {youngest}, or of {oldest} and over, were left out.")
    kept = np.flatnonzero(inside & (grid[measure].notnull() | grid["suppressed"].notnull()).any("time").values)
    if len(kept) > 1 and ages[kept[0]] < youngest:
        end = ages[kept[0] + 1]
        widths[kept[0]] = 5 if end > _USUAL_AGES[0] else widths[kept[0] + 1]
        ages[kept[0]] = end - widths[kept[0]]
        notes.add(f"Mothers under {end} are taken to be {ages[kept[0]]} or older, and so are the women beside them.")
    first, end = (ages[kept[0]], ages[kept[-1]] + widths[kept[-1]]) if kept.size else (0, 0)
    covered = f"The data cover mothers of {first} to {end - 1:.0f}" if kept.size else "No age in the data is a mother's"
    if len(kept) < 3 or first > _PRIME_AGES[0] or end < _PRIME_AGES[1]:
        raise InputError(
            f"{covered}, and a TFR needs at least three age groups that span {_PRIME_AGES[0]} to {_PRIME_AGES[1] - 1}. "
            "Add the other ages, or give a column tfr in place of the rates."
        )
    if first > _USUAL_AGES[0] + 1 or end < _USUAL_AGES[1]:
        notes.warn(f"{covered}, so the TFR lacks the births at other ages. Add those ages if you have them.")
    return grid.assign_coords(age=ages, age_width=("age", widths)).isel(age=slice(kept[0], kept[-1] + 1))


def _by_age(grid: xr.Dataset, measure: str, notes: Notes) -> xr.Dataset:
    widths, step, values = grid["age_width"].values, grid.attrs["step"], grid[measure].values
    exposure = _exposure(grid, notes)
    if measure == "births":
        _check_births(grid, exposure)
        rates = ratio(values, exposure)
        if step > 1 and "population" in grid and _usual_tfr(rates, widths) < 3 / step:
            notes.warn("Births are too few to be of whole steps, and are taken for one year's. Give exposure if not.")
            rates, exposure = rates * step, exposure / step
    elif _PLAUSIBLE_TFR[0] < _usual_tfr(rates := values, widths) / 1000 < _PLAUSIBLE_TFR[1]:
        notes.add("The rates are taken to be for 1,000 women.")
        rates = values / 1000
    women = np.nansum(exposure, axis=1) / widths.sum()
    if 0 < (most := women.max() / step) < _MANY_WOMEN and too_smooth(rates * widths, step, most):
        notes.add(
            "The rates are smoother than chance allows among so few women, as when counts are in thousands or were "
            "smoothed. So only the rates are used."
        )
        exposure = exposure * np.nan
    if np.isnan(exposure).all():
        exposure = np.tile(women_implied(rates * widths, step) * widths * step, (len(rates), 1))
        _note_implied(exposure[0, 0] / widths[0] / step, notes)
    elif measure != "births":
        exposure = pd.DataFrame(np.where(exposure > 0, exposure, np.nan)).ffill().bfill().T.ffill().bfill().to_numpy().T

    usual = ratio(np.nansum(rates, axis=0), (~np.isnan(rates)).sum(axis=0), 0) * widths
    hidden = grid["suppressed"].notnull().values
    whole = (np.isnan(rates) @ usual < _NEGLIGIBLE * usual.sum()) & ~hidden.any(axis=1)
    given = grid["tfr"].max("age").values if "tfr" in grid else np.nan
    if (gaps := np.isnan(rates) & ~hidden & ~np.isnan(rates).all(axis=1, keepdims=True)).any():
        notes.add(f"{gaps.sum():,} of the rates by age are missing, or have no women behind them, and were left out.")
    _check_level(np.nansum(rates * widths, axis=1))
    women = np.nansum(exposure, axis=1) / widths.sum()
    variables = {
        "fertility_rate": (_DIMS, rates),
        "exposure": (_DIMS, exposure),
        "suppressed": (_DIMS, hidden),
        "tfr": ("time", np.where(whole, np.nansum(rates * widths, axis=1), given)),
        "women": ("time", np.where(women > 0, women, COUNTLESS)),
    }
    return xr.Dataset(variables, grid.coords)


def _exposure(grid: xr.Dataset, notes: Notes) -> np.ndarray:
    if "population" not in grid:
        return grid["exposure"].values if "exposure" in grid else np.full(grid["partial"].shape, np.nan)
    notes.add("There is no exposure, so each step's population of women stands for its person-years.")
    return grid["population"].values * grid.attrs["step"]


def _usual_tfr(rates: np.ndarray, widths: np.ndarray) -> float:
    totals = np.nansum(rates * widths, axis=1)
    return float(np.median(totals[totals > 0])) if totals.any() else 0.0


def _check_births(grid: xr.Dataset, exposure: np.ndarray) -> None:
    # Among a handful of women, one may well have twins.
    impossible = grid["births"].values > exposure + 3
    if impossible.any():
        time, age = np.argwhere(impossible)[0]
        raise InputError(
            f"In {grid['time'].values[time]} there are {grid['births'].values[time, age]:,.0f} births at age "
            f"{grid['age'].values[age]}, to only {exposure[time, age]:,.0f} women. Give both in the same unit."
        )


def _note_implied(women: float, notes: Notes) -> None:
    if women < COUNTLESS / 2:
        notes.add(
            "The data are rates without the numbers of women. They vary by chance as those of about "
            f"{phrases.number(float(f'{women:.2g}'), 2)} women at each age would, and so will the forecast's."
        )


def _totals(grid: xr.Dataset) -> xr.Dataset:
    tfr, step = grid["tfr"].values, grid.attrs["step"]
    counted = ratio(grid["births"].values, tfr) if "births" in grid else np.nan * tfr
    women = pd.Series(np.where(counted > 0, counted, np.nan)).ffill().bfill()
    women = women.fillna(step * women_implied(tfr[:, None], step))
    return xr.Dataset({"tfr": ("time", tfr), "women": ("time", women.to_numpy())}, grid.coords)


def _check_level(tfr: np.ndarray) -> None:
    if np.isnan(tfr).all():
        return
    usual = np.median(tfr[tfr > 0]) if (tfr > 0).any() else 0
    if not _PLAUSIBLE_TFR[0] <= usual <= _PLAUSIBLE_TFR[1]:
        raise InputError(
            f"The data give a TFR of about {usual:.3g} children a woman, which no population has. Give rates as births "
            "for each woman in a year, and births and women in the same unit; `bayesdemo inspect` shows what was read."
        )
