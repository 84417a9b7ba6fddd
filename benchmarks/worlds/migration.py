"""Made-up records of a population and its net migration."""

from contextlib import AbstractContextManager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

import bayesdemo as bd
from bayesdemo.core.priors import Beta, Normal, Prior
from bayesdemo.errors import Notes
from bayesdemo.migration import level
from worlds import Flaw, Outcome, World

YEARS, HORIZON, PEOPLE, LAST = 30, 10, 5e6, 2019


def drawn(prior: Prior, rng: Generator) -> float:
    if isinstance(prior, Beta):
        return rng.beta(prior.alpha, prior.beta)
    if isinstance(prior, Normal):
        return rng.normal(prior.mean, prior.sd)
    return prior.median * np.exp(prior.log_sd * rng.normal())


def _table(rates: np.ndarray) -> pd.DataFrame:
    years = np.arange(LAST + 1 - len(rates), LAST + 1)
    return pd.DataFrame({"year": years, "population": PEOPLE, "net_migration": np.round(PEOPLE * rates)})


def _world(rates: np.ndarray) -> World:
    outcomes = {
        "net migration rate, next year": Outcome("net_migration_rate", 1000 * rates[-HORIZON], LAST + 1),
        "net migration rate, 10 years on": Outcome("net_migration_rate", 1000 * rates[-1]),
    }
    return World(bd.Migration(learned=2010), _table(rates[:-HORIZON]), HORIZON, outcomes)


def in_the_past(steps: int) -> AbstractContextManager:
    """A forecast widens migration's shocks. Within this, its first `steps` have the size that the likelihood knows."""
    paths = level.Level.paths

    def unwidened(self, future, surprises):
        noise, times = future.posterior[f"{self.name}noise"].item() + level.LEAST_NOISE, np.arange(surprises.shape[1])
        widened = level.future_noise(noise, self.learned) / noise * np.where(times, self.widening, 1)
        return paths(self, future, (surprises.T / np.where(times < steps, widened, 1)[:, None]).T)

    return patch.object(level.Level, "paths", unwidened)


def own_world(rng: Generator) -> World:
    """The past has the likelihood's shocks, and the future the forecast's."""
    model = bd.Migration(learned=2010)
    truth = {name: drawn(prior, rng) for name, prior in model.priors.items()}
    parameters = model.vintage["migration"]["yearly_level"] | {
        name: truth[f"yearly_{name}"] for name in level.PARAMETERS
    }
    gains = [rng.normal(0, 0.003)]
    state = {"last": gains[0], "mean": gains[0], "weight": 1.0}
    for shock in (parameters["noise"] + level.LEAST_NOISE) * rng.standard_t(level.FREEDOM, YEARS - 1):
        state = level.step(np, state, parameters, {"surprise": shock})
        gains.append(state["rate"])
    observed = model.observe(_table(np.expm1(gains)))[1]
    posterior = xr.Dataset({name: ("draw", [value]) for name, value in truth.items()})
    future = model.simulate(observed, posterior, model.future(observed, HORIZON, None), {}, rng, Notes())
    return _world(np.append(np.expm1(gains), future["net_migration_rate"].values[0] / 1000))


def _steady(rng: Generator) -> World:
    return _world(rng.normal(rng.normal(0.002, 0.003), 0.001, YEARS + HORIZON))


def _cycles(rng: Generator) -> World:
    phase = 2 * np.pi * (np.arange(YEARS + HORIZON) / rng.uniform(7, 14) + rng.random())
    return _world(0.002 + 0.002 * np.sin(phase) + rng.normal(0, 0.0005, phase.size))


def _waves(rng: Generator) -> World:
    arrivals = rng.exponential(0.008, YEARS + HORIZON) * (rng.random(YEARS + HORIZON) < 0.08)
    return _world(
        np.convolve(arrivals, [1, 0.5, 0.1, -0.2])[: arrivals.size] + rng.normal(0.001, 0.0006, arrivals.size)
    )


def _with(world: World, data: pd.DataFrame) -> World:
    return replace(world, data=data)


def _revised(world: World, rng: Generator) -> World:
    """As births and deaths, with a census that finds a twentieth more people."""
    data = world.data.assign(births=0.011 * PEOPLE, deaths=0.011 * PEOPLE + world.data["net_migration"])
    data = pd.concat([data, pd.DataFrame({"year": [LAST + 1], "population": PEOPLE})])
    found = np.where(data["year"] > rng.integers(LAST - 10, LAST + 1), 1.05, 1)
    return _with(world, data.drop(columns="net_migration").assign(population=PEOPLE * found))


WORLDS = {"steady": _steady, "cycles": _cycles, "waves": _waves}
FLAWS = {
    "short": Flaw(lambda world, _: _with(world, world.data.tail(4))),
    "tiny": Flaw(lambda world, _: _with(world, (world.data / [1, 2000, 2000]).round().astype(int))),
    "rounded": Flaw(lambda world, _: _with(world, world.data.round({"net_migration": -3}))),
    "cut": Flaw(lambda world, _: _with(world, world.data.query("not 2005 <= year <= 2012"))),
    "revised": Flaw(_revised, "jump"),
}
