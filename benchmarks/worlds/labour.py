"""Made-up labour force surveys, by sex and five-year age."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator
from scipy.special import expit, logit

import bayesdemo as bd
from bayesdemo.errors import Notes
from worlds import Flaw, Outcome, World

SEXES, AGES = ("female", "male"), np.arange(15, 66, 5)
MEN = np.array([0.3, 0.7, 0.88, 0.92, 0.93, 0.92, 0.9, 0.86, 0.74, 0.45, 0.1])
START = np.array([0.8 * MEN, MEN])
FIRST_YEAR, PAST, HORIZON = 2010, 21, 10
PEOPLE = 300_000
CELLS = {"women of 60-64": (0, 9), "men of 20-24": (1, 1), "women of 35-39": (0, 4)}


def _world(rates: np.ndarray) -> World:
    """From rates of (year, sex, age), past and future."""
    table = pd.MultiIndex.from_product([FIRST_YEAR + np.arange(PAST), SEXES, AGES], names=["year", "sex", "age"])
    table = table.to_frame(index=False).assign(population=PEOPLE, active=(PEOPLE * rates[:PAST]).round().ravel())
    outcomes = {
        f"{who}, {HORIZON} years on": Outcome("participation_rate", rates[-1, sex, age], None, SEXES[sex], AGES[age])
        for who, (sex, age) in CELLS.items()
    }
    return World(bd.Labour(), table, HORIZON, outcomes)


def own_world(rng: Generator) -> World:
    model, first = bd.Labour(), _world(np.tile(START, (PAST, 1, 1))).data.query("year == @FIRST_YEAR")
    drawn = {
        name: rng.normal(prior.mean, prior.sd)
        if hasattr(prior, "sd")
        else prior.median * rng.lognormal(0, prior.log_sd)
        for name, prior in model.priors.items()
    }
    posterior = xr.Dataset({name: ("draw", [value]) for name, value in drawn.items()})
    years = FIRST_YEAR + np.arange(1, PAST + HORIZON)
    future = model.simulate(model.observe(first)[1], posterior, years, {}, rng, Notes())
    return _world(np.concatenate([START[None], future["participation_rate"].values[0]]))


def _surveyed(logits: np.ndarray, rng: Generator, sample: int = 3000) -> World:
    return _world(rng.binomial(sample, expit(logit(START) + logits)) / sample)


def _cycle(rng: Generator) -> np.ndarray:
    """Booms and slumps, which move the young most."""
    swing = np.zeros(PAST + HORIZON)
    for year in range(1, swing.size):
        swing[year] = 0.8 * swing[year - 1] + rng.normal(0, 0.03)
    return swing[:, None, None] * np.where(AGES < 25, 2, 1)


def steady(rng: Generator) -> World:
    return _surveyed(_cycle(rng), rng)


def women_join(rng: Generator) -> World:
    """Each cohort of women is more active than the last, until they near the men."""
    born = np.arange(PAST + HORIZON)[:, None] - AGES
    gap = -1.2 * expit(-(born - rng.uniform(-40, -10)) / 12) + 0.6
    return _surveyed(_cycle(rng) + np.stack([gap, 0 * gap], axis=1), rng)


def later_pensions(rng: Generator) -> World:
    """A reform that is phased in over some fifteen years."""
    phase = expit((np.arange(PAST + HORIZON) - rng.uniform(10, 25)) / 4)
    return _surveyed(_cycle(rng) + 0.9 * phase[:, None, None] * np.interp(AGES, [50, 60, 65], [0, 1, 0.5]), rng)


def _changed(change, named_by: str | None = None) -> Flaw:
    return Flaw(lambda world, rng: replace(world, data=change(world.data, rng)), named_by)


def _tiny(table: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    return table.assign(population=60, active=rng.binomial(60, table["active"] / table["population"]))


def _scaled(table: pd.DataFrame, years: pd.Series, factor: float) -> pd.DataFrame:
    return table.assign(active=table["active"].mask(years, factor * table["active"]))


LAST_YEAR = FIRST_YEAR + PAST - 1
WORLDS = {"steady": steady, "women join": women_join, "later pensions": later_pensions}
FLAWS = {
    "short": _changed(lambda table, _: table[table["year"] > LAST_YEAR - 4]),
    "tiny": _changed(_tiny),
    "rounded": _changed(lambda table, _: table.assign(active=table["active"].round(-4))),
    "cut": _changed(lambda table, _: table[table["age"] < 65]),
    "revised": _changed(lambda table, _: _scaled(table, table["year"] < LAST_YEAR - 3, 0.88), "breaks"),
    "incomplete at the end": _changed(lambda table, _: _scaled(table, table["year"] == LAST_YEAR, 0.5), "incomplete"),
}
