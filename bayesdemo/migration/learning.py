"""Learns from a panel how migration moves, for the whole population and for its ages, in each length of step.

The course is the one under which forecasts from the panel's earlier years would have erred least. One step's likelihood
would not do, as estimates of migration are often interpolated, and then seem to last for ever. About that course each
population has a noise of its own, from a hierarchical model. Future shocks are scaled so that those forecasts hold.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

from bayesdemo.core.learned import shipped
from bayesdemo.core.panel import FEWEST_POPULATIONS
from bayesdemo.core.process import Arrays
from bayesdemo.core.progress import announce
from bayesdemo.demography.ages import ratio
from bayesdemo.errors import InputError, Notes
from bayesdemo.migration import ages, level
from bayesdemo.migration.level import Level
from bayesdemo.migration.past import FIVE_YEARLY, YEARLY, Past, usual_gains

FEWEST_STEPS = 3
# Weak priors, each normal on the scale where its value is unbounded: the way back from there, a mean and a deviation.
type _Priors = Mapping[str, tuple[Callable[[float], float], float, float]]
_COURSE: _Priors = {
    "persistence": (expit, 0.5, 0.7),
    "momentum": (np.tanh, 0.5, 0.5),
    "memory": (expit, 1, 0.7),
}
_USUAL: _Priors = {"usual_gain": (float, 0, 0.007), "gain_by_youth": (float, 0, 0.007)}
_NOISE: _Priors = {"noise": (np.exp, np.log(0.005), 2), "noise_spread": (np.exp, 0, 0.5)}
_WIDTH: _Priors = {"future_scale": (np.exp, 0, 0.5), "future_shrinkage": (expit, -0.5, 0.7)}
# A population's noise is integrated over these many deviations from the pooled one.
_NOISES = np.linspace(-3, 3, 25)
# Past forecasts start every five years, run for up to twenty, and are scored at these quantiles of this many draws.
_EVERY, _YEARS_AHEAD, _DRAWS = 5, 20, 4000
_QUANTILES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
# Populations' losses are pooled as logarithms, so that a war does not set everyone's values. So that the calmest do not
# either, these are added for each year of a step: to an error, a share of the people; and to a score, a width.
# The bands' shocks come on top of the whole population's, and need less.
_SLIGHT_ERROR, _SLIGHT_SCORE, _SLIGHT_SCORE_OF_BANDS = 0.005, 1.0, 0.05
# A population's error, or its score, counts as so many trials.
_TRIALS_WEIGHT = 3
# From this age the residual is mostly misreported age, so younger bands alone set the scales and the correlations.
_RELIABLE = ages.BANDS < 80


def learn_from(places: Iterable[xr.Dataset], until: int, notes: Notes) -> dict[str, Any]:
    """What the panel cannot inform stays as it comes with the package."""
    usable = [past for past in map(Past, places) if (~np.isnan(past.gains)).sum() >= FEWEST_STEPS]
    learned, lacking = {}, {}
    for done, (steps, data) in enumerate({FIVE_YEARLY: "five-yearly data", YEARLY: "yearly data"}.items()):
        announce("Learning migration", done / 2)
        group = [past for past in usable if past.steps == steps]
        if len(group) >= FEWEST_POPULATIONS:
            learned[f"{steps}level"] = _of_totals(group)
        else:
            lacking[f"{steps}level"] = data
        if len(group := [past for past in group if past.has_ages]) >= FEWEST_POPULATIONS:
            learned[f"{steps}cohort_level"] = _of_ages(group)
        else:
            lacking[f"{steps}cohort_level"] = f"{data} by age"
    if not learned:
        raise InputError(
            f"The panel is too small to learn migration from: that takes {FEWEST_POPULATIONS} populations, each with "
            f"{FEWEST_STEPS} or more steps of one length. Add populations or years."
        )
    if lacking:
        notes.add(
            f"The panel has too few {', or '.join(lacking.values())}: those values of migration are the package's."
        )
    return learned | {name: shipped("migration", until).values[name] for name in lacking}


def _aligned(series: list[np.ndarray]) -> np.ndarray:
    """Of (step, population, ...), with the last steps together."""
    panel = np.full((max(map(len, series)), len(series), *series[0].shape[1:]), np.nan)
    for place, values in enumerate(series):
        panel[-len(values) :, place] = values
    return panel


def _of_totals(group: list[Past]) -> dict[str, Any]:
    """Yearly figures by age are too few to tell the usual gains, but are not smoothed, so need less widening."""
    gains, step = _aligned([past.gains for past in group]), group[0].step
    if group[0].steps == YEARLY:
        learned, counted = _dynamics(Level(gains, {}), step), [past.has_ages for past in group]
        if sum(counted) < FEWEST_POPULATIONS:
            return learned
        return learned | {"if_by_age": _width(Level(gains[:, counted], learned), step)}
    traits = _aligned([past.traits for past in group])

    def error_of(values: Mapping[str, float]) -> float:
        return _Trials((gains - usual_gains(traits, values))[..., None], step).loss(values)

    usual = _mode({**_COURSE, **_USUAL}, error_of)
    return usual | _dynamics(Level(gains - usual_gains(traits, usual), {}), step)


def _of_ages(group: list[Past]) -> dict[str, Any]:
    """The size and the correlation of the bands' changes, each step counting alike however turbulent."""
    departures = _aligned([past.departures.by_band for past in group])
    changes = np.diff(departures, axis=0).reshape(-1, 2, len(ages.BANDS))
    changes = ratio(changes, np.sqrt(_mean(changes[..., _RELIABLE] ** 2, (1, 2)))[:, None, None])
    sizes = np.ma.median(np.ma.masked_invalid(np.abs(changes)), axis=0).filled(np.nan)
    spread = np.array([np.interp(ages.BANDS, ages.BANDS[row > 0], row[row > 0]) for row in sizes])
    spread /= np.sqrt(np.mean(spread[:, _RELIABLE] ** 2))
    steady = (changes / spread)[..., _RELIABLE]

    def alike(first: np.ndarray, second: np.ndarray) -> float:
        return float(_mean(first * second) / _mean((first**2 + second**2) / 2 + 0 * first * second))

    shape = {
        "spread": spread.round(4).tolist(),
        "between_bands": alike(steady[..., 1:], steady[..., :-1]),
        "between_sexes": alike(steady[:, 0], steady[:, 1]),
    }
    bands = Level(departures / spread.ravel(), {}, contrast=group[0].departures.contrast(shape))
    return shape | _dynamics(bands, group[0].step)


