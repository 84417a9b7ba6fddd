"""The migration model: a population's net migration, and how it falls on each sex and age.

The whole population's gain follows the process in `level`. It is spread by the model schedule of migrants' ages, and
each sex and five-year band departs from that by the same process, with parameters of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.panel import Panel
from bayesdemo.core.parts import joined
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Prior
from bayesdemo.core.process import Array, Arrays, Future, Process, Variable
from bayesdemo.core.reference import Reference
from bayesdemo.core.scenarios import Setting, is_constant, scenario_paths
from bayesdemo.errors import InputError, Notes
from bayesdemo.migration import ages, forecast
from bayesdemo.migration.data import read_migration
from bayesdemo.migration.level import FREEDOM, WIDEST_SHOCK, Level, priors_from
from bayesdemo.migration.past import FIVE_YEARLY, YEARLY, Past

if TYPE_CHECKING:
    import pymc as pm

SETTINGS = {
    "net_migration": Setting("people a year"),
    "net_migration_shift": Setting("people a year, added to every draw", neutral=0),
}
_RATES = {
    "gain": Variable(attrs={"long_name": "log of the population over what it would be without the step's migration"}),
    "departure": Variable(("time", "sex", "age"), {"long_name": "net migrants a head, beyond the schedule"}),
    "assumed": Variable(attrs={"long_name": "net migrants that the scenario spreads by the schedule"}),
    "held": Variable(("time", "sex", "age"), {"long_name": "net migrants that the scenario holds constant"}),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Migration(LearningModel):
    """Takes year, population and net_migration (or births and deaths), as totals or by sex and age.

    Priors whose names begin with `yearly_` serve yearly data; the others serve data some five years apart.
    """

    name = "migration"
    learns = ("migration",)
    scored = ("net_migration_rate", "net_migration")
    scenarios = tuple(SETTINGS)
    forecast_type = forecast.MigrationForecast
    tune = 150

    def default_priors(self) -> dict[str, Prior]:
        subjects = {"": "net migration a head", "cohort_": "an age group's net migration a head, beyond the schedule"}
        return {
            f"{steps}{kind}{name}": prior
            for steps in (FIVE_YEARLY, YEARLY)
            for kind, subject in subjects.items()
            for name, prior in priors_from(self.vintage["migration"][f"{steps}{kind}level"], subject).items()
        }

    @classmethod
    def learn(cls, panel: Panel, notes: Notes) -> Mapping[str, Mapping[str, Any]]:
        from bayesdemo.migration.learning import learn_from

        places = panel.each(lambda table: cls().observe(table)[1], notes)
        return {"migration": learn_from(places.values(), panel.until, notes)}

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return read_migration(table, notes)

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        steps = Past(observed).steps
        for name in self.changed_priors:
            if name.startswith(YEARLY) != bool(steps):
                raise InputError(
                    f"The prior {name} is for data with another step, and would have no effect here. "
                    f"Set {steps}{name.removeprefix(YEARLY)} instead."
                )
        return observed

    def _levels(self, past: Past) -> list[Level]:
        """The whole population's, and where there are ages, their departures'."""
        learned = self.vintage["migration"]
        whole = past.whole(learned)
        return [whole, past.by_age(learned[f"{past.steps}cohort_level"])] if past.has_ages else [whole]

    def build(self, observed: xr.Dataset, prefix: str = "") -> "pm.Model":
        import pymc as pm

        with pm.Model.get_context(error_if_none=False) or pm.Model() as model:
            for level in self._levels(Past(observed)):
                level.build(self.priors, prefix)
        return model

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        names = {"rate": "net migration a head", "ages": "net migration of young adults against that of older people"}
        return joined(
            level.replicate(observed["time"].values, posterior, rng, *name)
            for level, name in zip(self._levels(Past(observed)), names.items(), strict=False)
        )

    def rates(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        """What `ages.moving` makes migrants of, in the steps that start in `periods`. A scenario goes by their ends."""
        past = Past(observed)
        whole, *by_age = self._levels(past)
        latest = {"net_migration": float(past.recent.sum() / past.step)}
        paths = scenario_paths(scenario, SETTINGS, int(periods[0]), periods + past.step, latest)
        held, none = is_constant(scenario.get("net_migration")), np.zeros((1, len(periods), 1, 1))
        yearly = sum((path for name, path in paths.items() if not (held and name == "net_migration")), none[0, :, 0, 0])
        fixed = {
            "gain": none[..., 0, 0],
            "departure": none,
            "assumed": past.step * yearly[None],
            "held": none + past.recent if held else none,
        }

        def unfold(future: Future) -> Arrays:
            if "net_migration" in scenario:
                return fixed
            drawn = {"gain": whole.unfold(future)}
            if by_age:
                drawn["departure"] = _departures(future, past, *by_age)
            return fixed | {name: past.stretch * path for name, path in drawn.items()}

        coords = {"time": periods, "sex": observed["sex"].values, "age": observed["age"].values}
        return Process(unfold, _RATES, coords | {"band": np.arange(2 * len(ages.BANDS))})

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        """Numbers of migrants are for a population that stays as it was last counted."""
        step = observed.attrs["step"]
        # Alone, a step goes by its first year, in a scenario too.
        rates, people = self.rates(observed, periods - step, scenario, notes), observed["latest"].values
        usual, variables = Past(observed).schedule, forecast.variables(observed)

        def move(xp: Any, state: Arrays, parameters: Any, now: Arrays) -> Arrays:
            drawn, assumed = ages.moving(xp, state["people"], usual, now)
            return {**state, "migrants": drawn * state["people"] + assumed}

        def unfold(future: Future) -> Arrays:
            paths = future.scan(move, {"people": future.each(people)}, None, rates.unfold(future), keep=["migrants"])
            return forecast.results(paths["migrants"], people.sum(), observed)

        return Process(unfold, variables, {**rates.coords, "time": periods})

    def tested_years(self, observed: xr.Dataset) -> float:
        return 20

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        people = observed["population"].values.sum(axis=(1, 2))
        return forecast.labelled(observed["net_migration"].values, people, observed, observed["time"].values)

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        migrants = np.tile(Past(observed).recent, (len(future), 1, 1))
        held = forecast.labelled(migrants, observed["latest"].values.sum(), observed, future)
        return Reference("Net migration held at its mean of the last five years", held)


def _departures(future: Future, past: Past, level: Level) -> Array:
    """Of (draw, time, sex, age). Neighbouring bands move together, and a turbulent step is so at every age."""
    xp, learned = future.xp, level.learned
    calm = future.gamma("calm", FREEDOM / 2, "time") / (FREEDOM / 2)
    alike = future.normal("age_surprise", "time", "band") @ np.linalg.cholesky(ages.correlation(learned)).T
    by_band = level.paths(future, alike * xp.minimum(calm**-0.5, WIDEST_SHOCK)[..., None])
    by_band = xp.clip(by_band * np.ravel(learned["spread"]), -ages.LARGEST_DEPARTURE, ages.LARGEST_DEPARTURE)
    departures = by_band[..., np.arange(2)[:, None] * len(ages.BANDS) + past.departures.bands.argmax(axis=1)]
    if past.departures.bands.sum(axis=0).max() == 1:
        return departures
    mean, chance = past.departures.within_bands()
    return departures + mean + chance * future.normal("single_age_surprise", "time", "sex", "age")
