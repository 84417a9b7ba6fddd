"""The cohort model: the mortality, fertility and migration models, joined by the cohort-component projection."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.cohort import components, former_priors, outputs
from bayesdemo.cohort.data import prepare_accounts
from bayesdemo.cohort.forecast import CohortForecast
from bayesdemo.cohort.latest import Latest
from bayesdemo.cohort.rates import HIGHEST_DEATH_RATE
from bayesdemo.cohort.reference import constant_rates
from bayesdemo.core.chosen_priors import ChosenPriors, Former
from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.panel import Panel
from bayesdemo.core.parts import Part, joined, priors_of_parts
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Prior
from bayesdemo.core.process import Array, Arrays, Future, Process, Variable
from bayesdemo.core.reference import Reference
from bayesdemo.core.scenarios import Setting, is_constant, scenario_paths
from bayesdemo.demography import projection
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.errors import Notes
from bayesdemo.fertility.model import Fertility
from bayesdemo.migration.ages import moving, schedule
from bayesdemo.migration.model import Migration
from bayesdemo.mortality.model import Mortality

if TYPE_CHECKING:
    import pymc as pm

SETTINGS = {
    "life_expectancy": Setting("years at birth, as the mean of the two sexes", 20, 100),
    "death_rate_factor": Setting("a multiplier of every death rate", 0.01, 10, neutral=1),
}
# Events that were counted will vary by chance too, along these dimensions, unless this setting fixes their rates.
_CHANCES = {"deaths": (("step", "sex"), "life_expectancy"), "births": (("step",), "tfr")}
_KEPT = ("population", *outputs.FLOWS, "tfr", "life_expectancy", "deaths_by_age", "births_by_age", "capped")


class Parts(NamedTuple):
    mortality: Part
    fertility: Part
    migration: Part


def step(xp: Any, state: Arrays, fixed: Arrays, now: Arrays) -> Arrays:
    """The population of (draw, sex, age) one step on, under that step's rates and migration."""
    start, ages, sex_ratio, years = state["population"], fixed["ages"], fixed["sex_ratio"], int(fixed["ages"][1])
    mortality, fertility = now["death_rate"], now["fertility_rate"]
    if "deaths_chance" in now:
        mortality = _by_chance(xp, mortality, years * fixed["deaths"] * start, now["deaths_chance"])
    if "births_chance" in now:
        fertility = _by_chance(xp, fertility, years * fixed["births"] * start[:, 0], now["births_chance"])
    table = LifeColumns(xp, mortality, ages, projection.SEXES)
    survival = projection.survival_from(xp, table.qx, table.ax, years)
    # Migrants are shared out before the newborn are known, who are about as many as today's women would bear.
    newborn = projection.births_between(start, start, fertility, years, sex_ratio)
    gain, assumed = moving(xp, projection.aged(start, newborn, xp) * survival, fixed["schedule"], now)
    accounts = projection.next_accounts(
        xp, start, survival, fertility, years, gain=gain, net_migration=assumed, sex_ratio=sex_ratio
    )
    emptied = (accounts.population <= 0) & (assumed < 0)
    return outputs.of_step(xp, start, vars(accounts), table, fertility) | {"capped": emptied.sum(axis=(1, 2))}


def _by_chance(xp: Any, rates: Array, exposure: Array, shock: Array) -> Array:
    """The rates of a step whose total of events has a Poisson count's mean and variance."""
    variance = xp.log1p(1 / xp.maximum((rates * exposure).sum(axis=-1), 1))
    return rates * xp.exp(xp.sqrt(variance) * shock - variance / 2)[..., None]


