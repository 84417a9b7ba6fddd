"""Forecasts of mortality by sex and age. models/mortality.md gives the mathematics."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import crises
from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.model import Data, Model, Periods
from bayesdemo.core.panel import Panel
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Prior, centre_and_spread, parse_prior
from bayesdemo.core.process import Array, Arrays, Future, Process
from bayesdemo.core.reference import Reference
from bayesdemo.demography.periods import Period
from bayesdemo.errors import InputError, Notes
from bayesdemo.mortality import flaws, learning, lee_carter, outcomes, outlook, reference
from bayesdemo.mortality.data import FEWEST_PERIODS, check_deaths, check_enough_alone, counts_from, in_window
from bayesdemo.mortality.filter import series
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.contrasts import Contrasts
from bayesdemo.mortality.filter.states import States
from bayesdemo.mortality.forecast import MortalityForecast
from bayesdemo.mortality.surface import UNSETTLED, Surface

if TYPE_CHECKING:
    import pymc as pm

#: Each is the standard deviation of a log rate, so 0.01 is 1%. Their priors are learned.
SCALES = {
    "level_common": "a year's lasting change in log mortality, shared by all ages",
    "level_age": "a year's lasting change in log mortality, shared by nearby ages",
    "level_sex": "a year's change in half the log ratio of male to female mortality",
    "drift_common": "how far the yearly improvement at all ages strays from the usual",
    "drift_age": "how far the yearly improvement at nearby ages strays from the usual",
    "drift_sex": "half the difference between the sexes' yearly improvements",
    "shock_common": "a passing rise or fall in log mortality at all ages, as from flu",
    "shock_age": "a passing rise or fall in log mortality, shared by nearby ages",
    "shock_sex": "a passing change in half the log ratio of male to female mortality",
    "cohort_smooth": "the log excess mortality of neighbouring birth cohorts",
    "cohort_single": "the log excess mortality of a single birth cohort",
    "overdispersion": "noise in one cell's log rate, beyond the chance of its count",
}
#: A population keeps its own lasting scales for so many years, and then loses half of the difference in as many again.
OWN_YEARS = 20


def step(xp: Any, state: Arrays, surface: Surface, shocks: Arrays) -> Arrays:
    """One step of the evolving form. `shocks` are normal, each with the standard deviation of the scale of its name."""
    years, patterns, cohorts = surface.years, surface.patterns, surface.cohorts
    stage, after = surface.stage(xp, state["level"]), {}

    def mean_pace(kind: str) -> Array:
        """A population's own pace of change carries on, and slowly gives way to the usual."""
        before, kept = state[f"pace_{kind}"], surface.kept(f"drift_{kind}")
        after[f"pace_{kind}"] = kept * before + (1 - kept**2) ** 0.5 * shocks[f"drift_{kind}"]
        return (before + after[f"pace_{kind}"]) / 2

    usual = stage @ surface.usual_improvement
    own = mean_pace("common") @ patterns["drift_common"] + mean_pace("age") @ patterns["drift_age"]
    improvement = outlook.steered((usual - own)[:, None], surface, shocks)
    # Where mortality is still high, the future has brought setbacks and leaps of which the record gave no sign.
    common = shocks["level_common"] + (stage @ UNSETTLED * shocks["unrest"])[:, None]
    change = common @ patterns["level_common"] + shocks["level_age"] @ patterns["level_age"]
    after["level"] = state["level"] + years**0.5 * change[:, None] - years * improvement

    renewed = sum(shocks[name] @ root for name, root in cohorts.renewal.items())
    after["cohort_effect"] = state["cohort_effect"] @ cohorts.ageing + renewed

    passing = (shocks["shock_common"] @ patterns["shock_common"] + shocks["shock_age"] @ patterns["shock_age"])[:, None]
    if "sex_gap" in state:
        change = years * mean_pace("sex") + years**0.5 * shocks["level_sex"]
        after["sex_gap"] = surface.kept("sex_gap") * state["sex_gap"] + change
        passing = passing + surface.signs * (shocks["shock_sex"] @ patterns["shock_sex"])[:, None]
    return after | {"log_rate": trend(xp, after, surface) + passing / years**0.5 + shocks["overdispersion"]}


