"""The labour model: cohort transitions in participation, five years at a time.

Rates are modelled as levels, in points (see `levels`). The last two axes of an array are sex and age.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.model import Model, Replication
from bayesdemo.core.panel import Panel
from bayesdemo.core.priors import Prior, parse_prior
from bayesdemo.core.process import Array, Arrays, Future, Process
from bayesdemo.core.reference import Reference
from bayesdemo.demography.ages import interpolation
from bayesdemo.errors import Notes
from bayesdemo.labour import data, learning, reference, retirement, workforce
from bayesdemo.labour.ageing import Ageing
from bayesdemo.labour.ages import STEP, WorkingAges
from bayesdemo.labour.changes import UNGUIDED, Changes, Record, between_anchors
from bayesdemo.labour.forecast import AGED, LONG_AGED, MOST_YEARS_AGED, LabourForecast
from bayesdemo.labour.levels import log_stretch, to_level, to_rate
from bayesdemo.labour.reference import Matrix
from bayesdemo.labour.shocks import Shocks

if TYPE_CHECKING:
    import pymc as pm

type Form = Literal["evolving", "constant-transitions", "constant-rates"]

EFFECTS = {
    "drift_young": "change at 15-19 (half at 20-24), in points for each five years",
    "drift_women": "women's change at 25-54, in points for each five years",
    "drift_men": "men's change at 25-54, in points for each five years",
    "drift_older": "change from age 60 (half at 55-59), in points for each five years",
    "drift_late_career": "women's further change in their fifties (less at 40-49 and 60-64), in points for five years",
    "cohort_women": "share of its lead over the one before it that a cohort of women keeps",
    "cohort_men": "share of its lead over the one before it that a cohort of men keeps",
    "attachment": "weight of a cohort's own standing against other countries, beside that of the age that it reaches",
    "momentum": "share of the last change at neighbouring ages that recurs, from age 25",
    "rebound": "share of a change peculiar to one age group that recurs; below 0 it reverses",
    "catch_up": "share of their gap to men that women close in five years, from age 25",
    "return_men": "share of their gap to men elsewhere that men of 25-54 close in five years",
}
SCALES = {
    "shock": "five years' surprise shared by neighbouring ages, in points, at 25-54",
    "noise": "five years' surprise peculiar to one sex and age group, in points",
    "yearly_shock": "a year's shared departure from the five-year path, in points",
    "yearly_noise": "a year's departure peculiar to one sex and age group, in points",
}
_WOMEN = {"female": 1.0, "male": 0.0, "total": 0.5}


@dataclass(frozen=True, eq=False)
class Transition:
    """How levels are expected to change in five years. `usual` holds other countries' levels, NaN where unknown."""

    form: Form
    sexes: tuple[str, ...]
    ages: WorkingAges
    usual: np.ndarray

    def terms(self, xp: Any, levels: Array, pace: Array) -> dict[str, Array]:
        """What each effect multiplies, given the levels and their last change."""
        if self.form != "evolving":
            return {}
        ages, women = self.ages, np.array([_WOMEN[sex] for sex in self.sexes])[:, None]
        prime, compared = 1 - ages.young - ages.older, np.isfinite(self.usual[0])
        # A cohort that stayed longer at school is no less active later, so nothing is carried on from the young.
        carried = ages.earlier * (ages.young == 0)[:, None]
        standing, standing_carried = (
            (levels - np.nan_to_num(self.usual)) * compared,
            carried * np.outer(compared, compared),
        )
        broad_pace = pace @ ages.nearby
        return {
            "drift_young": ages.young,
            "drift_women": prime * women,
            "drift_men": prime * (1 - women),
            "drift_older": ages.older,
            "drift_late_career": ages.late_career * women,
            "cohort_women": pace @ carried * women,
            "cohort_men": pace @ carried * (1 - women),
            "attachment": standing @ standing_carried - standing * standing_carried.sum(axis=0),
            "momentum": broad_pace * (1 - ages.young),
            "rebound": pace - broad_pace,
            "catch_up": (levels[..., -1:, :] - levels) * (1 - ages.young),
            "return_men": -standing * prime * (1 - women),
        }

    def fixed(self, xp: Any, levels: Array, pace: Array) -> Array:
        """With constant transitions, each cohort's rate changes by the factor that its predecessor's did."""
        if self.form != "constant-transitions":
            return 0 * levels
        # Entrants have no predecessor, and a factor of 1.
        entrants = self.ages.earlier.sum(axis=0) == 0
        now, before = (to_rate(x, xp) @ self.ages.earlier + entrants for x in (levels, levels - pace))
        return to_level(to_rate(levels, xp) * now / before, xp) - levels

    def step(self, xp: Any, state: Arrays, effects: Arrays, shocks: Arrays) -> Arrays:
        levels, pace = state["levels"], state["pace"]
        change = self.fixed(xp, levels, pace) + shocks["error"]
        for name, term in self.terms(xp, levels, pace).items():
            change = change + effects[name][:, None, None] * term
        return {"levels": levels + change, "pace": change}

    def regression(self, rows: Changes, latest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step over the past: values of (row, cell) and terms of (row, cell, effect), scaled to one step's errors.

        Where a neighbour's level is missing, its `latest` stands in.
        """
        state = np, np.where(np.isnan(rows.start), latest, rows.start), np.nan_to_num(rows.pace)
        columns = [
            rows.change - rows.steps * self.fixed(*state),
            *(rows.steps * x for x in self.terms(*state).values()),
        ]
        scaled = np.stack(np.broadcast_arrays(*columns), axis=-1) / np.sqrt(rows.size)[..., None]
        scaled = scaled.reshape(len(scaled), latest.size, len(columns))
        return scaled[..., 0], scaled[..., 1:]


@dataclass(frozen=True, kw_only=True, repr=False)
class Labour(LearningModel):
    """Participation rates by sex and age, from annual or less frequent rates or counts.

    `form` is "evolving", or the Bayesian counterpart of the first matrix model ("constant-rates") or of the second
    ("constant-transitions"). `matrix` chooses which of the three is the reference; by default the data decide.
    `suppressed_below` is the limit under which counts of the active were withheld; by default the table shows it.
    """

    form: Form = "evolving"
    matrix: Matrix | None = None
    suppressed_below: float | None = None

    name = "labour"
    learns = ("labour",)
    scored = ("participation_rate",)
    scenarios = retirement.SETTINGS
    forecast_type = LabourForecast

    def default_priors(self) -> dict[str, Prior]:
        learned = self.vintage["labour"]
        return {
            name: replace(parse_prior(learned[name]), about=about) for name, about in (self._effects | SCALES).items()
        }

    @property
    def _effects(self) -> dict[str, str]:
        return EFFECTS if self.form == "evolving" else {}

    def _transition(self, observed: xr.Dataset) -> Transition:
        sexes, ages = tuple(observed["sex"].values), WorkingAges.of(observed)
        return Transition(self.form, sexes, ages, learning.usual_levels(self.vintage["labour"]["usual"], sexes, ages))

    def _shocks(self, name: str, observed: xr.Dataset) -> Shocks:
        return Shocks.over(self.vintage["labour"][name], WorkingAges.of(observed), observed.sizes["sex"])

    def build(self, observed: xr.Dataset) -> "pm.Model":
        import pymc as pm

        record, transition = Record.of(observed), self._transition(observed)
        latest = to_level(record.latest()[0])
        with pm.Model() as model:
            given = {name: prior.variable(name) for name, prior in self.priors.items()}
            effects = pm.math.stack([given[name] for name in self._effects]) if self._effects else None
            changes, terms = transition.regression(record.changes(), latest)
            self._shocks("change", observed).observe("change", changes, terms, effects, given["shock"], given["noise"])
            departures, terms = transition.regression(record.departures(), latest)
            self._shocks("departure", observed).observe(
                "departure", departures, terms[..., :0], None, given["yearly_shock"], given["yearly_noise"]
            )
        return model

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        record, transition = Record.of(observed), self._transition(observed)
        changes, departures = self._shocks("change", observed), self._shocks("departure", observed)
        anchors = np.arange(record.years[-1], periods[-1] + STEP, STEP)
        latest, years_old = record.latest()
        sizes = np.where((anchors[1:] == anchors[1]) & (len(record.anchors) == 1), UNGUIDED, 1)[:, None, None]
        coords = {"time": periods, "sex": observed["sex"].values, "age": observed["age"].values}
        later = scenario and retirement.LaterRetirement.of(scenario, observed).as_if_younger(periods, transition.ages)

        def unfold(future: Future) -> Arrays:
            xp, given = future.xp, future.posterior
            start = future.each(to_level(latest))
            if years_old.any():
                unseen = changes.draw(future, "unseen", given["shock"], given["noise"], "origin")[:, 0]
                start = start + unseen * np.sqrt(years_old / STEP)
            errors = changes.draw(future, "change", given["shock"], given["noise"], "step") * np.sqrt(sizes)
            state = {"levels": start, "pace": future.each(record.pace(record.anchors[-1]))}
            effects = {name: given[name] for name in self._effects}
            path = future.scan(transition.step, state, effects, {"error": errors}, keep=["levels"])["levels"]

            strays = departures.draw(future, "departure", given["yearly_shock"], given["yearly_noise"], "time")
            levels = _along_time(xp.concatenate([start[:, None], path], axis=1), interpolation(anchors, periods))
            levels = levels + _along_time(strays, between_anchors(periods - anchors[0]).T)
            if scenario:
                levels = xp.maximum(levels, (levels[..., None, :] @ later)[..., 0, :])
            return {workforce.RATE: to_rate(levels, xp)}

        rates = Process(unfold, workforce.RATE_ALONE, coords | {"origin": anchors[:1], "step": anchors[1:]})
        return self._with_own_population(rates, observed, notes) if "population" in observed else rates

    def _with_own_population(self, rates: Process, observed: xr.Dataset, notes: Notes) -> Process:
        ageing, workers, years = Ageing.of(observed), workforce.Workforce.of(observed), rates.coords["time"]
        notes.add(AGED)
        if years[-1] - int(observed["time"][-1]) > MOST_YEARS_AGED:
            notes.add(LONG_AGED)

        def unfold(future: Future) -> Arrays:
            population = ageing.unfold(future, years, self.vintage["labour"]["ageing"])
            return workers.count(future.xp, rates.unfold(future)[workforce.RATE], workers.split(population))

        coords = {**rates.coords, "group": workers.groups, "population_step": ageing.steps(years)}
        return Process(unfold, workers.variables, coords)

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        """Each rate drawn anew, given the years that its change is taken from and the other rates of its own year."""
        record, transition = Record.of(observed), self._transition(observed)
        draws, latest = posterior.sizes["draw"], to_level(record.latest()[0])
        effects = np.reshape([posterior[name].values for name in self._effects], (-1, draws))
        again, log_density = np.full((2, draws, record.years.size, latest.size), np.nan)
        for name, rows, prefix in (("change", record.changes(), ""), ("departure", record.departures(), "yearly_")):
            law, scales = self._shocks(name, observed), [posterior[prefix + x].values for x in ("shock", "noise")]
            for year, size, values, terms in zip(
                rows.years, rows.size.flat, *transition.regression(rows, latest), strict=True
            ):
                at, errors = record.years.searchsorted(year), values - (terms @ effects).T
                centre, scale, freedom = law.each_given_the_rest(errors, *scales)
                seen = record.levels[at].ravel()
                centre, scale = seen + (centre - errors) * np.sqrt(size), scale * np.sqrt(size)
                again[:, at] = to_rate(centre + scale * rng.standard_t(freedom, scale.shape))
                log_density[:, at] = stats.t.logpdf(seen, freedom, centre, scale) + log_stretch(seen)
        coords = {"time": record.years, "sex": observed["sex"].values, "age": observed["age"].values}
        seen = xr.DataArray(record.rates, coords, attrs=workforce.RATE_ALONE[workforce.RATE].attrs)
        drawn = [(("draw", *seen.dims), x.reshape(draws, *seen.shape)) for x in (again, log_density)]
        return Replication(*(xr.Dataset({workforce.RATE: x}, coords) for x in (seen, *drawn)))

    @classmethod
    def learn(cls, panel: Panel, notes: Notes) -> Mapping[str, Mapping[str, Any]]:
        places = list(panel.each(learning.observed_of, notes).values())
        sexes, ages = learning.common_layout(places)
        usual = learning.usual_profile(places)
        transition = Transition("evolving", sexes, ages, learning.usual_levels(usual, sexes, ages))
        return {
            "labour": {"usual": usual} | learning.pooled_values(places, transition, list(EFFECTS), panel.until, notes)
        }

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return data.prepare_rates(table, self.suppressed_below, notes)

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        return data.review(observed, notes)

    def scored_variables(self, observed: xr.Dataset) -> tuple[str, ...]:
        return (*self.scored, "labour_force") if "population" in observed else self.scored

    def tested_years(self, observed: xr.Dataset) -> float:
        return 20

    def check_scenario(self, scenario: Mapping[str, Any]) -> None:
        super().check_scenario(scenario)
        retirement.check_settings(scenario)

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        people = observed["population"].values if "population" in observed else None
        return workforce.from_own_table(observed, observed["time"].values, observed[workforce.RATE].values, people)

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        matrix = self.matrix or (1 if self.form == "constant-rates" else None)
        return reference.project(observed, future, matrix, self.vintage["labour"]["ageing"], notes)

    def variants(self) -> dict[str, Model]:
        forms = ("evolving", "constant-transitions", "constant-rates")
        return {form: self.with_options(form=form) for form in forms if form != self.form}


def _along_time(paths: Array, weights: np.ndarray) -> Array:
    return (paths.swapaxes(1, -1) @ weights).swapaxes(1, -1)