def _mean(values: np.ndarray, axis: Any = None) -> np.ndarray:
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))


def _mode(priors: _Priors, loss: Callable[[dict[str, float]], float]) -> dict[str, float]:
    """`loss` is the negative of a log-likelihood."""

    def values(point: np.ndarray) -> dict[str, float]:
        pairs = zip(priors.items(), point, strict=True)
        return {name: float(back(mean + deviation * at)) for (name, (back, mean, deviation)), at in pairs}

    def total(point: np.ndarray) -> float:
        return point @ point / 2 + loss(values(point))

    return values(minimize(total, np.zeros(len(priors)), method="L-BFGS-B", options={"ftol": 1e-6}).x)


def _dynamics(panel: Level, step: int) -> dict[str, float]:
    course = _mode(_COURSE, _Trials.of(panel, step).loss)
    surprises = _surprises(replace(panel, learned=course))
    learned = course | _mode(_NOISE, lambda noise: -logsumexp(_log_weights(surprises, noise)[-1], axis=-1).sum())
    return learned | _width(replace(panel, learned=learned), step)


def _surprises(panel: Level) -> np.ndarray:
    return panel.seen["rate"] - level.expected(np, panel.seen, panel.learned)


def _noises(learned: Mapping[str, Any]) -> np.ndarray:
    return learned["noise"] * np.exp(learned["noise_spread"] * _NOISES) + level.LEAST_NOISE


