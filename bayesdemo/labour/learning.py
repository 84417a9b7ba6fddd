"""What a panel of countries says: the priors of the effects and scales, the shocks' shapes, and how populations age."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import timeline
from bayesdemo.core.learned import shipped
from bayesdemo.core.pooling import Pooled, pool
from bayesdemo.core.priors import Beta, LogNormal, Normal, Prior, centre_and_spread, like
from bayesdemo.errors import InputError, Notes
from bayesdemo.labour import data
from bayesdemo.labour.ageing import KNOTS, Ageing
from bayesdemo.labour.ages import STEP, WorkingAges
from bayesdemo.labour.changes import Changes, Record
from bayesdemo.labour.levels import to_level, to_rate
from bayesdemo.labour.shocks import Shocks, variance

# Weak priors, from which the search starts.
_TAILS: dict[str, Prior] = {"across_five_ages": Beta(2, 2), "across_sexes": Beta(2, 2), "freedom": LogNormal(6, 0.7)}
_SHAPE = _TAILS | {"young": LogNormal(1, 0.7), "older": LogNormal(1, 0.7)}
_DRIFT, _SHARE = Normal(0, 2), Normal(0, 0.15)
_FEWEST_SERIES = 5

#: From one trial's parameters, each as (series,): the rows' log densities.
type Density = Callable[[Mapping[str, np.ndarray]], np.ndarray]


class Regression(Protocol):
    @property
    def ages(self) -> WorkingAges: ...

    def regression(self, rows: Changes, latest: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


def observed_of(table: pd.DataFrame) -> xr.Dataset:
    notes = Notes()
    observed = data.review(timeline.mark_excluded(data.prepare_rates(table, None, notes), [], notes), notes)
    if not np.isfinite(Record.of(observed).changes().change).all(axis=(1, 2)).any():
        raise InputError(f"It has no two years about {STEP} apart with a rate for every sex and age.")
    return observed


def common_layout(places: Sequence[xr.Dataset]) -> tuple[tuple[str, ...], WorkingAges]:
    layouts = {(*place["sex"].values, *WorkingAges.of(place).labels) for place in places}
    if len(layouts) > 1:
        first, second, *_ = (", ".join(layout) for layout in sorted(layouts))
        raise InputError(
            f"The populations differ in their sexes or age groups: one has {first}, and another {second}. "
            "Regroup them alike to learn from them."
        )
    return tuple(places[0]["sex"].values), WorkingAges.of(places[0])


def usual_profile(places: Sequence[xr.Dataset]) -> dict[str, list[float]]:
    """The median of the places' latest rates, in the closed groups."""
    ages = WorkingAges.of(places[0])
    rates = np.median([Record.of(place).latest()[0] for place in places], axis=0)[:, : ages.lower.size - ages.open]
    by_sex = dict(zip(map(str, places[0]["sex"].values), rates.tolist(), strict=True))
    return {"age": ages.middles[: rates.shape[1]].tolist(), **by_sex}


def usual_levels(profile: Mapping[str, list[float]], sexes: Sequence[str], ages: WorkingAges) -> np.ndarray:
    """That profile in other groups, of (sex, age). It is unknown outside its ages, and for a sex that it lacks."""
    by_sex = {sex: np.array(rates) for sex, rates in profile.items()}
    if {"female", "male"} <= set(by_sex):
        by_sex["total"] = (by_sex["female"] + by_sex["male"]) / 2
    levels = np.full((len(sexes), ages.lower.size), np.nan)
    if set(sexes) <= set(by_sex):
        for group in np.flatnonzero((ages.middles >= profile["age"][0]) & (ages.middles <= profile["age"][-1])):
            # In steps of the profile's own width, so that its own groups get its own rates.
            within = np.linspace(*(ages.middles[group] + np.array([-0.5, 0.5]) * max(ages.widths[group] - STEP, 0)))
            rates = [to_rate(np.interp(within, profile["age"], to_level(by_sex[sex]))).mean() for sex in sexes]
            levels[:, group] = to_level(np.array(rates))
    return levels


def pooled_values(
    places: Sequence[xr.Dataset], transition: Regression, effects: list[str], until: int, notes: Notes
) -> dict[str, Any]:
    records = [Record.of(place) for place in places]
    # Each of the last five years serves as the final anchor in turn, so that every five-year change is used.
    series = [each.until(year) for each in records for year in each.years[each.years > each.years[-1] - STEP]]
    changes = _changes([(each, each.changes()) for each in series], transition, effects, until)
    departures = _changes([(each, each.departures()) for each in records], transition, [], until)
    if not changes:
        raise InputError(f"The panel is too small to learn from: it has under {_FEWEST_SERIES} five-year changes.")
    values: dict[str, Any] = {name: repr(prior) for name, prior in changes.priors.items()}
    values["change"] = {name: changes.shared[name] for name in _SHAPE}
    if departures:
        values |= {f"yearly_{name}": repr(prior) for name, prior in departures.priors.items()}
        values["departure"] = departures.shared
    if ageing := _ageing([Ageing.of(place) for place in places if "population" in place]):
        values["ageing"] = ageing.shared
    for name, lacking in (("departure", "yearly rates"), ("ageing", "populations over ten years")):
        if name not in values:
            notes.add(f"Too few places have {lacking}, so what bayesdemo learned of those elsewhere was kept.")
            values = {**shipped("labour", until).values, **values}
    return values


