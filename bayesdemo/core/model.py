"""What a model is: options and priors, and the steps that a subclass fills in."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast, get_type_hints

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.core import timeline
from bayesdemo.core.chosen_priors import ChosenPriors, Former
from bayesdemo.core.fit import Fit
from bayesdemo.core.fitting import DEFAULT_SEED, check_sampling, fit_observed, sample
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.options import checked_option
from bayesdemo.core.points import Replication
from bayesdemo.core.posterior import by_chain, pooled
from bayesdemo.core.priors import Prior
from bayesdemo.core.reference import Reference
from bayesdemo.core.registry import regional, register
from bayesdemo.core.streams import random_stream
from bayesdemo.core.threads import one_thread
from bayesdemo.demography.periods import Period
from bayesdemo.errors import ForecastWarning, InputError, Notes, check_choice

if TYPE_CHECKING:
    import pymc as pm

type Data = pd.DataFrame | pd.Series
type Periods = Period | Iterable[Period]


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """An immutable description of a model. A subclass is a frozen dataclass too, and its fields are its options."""

    priors: Mapping[str, Any] = field(default_factory=dict)

    name: ClassVar[str]
    #: The variables that a backtest scores; the first is the main one.
    scored: ClassVar[tuple[str, ...]] = ()
    #: The names that a scenario may set.
    scenarios: ClassVar[tuple[str, ...]] = ()
    forecast_type: ClassVar[type[Forecast]] = Forecast
    #: False for a model of one period, whose "forecast" is of the period observed.
    needs_horizon: ClassVar[bool] = True
    #: The model that the command line uses in place of this one when no horizon is given.
    without_horizon: ClassVar[str | None] = None

    target_accept: ClassVar[float] = 0.85
    adaptation: ClassVar[Literal["diag", "low_rank"]] = "diag"
    #: The posterior draws from each chain that `replicate` is given.
    replicates: ClassVar[int] = 100
    #: The most posterior draws that `simulate` is given, where a forecast would otherwise be too large.
    forecast_draws: ClassVar[int | None] = None

    _learns_values: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        register(cls)

    def __new__(cls, **options: Any) -> Self:
        for name in options:
            check_choice(f"option of {cls.__name__}", name, [item.name for item in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        annotations = get_type_hints(type(self))
        for name, value in self.options.items():
            object.__setattr__(self, name, checked_option(name, value, annotations[name]))
        object.__setattr__(self, "priors", ChosenPriors.of(self.default_priors(), self.former_priors(), self.priors))

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        lines = [f"{type(self).__name__}({options})"]
        for name, prior in self.priors.items():
            low, high = prior.interval()
            lines += [f"  {name} ~ {prior.rounded()}, 95% within {low:.3g} to {high:.3g}", f"      {prior.about}"]
        return "\n".join(lines)

    @property
    def options(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name != "priors"}

    @property
    def changed_priors(self) -> dict[str, Prior]:
        return dict(cast(ChosenPriors, self.priors).changed)

    def with_options(self, **options: Any) -> Self:
        """A copy with other options, keeping those of the user's priors that still apply."""
        plain = type(self)(**self.options | options)
        kept = {name: prior for name, prior in cast(ChosenPriors, self.priors).given.items() if name in plain.priors}
        return type(self)(priors=kept, **self.options | options) if kept else plain

    @one_thread()
    def observe(
        self, data: Data, *, until: Period | None = None, exclude: Periods = ()
    ) -> tuple[pd.DataFrame, xr.Dataset, Notes]:
        """Run every check on the data: the tidy table, the arrays made from it, and the notes taken on the way."""
        table = self._tidy(data)
        notes = io.notes_of(table)
        if until is not None:
            table = timeline.rows_until(table, until, notes)
        return table, self._dated(table)._observed(table, timeline.listed(exclude), notes), notes

    def fit(
        self,
        data: Data,
        *,
        seed: int = DEFAULT_SEED,
        until: Period | None = None,
        exclude: Periods = (),
        draws: int | None = None,
        regions: str | None = None,
    ) -> Fit:
        """Sample the posterior with four chains of `draws` draws. One seed serves the fit and its forecasts.

        Left to itself, a run that does not converge is lengthened, or repeated with smaller steps. `regions` names a
        column whose values are fitted together, as parts of one whole.
        """
        if regions is not None:
            return regional(self, regions).fit(data, seed=seed, until=until, exclude=exclude, draws=draws)
        check_sampling(seed, draws)
        exclude = timeline.listed(exclude)
        table, observed, notes = self.observe(data, until=until, exclude=exclude)
        settings = {"until": None if until is None else str(until), "exclude": exclude, "draws": draws}
        fit = fit_observed(self, table, observed, notes, seed, settings)
        for text in notes.warnings + ([] if fit.diagnose().converged else [str(fit.diagnose())]):
            warnings.warn(text, ForecastWarning, stacklevel=2)
        return fit

    def prior_predictive(self, data: Data, *, draws: int = 500, seed: int = DEFAULT_SEED) -> xr.DataTree:
        """Parameters drawn from the priors and the data that they imply, beside the real data, for ArviZ."""
        check_sampling(seed, draws)
        table, observed, _ = self.observe(data)

        from bayesdemo.core import sampling

        rng = random_stream(seed, self.name, "prior", observed)
        return sampling.sample_prior_predictive(self._dated(table).build(observed), rng, draws)

    def reference(
        self,
        data: Data,
        horizon: int | None = None,
        *,
        to: Period | None = None,
        until: Period | None = None,
        exclude: Periods = (),
    ) -> pd.DataFrame:
        """The paper's deterministic forecast, shaped as `Forecast.summary`."""
        _, observed, notes = self.observe(data, until=until, exclude=exclude)
        reference = self.project_reference(observed, self.future(observed, horizon, to), notes)
        for text in notes.warnings:
            warnings.warn(text, ForecastWarning, stacklevel=2)
        return reference.summary()

    def reference_tables(
        self, data: Data, horizon: int | None = None, *, to: Period | None = None
    ) -> dict[str, pd.DataFrame]:
        """The workings of the paper's method, by title."""
        _, observed, notes = self.observe(data)
        return dict(self.project_reference(observed, self.future(observed, horizon, to), notes).tables)

    def future(self, observed: xr.Dataset, horizon: int | None, to: Period | None) -> np.ndarray:
        """The periods that a forecast covers."""
        if self.needs_horizon:
            return timeline.future_periods(observed, horizon, to)
        if horizon is not None or to is not None:
            raise InputError(f"The {self.name} model describes one period and takes no horizon. Leave it out.")
        return observed["time"].values

    def _tidy(self, data: Data) -> pd.DataFrame:
        return io.tidy(data)

    def _sample(self, observed: xr.Dataset, rng: np.random.Generator, draws: int | None) -> dict[str, xr.Dataset]:
        return sample(self.build(observed), self, rng, draws)

    def _most_draws(self, observed: xr.Dataset) -> int | None:
        return self.forecast_draws

    def _dated(self, table: pd.DataFrame) -> Self:
        """The model as it could have stood when the data ended."""
        return self

    def _observed(self, table: pd.DataFrame, exclude: list[str], notes: Notes) -> xr.Dataset:
        return self.refine(timeline.mark_excluded(self.prepare(table, notes), exclude, notes), notes)

    def _groups(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """ArviZ's groups that follow from the posterior."""
        thinned = posterior.isel(draw=slice(None, None, max(1, posterior.sizes["draw"] // self.replicates)))
        replication = self.replicate(observed, pooled(thinned), rng)
        groups = {
            "observed_data": replication.observed.drop_vars("excluded", errors="ignore").drop_attrs(deep=False),
            "posterior_predictive": by_chain(replication.replicated, thinned),
        }
        if replication.log_likelihood is not None:
            groups["log_likelihood"] = by_chain(replication.log_likelihood, thinned)
        return groups

    def _predictive_model(
        self, observed: xr.Dataset, posterior: xr.Dataset, future: np.ndarray, scenario: Mapping[str, Any], notes: Notes
    ) -> "pm.Model":
        raise InputError(
            f"The {self.name} model forecasts by a `simulate` of its own, which PyMC cannot run. "
            "Use `forecast`, or subclass ProcessModel and state the `process` instead."
        )

    # A subclass may change these.

    @property
    def compile_mode(self) -> Literal["numba", "python"]:
        """Numba is far faster for small graphs; "python" needs no compiling, and suits large arrays or rare use."""
        return "numba"

    @property
    def draws(self) -> int:
        """Of each chain, unless the user asks for another number."""
        return 500

    @property
    def tune(self) -> int:
        """The steps that tune the sampler, before a chain's draws."""
        return 300

    def former_priors(self) -> Mapping[str, Former]:
        """Released names of priors whose parameters have been replaced."""
        return {}

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        """The checks and derived arrays that depend on which periods are excluded."""
        return observed

    def scored_variables(self, observed: xr.Dataset) -> tuple[str, ...]:
        return self.scored

    def check_scenario(self, scenario: Mapping[str, Any]) -> None:
        for name in scenario:
            check_choice(f"scenario setting of the {self.name} model", name, self.scenarios)

    def variants(self) -> dict[str, "Model"]:
        """Other forms of the model that a backtest shows beside it, by name."""
        return {}

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        """The source paper's deterministic method."""
        raise InputError(f"The {self.name} model has no reference method. Use --method bayes.")

    # A subclass must supply these.

    @abstractmethod
    def default_priors(self) -> dict[str, Prior]: ...

    @abstractmethod
    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        """Check a tidy table and lay it out on a regular `time` axis. Attributes must be fit for JSON."""

    @abstractmethod
    def build(self, observed: xr.Dataset) -> "pm.Model":
        """The PyMC model. With all data in `pm.Data`, one compilation serves every series."""

    @abstractmethod
    def simulate(
        self,
        observed: xr.Dataset,
        posterior: xr.Dataset,
        future: np.ndarray,
        scenario: Mapping[str, Any],
        rng: np.random.Generator,
        notes: Notes,
    ) -> xr.Dataset:
        """One future for each posterior draw, laid out as `Forecast.draws`."""

    @abstractmethod
    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        """The observed periods drawn anew, for posterior predictive checks."""

    @abstractmethod
    def history(self, observed: xr.Dataset) -> xr.Dataset:
        """What was observed of the forecast's variables, under the same names, dimensions and attributes."""
