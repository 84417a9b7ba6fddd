"""How regions' populations departed from what their cohorts implied, as modes.

The modes are: the yearly departure in all; at each age, the mean of the sexes' departures from that; half their
difference; and, where they are known, log fertility and log mortality relative to the whole's.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo.core.process import Array
from bayesdemo.demography.ages import ratio
from bayesdemo.errors import Notes
from bayesdemo.regions.counts import Counts, some
from bayesdemo.regions.data import RATES
from bayesdemo.regions.departures import LATEST_STEPS, Record
from bayesdemo.regions.shares import Ageing, normalised

_SIGNS = np.array([[1], [-1]])
# A jump is this many robust standard deviations from the region's usual growth, and at least this share of its people.
_JUMP, _LEAST_JUMP = 8, 0.04


def to_modes(moved: np.ndarray, people: np.ndarray) -> np.ndarray:
    """From (..., sex, age)."""
    level = _level(moved, people)[..., None]
    return np.concatenate([level, moved.mean(axis=-2) - level, (_SIGNS * moved).mean(axis=-2)], axis=-1)


def from_modes(xp: Any, modes: Array, people: Array, vital: tuple[str, ...]) -> tuple[Array, dict[str, Array]]:
    """The inverse, on people of (draw, region, sex, age); and the departures in `vital` rates."""
    ages = (modes.shape[-1] - 1 - len(vital)) // 2
    profile = modes[..., None, 1 : 1 + ages] + _SIGNS * modes[..., None, 1 + ages : 1 + 2 * ages]
    moved = profile + (modes[..., 0] - _level(profile, people))[..., None, None]
    return moved, {name: modes[..., at - len(vital)] for at, name in enumerate(vital)}


def _level(moved: Array, people: Array) -> Array:
    return (moved * people).sum(axis=(-2, -1)) / people.sum(axis=(-2, -1))


def counting(people: np.ndarray, ageing: Ageing) -> np.ndarray:
    """Each mode's variance, if as many moved, were born and died as a Poisson count of the people would have it."""
    persons = people[None] / ageing.person + 1
    by_age = (1 / persons).mean(axis=-2) / 2
    moving = np.concatenate([1 / persons.sum(axis=(2, 3))[..., None], by_age, by_age], axis=-1) / ageing.years
    events = _events(persons, replace(ageing, person=0))
    return np.concatenate([moving, *(1 / (events[name][..., None] + 0.5) for name in ageing.vital)], axis=-1)[0]


def _events(people: np.ndarray, ageing: Ageing) -> dict[str, np.ndarray]:
    """Births and deaths of (1, region) at the whole's rates, taking a woman to have two children."""
    return {"births": 2 * ageing.births(np, people), "deaths": ageing.deaths(np, people).sum(axis=(2, 3))}


def flows_of(counts: Counts, years: np.ndarray) -> dict[str, np.ndarray]:
    """The regions' shares of the births and of the deaths of the step that ends in each year, where any are known."""
    flows: dict[str, np.ndarray] = {}
    for name in ("births", "deaths"):
        for column in [column for column in counts.figures if RATES.get(column, column) == name][:1]:
            totals, unknown = np.nansum(counts.figures[column], axis=-1), counts.estimated[column].any(axis=-1)
            within = (counts.years >= np.append(np.inf, years[:-1])[:, None]) & (counts.years < years[:, None])
            shares = ratio(within @ totals, (within @ totals).sum(axis=1, keepdims=True))
            flows |= {name: np.where(within @ unknown, np.nan, shares)} if np.isfinite(shares).any() else {}
    return flows


def record_of(
    people: np.ndarray,
    estimated: np.ndarray,
    flows: dict[str, np.ndarray],
    ageing: Ageing,
    national: xr.Dataset,
    regions: np.ndarray,
    notes: Notes,
) -> xr.Dataset:
    """The change between two counts is taken for that of the last step before the second."""
    years, counted = national["time"].values, np.flatnonzero(np.isfinite(people).all(axis=(1, 2, 3)))
    kinds = np.array(["level", *["age"] * (2 * len(ageing.ages)), *["vital"] * len(flows)])
    seen, variance = (
        np.full((len(years), len(regions), len(kinds)), np.nan),
        np.ones((len(years), len(regions), len(kinds))),
    )
    # A village's few empty cells do not spoil its count.
    doubtful = ratio((people * estimated).sum(axis=(2, 3)), people.sum(axis=(2, 3)), 1) > 0.02
    for first, second in pairwise(counted):
        if not national["excluded"].values[first:second].any():
            over = replace(ageing, years=int(years[second] - years[first]))
            modes = _step_seen(people[first], people[second], {name: flows[name][second] for name in flows}, over)
            seen[second] = np.where((doubtful[first] | doubtful[second])[:, None], np.nan, modes)
            variance[second] = counting(people[first], over)
    recent, size = slice(max(1, len(years) - LATEST_STEPS), None), people[counted[-1]].sum(axis=(1, 2)) / ageing.person
    seen, variance = seen[recent], variance[recent]
    seen[_jumps(seen[..., 0] * ageing.years, variance[..., 0] * ageing.years**2, years[recent], regions, notes)] = (
        np.nan
    )
    return Record.sized(seen, variance, size, _log_usual(seen, kinds), kinds, ageing.years).labelled(years[recent])


def _step_seen(start: np.ndarray, end: np.ndarray, shares: dict[str, np.ndarray], ageing: Ageing) -> np.ndarray:
    start, vital = start[None], {}
    for name, share in shares.items():
        expected = _events(start, ageing)[name] / ageing.person
        vital[name] = np.log((share * expected.sum() + 0.5) / (expected + 0.5))
    expected = ageing.expected(start, **{name: np.nan_to_num(departure) for name, departure in vital.items()})
    moved = (np.log(normalised(end + ageing.person, axis=0)) - expected) / ageing.years
    return np.concatenate([to_modes(moved, start + ageing.person), *(each[..., None] for each in vital.values())], -1)[
        0
    ]


def _log_usual(seen: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Regions differ far more at some ages than at others, and which ages is taken from these regions."""
    figures = np.isfinite(seen).sum(axis=(0, 1))
    sizes, by_age = np.log(ratio(np.nansum(np.abs(seen), axis=(0, 1)), figures, 1) + 1e-6), kinds == "age"
    typical = sizes[by_age][: by_age.sum() // 2].mean()
    return by_age * (sizes - typical) * figures / (figures + 3)


def _jumps(
    growth: np.ndarray, variance: np.ndarray, years: np.ndarray, regions: np.ndarray, notes: Notes
) -> np.ndarray:
    """The steps, of (time, region), in which a region gained or lost far more than it otherwise does."""
    judged = np.isfinite(growth).sum(axis=0) >= 3
    unusual = np.zeros_like(growth)
    if not judged.any():
        return unusual > 0
    unusual[:, judged] = np.abs(growth[:, judged] - np.nanmedian(growth[:, judged], axis=0))
    # A region that is always turbulent, or tiny, is held to its own standard.
    usual = 1.5 * np.maximum(np.nanmedian(unusual[:, judged]), np.nanmedian(np.where(judged, unusual, 0), axis=0))
    found = unusual > np.maximum(_JUMP * np.sqrt(usual**2 + 0.1 * variance), _LEAST_JUMP)
    if found.any():
        named = [f"{regions[at]} ({growth[time, at]:+.0%} by {years[time]})" for time, at in np.argwhere(found)]
        notes.add(
            f"The population jumps in {some(named)}, as after a change of boundary or a new census. "
            "Such a step is not carried forward, and does not widen the forecast."
        )
    return found
