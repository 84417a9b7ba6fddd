"""What a panel of series teaches each family of them: its priors, its crises, and how rough its futures were."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import crises, fast_path
from bayesdemo.core.panel import FEWEST_POPULATIONS, Panel
from bayesdemo.core.pooling import pool
from bayesdemo.core.priors import LogNormal, Prior, bounded, centre_and_spread, like
from bayesdemo.core.progress import announce
from bayesdemo.decomposition import data, turbulence
from bayesdemo.decomposition.filter.kalman import backward, by_draw, forward
from bayesdemo.decomposition.filter.mode import stacked
from bayesdemo.errors import InputError, Notes

#: From the values of a family learned so far, a `Decomposition` that uses them.
type Learner = Callable[[Mapping[str, Any]], Any]

# Each series is studied over its last so many values, and forecast this many years from an earlier period. The origins
# are staggered over some years, so that no one event decides.
WINDOW, _YEARS_AHEAD, _STAGGER = 120, {12: 2, 4: 2, 1: 10}, 7
_DRAWS = 300
_QUANTILES = np.array([0.025, 0.1, 0.5, 0.9, 0.975])[:, None, None]
# A user's series may be of a sort that the panel lacks, so each prior keeps this much of its unlearned spread.
_SPREAD_KEPT = 0.7


def learn(learner: Learner, panel: Panel, notes: Notes) -> dict[str, dict[str, Any]]:
    def studied(table: pd.DataFrame) -> tuple[pd.DataFrame, xr.Dataset]:
        table = table.dropna(axis="columns", how="all")
        observed = learner({})._observed(table, [], Notes())
        if observed["value"].count() < max(data.FEW, 3 * data.seasons_of(observed)):
            raise InputError(f"It takes three years of values, and at least {data.FEW}, to learn from a series.")
        return table, observed

    families = defaultdict(list)
    for table, observed in panel.each(studied, notes).values():
        families[data.family_of(table, observed.attrs["kind"])].append((table, observed))
    learned = {}
    for family, members in families.items():
        if len(members) < FEWEST_POPULATIONS:
            notes.add(f"The panel has too few series of the family '{family}' to learn from: {len(members)}.")
            continue
        tables, observed = zip(*members, strict=True)
        learned[family] = values = _from_the_past(learner({}), observed)
        values["priors"] |= _from_forecasts(learner(values), tables, observed)
    if not learned:
        raise InputError(
            f"The panel is too small to learn from: it needs {FEWEST_POPULATIONS} stocks, or as many flows."
        )
    return learned


def _from_the_past(model: Any, observed: tuple[xr.Dataset, ...]) -> dict[str, Any]:
    inquiries = [model._inquiry(one) for one in observed]
    unlearned = {name: prior for inquiry in inquiries for name, prior in inquiry.search.priors.items()}

    def of_parameters(trials: Mapping[str, np.ndarray]) -> np.ndarray:
        each = ({name: values[:, at] for name, values in trials.items()} for at in range(len(inquiries)))
        pairs = (
            (stacked(one.search.dynamics_of(own | held)), one.series.sample)
            for one, own in zip(inquiries, each, strict=True)
        )
        return np.column_stack([by_draw(dynamics, sample, False)[0] for dynamics, sample in pairs])

    # A panel of ordinary years says nothing of how a great crisis runs its course, only of how often one starts.
    # Nor does a panel without cycles speak for a series that has one.
    held = {
        name: unlearned.pop(name)
        for name in ("crisis_share", *crises.PRIORS, "cycle_size", "cycle_years")
        if name in unlearned
    }
    held = {name: bounded(prior, centre_and_spread(prior)[0]) for name, prior in held.items()}
    pooled, priors, waves = pool(of_parameters, len(inquiries), shared={}, own=unlearned), {}, []
    for name, prior in pooled.priors.items():
        centre, spread = centre_and_spread(prior)
        priors[name] = repr(like(prior, centre, np.hypot(spread, _SPREAD_KEPT * centre_and_spread(unlearned[name])[1])))

    for at, inquiry in enumerate(inquiries):
        own = {name: values[at] for name, values in pooled.own.items()}
        dynamics, sample = stacked(inquiry.search.dynamics_of(own | held)), inquiry.series.sample
        waves.append(inquiry.evidence_of_waves(sample, backward(dynamics, sample, forward(dynamics, sample))))

    def of_law(trials: Mapping[str, np.ndarray]) -> np.ndarray:
        laws = (turbulence.UNLEARNED | {"onsets": onsets} for onsets in trials["onsets"][:, 0])
        moves = (turbulence.transition(turbulence.per_period(law, inquiries[0].series.seasons)) for law in laws)
        return np.array([[turbulence.weigh(score, known, each)[1] for score, known in waves] for each in moves])

    onsets = {"onsets": LogNormal(turbulence.UNLEARNED["onsets"], 0.5)}
    return {"priors": priors, "crises": pool(of_law, len(waves), shared=onsets, own={}).shared}


def _from_forecasts(model: Any, tables: tuple[pd.DataFrame, ...], observed: tuple[xr.Dataset, ...]) -> dict[str, str]:
    """The medians of the future's multipliers that would have given past forecasts the best interval score."""
    from scipy.optimize import minimize

    cases, rng = [], np.random.default_rng(0)
    for done, (table, whole) in enumerate(zip(tables, observed, strict=True)):
        announce("Forecasting the past", done / len(tables))
        seasons = data.seasons_of(whole)
        horizon = _YEARS_AHEAD[seasons] * seasons
        origin = whole.sizes["time"] - horizon - done % _STAGGER * seasons
        if whole["value"][:origin].count() >= max(data.FEW, 3 * seasons) and origin > 0:
            cases.append(_misses(model, table, whole.isel(time=slice(origin - 1, origin + horizon)), rng))
    if len(cases) < FEWEST_POPULATIONS:
        return {}
    priors: dict[str, Prior] = {name: model.priors[name] for name in ("future_volatility", "future_drift")}
    centres, spreads = np.array([centre_and_spread(prior) for prior in priors.values()]).T
    (calm, usual, drifting), variety = np.concatenate(cases, axis=-1), spreads[:, None] * rng.normal(size=(2, _DRAWS))

    def score(medians: np.ndarray) -> float:
        rougher, driftier = np.exp(medians[:, None] + variety)[..., None]
        misses = np.quantile(calm + rougher * (usual + driftier * drifting), _QUANTILES.ravel(), axis=0)
        loss = (misses * ((misses > 0) - _QUANTILES[..., 0])).mean()
        # As if each series gave two independent errors, against a pull toward the unlearned medians.
        return len(cases) * 2 * np.log(loss) + np.sum(((medians - centres) / (spreads / 2)) ** 2) / 2

    best = minimize(score, centres, method="Powell", tol=0.01, options={"ftol": 1e-4}).x
    return {name: repr(like(priors[name], best[at], spreads[at])) for at, name in enumerate(priors)}