def trend(xp: Any, state: Arrays, surface: Surface) -> Array:
    """The log rates of (draw, sex, age) before the passing shocks of one period."""
    log_rates = state["level"] + (state["cohort_effect"] @ surface.cohorts.shown)[:, None]
    if "sex_gap" not in state:
        return log_rates
    gap = surface.stage(xp, state["level"]) @ surface.usual_gap + state["sex_gap"] @ surface.patterns["level_sex"]
    return log_rates + surface.signs * gap[:, None]


def paths(
    surface: Surface, typical: Mapping[str, float], future: Future, time: str, steering: Arrays
) -> tuple[Array, Array]:
    """The log rates at the jump-off and at every later step."""
    posterior, learned, shocks = future.posterior, surface.learned, {}
    for name, dims in surface.shocks.items():
        shock, scale = future.normal(f"future_{name}", time, *dims), posterior[name][:, None]
        if name.startswith(("level", "drift")):
            # A population does not stay for ever as turbulent, or as calm, as its record was.
            ahead = surface.years * future.xp.arange(1.0, shock.shape[1] + 1)
            own = 0.5 ** future.xp.maximum(ahead / OWN_YEARS - 1, 0)
            scale = scale**own * typical[name] ** (1 - own)
        shocks[name] = scale[:, :, *[None] * len(dims)] * shock
    unrest = learned["unrest"] * future.xp.exp(learned["unrest_spread"] * future.normal("future_unrest_size"))
    shocks["unrest"] = unrest[:, None] * future.normal("future_unrest", time)
    start = {name: posterior[name] for name in surface.states}
    log_rates = future.scan(step, start, surface, {**shocks, **steering}, keep=["log_rate"])["log_rate"]
    return trend(future.xp, start, surface), log_rates


