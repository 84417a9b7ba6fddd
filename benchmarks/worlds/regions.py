"""Made-up regions, from a simulation of people by single age that has nothing in common with the regional models."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayesdemo as bd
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
