"""Finds outliers and level steps by the size of a shift that each period would need (de Jong and Penzer 1998)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesdemo.core.priors import LogNormal, Normal, Prior
from bayesdemo.decomposition.kalman import LEVEL, System, backward, forward
from bayesdemo.decomposition.structure import Structure
from bayesdemo.decomposition.system import log_likelihood, system_of

# In standard errors. One ordinary period in 2,000 passes it by chance.
_THRESHOLD = 3.5
# Counts and rates spike far more often than they step, so a step must clear a higher bar and last this many periods.
_RARE_STEP_MARGIN = 1.0
LASTING = 3
# In usual surprises. Waves build up over months, and seldom rise this far in one.
_SHEER_STEP = 8.0
# A step with outliers on top of it looks more like a wave, and has this much of the usual chance of lasting.
_RAGGED_STEP = 0.5
# More breaks than this share of the periods are the series' own character, and belong in its intervals.
_MOST_BREAKS = 0.1
_FEWEST_PERIODS = 8
# A break inflates the scales and hides smaller ones, so the search and the scales take turns.
_ROUNDS = 3
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745
# The search for the likeliest parameters stays within this many prior standard deviations.
_REACH = 8
_NO_INFORMATION = 1e-9


class Break(NamedTuple):
    place: int
    step: bool


def find_breaks(structure: Structure, priors: Mapping[str, Prior]) -> tuple[set[int], set[int]]:
    """The places of outliers and of steps. `priors` are the defaults, all of them normal or lognormal."""
    if np.isfinite(structure.values).sum() < _FEWEST_PERIODS:
        return set(), set()
    search = _Search(structure, priors)
    point = np.zeros(len(structure.parameters))
    system = search.system(point)
    # The priors' centre may be too tight for this series; the median shift tells by how much.
    spread = np.median(np.abs(_shifts(structure, system)[int(structure.layout.stock[0])])) / _MEDIAN_OF_ABSOLUTE_NORMAL
    found = _select(structure, system, _THRESHOLD * max(1, spread))
    for _ in range(_ROUNDS):
        point = search.likeliest(_with(structure, found), point)
        found, earlier = _select(structure, search.system(point), _THRESHOLD), found
        if found == earlier:
            break
    return _places(found)


def chance_of_lasting(structure: Structure, outliers: set[int], steps: set[int]) -> float:
    """An epidemic or a baby boom starts as a step does. The doubt fades over a year, unless the step is sheer."""
    place, seasons = max(steps, default=0), len(structure.layout.year)
    age = len(structure.values) - place
    if structure.layout.stock[0] or not steps or age > seasons or structure.jumps[place:].any():
        return 1.0
    before, after = (values[np.isfinite(values)] for values in np.split(structure.values, [place]))
    if max(outliers, default=0) >= place - 1:
        return _RAGGED_STEP * age / (seasons + 1)
    return 1.0 if abs(after[0] - before[-1]) > _SHEER_STEP else age / (seasons + 1)


def _places(breaks: set[Break]) -> tuple[set[int], set[int]]:
    return {place for place, step in breaks if not step}, {place for place, step in breaks if step}


def _with(structure: Structure, breaks: set[Break]) -> Structure:
    return structure.with_breaks(*_places(breaks))


def _shifts(structure: Structure, system: System) -> np.ndarray:
    """For each period, in standard errors: the best shift of its value, and of the level from it onward."""
    sample = structure.sample()
    smoothed = backward(sample, system, forward(sample, system))
    scores = np.array([smoothed.value_score, smoothed.state_score[:-1, LEVEL]])
    information = np.array([smoothed.value_information, smoothed.level_information])
    information = np.maximum(information, _NO_INFORMATION)
    errors = np.maximum(information**-0.5, structure.scale.grain)
    return np.abs(scores) / information / errors * [sample.used, sample.used & ~structure.jumps]


def _bars(structure: Structure, threshold: float) -> np.ndarray:
    """The standard errors that an outlier, and a step, must exceed in each period."""
    spikes, steps = bars = np.full((2, len(structure.values)), threshold)
    known = np.flatnonzero(np.isfinite(structure.values))
    steps[known[:2]] = np.inf  # a step after the first value is that value's outlier
    if structure.layout.stock[0]:
        spikes[known[-1]] = np.inf  # in the last period the two look alike, and a stock's jumps tend to stay
    else:
        steps += _RARE_STEP_MARGIN
        steps[known[1 - LASTING :]] = np.inf
    return bars


def _select(structure: Structure, system: System, threshold: float) -> set[Break]:
    """The better of two searches: a run of outliers can pass for a step, so one of them takes the outliers first."""
    bars = _bars(structure, threshold)

    def cost(breaks: set[Break]) -> float:
        filtered = forward(_with(structure, breaks).sample(), system)
        return np.sum(filtered.surprise**2 / filtered.variance) + sum(bars[int(step), t] ** 2 for t, step in breaks)

    def pruned(breaks: set[Break]) -> set[Break]:
        for item in sorted(breaks):
            breaks = min(breaks - {item}, breaks, key=cost)
        return breaks

    outliers = _grow(structure, system, bars * [[1], [np.inf]], set())
    return min((pruned(_grow(structure, system, bars, start)) for start in (set(), outliers)), key=cost)


def _grow(structure: Structure, system: System, bars: np.ndarray, found: set[Break]) -> set[Break]:
    """Add the clearest break until none is left."""
    while len(found) < _MOST_BREAKS * np.isfinite(structure.values).sum():
        margins = _shifts(_with(structure, found), system) - bars
        if margins.max() <= 0:
            break
        step, place = np.unravel_index(margins.argmax(), margins.shape)
        found = found | {Break(int(place), bool(step))}
    return found


class _Search:
    """The parameters as independent standard normals, in which the posterior's mode is easy to find."""

    def __init__(self, structure: Structure, priors: Mapping[str, Prior]) -> None:
        chosen = [priors[name] for name in structure.parameters]
        self.layout = structure.layout
        self.logged = np.array([isinstance(prior, LogNormal) for prior in chosen])
        self.centre, self.spread = np.array([_moments(prior) for prior in chosen]).T
        units = dict(zip(structure.parameters, np.eye(len(chosen)), strict=True))
        self.to_settings = np.array(np.broadcast_arrays(*structure.settings(units)))

    def parameters(self, point: np.ndarray) -> np.ndarray:
        values = self.centre + self.spread * point
        return np.where(self.logged, np.exp(values), values)

    def system(self, point: np.ndarray) -> System:
        return system_of(self.to_settings @ self.parameters(point), self.layout)

    def likeliest(self, structure: Structure, start: np.ndarray) -> np.ndarray:
        from scipy.optimize import minimize  # slow to load, and a batch's own process never needs it

        sample = structure.sample()

        def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
            parameters = self.parameters(point)
            value, gradient = log_likelihood(self.to_settings @ parameters, self.layout, sample)
            slope = self.spread * np.where(self.logged, parameters, 1)
            return point @ point / 2 - value, point - slope * (gradient @ self.to_settings)

        bounds = [(-_REACH, _REACH)] * len(start)
        return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6).x


def _moments(prior: Prior) -> tuple[float, float]:
    if isinstance(prior, LogNormal):
        return np.log(prior.median), prior.log_sd
    assert isinstance(prior, Normal)
    return prior.mean, prior.sd