@dataclass(frozen=True, kw_only=True, repr=False)
class Cohort(LearningModel):
    """Takes year, sex, age and population, and any of death_rate or deaths, fertility_rate or births, net_migration.

    `yearly` gives the summary, and so forecast.csv, for every year where the data are five or more years apart.
    `window` and `detect_crises` are the mortality and fertility models' options.
    """

    yearly: bool = False
    window: int = 50
    detect_crises: bool = True

    name = "cohort"
    learns = ("mortality", "fertility", "migration")
    scored = ("population", "births", "deaths", "tfr", "life_expectancy", "old_age_dependency")
    scenarios = tuple(dict.fromkeys([*Fertility.scenarios, *SETTINGS, *Mortality.scenarios, *Migration.scenarios]))
    forecast_type = CohortForecast
    forecast_draws = 2000
    tune = 150
    target_accept = 0.8

    def default_priors(self) -> dict[str, Prior]:
        return priors_of_parts(self, Mortality, Fertility, Migration)

    def former_priors(self) -> Mapping[str, Former]:
        return former_priors.FORMER

    @cached_property
    def parts(self) -> Parts:
        options = {"window": self.window, "detect_crises": self.detect_crises}
        return Parts(Part.of(self, Mortality, **options), Part.of(self, Fertility, **options), Part.of(self, Migration))

    @classmethod
    def learn(cls, panel: Panel, notes: Notes) -> Mapping[str, Mapping[str, Any]]:
        from bayesdemo.cohort.learning import learn_parts

        return learn_parts(panel, notes)

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return prepare_accounts(table, notes)

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        given = cast(ChosenPriors, self.priors).given
        former_priors.check_step(given, self.priors, yearly=bool(observed["group"][1] == 1))
        notes.add(
            "Births, deaths, migration, fertility and life expectancy are given for the step that ends in each year."
        )
        whole = self.parts.mortality.observe(observed, components.mortality_table(observed), notes)
        whole = self.parts.fertility.observe(whole, components.fertility_table(observed), notes)
        return self.parts.migration.stored_in(whole, components.migration_record(observed))

    def build(self, observed: xr.Dataset) -> "pm.Model":
        import pymc as pm

        with pm.Model.get_context(error_if_none=False) or pm.Model() as model:
            for part in self.parts:
                part.build(observed)
        return model

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return xr.merge([part.jump_off(observed, posterior, rng) for part in self.parts])

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        return joined(part.replicate(observed, posterior, rng) for part in self.parts)

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        ages, latest = observed["group"].values, Latest.of(observed)
        starts = np.arange(int(observed["year"][-1]), periods[-1], ages[1])
        origin, held = int(starts[0]), {"life_expectancy": latest.life_expectancy}
        assumed = scenario_paths(scenario, SETTINGS, origin, starts + ages[1], held)
        others = {name: value for name, value in scenario.items() if name not in SETTINGS}
        mortality, fertility, migration = (part.rates(observed, starts, others, notes) for part in self.parts)
        fixed = {"ages": ages, "schedule": schedule(ages, ages[1]), "sex_ratio": observed.attrs["sex_ratio_at_birth"]}
        persons = observed.attrs["counted_in"]
        chances = {
            name: dims for name, (dims, fixed_by) in _CHANCES.items() if name in persons and fixed_by not in scenario
        }
        at_target = latest.death_rates_at(assumed["life_expectancy"]) if "life_expectancy" in assumed else None

        def death_rates(future: Future) -> Array:
            rates = mortality.unfold(future)["force_of_mortality"] if at_target is None else future.each(at_target)
            if "death_rate_factor" in assumed:
                rates = rates * assumed["death_rate_factor"][:, None, None]
            return future.xp.minimum(rates, HIGHEST_DEATH_RATE)

        def fertility_rates(future: Future) -> Array:
            drawn = fertility.unfold(future)
            if "fertility_rate" not in drawn or is_constant(scenario.get("tfr")):
                return drawn["tfr"][..., None] * latest.fertility_pattern
            return drawn["fertility_rate"] @ np.equal.outer(fertility.coords["age"], ages).astype(float)

        def unfold(future: Future) -> Arrays:
            rates = {"death_rate": death_rates(future), "fertility_rate": fertility_rates(future)}
            rates |= {f"{name}_chance": future.normal(f"{name}_chance", *dims) for name, dims in chances.items()}
            start = {"population": future.each(observed["stock"].values[-1])}
            paths = future.scan(step, start, fixed | persons, {**rates, **migration.unfold(future)}, keep=_KEPT)
            return outputs.shown(future.xp, paths, observed) | {"capped": paths["capped"].sum(axis=1)}

        def review(draws: xr.Dataset) -> None:
            if draws["capped"].any():
                notes.warn(
                    "The scenario's emigration is larger than some cohorts. It was capped at their size, "
                    "and net_migration shows what took place."
                )

        variables = outputs.variables(observed) | {"capped": Variable((), published=False)}
        return Process(unfold, variables, outputs.coords(observed, periods) | {"step": starts}, review)

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        return outputs.history(observed)

    def scored_variables(self, observed: xr.Dataset) -> tuple[str, ...]:
        past = self.history(observed)
        return tuple(name for name in self.scored if past[name].notnull().any())

    def tested_years(self, observed: xr.Dataset) -> float:
        return 40

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        return constant_rates(observed, future, notes)
