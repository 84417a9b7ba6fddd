"""One series as trend + season + cycle + noise, all of which change with time, and now and then a crisis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import crises
from bayesdemo.core.chosen_priors import Former
from bayesdemo.core.learned import Lesson, Vintage
from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.model import Model
from bayesdemo.core.panel import Panel
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import LogNormal, Normal, Prior, parse_prior
from bayesdemo.core.process import Arrays, Future, Process, Variable
from bayesdemo.core.progress import announce
from bayesdemo.core.reference import Reference
from bayesdemo.decomposition import breaks, data, fixed, learning, names, reference, turbulence
from bayesdemo.decomposition.filter import states
from bayesdemo.decomposition.filter.kalman import MOVING, Dynamics
from bayesdemo.decomposition.filter.mode import Search, stacked
from bayesdemo.decomposition.forecast import DecompositionForecast
from bayesdemo.decomposition.series import Series
from bayesdemo.errors import InputError, Notes

if TYPE_CHECKING:
    import pymc as pm

#: Before any learning. The flow is the series itself or, for a stock, its change; sizes are in usual surprises.
PRIORS: dict[str, Prior] = {
    "noise_size": LogNormal(0.8, 0.8, about="sd of the passing part of the flow, in usual surprises"),
    "shock": LogNormal(1, 0.6, about="sd of the noise that lingers, over that of the noise that lasts one period"),
    "shock_half_life": LogNormal(1, 0.6, about="periods in which such a shock, or a crisis's wave, halves"),
    "drift": LogNormal(0.5, 1, about="sd of the lasting change in the flow over a year, in usual surprises"),
    "growth_drift": LogNormal(0.4, 1, about="sd of a year's change in a count's yearly growth, in usual surprises"),
    "growth_half_life": LogNormal(2, 1, about="years in which the growth of a count or a rate is expected to halve"),
    "stock_growth_half_life": LogNormal(8, 1.2, about="years in which the growth of a stock is expected to halve"),
    "measurement_error": LogNormal(0.1, 1, about="sd of the error in one value of a stock, in usual surprises"),
    "season_size": LogNormal(1.5, 1, about="sd of the season's first Fourier coefficients, in usual surprises"),
    "season_drift": LogNormal(0.1, 1, about="sd of a year's change in those coefficients, in usual surprises"),
    "noise_january": Normal(0, 0.4, about="log of the factor by which the noise is larger at the year's start"),
    "noise_april": Normal(0, 0.4, about="log of the factor by which the noise is larger a quarter later"),
    "working_day": Normal(0, 0.5, about="percent added to a monthly count by a weekday in place of a weekend day"),
    "cycle_size": LogNormal(0.1, 1, about="sd of the cycle in the flow, in usual surprises"),
    "cycle_years": LogNormal(5, 0.4, about="length of the cycle in years, beyond the least of two periods"),
    "crisis_share": LogNormal(
        0.2, 0.7, about="the excess that a crisis's wave leaves behind it, as a share of the wave"
    ),
    **crises.PRIORS,
    "future_volatility": LogNormal(1, 0.25, about="size of all future disturbances, as a multiple of past ones"),
    "future_drift": LogNormal(1.2, 0.6, about="further multiple for future changes in the trend's growth"),
}
#: The future may be calmer or rougher than the past. The data cannot say which, so these keep their priors.
MULTIPLIERS = ("future_volatility", "future_drift")


def dynamics(xp: Any, series: Series, parameters: Mapping[Any, Any]) -> Dynamics:
    """From the parameters, which speak of years, to one period. A term that the series lacks is zero."""
    p, years = dict.fromkeys(PRIORS, 0.0) | series.own(parameters), 1 / series.seasons
    # The data fix the size of the flow's noise far better than its split, so those are the parameters.
    once, walk = p["noise_size"] / xp.sqrt(1 + p["shock"] ** 2), years**0.5
    shock_kept, period = 0.5 ** (1 / p["shock_half_life"]), 2 + p["cycle_years"] / years
    # Left alone, a cycle's swing halves in one of its own periods.
    cycle_kept, cycle_size = 0.5 ** (1 / period), p["cycle_size"] / (years if series.stock else 1)
    return Dynamics(
        # A stock is the running sum of a flow, so what moves a count moves a stock's change: one state further in.
        value_sd=p["measurement_error"] if series.stock else once,
        level_sd=once if series.stock else p["drift"] * walk,
        slope_sd=p["drift"] * walk if series.stock else p["growth_drift"] * years * walk * series.beyond_chance,
        slope_kept=0.5 ** (years / p["stock_growth_half_life" if series.stock else "growth_half_life"]),
        shock_kept=shock_kept,
        first_shock_sd=once * p["shock"],
        shock_sd=once * p["shock"] * xp.sqrt(1 - shock_kept**2),
        cycle_cosine=cycle_kept * xp.cos(2 * np.pi / period),
        cycle_sine=cycle_kept * xp.sin(2 * np.pi / period),
        first_cycle_sd=cycle_size,
        cycle_sd=cycle_size * xp.sqrt(1 - cycle_kept**2),
        first_season_sd=p["season_size"],
        season_sd=p["season_drift"],
        lasting=p["crisis_share"] * p["crisis_lasting"],
        lingering=p["crisis_share"] * (1 - p["crisis_lasting"]),
        crisis_kept=p["crisis_persistence"] ** years,
        noise_january=p["noise_january"],
        noise_april=p["noise_april"],
        working_day=p["working_day"],
    )


def step(xp: Any, state: Arrays, parameters: tuple[Dynamics, bool], shocks: Arrays) -> Arrays:
    """One period on the working scale. A wave and a step come at full size, and other shocks at an sd of 1."""
    by, stock = parameters
    swing = xp.exp(by.noise_january * shocks["january"] + by.noise_april * shocks["april"])
    flow_swing, value_swing = (swing, 1.0) if stock else (1.0, swing)
    level = state["level"] + state["slope"] + by.level_sd * flow_swing * shocks["level"] + shocks["step"]
    slope = by.slope_kept * state["slope"] + by.slope_sd * shocks["slope"]
    if stock:
        level, slope = level + state["shock"] + state["crisis"], slope + by.lasting * shocks["wave"]
    else:
        level = level + by.lasting * shocks["wave"]
    shock = by.shock_kept * state["shock"] + by.shock_sd * flow_swing * shocks["shock"] + shocks["wave"]
    crisis = by.crisis_kept * state["crisis"] + by.lingering * shocks["wave"]
    cycle = by.cycle_cosine * state["cycle"] + by.cycle_sine * state["cycle_ahead"] + by.cycle_sd * shocks["cycle"]
    ahead = (
        by.cycle_cosine * state["cycle_ahead"] - by.cycle_sine * state["cycle"] + by.cycle_sd * shocks["cycle_ahead"]
    )
    season = state["season"] + (by.season_sd * shocks["mid_year"])[:, None] * shocks["season"]

    seasonal = (season * shocks["now"]).sum(axis=1) + by.working_day * shocks["working_days"]
    error = xp.sqrt((by.value_sd * value_swing) ** 2 + shocks["doubt"]) * shocks["value"]
    return dict(zip(MOVING, (level, slope, shock, crisis, cycle, ahead), strict=True)) | {
        "season": season,
        "trend": level + shock + crisis if stock else level,
        "seasonal": seasonal,
        "value": level + seasonal + cycle + shock + crisis + error,
    }


def unfold(future: Future, series: Series, law: Mapping[str, float], horizon: int) -> Arrays:
    """The future on the working scale: first how turbulent it is, then the step."""
    posterior = future.posterior
    chances = {"onset": future.uniform("onset", "time")}
    chances |= {name: future.normal(name, "time") for name in ("onset_size", "wandering")}
    turbulent = future.scan(
        turbulence.step, {"turbulence": posterior["last_turbulence"]}, law, chances, keep=["turbulence"]
    )

    rougher = posterior["future_volatility"][:, None]
    shocks = {name: rougher * future.normal(f"{name}_change", "time") for name in states.DISTURBED}
    shocks["slope"] = shocks["slope"] * posterior["future_drift"][:, None]
    changes = future.normal("season_change", "time", "harmonic") if series.seasons > 1 else np.zeros((1, horizon, 0))
    shocks["season"] = rougher[..., None] * (changes @ series.harmonics.T)
    shocks["wave"] = turbulent["turbulence"] * future.normal("wave", "time")
    shocks |= states.calendar(series.ahead(horizon)) | {"step": np.zeros(horizon)}
    start = {name: posterior[f"last_{name}"] for name in (*MOVING, "season")}
    by = dynamics(future.xp, series, posterior)
    return future.scan(step, start, (by, series.stock), shocks, keep=["value", "trend", "seasonal", "cycle"])


@dataclass(frozen=True, kw_only=True, repr=False)
class Decomposition(LearningModel):
    """A monthly, quarterly or annual series as trend + season + cycle + noise.

    form: "evolving" lets the components change with time; "fixed" is the paper's one formula for all time.
    kind: a "stock" such as a population, a "count" of events, or a "rate"; by default told from the name or values.
    scale: where the evolving form's components add; by default "log", or "sqrt" near zero, "linear" below it, and
        "logit" under a ceiling.
    ceiling: the most that the series can be; by default 100 for a percentage, 1 for a share, and otherwise none.
    cycle: whether to include a cycle longer than a year.
    steps: the first period at each new level, as after a census or a border change.
    find_breaks: whether to look for outliers, crises and further steps. To mark an outlier, exclude its period.
    suppressed_below: the number that suppressed counts lie below; by default told from the file.
    window: the most values that the evolving form is fitted to, counted back from the last.
    degree: of the polynomial trend in the fixed form and the reference; by default chosen as in the paper.
    """

    form: Literal["evolving", "fixed"] = "evolving"
    kind: data.Kind | None = None
    scale: data.Scale | None = None
    ceiling: float | None = None
    cycle: bool = True
    steps: tuple[int | str, ...] = ()
    find_breaks: bool = True
    suppressed_below: float | None = None
    window: int = 240
    degree: Literal[1, 2, 3, 4] | None = None

    name = "decomposition"
    learns = (name,)
    forecast_type = DecompositionForecast
    forecast_draws = 2000
    adaptation = "low_rank"
    target_accept = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window < data.FEW:
            raise InputError(f"The option window counts values, and must be at least {data.FEW}, not {self.window}.")
        if self.ceiling is not None and not 0 < self.ceiling < np.inf:
            raise InputError(f"The option ceiling must be a number above zero, such as 100, not {self.ceiling}.")

    def default_priors(self) -> dict[str, Prior]:
        return dict(fixed.PRIORS) if self.form == "fixed" else self._evolving_priors()

    def former_priors(self) -> dict[str, Former]:
        released = (fixed.PRIORS if self.form == "fixed" else PRIORS)["noise_size"]
        return {"noise": Former(released, ("noise_size",), convert=lambda given, _: given)}

    def _evolving_priors(self) -> dict[str, Prior]:
        texts = self._learned.get("priors", {})
        return PRIORS | {name: replace(parse_prior(text), about=PRIORS[name].about) for name, text in texts.items()}

    @property
    def _learned(self) -> Mapping[str, Any]:
        """The priors and the law of crises of the series' family: monthly counts, until the model has met its data."""
        values = self.vintage[self.name]
        return values["families"].get(values.get("family", data.FAMILIES[0]), {})

    def _dated(self, table: pd.DataFrame) -> Self:
        vintage, family = super()._dated(table).vintage, data.family_of(table, self.kind)
        lesson = replace(vintage.lessons[self.name], values={**vintage[self.name], "family": family})
        return self.with_options(learned=replace(vintage, lessons={self.name: lesson}))

    @classmethod
    def learn(cls, panel: Panel, notes: Notes) -> dict[str, dict[str, Any]]:
        def learner(values: Mapping[str, Any]) -> "Decomposition":
            lesson = Lesson(panel.until, 0, {"families": dict.fromkeys(data.FAMILIES, values)})
            return cls(learned=Vintage({cls.name: lesson}).settled(), window=learning.WINDOW)

        return {cls.name: {"families": learning.learn(learner, panel, notes)}}

    # The data.

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return data.read_series(table, self.suppressed_below, notes)

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        observed = data.classify(
            data.mark_steps(observed, self.steps, notes), self.kind, self.scale, self.ceiling, notes
        )
        announce("Looking for outliers, steps and crises (compiling, the first time on a machine)")
        inquiry = self._inquiry(observed)
        if len(inquiry.series) < observed.sizes["time"]:
            notes.add(
                f"The Bayesian model was fitted to the last {self.window} values, from "
                f"{observed['time'].values[-len(inquiry.series)]}, as older ones say little of today's changes. "
                f"To fit all, set --option window={observed.sizes['time']}."
            )
        observed = breaks.marked(observed, inquiry.series, inquiry.best_account(), notes)
        if self.form == "evolving":
            notes.add(inquiry.series.scale.describe())
            for name in sorted(self.changed_priors.keys() - {*inquiry.series.parameters, *MULTIPLIERS}):
                notes.warn(f"The prior for {name} has no effect: this series, with these options, has no such term.")
        return observed

    def _fitted(self, observed: xr.Dataset) -> xr.Dataset:
        return observed if self.form == "fixed" else data.latest(observed, self.window)

    def _series(self, observed: xr.Dataset) -> Series:
        return Series.of(self._fitted(observed), cycle=self.cycle)

    def _law(self, series: Series) -> dict[str, float]:
        law = turbulence.per_period(turbulence.UNLEARNED | self._learned.get("crises", {}), series.seasons)
        return law | {"onset_size": law["onset_size"] * series.beyond_chance}

    def _inquiry(self, observed: xr.Dataset) -> breaks.Inquiry:
        series, priors = self._series(observed), self._evolving_priors() if self.form == "fixed" else self.priors
        moves = turbulence.transition(self._law(series)) if self.find_breaks else None
        search = Search(series.own(priors), partial(dynamics, np, series))
        return breaks.Inquiry(series, search, moves, breaks.limits_of(self._fitted(observed), series))

    def _fixed(self, observed: xr.Dataset) -> fixed.Fixed:
        return fixed.Fixed.of(observed, self.degree, cycle=self.cycle)

    # The past.

    def build(self, observed: xr.Dataset) -> "pm.Model":
        if self.form == "fixed":
            return self._fixed(observed).build(self.priors)
        import pymc as pm
        import pytensor.tensor as pt

        from bayesdemo.decomposition.filter import likelihood

        series = self._series(observed)
        with pm.Model() as model:
            series = replace(series, beyond_chance=pm.Data("beyond_chance", series.beyond_chance))
            parameters = likelihood.parameters(series.own(self.priors))
            likelihood.observe("standardised", step, dynamics(pt, series, parameters), series.sample)
        return model

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        if self.form == "fixed":
            return xr.Dataset()
        from bayesdemo.decomposition.filter import likelihood

        series, count = self._series(observed), posterior.sizes["draw"]
        last = states.last_states(series, _dynamics_by_draw(series, posterior), rng)
        last["turbulence"] = rng.choice(turbulence.SIZES, count, p=observed.attrs["turbulence"])
        drawn = {f"last_{name}": values for name, values in last.items()}
        drawn |= likelihood.prior_draws({name: self.priors[name] for name in MULTIPLIERS}, count, rng)
        variables = {name: (("draw", "time_of_year")[: values.ndim], values) for name, values in drawn.items()}
        return xr.Dataset(variables, {"time_of_year": np.arange(1, series.seasons + 1)})

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        """Both forms give the same points, every usable value in the window, so that ArviZ can compare them."""
        points = data.latest(observed, self.window)
        if self.form == "fixed":
            drawn = self._fixed(observed).predictions(posterior, rng)
        else:
            series, values = self._series(observed), data.usable(points)
            again, log_density = states.predictions(series, _dynamics_by_draw(series, posterior), rng)
            scale = series.scale
            drawn = scale.as_recorded(np, again, scale.lengths(0, len(series))), log_density + scale.log_slope(values)
        name, attrs = (
            names.storable(observed.attrs["variable"]),
            {"long_name": observed.attrs["variable"].replace("_", " ")},
        )

        def dataset(values: np.ndarray) -> xr.Dataset:
            dims = ("draw", "time")[-values.ndim :]
            return xr.Dataset(
                {name: (dims, values[..., -points.sizes["time"] :], attrs)}, {"time": points["time"].values}
            )

        return Replication(*map(dataset, (data.usable(points), *drawn)))

    def _smooth(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The fitted periods, laid out as the forecast is."""
        if self.form == "fixed":
            parts = self._fixed(observed).components(np, posterior["coefficients"].values, 0, observed.sizes["time"])
        else:
            series = self._series(observed)
            past = states.past(series.sample, step, _dynamics_by_draw(series, posterior), rng, given_data=True)
            parts = series.scale.components(np, past, series.scale.lengths(0, len(series)))
        observed = self._fitted(observed)
        results = names.results(observed, np.broadcast_to(observed["value"].values, parts[0].shape), parts)
        variables = {name: (("draw", "time"), values, _units(observed)) for name, values in results.items()}
        return xr.Dataset(variables, {"time": observed["time"].values})

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        values = observed["value"].drop_attrs().assign_attrs(_units(observed))
        return values.to_dataset(name=observed.attrs["variable"])

    # The future.

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        horizon, series = len(periods), self._series(observed)
        scale, lengths = series.scale, series.scale.lengths(len(series), horizon)

        def evolving(future: Future) -> Arrays:
            paths = unfold(future, series, self._law(series), horizon)
            values = scale.as_recorded(future.xp, paths["value"], lengths)
            return names.results(observed, values, scale.components(future.xp, paths, lengths))

        def one_formula(future: Future) -> Arrays:
            return names.results(observed, *self._fixed(observed).unfold(future, horizon))

        if self.form == "fixed":
            notes.add(
                "The fixed form assumes that one formula holds for ever, so its intervals are usually too narrow."
            )
        variable = Variable(attrs=_units(observed))
        variables = dict.fromkeys((observed.attrs["variable"], *data.COMPONENTS), variable)
        coords = {"time": periods}
        return Process(one_formula if self.form == "fixed" else evolving, variables, coords | series.coords)

    def _predictive_model(
        self, observed: xr.Dataset, posterior: xr.Dataset, future: np.ndarray, scenario: Mapping[str, Any], notes: Notes
    ) -> "pm.Model":
        renamed = observed.assign_attrs(variable=names.for_pymc(observed.attrs["variable"], posterior, notes))
        return super()._predictive_model(renamed, posterior, future, scenario, notes)

    def tested_years(self, observed: xr.Dataset) -> float:
        return 2.5 if data.seasons_of(observed) > 1 else 10

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        return reference.project(observed, future, self.degree, notes, cycle=self.cycle)

    def variants(self) -> dict[str, Model]:
        other = replace(self, form="fixed" if self.form == "evolving" else "evolving", priors={})
        return {f"{other.form} form": other}

    def scored_variables(self, observed: xr.Dataset) -> tuple[str, ...]:
        return (observed.attrs["variable"],)

    # The sampler.

    @property
    def compile_mode(self) -> Literal["numba", "python"]:
        # The fixed form has as many coefficients as the data choose, so one compilation would seldom serve twice.
        return "python" if self.form == "fixed" else "numba"

    @property
    def draws(self) -> int:
        # Of the fixed form's two dozen coefficients, one or another would miss the R-hat bar by chance with fewer.
        return 800 if self.form == "fixed" else 400

    @property
    def tune(self) -> int:
        # A smooth stock pins the fixed form's coefficients so closely that the chains take long to find them.
        return 350 if self.form == "fixed" else 100


def _dynamics_by_draw(series: Series, posterior: xr.Dataset) -> np.ndarray:
    return stacked(dynamics(np, series, {name: posterior[name].values for name in series.parameters}))


def _units(observed: xr.Dataset) -> dict[str, str]:
    return {"units": observed.attrs["units"]}
