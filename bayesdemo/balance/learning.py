"""How large the surprises must be, for the components' past forecasts of other populations to have held."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from bayesdemo.balance import components, inverse
from bayesdemo.core import fast_path
from bayesdemo.core.panel import Panel
from bayesdemo.core.parts import Part
from bayesdemo.core.pooling import pool
from bayesdemo.core.priors import LogNormal, Prior, bounded, centre_and_spread
from bayesdemo.core.progress import announce
from bayesdemo.errors import InputError, Notes

_YEARS_AHEAD, _SHORTEST_RECORD, _FEWEST_AHEAD = 20, 15, 5
# More would cost time and change little.
_MOST_POPULATIONS = 80
_CANDIDATES, _DRAWS = 800, 200
# Weak priors, from which the search starts.
_SIZES = {"fertility": 0.01, "mortality": 0.01, "migration": 0.002}
_NODES = stats.norm.ppf((np.arange(40) + 0.5) / 40)


def drawn(prior: Prior, size: int, rng: np.random.Generator) -> np.ndarray:
    return bounded(prior, rng.normal(*centre_and_spread(prior), size))


def surprises(model: Any, panel: Panel, notes: Notes) -> dict[str, str]:
    """`model` is the default form, with the components' values as they stood at the panel's end."""
    totals = model.with_options(form="growth")

    def record(table: pd.DataFrame) -> xr.Dataset:
        observed = totals.observe(table)[1]
        if observed.sizes["time"] < _SHORTEST_RECORD + _FEWEST_AHEAD:
            raise InputError(f"It has under {_SHORTEST_RECORD + _FEWEST_AHEAD} years, too few to test a forecast on.")
        return observed

    records, rng = panel.each(record, notes), np.random.default_rng(0)
    trials: list[dict[str, np.ndarray]] = []
    for place in rng.permutation(list(records))[:_MOST_POPULATIONS]:
        announce("Forecasting the past", len(trials) / min(len(records), _MOST_POPULATIONS))
        whole, table = inverse.with_implied_rates(records[place]), panel[place]
        years = whole["time"].values[max(whole.sizes["time"] - _YEARS_AHEAD, _SHORTEST_RECORD) :]
        try:
            observed = model.observe(table[table["year"] < years[0]])[1]
        except InputError as error:
            notes.add(f"{place} is left out. {error}")
            continue
        trials.append(_errors(model._parts(observed), observed, whole.sel(time=years), rng))
    panel.used = len(trials)
    return {
        f"{name}_surprise": repr(_size(size, [each[name] for each in trials if name in each]))
        for name, size in _SIZES.items()
    }


def _errors(
    parts: Mapping[str, Part], observed: xr.Dataset, outcome: xr.Dataset, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """For each component: its forecast's errors and variances, and the variance that a surprise of 1 would add."""
    years, errors = outcome["time"].values, {}
    for name, part in parts.items():
        posterior = _quick_posterior(part, observed, rng)
        posterior = posterior.merge(part.jump_off(observed, posterior, rng))
        draws = fast_path.run(part.rates(observed, years, {}, Notes()), posterior, rng)
        forecast = components.level(np, name, {str(key): draws[key].values for key in draws}, observed)
        actual = components.past_level(name, outcome, observed)
        if name == "migration":
            forecast, actual = forecast.cumsum(axis=1), actual.cumsum()
        ahead = (years - years[0] + 1) * components.openness(name, observed) ** 2
        low, median, high = np.quantile(forecast, stats.norm.cdf([-1.5, 0, 1.5]), axis=0)
        errors[name] = np.array([actual - median, ((high - low) / 3) ** 2, ahead])[:, np.isfinite(actual)]
    return {name: each for name, each in errors.items() if each.size}


def _quick_posterior(part: Part, observed: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """By two rounds of importance sampling, since NUTS for every population would take many minutes."""
    priors = {part.prefix + name: prior for name, prior in part.model.priors.items()}
    priors = {name: prior for name, prior in priors.items() if components.is_used(name) and "crisis" not in name}
    middles, widths = np.array([centre_and_spread(prior) for prior in priors.values()]).T
    centre, spread = 0.0, 1.3
    for _ in range(2):
        steps = rng.standard_normal((_CANDIDATES, len(priors)))
        points = centre + spread * steps
        values = zip(priors.items(), (middles + widths * points).T, strict=True)
        candidates = xr.Dataset({name: ("draw", bounded(prior, value)) for (name, prior), value in values})
        pointwise: Any = part.replicate(observed, candidates, rng).log_likelihood
        fits = sum(np.nansum(each.values.reshape(_CANDIDATES, -1), axis=1) for each in pointwise.values())
        weights = special.softmax(fits + (steps**2 - points**2).sum(axis=1) / 2)
        centre = weights @ points
        spread = np.sqrt(weights @ (points - centre) ** 2 + 0.3)
    return candidates.isel(draw=rng.choice(_CANDIDATES, _DRAWS, p=weights))


def _size(guess: float, trials: list[np.ndarray]) -> Prior:
    """The log-normal law of a random walk's steps that best explains the errors. A population counts once."""
    if not trials:
        return LogNormal(guess, 1)
    errors, variances, ahead = np.concatenate(trials, axis=1)[..., None]
    owner = np.repeat(range(len(trials)), [each.shape[1] for each in trials])

    def log_likelihood(values: Mapping[str, np.ndarray]) -> np.ndarray:
        sizes = values["median"][:, :1, None] * np.exp(values["log_sd"][:, :1, None] * _NODES)
        densities = special.logsumexp(stats.norm.logpdf(errors, 0, np.sqrt(variances + ahead * sizes**2)), axis=-1)
        return np.array([np.bincount(owner, each) for each in densities]) / np.bincount(owner)

    shared = {"median": LogNormal(guess, 1), "log_sd": LogNormal(0.7, 0.3)}
    found = pool(log_likelihood, len(trials), shared=shared, own={}).shared
    return LogNormal(float(f"{found['median']:.3g}"), round(found["log_sd"], 2))