@dataclass(frozen=True, kw_only=True, repr=False)
class Mortality(LearningModel):
    """Death rates and life expectancy, from deaths and exposures or from rates alone.

    `form` is "evolving", in which the pace and age pattern of improvement can change, or "lee-carter".
    `window` is the number of latest periods that are fitted; older ones say little of today's trends.
    `detect_crises` sets apart years whose mortality stands far above that of the others, or too far below to be true.
    `suppressed_below` is the limit under which counts marked as suppressed were withheld; by default it is inferred.
    """

    form: Literal["evolving", "lee-carter"] = "evolving"
    window: int = 50
    detect_crises: bool = True
    suppressed_below: int | None = None

    name = "mortality"
    learns = ("mortality",)
    scored = ("life_expectancy", "death_rate")
    scenarios = tuple(outlook.SETTINGS)
    forecast_type = MortalityForecast
    without_horizon = "mortality-curve"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window < FEWEST_PERIODS:
            raise InputError(f"The window must be at least {FEWEST_PERIODS} periods, not {self.window}.")

    def default_priors(self) -> dict[str, Prior]:
        return {**(self._learned_priors if self.form == "evolving" else lee_carter.PRIORS), **crises.PRIORS}

    def variants(self) -> dict[str, Model]:
        other = "lee-carter" if self.form == "evolving" else "evolving"
        return {other: self.with_options(form=other)}

    def tested_years(self, observed: xr.Dataset) -> float:
        return 30

    def observe(
        self, data: Data, *, until: Period | None = None, exclude: Periods = ()
    ) -> tuple[pd.DataFrame, xr.Dataset, Notes]:
        table, observed, notes = super().observe(data, until=until, exclude=exclude)
        check_enough_alone(observed, notes)
        return table, observed, notes

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return counts_from(table, notes, window=self.window, suppressed_below=self.suppressed_below)

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        observed = flaws.mended(observed, notes, search=self.detect_crises)
        check_deaths(observed)
        surface = self._surface(observed)
        counts = Approximation.first(observed, surface)
        if self.detect_crises:
            counts = replace(counts, crisis=series.find_crises(surface, counts, self._typical))
            known = ~np.isnan(counts.exposure).all(axis=(1, 2))
            times, found = in_window(observed)["time"].values[known], np.flatnonzero(counts.crisis[known])
            crises.report("Mortality was far above its trend", times, found, notes, switch="detect_crises=false")
        return States(surface, step, trend).refined(counts, self._typical).added_to(observed)

    def build(self, observed: xr.Dataset, prefix: str = "") -> "pm.Model":
        """The scales alone, with the states integrated out. With a `prefix`, they join the model being built."""
        import pymc as pm

        surface, counts = self._surface(observed), Approximation.of(observed)
        with pm.modelcontext(None) if prefix else pm.Model() as model:
            if self.form == "lee-carter":
                lee_carter.Design(counts, surface).build(self.priors, prefix)
                return model
            scales = pm.math.stack([self.priors[name].variable(prefix + name) for name in surface.shocks])
            if counts.seen.any(axis=(1, 2)).sum() > 1:
                contrasts = Contrasts(surface, counts, self._typical)
                per_scale = np.array([contrasts.per_scale(surface, name) for name in surface.shocks])
                variance = scales**2 @ pm.Data(f"{prefix}per_scale", per_scale)
                variance += pm.Data(f"{prefix}count_noise", contrasts.noise)
                shape = pm.Data(f"{prefix}half_counts", contrasts.counts / 2)
                seen = pm.Data(f"{prefix}mean_squares", contrasts.mean_squares)
                pm.Gamma(f"{prefix}mean_square", shape, shape / variance, observed=seen)
        return model

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        surface, counts = self._surface(observed), Approximation.of(observed)
        if self.form == "lee-carter":
            states = lee_carter.Design(counts, surface).last(posterior, rng)
        else:
            states = States(surface, step, trend).last(counts, posterior, rng)
        now = states["level"] if self.form == "lee-carter" else trend(np, states, surface)
        states = outlook.with_crisis(states, now, counts, surface, self.priors, rng)
        dims = {name: surface.states.get(name, ("sex", "age")[: values.ndim - 1]) for name, values in states.items()}
        variables = {name: (("draw", *dims[name]), values.astype(np.float32)) for name, values in states.items()}
        return xr.Dataset(variables, {dim: surface.coords[dim] for each in dims.values() for dim in each})

    def rates(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        """The force of mortality, as a mean over each of the evenly spaced periods that start in these years."""
        alone = observed.sizes["time"] == 1 and len(periods) > 1
        surface = self._surface(observed, int(periods[1] - periods[0]) if alone else None)
        of_form = (
            partial(paths, surface, self._typical) if self.form == "evolving" else partial(lee_carter.paths, surface)
        )
        return outlook.rates(observed, surface, of_form, np.asarray(periods), scenario)

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        return outcomes.as_recorded(self.rates(observed, periods, scenario, notes), observed)

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        surface, counts = self._surface(observed), Approximation.of(observed)
        if self.form == "lee-carter":
            moments = partial(lee_carter.Design(counts, surface).moments, posterior)
        else:
            moments = partial(series.evolving_moments, surface, counts, posterior)
        return series.replication(in_window(observed), counts, moments, posterior.sizes["draw"], rng)

    def _residuals(self, observed: xr.Dataset) -> xr.DataArray:
        """Each cell's distance from the fitted surface, in standard deviations of its count and its own noise."""
        counts = Approximation.of(observed)
        fitted, noise = counts.fitted, 0.0
        if self.form == "lee-carter":
            fitted, noise = lee_carter.Design(counts, self._surface(observed)).best_fit
        residuals = (counts.log_rates - fitted) / np.sqrt(counts.variances + noise)
        return in_window(observed)["deaths"].copy(data=np.where(counts.seen, residuals, np.nan))

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        return outcomes.history(observed)

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        return reference.project(observed, future, notes)

    @classmethod
    def learn(cls, panel: Panel, notes: Notes) -> dict[str, dict[str, Any]]:
        return {"mortality": learning.learn(panel, notes, window=cls.window)}

    def _surface(self, observed: xr.Dataset, years: int | None = None) -> Surface:
        return Surface.of(observed, self.vintage["mortality"], years)

    @property
    def _learned_priors(self) -> dict[str, Prior]:
        learned = self.vintage["mortality"]["priors"]
        return {name: replace(parse_prior(learned[name]), about=about) for name, about in SCALES.items()}

    @property
    def _typical(self) -> dict[str, float]:
        """The middles of the priors, at which crises are sought and counts are approximated, for either form."""
        asked = {lee_carter.COUNTERPARTS.get(name, name): prior for name, prior in self.changed_priors.items()}
        return {
            name: float(np.exp(centre_and_spread(asked.get(name, prior))[0]))
            for name, prior in self._learned_priors.items()
        }
