"""The numbers behind the report's explorer: forecast.csv and the history, thinned where a page could not hold them."""

from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.forecast import Forecast
from bayesdemo.core.phrases import listed, shown, title_of
from bayesdemo.core.summary import KEYS, REGION, TOTAL
from bayesdemo.demography.periods import decimal_years
from bayesdemo.evaluation.targets import DEATH_RATES
from bayesdemo.report.blocks import Explorer
from bayesdemo.report.forecast_tables import round_positions
from bayesdemo.report.tables import evenly
from bayesdemo.report.views import main_variables

_AXES = (REGION, "sex", "age")
# At four bytes a number, in base 64, about 2 MB.
_MOST_NUMBERS = 400_000
# Of those, what the whole country may take from its regions.
_MOST_OF_THE_WHOLE = 120_000
# Periods of history: so many times the forecast's, and no fewer than the least.
_HISTORY_MULTIPLE, _LEAST_HISTORY = 4, 72


@dataclass(frozen=True)
class _Cube:
    """One variable, of the whole or of the regions. Both arrays have `_AXES` and time; `ahead` then has `bound`."""

    ahead: xr.DataArray
    past: xr.DataArray

    @property
    def size(self) -> int:
        return self.ahead.size + self.past.size

    def at(self, **positions: Any) -> "_Cube":
        return _Cube(self.ahead.isel(positions), self.past.isel(positions))


@dataclass(frozen=True)
class _Thinning:
    periods: bool = False
    ages: bool = False
    sexes: bool = False
    variables: bool = False

    def applied(self, cubes: list[_Cube]) -> list[_Cube]:
        if self.ages:  # one age says something of a total or a life expectancy, and nothing of a rate
            cubes = [cube.at(age=slice(1)) for cube in cubes if _has_one_figure(cube.ahead)] or cubes
        if self.sexes:
            cubes = [cube.at(sex=slice(1)) if cube.ahead["sex"][0] == TOTAL else cube for cube in cubes]
        if self.periods:
            cubes = [_Cube(_round_periods(cube.ahead), _round_periods(cube.past)) for cube in cubes]
        return cubes[:1] if self.variables else cubes

    def __str__(self) -> str:
        lost = {
            "some periods": self.periods,
            "the figures by age": self.ages,
            "the sexes where they add up": self.sexes,
            "all but the main quantity": self.variables,
        }
        return listed(name for name, gone in lost.items() if gone)


_GENTLEST_FIRST = (
    _Thinning(),
    _Thinning(periods=True),
    _Thinning(ages=True),
    _Thinning(periods=True, ages=True),
    _Thinning(periods=True, ages=True, sexes=True),
    _Thinning(periods=True, ages=True, sexes=True, variables=True),
)


def explorer_of(forecast: Forecast, summary: pd.DataFrame) -> Explorer:
    """`summary` is the forecast's own, which spares sorting the draws again."""
    bounds = [name for name in summary if name not in (REGION, *KEYS)]
    rows = summary.groupby("variable", sort=False).indices
    names = [name for name in dict.fromkeys([*main_variables(forecast), *forecast.draws.data_vars]) if name in rows]
    cubes = [_cube(forecast, str(name), summary, rows[name], bounds) for name in names]
    whole = [cube.at(region=slice(1)) for cube in cubes if cube.ahead[REGION][0] == TOTAL]
    parts = [cube.at(region=cube.ahead[REGION].values != TOTAL) for cube in cubes]
    parts = [cube for cube in parts if cube.size]

    whole, of_whole = _within(whole, _MOST_OF_THE_WHOLE if parts else _MOST_NUMBERS)
    parts, of_parts = _within(parts, _MOST_NUMBERS - sum(cube.size for cube in whole))
    lost = [f"{text} for {where}" for text, where in ((of_whole, "the whole"), (of_parts, "the regions")) if text]
    note = f"To stay small, this page leaves out {'; and '.join(lost) if parts else of_whole}. forecast.csv has it all."
    data = {"bounds": bounds, "cubes": [_plain(cube, forecast) for cube in (*whole, *parts)]}
    return Explorer(data, note if lost else "")