def _log_weights(surprises: np.ndarray, learned: Mapping[str, Any]) -> np.ndarray:
    """Of (step, population, noise): the joint density of a noise and of the population's steps so far."""
    densities = stats.t.logpdf(surprises[..., None], level.FREEDOM, scale=_noises(learned))
    return np.nancumsum(densities, axis=0) - _NOISES**2 / 2


@dataclass(frozen=True, eq=False)
class _Trials:
    """Forecasts of summed `rates`, which are of (step, population, cell). Results are (ahead, origin, ...)."""

    rates: np.ndarray
    step: int

    @classmethod
    def of(cls, panel: Level, step: int) -> "_Trials":
        """Every third band will do."""
        rates = panel.rates
        return cls(rates[..., None] if panel.contrast is None else rates[..., np.tile(_RELIABLE, 2)][..., 1::3], step)

    @cached_property
    def origins(self) -> np.ndarray:
        every = max(1, _EVERY // self.step)
        return np.arange(max(len(self.rates) - every, 2), 1, -every)

    @cached_property
    def outcomes(self) -> np.ndarray:
        ahead = np.arange(max(1, _YEARS_AHEAD // self.step))
        padded = np.pad(self.rates, ((0, len(ahead)), (0, 0), (0, 0)), constant_values=np.nan)
        has_past = np.cumsum(~np.isnan(self.rates), axis=0)[self.origins - 1] > 1
        return np.where(has_past, np.cumsum(padded[ahead[:, None] + self.origins], axis=0), np.nan)

    def paths(self, course: Mapping[str, float], shocks: np.ndarray) -> np.ndarray:
        state: Arrays = {name: past[self.origins] for name, past in level.pasts(self.rates, course).items()}
        rates = []
        for shock in shocks:
            state = level.step(np, state, course, {"surprise": shock})
            rates.append(state["rate"])
        return np.cumsum(rates, axis=0)

    def errors(self, course: Mapping[str, float]) -> np.ndarray:
        return self.outcomes - self.paths(course, np.zeros(len(self.outcomes)))

    def loss(self, course: Mapping[str, float]) -> float:
        sizes = np.sqrt(self.errors(course) ** 2 + level.LEAST_NOISE**2)
        return _TRIALS_WEIGHT * np.nansum(np.log(_mean(sizes, (0, 1, 3)) + _SLIGHT_ERROR * self.step))


def _width(panel: Level, step: int) -> dict[str, float]:
    """By the quantile score, with each error over its own forecast's width, so that small ones count too."""
    learned, trials = panel.learned, _Trials.of(panel, step)
    slight = _SLIGHT_SCORE * step if panel.contrast is None else _SLIGHT_SCORE_OF_BANDS
    weights = _log_weights(_surprises(panel), learned)
    rng, errors = np.random.default_rng(0), trials.errors(learned)
    own = _noises(learned)[np.argmax(weights[trials.origins - 1], axis=-1)][..., None]
    shocks = rng.standard_t(level.FREEDOM, (len(errors), _DRAWS, 1, 1)) * learned["noise"]
    # The process is nearly linear, so one set of paths from no migration gives every population's quantiles.
    paths = _Trials(np.zeros((3, 1, 1)), trials.step).paths(learned, shocks[..., None]).reshape(len(errors), -1)
    quantiles = np.quantile(paths / learned["noise"], _QUANTILES, axis=1)[..., None, None, None]

    def loss(width: Mapping[str, float]) -> float:
        noise = level.future_noise(own, {**learned, **width})
        misses = (errors - noise * quantiles) / (quantiles[-2] * np.sqrt(own * learned["noise"]))
        scores = _mean(misses * (_QUANTILES.reshape(-1, 1, 1, 1, 1) - (misses < 0)), (0, 1, 2, 4))
        return _TRIALS_WEIGHT * (1 + slight) * np.nansum(np.log(scores + slight))

    return _mode(_WIDTH, loss)
