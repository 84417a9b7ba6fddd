"""Made-up records of deaths and exposures by sex and age."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

import bayesdemo as bd
from bayesdemo.demography.life_table import life_expectancy
from bayesdemo.mortality.model import step
from bayesdemo.mortality.surface import STAGES, Surface
from worlds import Flaw, Outcome, World

YEARS, HORIZON, LAST, VINTAGE = 30, 10, 2019, 2010
AGES, SEXES = np.array([0, 1, *range(5, 95, 5)]), ("female", "male")
_WIDTHS = np.diff(AGES, append=95)
_MIDDLES, _TIMES = AGES + _WIDTHS / 2, np.arange(LAST + 1 - YEARS, LAST + 1 + HORIZON)
_SETTLING = 150


def _world(log_rates: np.ndarray, rng: Generator) -> World:
    """From the true log rates of (time, sex, age), in a country of between 300,000 and 10 million."""
    force = np.exp(log_rates)
    exposure = np.broadcast_to(10 ** rng.uniform(3.3, 4.8) * _WIDTHS * np.exp(-((_MIDDLES / 84) ** 8)), force.shape)
    table = pd.MultiIndex.from_product([_TIMES, SEXES, AGES], names=["year", "sex", "age"]).to_frame(index=False)
    table = table.assign(deaths=1.0 * rng.poisson(force * exposure).ravel(), exposure=exposure.ravel())
    outcomes = {
        "women's mortality at 75, next year": Outcome(
            "force_of_mortality", force[YEARS, 0, 16], LAST + 1, "female", 75
        ),
        "men's mortality at 30, 10 years on": Outcome("force_of_mortality", force[-1, 1, 7], None, "male", 30),
        "men's mortality at 80, 10 years on": Outcome("force_of_mortality", force[-1, 1, 17], None, "male", 80),
    }
    recorded = (table["deaths"] / table["exposure"]).to_numpy().reshape(force.shape)[-1, 0]
    expectancy = life_expectancy(recorded, AGES, sex="female")[0]
    outcomes["women's life expectancy, 10 years on"] = Outcome("life_expectancy", expectancy, None, "female", 0)
    return World(bd.Mortality(learned=VINTAGE), table[table["year"] <= LAST], HORIZON, outcomes)


def own_world(rng: Generator) -> World:
    """A record from the model's own step. Its level starts at a life expectancy between 70 and 78."""
    model = bd.Mortality(learned=VINTAGE)
    learned = model.vintage["mortality"]
    surface = Surface(AGES, SEXES, 1, learned)
    scales = {
        name: rng.lognormal(np.log(model.priors[name].median), model.priors[name].log_sd) for name in surface.shocks
    }
    unrest = rng.lognormal(np.log(learned["unrest"]), learned["unrest_spread"])

    def shaped(dims: tuple[str, ...]) -> tuple[int, ...]:
        return (1, *(len(surface.coords[dim]) for dim in dims))

    share = rng.uniform()
    start = share * surface.standards[STAGES == 68] + (1 - share) * surface.standards[STAGES == 77]
    state, log_rates = {name: np.zeros(shaped(dims)) for name, dims in surface.states.items()}, []
    for year in range(-_SETTLING, YEARS + HORIZON):
        shocks = {name: rng.normal(0, scales[name], shaped(dims)) for name, dims in surface.shocks.items()}
        state["level"] = state["level"] if year > 0 else start
        state = step(np, state, surface, shocks | {"unrest": rng.normal(0, unrest * (year >= YEARS), 1)})
        log_rates.append(state["log_rate"][0])
    return _world(np.array(log_rates[_SETTLING:]), rng)


def _siler(index: np.ndarray, rng: Generator) -> np.ndarray:
    """Siler's law, in which the young follow an index of (time,) more closely than the old."""
    curve = np.log(0.008 * (AGES == 0) + 3e-4 + 2.5e-5 * np.exp(0.098 * _MIDDLES)) + np.array([[-0.25], [0.25]])
    return curve + index[:, None, None] * (1.7 - _MIDDLES / 90) + rng.normal(0, 0.012, (len(index), 1, 1))


def _lee_carter(rng: Generator) -> World:
    return _world(_siler(rng.normal(rng.uniform(-0.025, -0.01), 0.012, len(_TIMES)).cumsum(), rng), rng)


def _slowing(rng: Generator) -> World:
    return _world(_siler(np.interp(_TIMES, [LAST - 12, LAST + 5], [-0.024, -0.008]).cumsum(), rng), rng)


def _pandemic(rng: Generator) -> World:
    """Three bad years, soon over, well before the record ends."""
    index = -0.018 * (_TIMES - _TIMES[0])
    excess = np.interp(_TIMES - rng.integers(LAST - 12, LAST - 4), [-1, 0, 1, 2, 3], [0, 0.16, 0.2, 0.09, 0])
    return _world(_siler(index, rng) + excess[:, None, None] * (AGES >= 40), rng)


def _scaled(world: World, where: pd.Series | bool, **factors: float) -> World:
    columns = {name: world.data[name] * np.where(where, factor, 1) for name, factor in factors.items()}
    return replace(world, data=world.data.assign(**columns))


def _tiny(world: World, rng: Generator) -> World:
    """Some 150 deaths a year. Its recorded life expectancy would not be the whole's."""
    share = 150 * YEARS / world.data["deaths"].sum()
    data = world.data.assign(deaths=1.0 * rng.binomial(world.data["deaths"].astype(int), share))
    outcomes = {name: item for name, item in world.outcomes.items() if item.variable == "force_of_mortality"}
    return _scaled(replace(world, data=data, outcomes=outcomes), True, exposure=share)


def _suppressed(world: World, rng: Generator) -> World:
    world = _tiny(world, rng)
    deaths = world.data["deaths"].astype(int).astype(str).mask(world.data["deaths"] < 5, "<5")
    return replace(world, data=world.data.assign(deaths=deaths))


def _rates_alone(world: World, rng: Generator) -> World:
    rates = (world.data["deaths"] / world.data["exposure"]).round(5)
    return replace(world, data=world.data[["year", "sex", "age"]].assign(mx=rates))


WORLDS = {"lee-carter": _lee_carter, "slowing": _slowing, "pandemic": _pandemic}
FLAWS = {
    "short": Flaw(lambda world, _: replace(world, data=world.data.query("year > 2014"))),
    "tiny": Flaw(_tiny),
    "suppressed": Flaw(_suppressed),
    "rounded": Flaw(_rates_alone),
    "cut": Flaw(lambda world, _: replace(world, data=world.data.query("not 2003 <= year <= 2009"))),
    "revised": Flaw(lambda world, _: _scaled(world, world.data["year"] < 2011, exposure=1.08), "jumps"),
    "incomplete": Flaw(lambda world, rng: _scaled(world, world.data["year"] == LAST, deaths=rng.uniform(0.3, 0.85))),
    "crisis at the end": Flaw(lambda world, _: _scaled(world, world.data["year"] >= LAST - 1, deaths=1.15), "crisis"),
}
