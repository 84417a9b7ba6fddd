"""Fits a made-up world, and says where its outcomes fell in the forecast."""

import warnings
import zlib
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

import numpy as np

import bayesdemo as bd
from bayesdemo.core.summary import TOTAL, select
from worlds import Outcome, World

MODELS = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py") if path.stem != "trials")


@dataclass(frozen=True)
class Trial:
    #: For each outcome, the share of the forecast's draws below it.
    ranks: dict[str, float] = field(default_factory=dict)
    #: The warnings, or the reason for a refusal.
    said: tuple[str, ...] = ()
    refused: bool = False


def worlds_of(model: str):
    return import_module(f"worlds.{model}")


def stream(*names: object) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


def attempt(world: World, rng: np.random.Generator, draws: int | None = None, narrowed: float = 1.0) -> Trial:
    """`narrowed` shrinks the draws toward their median, to see whether a check would notice."""
    with warnings.catch_warnings(action="ignore"):
        try:
            forecast = world.model.fit(world.data, draws=draws).forecast(world.horizon)
        except bd.InputError as error:
            return Trial(said=(str(error),), refused=True)
    ranks = {}
    for name, outcome in world.outcomes.items():
        values = _draws_of(forecast, outcome)
        values = np.median(values) + narrowed * (values - np.median(values)) if narrowed != 1 else values
        # A count may equal many draws, and its place among those is left to chance.
        ranks[name] = float(np.mean(values < outcome.value) + rng.uniform() * np.mean(values == outcome.value))
    return Trial(ranks, tuple(forecast.notes.warnings))


def _draws_of(forecast: bd.Forecast, outcome: Outcome) -> np.ndarray:
    variable = forecast.draws[outcome.variable]
    variable = variable.isel(time=-1) if outcome.time is None else variable.sel(time=outcome.time)
    rest = TOTAL if variable.attrs.get("additive") else None
    age = rest if outcome.age is None else outcome.age
    return select(variable, sex=outcome.sex or rest, age=age, region=outcome.region).squeeze().values


def inside(ranks: np.ndarray, level: float) -> np.ndarray:
    return np.abs(np.asarray(ranks) - 0.5) <= level / 200
