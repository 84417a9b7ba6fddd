"""Carries the accounts forward. Both forms of the model, and the reference, close their balance here."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.balance.accounts import settled_years
from bayesdemo.balance.data import FLOWS
from bayesdemo.balance.dating import DATE_NAMES, SHARE_AFTER
from bayesdemo.balance.indicators import balance_lag, percentage_growth
from bayesdemo.core.process import Array, Arrays, Future, Process, Variable
from bayesdemo.errors import Notes

COUNTS = ("population", "births", "deaths", "net_migration")
SUMS = ("cumulative_births", "cumulative_deaths")
#: What happens in a smaller share of the simulations than this moves no interval, and gets no note.
NOTEWORTHY = 0.01
_INDICATORS = {
    "birth_growth_pct": {"long_name": "growth of cumulative births", "units": "%"},
    "death_growth_pct": {"long_name": "growth of cumulative deaths", "units": "%"},
    "balance_lag": {"long_name": "balance lag", "units": "years"},
}
_IMPLIED = {
    "implied_tfr": {"long_name": "implied total fertility", "units": "children a woman"},
    "implied_life_expectancy": {"long_name": "implied life expectancy at birth", "units": "years"},
}

#: From the accounts at a year's start and that year's rates: its births, deaths and net migration.
type Flows = Callable[[Any, Arrays, Arrays], tuple[Array, Array, Array]]


def open_years(observed: xr.Dataset, future: np.ndarray) -> np.ndarray:
    """The years to project: the future, after any last observed years that lack a flow."""
    return np.append(observed["time"].values[settled_years(observed) :], future)


def step(xp: Any, state: Arrays, rules: tuple[Flows, float], now: Arrays) -> Arrays:
    """One year's balance. Whatever was observed of it is kept, and no more people leave than there are."""
    flows, share_after_count = rules

    def unless_seen(name: str, projected: Array) -> Array:
        return xp.where(xp.isnan(now[f"seen_{name}"]), projected, now[f"seen_{name}"])

    births, deaths, migration = map(unless_seen, COUNTS[1:], flows(xp, state, now))
    everyone = state["year_end"] + births
    deaths = xp.minimum(deaths, everyone)
    migration = xp.maximum(migration, deaths - everyone)
    change = births - deaths + migration
    population = unless_seen("population", state["year_end"] + (1 - share_after_count) * change)
    return {
        **dict(zip(COUNTS, (xp.maximum(population, 0), births, deaths, migration), strict=True)),
        "year_end": xp.maximum(population + share_after_count * change, 0),
        "cumulative_births": state["cumulative_births"] + births,
        "cumulative_deaths": state["cumulative_deaths"] + deaths,
    }


def accounts(
    observed: xr.Dataset,
    periods: np.ndarray,
    rates: Callable[[Future], Arrays],
    flows: Flows,
    notes: Notes,
    coords: Mapping[str, Any] | None = None,
) -> Process:
    """The process that turns `rates` of the open years, which are the dimension `year`, into the forecast."""
    years, settled = open_years(observed, periods), settled_years(observed)
    seen = {f"seen_{name}": observed[name].reindex(time=years).values for name in COUNTS}
    start = {name: float(observed[name][settled - 1]) for name in ("year_end", *SUMS)}
    rules, labels = (flows, SHARE_AFTER[observed.attrs["reference_date"]]), _labels(observed)

    def unfold(future: Future) -> Arrays:
        xp, drawn = future.xp, rates(future)
        paths = {**drawn, **future.scan(step, start, rules, {**drawn, **seen}, keep=[*COUNTS, *SUMS])}
        sums = [xp.concatenate([future.each(observed[name][:settled]), paths[name]], axis=1) for name in SUMS]
        paths |= _indicators(xp, paths, sums, observed, first=settled)
        return {name: paths[name][:, -len(periods) :] for name in labels}

    variables = {name: Variable(attrs=attrs) for name, attrs in labels.items()}
    return Process(
        unfold, variables, {"time": periods, "year": years, **(coords or {})}, lambda draws: _review(draws, notes)
    )


def _indicators(xp: Any, paths: Arrays, sums: list[Array], observed: xr.Dataset, first: int = 0) -> dict[str, Array]:
    """`sums` run from the first observed year, and `paths` from position `first` among them."""
    growths = [percentage_growth(paths[name], paths[f"cumulative_{name}"], xp) for name in FLOWS]
    lag = balance_lag(sums[0], sums[1], observed.attrs["opening"], xp, first)
    return dict(zip(_INDICATORS, (*growths, lag), strict=True))


def _review(draws: xr.Dataset, notes: Notes) -> None:
    count = draws.sizes["draw"]
    if emptied := int((draws["population"] <= 1e-12 * draws["cumulative_births"]).any("time").sum()):
        where = "in the reference method" if count == 1 else f"on {emptied:,} of {count:,} paths"
        (notes.warn if emptied > NOTEWORTHY * count else notes.add)(
            f"Deaths and emigration would have exceeded the population {where}. "
            "They were capped, and the population is zero there."
        )
    if (overtaken := float((draws["cumulative_deaths"] > draws["cumulative_births"]).any("time").mean())) > NOTEWORTHY:
        where = "" if overtaken == 1 else f" on {overtaken:.0%} of the paths"
        notes.add(
            f"Cumulative deaths exceed cumulative births{where}, against the assumption of the balance theorem. "
            "The balance lag is negative there: the years by which births trail deaths."
        )


def past(observed: xr.Dataset) -> xr.Dataset:
    """The same variables in the observed years."""
    labels = _labels(observed)
    paths = {name: observed[name].values for name in labels if name in observed}
    paths |= _indicators(np, paths, [paths[name] for name in SUMS], observed)
    return xr.Dataset({name: ("time", paths[name], labels[name]) for name in labels}, observed["time"].coords)


def _labels(observed: xr.Dataset) -> dict[str, dict[str, str]]:
    unit = {"units": observed.attrs["unit"]} if observed.attrs.get("unit") else {}
    population = {"long_name": f"population at {DATE_NAMES[observed.attrs['reference_date']]}", **unit}
    implied = {name: attrs for name, attrs in _IMPLIED.items() if name in observed}
    return dict.fromkeys(COUNTS + SUMS, unit) | {"population": population} | _INDICATORS | implied
