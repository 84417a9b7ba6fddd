"""A curve of the force of mortality in one period, and the life table that it implies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.model import DEFAULT_SEED, Data
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Prior
from bayesdemo.core.process import Array, Arrays, Future, Process, Variable
from bayesdemo.core.process_model import ProcessModel
from bayesdemo.core.reference import Reference
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.old_age import HIGHEST_AGE
from bayesdemo.errors import InputError, Notes
from bayesdemo.mortality.curves import likelihood, reference, spline
from bayesdemo.mortality.curves.counts import closed_groups, one_period
from bayesdemo.mortality.curves.forecast import VARIABLES, CurveForecast
from bayesdemo.mortality.curves.laws import LAWS
from bayesdemo.mortality.curves.likelihood import Groups
from bayesdemo.mortality.curves.ranking import rank
from bayesdemo.mortality.outcomes import DIMS

if TYPE_CHECKING:
    import pymc as pm

type LawName = Literal["spline", "gompertz", "makeham", "siler", "kannisto", "heligman-pollard"]

# An open group's rate depends on its age structure too, so it is expected within this share of the curve's.
OPEN_GROUP_SPREAD = 0.2
# A curve whose life expectancy is this many years from the data's own has the wrong shape for them.
POOR_FIT_YEARS = 0.5
# The standard deviation of the age at death. Over the root of the deaths, it is what chance adds to that gap.
LIFESPAN_SD = 15
RADIX = 100_000


@dataclass(frozen=True, kw_only=True, repr=False)
class MortalityCurve(ProcessModel):
    """`law` fitted to each sex's deaths from `from_age` up, by default the age at which the law starts to hold.

    `extend_to` carries the curve on in place of the open group; `pool_years` adds up the counts of several years.
    `suppressed_below` is the count under which deaths were withheld, where the data do not show it.
    """

    law: LawName = "spline"
    from_age: int | None = None
    extend_to: int | None = None
    pool_years: bool = False
    suppressed_below: float | None = None

    name = "mortality-curve"
    scored = ("force_of_mortality",)
    forecast_type = CurveForecast
    needs_horizon = False
    # A law's few parameters are strongly correlated, which a diagonal mass matrix cannot follow.
    adaptation = "low_rank"
    # With half as many, one of the spline's many terms often fails R-hat by chance, and a second run costs more.
    draws = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, age in (("from_age", self.from_age), ("extend_to", self.extend_to)):
            if age is not None and not 0 <= age <= HIGHEST_AGE:
                raise InputError(f"{name} is an age from 0 to {HIGHEST_AGE}, not {age}.")

    @property
    def title(self) -> str:
        return LAWS[self.law].title if self.law in LAWS else spline.TITLE

    def default_priors(self) -> dict[str, Prior]:
        return {**(LAWS[self.law].priors if self.law in LAWS else spline.PRIORS), **likelihood.PRIORS}

    def rank_laws(
        self, data: Data, laws: Iterable[str] | None = None, *, seed: int = DEFAULT_SEED, draws: int | None = None
    ) -> pd.DataFrame:
        """Fit several laws, by default all, and rank them by how well they predict each age left out (PSIS-LOO).

        Every law is fitted to the same ages: this model's.
        """
        names = get_args(LawName.__value__) if laws is None else [laws] if isinstance(laws, str) else laws
        models = {name: self.with_options(law=name, from_age=self._first_age) for name in names}
        if len(models) < 2:
            raise InputError(
                f"A ranking needs two or more laws. Choose from: {', '.join(get_args(LawName.__value__))}."
            )
        return rank({name: model.fit(data, seed=seed, draws=draws) for name, model in models.items()})

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        observed = one_period(
            table, notes, from_age=self._first_age, pool_years=self.pool_years, suppressed_below=self.suppressed_below
        )
        open_age = int(observed["age"][-1])
        if self.extend_to is not None and self.extend_to < open_age:
            raise InputError(
                f"The data already reach age {open_age}, so extend_to={self.extend_to} would shorten them."
            )
        if self.extend_to is not None or observed["deaths"][..., -1].isnull().any():
            notes.add(f"Mortality from age {open_age} is the curve's extrapolation.")
        return observed

    def build(self, observed: xr.Dataset) -> "pm.Model":
        from bayesdemo.mortality.curves import pymc_model

        return pymc_model.build(self.law, self.priors, observed)

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        ages = self._ages(observed)
        exposure, is_open = self._exposure(observed, ages), ages == ages[-1]

        def unfold(future: Future) -> Arrays:
            xp, overdispersion = future.xp, future.posterior["overdispersion"][:, None, :, None]
            rates = self._rates(future.posterior, np.append(ages, HIGHEST_AGE + 1), xp)[:, None]
            if self.extend_to is None:
                shape, rate = _open_group_posterior(observed, rates[..., -1])
                own = future.gamma("open_group_rate", shape, "time", "sex") / rate
                rates = xp.where(is_open, own[..., None], rates)
            expected = rates * np.nan_to_num(exposure, nan=likelihood.NO_EXPOSURE)
            mean = overdispersion * future.gamma("expected_deaths", expected / overdispersion, *DIMS)
            deaths = future.poisson("future_deaths", xp.minimum(mean, likelihood.LARGEST_MEAN), *DIMS)
            return _life_table_variables(xp, observed, ages, rates) | {"death_rate": deaths / exposure}

        def review(draws: xr.Dataset) -> None:
            self._check_fit(observed, np.median(draws["force_of_mortality"].values[:, 0], axis=0), ages, notes)

        variables = {name: Variable(DIMS, attrs) for name, attrs in VARIABLES.items()}
        return Process(unfold, variables, {"time": periods, "sex": observed["sex"].values, "age": ages}, review)

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        deaths, exposure = closed_groups(observed)
        expected = exposure * self._rates(
            {name: item.values for name, item in posterior.items()}, observed["age"].values
        )
        overdispersion = posterior["overdispersion"].values[..., None]
        cells = observed["deaths"].isel(time=0, age=slice(None, -1), drop=True).assign_attrs(long_name="deaths")

        def labelled(values: np.ndarray) -> xr.Dataset:
            array = xr.DataArray(values, cells.coords, ("draw", *cells.dims), "deaths")
            return array.where(cells.notnull()).dropna("age", how="all").to_dataset()

        return Replication(
            cells.dropna("age", how="all").to_dataset(),
            labelled(likelihood.draw_deaths(expected, overdispersion, rng)),
            labelled(likelihood.log_probability(deaths, expected, overdispersion)),
        )

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        rates = observed["deaths"] / observed["exposure"]
        return xr.Dataset({"death_rate": rates.assign_attrs(VARIABLES["death_rate"])})

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        groups, ages = Groups.between(observed["age"].values), self._ages(observed)
        estimates = [
            reference.fit_law(LAWS[self.law], *counts, groups)
            if self.law in LAWS
            else reference.fit_spline(*counts, groups)
            for counts in zip(*closed_groups(observed), strict=True)
        ]
        parameters = {name: np.array([each.parameters[name] for each in estimates]) for name in estimates[0].parameters}
        rates = self._rates(parameters, np.append(ages, HIGHEST_AGE + 1))
        self._check_fit(observed, rates, ages, notes)
        if self.extend_to is None:
            rates[..., -1] = np.divide(*_open_group_posterior(observed, rates[..., -1]))
        workings = {"sex": observed["sex"].values, **{name: parameters[name] for name in self.priors}}
        workings["log_likelihood"] = np.array([each.log_likelihood for each in estimates])
        columns = _life_table_variables(np, observed, ages, rates[None]) | {"death_rate": rates[None]}
        coords = {"time": observed["time"].values, "sex": observed["sex"].values, "age": ages}
        return Reference(
            f"{self.title}, by {'' if self.law in LAWS else 'penalised '}Poisson maximum likelihood",
            xr.Dataset({name: (DIMS, columns[name], attrs) for name, attrs in VARIABLES.items()}, coords),
            tables={"Parameters": pd.DataFrame(workings)},
        )

    @property
    def _first_age(self) -> int:
        if self.from_age is not None:
            return self.from_age
        return LAWS[self.law].first_age if self.law in LAWS else 0

    def _ages(self, observed: xr.Dataset) -> np.ndarray:
        """The life table's ages: the data's, and beyond them groups as wide as the last closed one."""
        ages = observed["age"].values
        if self.extend_to is None:
            return ages
        return np.concatenate([ages[:-1], np.arange(ages[-1], self.extend_to, ages[-1] - ages[-2]), [self.extend_to]])

    def _rates(self, parameters: Mapping[Any, Any], bounds: np.ndarray, xp: Any = np) -> Array:
        """The curve's central rates between these ages, after the parameters' own dimensions."""
        groups = Groups.between(bounds)
        if self.law not in LAWS:
            return groups.central_rates(spline.hazard(parameters["coefficients"], groups.years, xp), xp)
        law = LAWS[self.law]
        values = {name: parameters[name][..., None] for name in law.priors}
        return groups.central_rates(law.hazard(values, groups.years, xp), xp)

    def _exposure(self, observed: xr.Dataset, ages: np.ndarray) -> np.ndarray:
        """NaN for the groups that were not observed, as those that replace the open one."""
        kept = observed["age"].values[: None if self.extend_to is None else -1]
        return observed["exposure"].sel(age=kept).reindex(age=ages).values[0]

    def _check_fit(self, observed: xr.Dataset, rates: np.ndarray, ages: np.ndarray, notes: Notes) -> None:
        seen = (observed["deaths"] / observed["exposure"]).isel(time=0, age=slice(None, -1)).reindex(age=ages).values
        both = np.stack([rates, np.where(np.isnan(seen), rates, seen)])
        by_curve, by_data = LifeColumns(np, both, ages, observed["sex"].values).ex[..., 0]
        gaps = np.abs(by_curve - by_data)
        if (gaps > POOR_FIT_YEARS + LIFESPAN_SD / np.sqrt(closed_groups(observed)[0].sum(axis=-1))).any():
            advice = "Try law=spline, or a later from_age." if self.law in LAWS else "Check the data for stray values."
            notes.warn(
                f"{self.title} puts life expectancy {gaps.max():.1f} years from that of the observed rates. {advice}"
            )


def _open_group_posterior(observed: xr.Dataset, by_curve: Array) -> tuple[np.ndarray, Array]:
    """The shape and rate of a gamma: the group keeps its own death rate as far as its counts can tell it."""
    deaths, exposure = (np.nan_to_num(observed[name].values[0, :, -1]) for name in ("deaths", "exposure"))
    weight = OPEN_GROUP_SPREAD**-2
    return weight + deaths, weight / by_curve + exposure


def _life_table_variables(xp: Any, observed: xr.Dataset, ages: np.ndarray, rates: Array) -> dict[str, Array]:
    table = LifeColumns(xp, rates, ages, observed["sex"].values)
    counts = {"lx": table.lx, "dx": table.lx * table.qx, "Lx": table.Lx, "Tx": table.lx * table.ex}
    columns = {"force_of_mortality": rates, "life_expectancy": table.ex, "qx": table.qx, "ax": table.ax}
    return columns | {name: RADIX * column for name, column in counts.items()}