def _misses(model: Any, table: pd.DataFrame, later: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    """Draws less the truth, as (part, draw, time) in the forecast's own spread: without disturbances, what all but the
    slope's add, and what the slope's add. `later` starts at the origin. The posterior is Laplace's approximation."""
    observed = model.observe(table, until=later["time"].values[0])[1]
    inquiry, periods = model._inquiry(observed), model.future(observed, None, later["time"].values[-1])
    parameters = inquiry.search.around_the_mode(inquiry.series.sample, _DRAWS, rng)
    posterior = xr.Dataset({name: ("draw", values) for name, values in parameters.items()})
    posterior = posterior.merge(model.jump_off(observed, posterior, rng))
    process = model.process(observed, periods, {}, Notes())
    truth, seed, paths = later["value"][1:].reindex(time=periods).values, rng.integers(2**32), []
    for rougher, driftier in ((0, 0), (1, 0), (1, 1)):
        fixed = {"future_volatility": np.full(_DRAWS, rougher), "future_drift": np.full(_DRAWS, driftier)}
        given = posterior.assign({name: ("draw", values) for name, values in fixed.items()})
        paths.append(fast_path.run(process, given, np.random.default_rng(seed))[observed.attrs["variable"]].values)
    with np.errstate(all="ignore"):
        working = inquiry.series.scale.to_working(np.array([np.tile(truth, (_DRAWS, 1)), *paths]), len(inquiry.series))
    parts = np.diff(working, axis=0) / max(np.median(working[-1].std(axis=0)), 1e-6)
    return parts[..., np.isfinite(parts).all(axis=(0, 1))]
