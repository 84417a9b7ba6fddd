"""Made-up deaths and exposures of one year."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

import bayesdemo as bd
from bayesdemo.mortality.curves.laws import LAWS
from bayesdemo.mortality.curves.likelihood import draw_deaths
from worlds import Flaw, Outcome, World

AGES = np.arange(20, 101)
_EXPOSURE = 3000 * np.exp(-((AGES / 84) ** 8))


def _world(model: bd.MortalityCurve, force: np.ndarray, deaths: np.ndarray) -> World:
    table = pd.DataFrame({"year": 2019, "age": AGES, "deaths": 1.0 * deaths, "exposure": _EXPOSURE})
    outcomes = {f"mortality at {age}": Outcome("force_of_mortality", force[age - AGES[0]], age=age) for age in (35, 80)}
    return World(model, table, None, outcomes)


def own_world(rng: Generator) -> World:
    """Makeham's law, under priors that keep its rates human at 100."""
    model = bd.MortalityCurve(law="makeham", priors={"level": "LogNormal(0.02, 0.4)", "slope": "LogNormal(0.1, 0.1)"})
    truth = {name: rng.lognormal(np.log(prior.median), prior.log_sd) for name, prior in model.priors.items()}
    force = LAWS["makeham"].hazard(truth, AGES, np)
    return _world(model, force, draw_deaths(force * _EXPOSURE, truth["overdispersion"], rng))


def _weibull(rng: Generator) -> World:
    force = 5e-4 + rng.uniform(0.03, 0.06) * ((AGES + 0.5) / 78) ** 8
    return _world(bd.MortalityCurve(), force, rng.poisson(force * _EXPOSURE))


def _tiny(world: World, rng: Generator) -> World:
    deaths = 1.0 * rng.binomial(world.data["deaths"].astype(int), 0.05)
    return replace(world, data=world.data.assign(deaths=deaths, exposure=0.05 * _EXPOSURE))


WORLDS = {"weibull": _weibull}
FLAWS = {"tiny": Flaw(_tiny), "cut": Flaw(lambda world, _: replace(world, data=world.data.query("age <= 89")))}
