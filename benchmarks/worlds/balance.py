"""Made-up annual totals of people, births, deaths and migrants."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

import bayesdemo as bd
from bayesdemo.balance.components import is_used
from bayesdemo.balance.learning import drawn
from bayesdemo.balance.model import SURPRISES
from bayesdemo.core import fast_path
from bayesdemo.core.parts import priors_of_parts
from bayesdemo.errors import Notes
from bayesdemo.migration.model import Migration
from worlds import Flaw, Outcome, World
from worlds.migration import in_the_past

FIRST_YEAR, PAST, HORIZON = 2024, 30, 10
LAST_YEAR = FIRST_YEAR + PAST - 1
COUNTS = ["population", "births", "deaths", "net_migration"]
AGES = np.arange(106)


def _world(table: pd.DataFrame) -> World:
    """From the counts of the past and the future, with the population at each year's end."""
    outcomes = {f"{name}, {HORIZON} years on": Outcome(name, table[name].iloc[-1]) for name in COUNTS[:3]}
    return World(
        bd.Balance(), table[COUNTS][:PAST].round().assign(year=FIRST_YEAR + np.arange(PAST)), HORIZON, outcomes
    )


def own_world(rng: Generator) -> World:
    """It goes on from five years that the fit never sees, so its first ages must be inferred as a real place's are."""
    model, years = bd.Balance(reference_date="12-31"), FIRST_YEAR + np.arange(PAST + HORIZON)
    start = _projected(rng, np.full(5, rng.uniform(1.5, 4)), 0.01, 0.001).assign(year=years[:5] - 5)
    observed = model.observe(start)[1]
    sampled = priors_of_parts(model, bd.Fertility, bd.Mortality, Migration)
    sampled = {name: prior for name, prior in sampled.items() if is_used(name)}
    posterior = xr.Dataset({name: ("draw", drawn(prior, 1, rng)) for name, prior in sampled.items()})
    posterior = model.jump_off(observed, posterior, rng).assign(posterior)
    # The surprises are of the future alone.
    extra = {
        name.replace("surprise", "extra"): rng.normal(size=(1, years.size)) * (years > LAST_YEAR) for name in SURPRISES
    }
    with in_the_past(PAST):
        path = fast_path.run(model.process(observed, years, {}, Notes()), posterior, rng, extra)
    return _world(path.isel(draw=0).to_dataframe().reset_index())


def _projected(
    rng: Generator, tfr: np.ndarray, improvement: float, migration: float, size: float = 5e6
) -> pd.DataFrame:
    """A plain projection on Siler's mortality and a bell of mothers' ages, after a century at its first TFR."""
    force = 0.02 * np.exp(-AGES) + 0.0006 + 5e-5 * np.exp(0.092 * AGES)
    mothers, movers = (np.exp(-0.5 * ((AGES - peak) / width) ** 2) for peak, width in ((29, 5.5), (27, 10)))
    people, rows, wave = np.exp(-force.cumsum()), [], 0.0
    for year in range(-100, tfr.size):
        if year == 0:
            people *= size / people.sum()
        wobble, wave = np.exp(rng.normal(0, 0.015, 2)), 0.7 * wave + rng.normal(0, 0.001)
        births = 0.488 * tfr[max(year, 0)] * wobble[0] * people @ mothers / mothers.sum()
        people = np.concatenate([[births], people[:-2], [people[-2:].sum()]])
        deaths = -people * np.expm1(-force * wobble[1] * np.exp(-improvement * max(year, -20)))
        migrants = (migration + wave) * people.sum() * people * movers / (people @ movers)
        people = people - deaths + migrants
        rows.append((people.sum(), births, deaths.sum(), migrants.sum()))
    return pd.DataFrame(rows[100:], columns=COUNTS)


def transition(rng: Generator) -> World:
    tfr = 1.8 + 4 / (1 + np.exp((np.arange(PAST + HORIZON) - rng.uniform(15, 30)) / 9))
    return _world(_projected(rng, tfr, 0.02, -0.002))


def ageing(rng: Generator) -> World:
    tfr = 1.6 + 0.12 * np.sin(np.arange(PAST + HORIZON) / 5 + rng.uniform(0, 2 * np.pi))
    return _world(_projected(rng, tfr, 0.015, 0.003))


def _changed(change, named_by: str | None = None) -> Flaw:
    return Flaw(lambda world, _: replace(world, data=change(world.data)), named_by)


def _tiny(world: World, rng: Generator, share: float = 4e-4) -> World:
    """A town with the same rates, and the chance of its own few events."""
    table = world.data.assign(**{name: rng.poisson(share * world.data[name]) for name in ("births", "deaths")})
    table["net_migration"] = (share * table["net_migration"]).round()
    change = (table["births"] - table["deaths"] + table["net_migration"]).cumsum()
    table["population"] = round(share * table["population"].iloc[-1]) + change - change.iloc[-1]
    outcomes = {name: replace(each, value=rng.poisson(share * each.value)) for name, each in world.outcomes.items()}
    return replace(world, data=table, outcomes=outcomes)


def _scaled(table: pd.DataFrame, columns: list[str], years: pd.Series, factor: float) -> pd.DataFrame:
    return table.assign(**{name: table[name].mask(years, factor * table[name]) for name in columns})


WORLDS = {"transition": transition, "ageing": ageing}
FLAWS = {
    "short": _changed(lambda table: table[-8:], "only 8 years"),
    "tiny": Flaw(_tiny),
    "rounded": _changed(lambda table: table.round(dict.fromkeys(COUNTS, -3))),
    "censuses only": _changed(
        lambda table: _scaled(table, COUNTS[:1], table["year"] % 10 != 3, np.nan).drop(columns=COUNTS[3])
    ),
    "revised": _changed(lambda table: _scaled(table, COUNTS[:1], table["year"] < LAST_YEAR - 2, 0.95), "jump"),
    "pandemic": _changed(lambda table: _scaled(table, ["deaths"], table["year"] >= LAST_YEAR - 1, 1.2), "crisis"),
    "incomplete at the end": _changed(
        lambda table: _scaled(table, COUNTS[1:3], table["year"] == LAST_YEAR, 0.5), "incomplete"
    ),
}
