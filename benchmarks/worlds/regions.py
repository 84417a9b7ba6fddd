"""Made-up regions, from a simulation of people by single age that has nothing in common with the regional models."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayesdemo as bd
from bayesdemo.core.registry import regional
from bayesdemo.demography.mothers import model_fertility
from worlds import Flaw, Outcome, World

AGES = np.arange(101)
GROUPS = np.arange(0, 90, 5)


def _bump(centre, width):
    return np.exp(-0.5 * ((AGES - centre) / width) ** 2)


#: How much more each kind of place draws movers of each age, and loses them; its fertility, mothers' delay, mortality.
CHARACTERS = {
    "city": (1 + 1.2 * _bump(24, 4), 1 + 0.5 * _bump(35, 6) + 0.5 * _bump(3, 4), 0.9, 2, 1.0),
    "university town": (1 + 3.5 * _bump(19, 1.2), 1 + 1.2 * _bump(24, 2), 0.8, 2, 0.92),
    "retirement coast": (0.9 + 3 * _bump(65, 5), 1 + 0.6 * _bump(20, 3), 1.0, 0, 0.93),
    "suburb": (0.9 + 0.8 * _bump(34, 6) + 0.8 * _bump(3, 4), 1 + 0.4 * _bump(20, 2), 1.12, 1, 0.88),
    "countryside": (0.85 + 0 * AGES, 1 + 0.7 * _bump(20, 3), 1.15, -1, 1.05),
    "industrial town": (0.85 + 0 * AGES, 1 + 0 * AGES, 1.05, -2, 1.25),
}
NAMED = {
    "Capital": ("city", 900_000),
    "Port City": ("city", 320_000),
    "University Town": ("university town", 110_000),
    "College Village": ("university town", 18_000),
    "Sunny Coast": ("retirement coast", 140_000),
    "Spa Valley": ("retirement coast", 35_000),
    "Commuter Belt": ("suburb", 420_000),
    "New Town": ("suburb", 75_000),
    "Farm Plain": ("countryside", 95_000),
    "High Moor": ("countryside", 9_000),
    "Outer Isle": ("countryside", 1_500),
    "Steel Town": ("industrial town", 160_000),
}


def places(count, rng, smallest=3_000):
    kinds, sizes = rng.choice([*CHARACTERS], count), smallest * (1 + 12 * np.exp(1.1 * rng.normal(size=count)))
    return {f"Region {at + 1}": pair for at, pair in enumerate(zip(kinds, sizes, strict=True))}


def simulate(regions, years, rng, settling=30):
    """A table of year, region, sex and five-year age: population on 1 January, and the year's exposure and events."""
    pull, push, fertility, delay, frailty = map(
        np.array, zip(*(CHARACTERS[kind] for kind, _ in regions.values()), strict=True)
    )
    sizes, count = np.array([size for _, size in regions.values()]), len(regions)
    force = (0.0002 + 0.004 * (AGES == 0) + 0.00002 * np.exp(0.1 * AGES)) * np.array([[0.75], [1.25]])
    shape = np.exp(-force.cumsum(axis=1))
    people = rng.poisson(sizes[:, None, None] * shape / shape.sum())
    mothers = np.array([np.roll(model_fertility(AGES, 1.8), later + 2) for later in delay]) * fertility[:, None]
    leaving = (0.012 + 0.07 * _bump(23, 5) + 0.02 * _bump(2, 6)) * push
    attraction, own, national = rng.normal(0, 0.1, count), rng.normal(0, 0.04, (2, count, 1)), np.zeros(3)
    into_groups, columns = (AGES[:, None].clip(max=GROUPS[-1]) // 5 == GROUPS // 5).astype(float), []
    for year in range(years[0] - settling, years[-1] + 1):
        attraction = 0.93 * attraction + rng.normal(0, 0.035, count)
        own = 0.98 * own + rng.normal(0, 0.008, own.shape)
        national = national * [1, 0.95, 0.8] + rng.normal([-0.014 * (year >= years[0]), 0, 0], [0.012, 0.02, 0.0008])
        deaths = rng.binomial(people, -np.expm1(-force * (frailty[:, None] * np.exp(own[0] + national[0]))[:, None]))
        births = rng.poisson(people[:, 0] * mothers * np.exp(own[1] + national[1]))
        movers = rng.binomial(people - deaths, leaving[:, None])
        draw = (people.sum(axis=(1, 2)) ** 0.5 * sizes**0.5 * np.exp(attraction))[:, None] * pull
        arriving = movers.sum(axis=0) * (1 + (0.002 + national[2]) / 0.025) * (draw / draw.sum(axis=0))[:, None]
        staying, girls = people - deaths - movers + rng.poisson(arriving), rng.binomial(births.sum(axis=1), 0.488)
        newborn = np.stack([girls, births.sum(axis=1) - girls], axis=1)[..., None]
        after = np.concatenate([newborn, staying[..., :-2], staying[..., -2:].sum(axis=-1, keepdims=True)], axis=-1)
        if year >= years[0]:
            by_mother = np.stack([births, np.nan * births], axis=1)
            columns.append(np.stack([people, (people + after) / 2, deaths, by_mother]) @ into_groups)
        people = after
    keys = [np.arange(years[0], years[-1] + 1), [*regions], ["female", "male"], GROUPS]
    index = pd.MultiIndex.from_product(keys, names=["year", "region", "sex", "age"])
    values = np.moveaxis(columns, 1, -1).reshape(-1, 4)
    return pd.DataFrame(values, index, ["population", "exposure", "deaths", "births"]).reset_index()


def _world(model, columns, rng, horizon, step=1):
    """Twenty regions; the outcomes are of the largest, a middling one and the smallest."""
    regions = places(20, rng)
    table = simulate(regions, (2000, 2020 + horizon * step), rng).query(f"year % {step} == 0")
    table = table[["year", "region", "sex", "age", *columns]]
    joint = regional(model, "region")
    last = joint.history(joint.observe(table)[1]).isel(time=-1)
    by_size, name = sorted(regions, key=lambda region: regions[region][1]), model.scored[0]
    cell = {"sex": "female", "age": 0} if name == "life_expectancy" else {}
    outcomes = {}
    for label, region in (("smallest", by_size[0]), ("middling", by_size[10]), ("largest", by_size[-1])):
        value = float(last[name].sel(region=region, **cell).sum())
        outcomes[f"{name}, {label} region"] = Outcome(name, value, region=region, **cell)
    return World(joint, table[table["year"] <= 2020], horizon, outcomes)


WORLDS = {
    "population": lambda rng: _world(bd.Cohort(), ["population"], rng, 2, step=5),
    "mortality": lambda rng: _world(bd.Mortality(), ["deaths", "exposure"], rng, 10),
    "fertility": lambda rng: _world(bd.Fertility(), ["births", "exposure"], rng, 10),
}


def _short(world, rng):
    return replace(world, data=world.data[world.data["year"] >= 2015])


def _rounded(world, rng):
    counts = world.data.columns[4:]
    return replace(world, data=world.data.assign(**{name: 5 * (world.data[name] / 5).round() for name in counts}))


def _with_the_whole(world, rng):
    whole = world.data.groupby(["year", "sex", "age"], as_index=False)[[*world.data.columns[4:]]].sum(min_count=1)
    return replace(world, data=pd.concat([world.data, whole.assign(region="Country")], ignore_index=True))


def _late(world, rng):
    late = rng.choice(world.data["region"].unique(), 4, replace=False)
    return replace(world, data=world.data[~world.data["region"].isin(late) | (world.data["year"] >= 2010)])


FLAWS = {"short": Flaw(_short), "rounded": Flaw(_rounded), "with the whole": Flaw(_with_the_whole), "late": Flaw(_late)}
