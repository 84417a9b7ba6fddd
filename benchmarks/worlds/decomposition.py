"""Made-up monthly series."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

import bayesdemo as bd
from bayesdemo.decomposition import model as statement
from bayesdemo.decomposition import turbulence
from bayesdemo.decomposition.filter import likelihood, states
from bayesdemo.decomposition.filter.mode import stacked
from bayesdemo.decomposition.series import Series
from worlds import Flaw, Outcome, World

MONTHS, HORIZON = 96, 12
TIMES = pd.period_range("2011-01", periods=MONTHS + HORIZON, freq="M")
T, DAYS = np.arange(len(TIMES)), TIMES.days_in_month.to_numpy()
MODEL = bd.Decomposition(learned=2010)


def _table(values: np.ndarray, name: str) -> pd.DataFrame:
    return pd.DataFrame({"time": TIMES.astype(str), name: np.asarray(values, dtype=float)})


def _world(values: np.ndarray, name: str) -> World:
    outcomes = {"next month": Outcome(name, values[MONTHS], str(TIMES[MONTHS])), "a year on": Outcome(name, values[-1])}
    return World(MODEL, _table(values, name)[:MONTHS], HORIZON, outcomes)


def own_world(rng: Generator) -> World:
    """Counts of births by the model's own step and turbulence. The future is rougher by its multipliers."""
    template = _table(np.round(DAYS * 2000 * np.exp(rng.normal(0, 0.02, len(T)))), "births")
    series = Series.of(MODEL.with_options(find_breaks=False).observe(template)[1], cycle=True)
    truth, law = likelihood.prior_draws(MODEL.priors, 1, rng), MODEL._law(series)
    sizes, state = [], {"turbulence": 0.0}
    for _ in T:
        shocks = {"onset": rng.random(), "onset_size": rng.normal(), "wandering": rng.normal()}
        sizes.append((state := turbulence.step(np, state, law, shocks))["turbulence"])
    months = iter(T)

    def step(xp, state, parameters, shocks):
        if next(months) >= MONTHS:
            shocks |= {name: shocks[name] * truth["future_volatility"] for name in (*states.DISTURBED, "season")}
            shocks["slope"] = shocks["slope"] * truth["future_drift"]
        return statement.step(xp, state, parameters, shocks)

    sample, dynamics = series.sample._replace(waves=np.square(sizes)), stacked(statement.dynamics(np, series, truth))
    path = states.past(sample, step, dynamics, rng, given_data=False)["value"][0]
    return _world(np.round(series.scale.to_data(np, path, series.scale.lengths(0, len(T)))), "births")


def _season(rng: Generator, size: float) -> np.ndarray:
    return size * np.cos(2 * np.pi * (T / 12 + rng.random()))


def _births(rng: Generator) -> World:
    """Chance about a mean that follows the economy."""
    economy = np.convolve(rng.normal(0, 0.004, len(T) + 47), np.hanning(48) / 2, "valid")
    return _world(rng.poisson(150 * DAYS * np.exp(economy + _season(rng, 0.06) - 0.001 * T)), "births")


def _deaths(rng: Generator) -> World:
    """An influenza season of its own size and date in every winter."""
    peaks, sizes = 12 * np.arange(10) + rng.normal(0.5, 0.8, 10), rng.exponential(0.1, 10)
    influenza = np.exp(-(((T[:, None] - peaks) / 1.2) ** 2)) @ sizes
    return _world(rng.poisson(140 * DAYS * (1 + influenza + 0.07 * np.cos(2 * np.pi * T / 12))), "deaths")


def _marriages(rng: Generator) -> World:
    """Hardly any in Lent or Advent."""
    by_month = np.array([0.6, 0.7, 0.1, 0.9, 1.3, 1.8, 1.8, 2, 1.7, 1.1, 0.7, 0.1])
    return _world(rng.negative_binomial(800, 800 / (800 + 2000 * by_month[T % 12])), "marriages")


def _population(rng: Generator) -> World:
    """The sum of a natural increase and of migration that comes and goes."""
    migration = np.convolve(rng.normal(0, 60, len(T) + 35), 0.9 ** np.arange(36), "valid")
    return _world(np.round(2e6 + np.cumsum(rng.normal(500, 80, len(T)) + migration + _season(rng, 200))), "population")


def _flaw(change: Callable[[np.ndarray, Generator], np.ndarray], named_by: str | None = None) -> Flaw:
    """A change to the values on record."""

    def spoil(world: World, rng: Generator) -> World:
        name = world.data.columns[1]
        return replace(world, data=world.data.assign(**{name: change(world.data[name].to_numpy(), rng)}))

    return Flaw(spoil, named_by)


def _tiny(world: World, rng: Generator) -> World:
    """One event, or one person, in 500."""
    name = world.data.columns[1]
    thinned = (lambda x: np.round(x / 500)) if name == "population" else (lambda x: rng.binomial(np.int64(x), 1 / 500))
    outcomes = {key: replace(item, value=float(thinned(item.value))) for key, item in world.outcomes.items()}
    return replace(world, data=world.data.assign(**{name: thinned(world.data[name].to_numpy())}), outcomes=outcomes)


PAST = T[:MONTHS]
WORLDS = {"births": _births, "deaths": _deaths, "marriages": _marriages, "population": _population}
FLAWS = {
    "short": Flaw(lambda world, _: replace(world, data=world.data.tail(14)), "season is not identified"),
    "tiny": Flaw(_tiny),
    "rounded": _flaw(lambda values, _: np.round(values, -2)),
    "cut": _flaw(lambda values, _: np.where((PAST > 60) & (PAST < 80), np.nan, values)),
    "revised": _flaw(lambda values, rng: np.round(values * np.where(rng.integers(30, 80) > PAST, 0.85, 1))),
    "mistyped": _flaw(lambda values, rng: values * np.where(rng.integers(60, 95) == PAST, 10, 1)),
    "incomplete": _flaw(lambda values, _: np.round(values * np.where(PAST[-1] == PAST, 0.5, 1)), "complete|stepped"),
    "unreported": _flaw(lambda values, _: values * (PAST < MONTHS - 4), "not yet complete"),
}
