"""Made-up countries, as counts of people, deaths and births by five-year age and step."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

import bayesdemo as bd
from bayesdemo.demography import projection
from bayesdemo.demography.mothers import model_fertility
from bayesdemo.demography.projection import SEXES
from bayesdemo.errors import Notes
from worlds import Flaw, Outcome, World
from worlds.migration import drawn, in_the_past

AGES, STEPS, HORIZON, LAST = np.arange(0, 91, 5), 8, 2, 2015
_COUNTS = ["population", "deaths", "births"]


def _table(people: np.ndarray, deaths: np.ndarray, births: np.ndarray, last: int = LAST) -> pd.DataFrame:
    """Flows are of the steps between the populations, and births are by the mother's age."""
    flows = {"deaths": deaths, "births": np.stack([births, np.nan * births], axis=1)}
    columns = {"population": people} | {name: np.concatenate([flow, np.nan * flow[:1]]) for name, flow in flows.items()}
    years = last - 5 * np.arange(len(people))[::-1]
    index = pd.MultiIndex.from_product([years, SEXES, AGES], names=["year", "sex", "age"])
    return pd.DataFrame({name: values.ravel().round() for name, values in columns.items()}, index).reset_index()


def _world(past: pd.DataFrame, people: np.ndarray, births: float, deaths: float) -> World:
    outcomes = {
        "population, 10 years on": Outcome("population", people.sum(), sex="total", age="total"),
        "women of 30 to 34, 10 years on": Outcome("population", people[0, 6], sex="female", age=30),
        "births, 10 years on": Outcome("births", births, sex="total"),
        "deaths, 10 years on": Outcome("deaths", deaths, sex="total"),
    }
    return World(bd.Cohort(learned=2010), past, HORIZON, outcomes)


def _country(rng: Generator, tfr: np.ndarray, gains: np.ndarray, size: float = 5e6) -> tuple[np.ndarray, ...]:
    """Poisson deaths and births under Makeham's law, with migrants who are mostly young adults."""
    pattern = (0.0003 + 0.00003 * np.exp(0.097 * (AGES + 2.5))) * np.array([[0.8], [1.25]])
    pattern[:, 0], pattern[:, -1] = 0.003, 1.3 * pattern[:, -1]
    start = np.cumprod(projection.survival_ratios(pattern, AGES), axis=-1)
    people, deaths, births = [size * start / start.sum()], [], []
    young = 0.15 + np.exp(-(((AGES - 27) / 14) ** 2))
    for step, level in enumerate(np.cumsum(rng.normal(-0.07, 0.025, len(tfr)))):
        rates, fertility = pattern * np.exp(level), model_fertility(AGES, tfr[step])
        migrants = gains[step] * people[-1] * young / young.mean()
        survival = projection.survival_ratios(rates, AGES)
        people.append(projection.advance(people[-1], survival, fertility, AGES, net_migration=migrants).population)
        exposure = 5 * (people[-2] + people[-1]) / 2
        deaths.append(rng.poisson(rates * exposure))
        births.append(rng.poisson(fertility * exposure[0]))
    return np.array(people), np.array(deaths, dtype=float), np.array(births, dtype=float)


def own_world(rng: Generator) -> World:
    """The future is drawn given the past's counts, so that it starts from the states that they imply."""
    model = bd.Cohort(learned=2010)
    truth = xr.Dataset({name: ("draw", [drawn(prior, rng)]) for name, prior in model.priors.items()})

    def onward(table: pd.DataFrame, steps: int) -> xr.Dataset:
        observed = model.observe(table)[1]
        posterior = truth.assign(model.jump_off(observed, truth, rng))
        return model.simulate(observed, posterior, model.future(observed, steps, None), {}, rng, Notes()).isel(draw=0)

    people, deaths, births = _country(rng, np.array([2.0]), np.array([0.005]))
    with in_the_past(STEPS):
        first = onward(_table(people, deaths, births, LAST - 5 * STEPS), STEPS)
    flows = (rng.poisson(first[name].values).astype(float) for name in ("deaths_by_age", "births_by_age"))
    past = _table(np.concatenate([people[-1:], first["population"].values]), *flows)
    last = onward(past, HORIZON).isel(time=-1)
    return _world(past, last["population"].values, float(last["births"].sum()), float(last["deaths"].sum()))


def _made(rng: Generator, tfr: np.ndarray, gains: np.ndarray) -> World:
    tfr = tfr * np.exp(np.cumsum(rng.normal(0, 0.04, len(tfr))))
    people, deaths, births = _country(rng, tfr, gains + rng.normal(0, 0.004, len(gains)))
    past = _table(people[: STEPS + 1], deaths[:STEPS], births[:STEPS])
    return _world(past, people[-1], births[-1].sum(), deaths[-1].sum())


def _changed(world: World, columns: list[str], factor: object) -> World:
    return replace(world, data=world.data.assign(**{name: (world.data[name] * factor).round() for name in columns}))


def _scaled(world: World, factor: float) -> World:
    outcomes = {name: replace(outcome, value=factor * outcome.value) for name, outcome in world.outcomes.items()}
    return replace(world, outcomes=outcomes)


def _tiny(world: World, rng: Generator) -> World:
    data = world.data.copy()
    data[_COUNTS] = (data[_COUNTS] / 500).round()
    for name in _COUNTS[1:]:
        data[name] = data[name] * 0 + rng.poisson(world.data[name].fillna(0) / 500)
    return _scaled(replace(world, data=data), 1 / 500)


_ALL = np.arange(STEPS + HORIZON)
WORLDS = {
    "ageing": lambda rng: _made(rng, np.full(_ALL.size, 1.7), np.full(_ALL.size, 0.015)),
    "in transition": lambda rng: _made(rng, 2 + 4.5 / (1 + np.exp(0.5 * (_ALL - 5))), np.full(_ALL.size, -0.01)),
}
FLAWS = {
    "short": Flaw(lambda world, _: replace(world, data=world.data.query("year >= 2010"))),
    "censuses alone": Flaw(
        lambda world, _: replace(world, data=world.data.drop(columns=_COUNTS[1:])), "no death rates"
    ),
    "tiny": Flaw(_tiny),
    "rounded": Flaw(lambda world, _: replace(world, data=world.data.round({"population": -3}))),
    "cut": Flaw(lambda world, _: replace(world, data=world.data.query("year != 2000"))),
    "revised": Flaw(
        lambda world, _: _changed(world, _COUNTS, np.where(world.data["year"] < 2010, 0.85, 1)), "taken for a jump"
    ),
    "incomplete at the end": Flaw(
        lambda world, _: _changed(world, _COUNTS[1:], np.where(world.data["year"] == 2010, 0.5, 1)), "incomplete"
    ),
}