def _within(cubes: list[_Cube], room: int) -> tuple[list[_Cube], str]:
    """The cubes in no more than `room` numbers, and what that cost."""
    for thinning in _GENTLEST_FIRST:
        kept = thinning.applied(cubes)
        if sum(cube.size for cube in kept) <= room:
            return kept, str(thinning) if thinning != _GENTLEST_FIRST[0] else ""
    (cube,) = kept
    cube = _Cube(cube.ahead.isel(time=evenly(cube.ahead.sizes["time"], 4)), cube.past.tail(time=3))
    count, most = cube.ahead.sizes[REGION], max(1, room * cube.ahead.sizes[REGION] // cube.size)
    return [cube.at(region=slice(most))], f"{thinning}{f', and all but the first {most:,},' if most < count else ''}"


def _has_one_figure(values: xr.DataArray) -> bool:
    return values.sizes["age"] == 1 or TOTAL in values["age"] or str(values.name).endswith("life_expectancy")


def _round_periods(values: xr.DataArray) -> xr.DataArray:
    return values.isel(time=round_positions(values["time"].values)) if values.size else values


def _cube(forecast: Forecast, name: str, summary: pd.DataFrame, rows: np.ndarray, bounds: list[str]) -> _Cube:
    """A column at a time, since thousands of regions make millions of rows."""
    places, labels = [], {}
    for axis in (*_AXES, "time"):
        codes, found = (
            pd.factorize(summary[axis].take(rows)) if axis in summary else (np.zeros(len(rows), int), [TOTAL])
        )
        order = np.argsort([label != TOTAL for label in found], kind="stable")
        places.append(np.argsort(order)[codes])
        labels[axis] = np.array(list(found), dtype=None if axis == "time" else str)[order]
    values = np.full((*map(len, labels.values()), len(bounds)), np.nan, np.float32)
    for position, bound in enumerate(bounds):
        values[(*places, position)] = summary[bound].to_numpy()[rows]
    ahead = xr.DataArray(values, labels | {"bound": bounds}, name=name)
    return _Cube(ahead, _past(forecast, ahead.isel(bound=0, drop=True)))


def _past(forecast: Forecast, like: xr.DataArray) -> xr.DataArray:
    name = str(like.name)
    if name not in forecast.history or "time" not in forecast.history[name].dims:
        return like.isel(time=slice(0))
    periods = max(_HISTORY_MULTIPLE * like.sizes["time"], _LEAST_HISTORY)
    past = forecast.history[name].reset_coords(drop=True).tail(time=periods)
    for axis in _AXES:
        if axis not in past.dims:
            past = past.expand_dims({axis: [forecast.draws[name].attrs.get(axis, TOTAL)]})
        past = past.assign_coords({axis: past[axis].values.astype(str)})
        if TOTAL in like[axis] and TOTAL not in past[axis] and forecast.draws[name].attrs.get("additive"):
            past = xr.concat([past.sum(axis, skipna=False).expand_dims({axis: [TOTAL]}), past], axis)
    past = past.reindex({axis: like[axis].values for axis in _AXES}).transpose(*_AXES, "time")
    return past.dropna("time", how="all")


def _plain(cube: _Cube, forecast: Forecast) -> dict[str, Any]:
    variable = forecast.draws[cube.ahead.name]
    factor, units = shown(variable)
    plain: dict[str, Any] = {"name": variable.name, "title": title_of(variable), "units": units}
    # The history of what is not scored may be the model's own estimate.
    plain["past_name"] = "Observed" if variable.name in main_variables(forecast) else "Past"
    plain |= {"logged": variable.name in DEATH_RATES, "summed_up": _has_one_figure(cube.ahead)}
    plain["age_labels"] = _age_labels(variable)
    plain |= {axis: cube.ahead[axis].values.tolist() for axis in _AXES}
    return plain | {"ahead": dict(_packed(cube.ahead, factor)), "past": dict(_packed(cube.past, factor))}


def _age_labels(variable: xr.DataArray) -> dict[str, str]:
    """For ages that stand for groups. A life expectancy is that at an exact age."""
    if "age" not in variable.dims or str(variable.name).endswith("life_expectancy"):
        return {}
    starts = variable["age"].values.tolist()
    labels = {str(start): f"{start}–{end - 1}" for start, end in pairwise(starts) if end - start > 1}
    return labels | ({str(starts[-1]): f"from {starts[-1]}"} if labels else {})


def _packed(values: xr.DataArray, factor: float) -> Iterator[tuple[str, Any]]:
    times = values["time"].values
    yield "time", times.astype(str).tolist()
    yield "x", decimal_years(times).tolist() if times.size and times[0] != "" else [0] * times.size
    yield "values", b64encode((factor * values.values).astype("<f4").tobytes()).decode()