def _changes(
    series: list[tuple[Record, Changes]], transition: Regression, effects: list[str], until: int
) -> Pooled | None:
    """Scales vary between countries. The drifts move with time, and are given as at `until`."""
    parts = [transition.regression(rows, to_level(record.latest()[0])) for record, rows in series]
    values, terms = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    complete = np.isfinite(values).all(axis=1)
    values, terms = values[complete], terms[complete, :, : len(effects)]
    decades = (np.concatenate([rows.years for _, rows in series])[complete] - until) / 10
    owner = np.unique(np.repeat(range(len(parts)), [len(x) for x, _ in parts])[complete], return_inverse=True)[1]
    sexes = values.shape[1] // transition.ages.lower.size

    def errors(shared: Mapping[str, Any]) -> np.ndarray:
        sizes = [shared[name] + shared.get(f"{name}_trend", 0) * decades for name in effects]
        return values - (terms @ np.reshape(sizes, (-1, owner.size)).T[..., None])[..., 0]

    def density(trial: Mapping[str, np.ndarray]) -> np.ndarray:
        shared = {name: value[0] for name, value in trial.items()}
        law = Shocks.over(shared, transition.ages, sexes)
        return law.log_density(errors(shared), trial["shock"][owner], trial["noise"][owner])

    weak: dict[str, Prior] = {name: _DRIFT if "drift" in name else _SHARE for name in effects}
    shared = _SHAPE | weak | {f"{name}_trend": _DRIFT for name in effects if "drift" in name}
    found = _pooled(density, owner, shared, {"shock": LogNormal(2, 1), "noise": LogNormal(1, 1)})
    if found and effects:
        law = Shocks.over(found.shared, transition.ages, sexes)
        spreads = _lasting_spreads(law, errors(found.shared), terms, owner, found, weak)
        found.priors.update(
            {name: like(weak[name], found.shared[name], sd) for name, sd in zip(weak, spreads, strict=True)}
        )
    return found


def _lasting_spreads(
    law: Shocks, errors: np.ndarray, terms: np.ndarray, owner: np.ndarray, found: Pooled, weak: Mapping[str, Prior]
) -> np.ndarray:
    """How far a country's effects differ from the pooled ones, by how much of one change's pull recurs in the next.

    Fitted freely to each country's two or three changes, they would take its passing shocks for trends.
    """
    loadings, turn = np.linalg.eigh(law.covariance)
    errors, terms = errors @ turn, turn.T @ terms
    weights = 1 / variance(loadings, found.own["shock"][owner, None], found.own["noise"][owner, None])
    weights *= (law.freedom + loadings.size) / (law.freedom + (weights * errors**2).sum(axis=1, keepdims=True))
    pull, information = np.einsum("rc,rce->re", weights * errors, terms), np.einsum("rc,rce->re", weights, terms**2)
    first = np.flatnonzero(owner[1:] == owner[:-1])
    weight = (information[first] * information[first + 1]).sum(axis=0)
    weight += np.array([centre_and_spread(prior)[1] for prior in weak.values()]) ** -4
    recurring = (pull[first] * pull[first + 1]).sum(axis=0) / weight
    return np.sqrt(np.maximum(recurring, 0) + weight**-0.5)


def _ageing(populations: list[Ageing]) -> Pooled | None:
    """Each five years' excess, regressed on the one before."""
    alike = [each for each in populations if np.array_equal(each.groups.lower, populations[0].groups.lower)]
    rows = [
        (place, [each.excess(*each.years.searchsorted([end - STEP, end])) for end in (year - STEP, year)])
        for place, each in enumerate(alike)
        for year in each.years
        if np.isin([year - STEP, year - 2 * STEP], each.years).all()
    ]
    excess = np.array([row[1] for row in rows])

    def density(trial: Mapping[str, np.ndarray]) -> np.ndarray:
        shared, ageing = {name: value[0] for name, value in trial.items()}, alike[0]
        scale, sexes = ageing.by_group(shared, "scale"), excess.shape[2]
        errors = (excess[:, 1] - ageing.by_group(shared, "lasting") * excess[:, 0]) / scale
        law = Shocks.over(shared, ageing.groups, sexes)
        return law.log_density(errors.reshape(len(rows), -1), np.ones(len(rows)), None) - sexes * np.log(scale).sum()

    weak = {"lasting": Beta(2, 2), "scale": LogNormal(0.03, 1)}
    shared = _TAILS | {f"{name}_{knot}": prior for name, prior in weak.items() for knot in KNOTS}
    return _pooled(density, np.array([row[0] for row in rows]), shared, {})


def _pooled(
    density: Density, series: np.ndarray, shared: Mapping[str, Prior], own: Mapping[str, Prior]
) -> Pooled | None:
    """None where too few series have rows."""
    present, owner = np.unique(series, return_inverse=True)
    if present.size < _FEWEST_SERIES:
        return None

    def log_likelihood(trials: Mapping[str, np.ndarray]) -> np.ndarray:
        each = (dict(zip(trials, values, strict=True)) for values in zip(*trials.values(), strict=True))
        return np.array([np.bincount(owner, density(trial)) for trial in each])

    return pool(log_likelihood, present.size, shared=shared, own=own)
