"""The fertility model: rates by age are the TFR, which follows `level`, spread over the ages by `pattern`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import crises
from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.panel import Panel
from bayesdemo.core.parts import joined
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Beta, Prior, bounded, centre_and_spread, parse_prior
from bayesdemo.core.process import Array, Arrays, Future, Process
from bayesdemo.core.reference import Reference
from bayesdemo.core.scenarios import Setting, scenario_paths
from bayesdemo.errors import InputError, Notes
from bayesdemo.fertility import level, outcomes, pattern, upsets
from bayesdemo.fertility.counts import COUNTLESS
from bayesdemo.fertility.data import read_fertility
from bayesdemo.fertility.filter import ages, table, totals
from bayesdemo.fertility.forecast import FertilityForecast
from bayesdemo.fertility.reference import lee

if TYPE_CHECKING:
    import pymc as pm

SETTINGS = {
    "tfr": Setting("children a woman", 0, 12),
    "tfr_shift": Setting("children a woman, added to every draw", -6, 6, neutral=0),
}
_ABOUT = {
    "level_noise": "size of a year's surprise in the TFR, as a share of it",
    "pace": "share by which the TFR falls in a year in the midst of the transition",
    "long_run": "the TFR toward which fertility is drawn once the transition is over",
    "age_noise": "size of the yearly trend in the share of births at age 30, as a part of that share",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Fertility(LearningModel):
    """Takes year, age, and fertility_rate or births with exposure or population; or just year and tfr.

    `window` is the number of latest years that are fitted. `detect_crises` leaves out sudden dips and booms, and a
    last year that looks incomplete. `suppressed_below` is the limit under which counts of births were withheld.
    """

    window: int = 50
    detect_crises: bool = True
    suppressed_below: float | None = None

    name = "fertility"
    learns = ("fertility",)
    scored = ("tfr", "fertility_rate", "mean_age_at_birth")
    scenarios = tuple(SETTINGS)
    forecast_type = FertilityForecast
    tune = 150

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window < 1:
            raise InputError(f"The window is a number of years, 1 or more, not {self.window}.")

    def default_priors(self) -> dict[str, Prior]:
        learned = self.vintage["fertility"]
        own = {name: replace(parse_prior(learned[name]), about=about) for name, about in _ABOUT.items()}
        return own | crises.PRIORS

    @classmethod
    def learn(cls, panel: Panel, notes: Notes) -> Mapping[str, Mapping[str, Any]]:
        from bayesdemo.fertility.learning import learn_from

        # The crises of other populations are part of how wrong a forecast can be.
        model = cls(detect_crises=False, window=40)
        places = panel.each(lambda rows: model._fitted(model.observe(rows)[1]), notes)
        return {"fertility": learn_from(list(places.values()), panel.until, notes)}

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return read_fertility(table, self.suppressed_below, notes)

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        return upsets.prepared(observed, self._typical(), self.priors["level_noise"], self.detect_crises, notes)

    def build(self, observed: xr.Dataset, prefix: str = "") -> "pm.Model":
        """Each step's TFR and mean age at birth, given the steps before it."""
        import pymc as pm

        with pm.Model.get_context(error_if_none=False) or pm.Model() as model:
            noise, pace, long_run = (self.priors[name].variable(prefix + name) for name in level.OWN)
            self._totals(observed).observe(f"{prefix}log_tfr", noise, pace, pm.math.log(long_run))
            if "age" in observed.dims:
                age_noise = self.priors["age_noise"].variable(f"{prefix}age_noise")
                self._ages(observed).observe(f"{prefix}mean_age", age_noise)
        return model

    def rates(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        """The underlying `tfr` and `fertility_rate` of the steps that start in `periods`, with no chance of counting.

        A scenario goes by the steps' ends. One that sets the TFR keeps the latest ages of mothers.
        """
        return self._rates(observed, periods, scenario, lag=0)

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        """What will be recorded: births are counted among as many women as there last were."""
        # Alone, a step goes by its first year, in a scenario too.
        rates = self._rates(observed, periods, scenario, lag=observed.attrs["step"])
        by_age, women = "age" in observed.dims, outcomes.latest_women(observed)
        counted = women.max() < COUNTLESS / 2 and "tfr" not in scenario

        def unfold(future: Future) -> Arrays:
            underlying = recorded = rates.unfold(future)["fertility_rate" if by_age else "tfr"]
            if counted:
                recorded = future.poisson("births", underlying * women, "time", *["age"] * by_age) / women
            return outcomes.of(future.xp, recorded, underlying, observed) if by_age else {"tfr": recorded}

        return Process(unfold, outcomes.VARIABLES if by_age else rates.variables, rates.coords)

    def _rates(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], lag: int) -> Process:
        last, data_step = int(observed["time"][-1]), observed.attrs["step"]
        step = int(periods[1] - periods[0]) if len(periods) > 1 else data_step
        # The first of these years stands for all that the data cover.
        years = np.arange(last + data_step - 1, max(periods[-1] + step, last + data_step + 1))
        covered = np.maximum(periods[:, None] + np.arange(step), years[0])
        mean_over_steps = (covered[..., None] == years).mean(axis=1).T
        between_middles = np.diff(np.maximum(periods + step / 2 - last - data_step / 2, 0), prepend=0)
        latest_tfr, latest_pattern = outcomes.latest(observed)
        assumed = scenario_paths(scenario, SETTINGS, int(periods[0]) - lag, periods + step - lag, {"tfr": latest_tfr})

        def unfold(future: Future) -> Arrays:
            tfr = future.each(assumed["tfr"]) if "tfr" in assumed else self._tfr(future, observed) @ mean_over_steps
            shifted = future.xp.maximum(tfr + assumed.get("tfr_shift", 0), 0)
            if "age" not in observed.dims:
                return {"tfr": shifted}
            shares = latest_pattern if "tfr" in assumed else self._pattern(future, observed, tfr, between_middles)
            return {"tfr": shifted, "fertility_rate": shifted[..., None] * shares}

        by_age = {"age": observed["age"].values} if "age" in observed.dims else {}
        variables = {name: outcomes.VARIABLES[name] for name in ("tfr", "fertility_rate")[: 1 + len(by_age)]}
        return Process(unfold, variables, {"time": periods, "year": years[1:], **by_age})

    def _tfr(self, future: Future, observed: xr.Dataset) -> Array:
        """Of (draw, year), beginning with that of the data's last step."""
        xp, drawn, learned = future.xp, future.posterior, self.vintage["fertility"]["level"]
        parameters = {**learned, **{name: drawn[name] for name in level.OWN}}
        start, first = {name: drawn[f"last_{name}"] for name in level.STATES}, drawn["last_mean_level"]
        shocks = {
            "surprise": future.student("surprise", learned["freedom"], "year"),
            "turn": future.normal("turn", "year"),
        }
        passing = 0
        if (in_crisis := observed.attrs["crisis_level"]) is not None:
            lasting, left = crises.split(in_crisis - first, drawn)
            start["level"], first = start["level"] + lasting, first + lasting + left

            def fade(xp: Any, state: Arrays, persistence: Array, now: Arrays) -> Arrays:
                return {"left": crises.fade(state["left"], persistence, 1, now["wave"])}

            waves = {"wave": future.normal("crisis_wave", "year")}
            passing = future.scan(fade, {"left": left}, drawn["crisis_persistence"], waves, keep=["left"])["left"]
        parameters["unsettled"] = level.unsettled(xp, start["level"])
        levels = future.scan(level.step, start, parameters, shocks, keep=["level"])["level"] + passing
        return xp.exp(xp.concatenate([first[:, None], levels], axis=1))

    def _pattern(self, future: Future, observed: xr.Dataset, tfr: Array, years: np.ndarray) -> Array:
        """The rates of (draw, time, age) that add up to one child."""
        learned, mothers = self.vintage["fertility"]["pattern"], pattern.Mothers.of(observed)
        alike = np.linalg.cholesky(mothers.covariance(learned)).T
        shocks = {name: future.normal(f"age_{name}", "time", "age") @ alike for name in ("turn", "wander")}
        start = {name: future.posterior[f"last_{name}"] for name in pattern.STATES}
        parameters = {**learned, "age_noise": future.posterior["age_noise"]}
        paths = future.scan(mothers.step, start, parameters, {**shocks, "tfr": tfr, "years": years}, keep=["pattern"])
        return mothers.rates(future.xp, paths["pattern"] + mothers.broadening(future.xp, tfr))

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        ends = self._totals(observed).states(rng, *_terms(posterior))
        states = {f"last_{name}": xr.Variable("draw", end) for name, end in zip(totals.STATES, ends.T, strict=True)}
        if observed.attrs["crisis_level"] is not None:
            for name in crises.PRIORS:
                prior = cast(Beta, self.priors[name])
                states[name] = xr.Variable("draw", rng.beta(prior.alpha, prior.beta, len(ends)))
        if "age" not in observed.dims:
            return xr.Dataset(states)
        ends = self._ages(observed).states(rng, posterior["age_noise"].values[:, None])
        for name, end in zip(pattern.STATES, np.split(ends, 2, axis=1), strict=True):
            states[f"last_{name}"] = xr.Variable(("draw", "age"), end)
        return xr.Dataset(states, {"age": observed["age"].values})

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        times = self._fitted(observed)["time"].values

        def labelled(name: str, long_name: str) -> xr.DataArray:
            return xr.DataArray(np.nan, {"time": times}, ["time"], name, {"long_name": long_name})

        parts = [self._totals(observed).replicate(labelled("log_tfr", "total fertility"), rng, *_terms(posterior))]
        if "age" in observed.dims:
            noise = posterior["age_noise"].values[:, None]
            parts.append(self._ages(observed).replicate(labelled("mean_age", "mean age at birth"), rng, noise))
        return joined(parts)

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        return outcomes.history(observed)

    def scored_variables(self, observed: xr.Dataset) -> tuple[str, ...]:
        return self.scored if "age" in observed.dims else ("tfr",)

    def tested_years(self, observed: xr.Dataset) -> float:
        return 20

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        return lee(observed, future)

    def _fitted(self, observed: xr.Dataset) -> xr.Dataset:
        """The window ends with the last TFR that is known."""
        years = observed["time"].values
        return observed.isel(time=years > years[observed["log_tfr"].notnull().values][-1] - self.window)

    def _typical(self) -> dict[str, float]:
        """The level's learned values, and the middle of each prior."""
        priors = {name: self.priors[name] for name in level.OWN}
        middles = {name: bounded(prior, centre_and_spread(prior)[0]) for name, prior in priors.items()}
        return {**self.vintage["fertility"]["level"], **middles}

    def _totals(self, observed: xr.Dataset) -> table.Table:
        return table.of_totals(totals.Record.of(self._fitted(observed)), self._typical(), self.priors["level_noise"])

    def _ages(self, observed: xr.Dataset) -> table.Table:
        record = ages.Record.of(self._fitted(observed))
        return table.of_ages(record, self.vintage["fertility"]["pattern"], self.priors["age_noise"])


def _terms(posterior: xr.Dataset) -> tuple[np.ndarray, ...]:
    noise, pace, long_run = (posterior[name].values[:, None] for name in level.OWN)
    return noise, pace, np.log(long_run)
