"""The balance model: population from annual totals of births and deaths.

In the default form the totals imply a TFR, a life expectancy and a rate of migration for each year (`inverse`). The
fertility, mortality and migration models forecast those, and the ages that the totals imply are projected with them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.balance import components, forward, growth, inverse, learning, reference
from bayesdemo.balance.accounts import close_accounts
from bayesdemo.balance.data import FLOWS, check_length, read_totals
from bayesdemo.balance.dating import ReferenceDate
from bayesdemo.balance.forecast import BalanceForecast
from bayesdemo.balance.indicators import accuracy
from bayesdemo.core.chosen_priors import Former
from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.model import Data, Model, Periods
from bayesdemo.core.options import FrozenMapping
from bayesdemo.core.panel import Panel
from bayesdemo.core.parts import Part, joined, priors_of_parts
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Beta, LogNormal, Prior, parse_prior
from bayesdemo.core.process import Array, Arrays, Future, Process
from bayesdemo.core.reference import Reference
from bayesdemo.demography.periods import Period
from bayesdemo.errors import InputError, Notes
from bayesdemo.fertility.level import TFR_LIMITS
from bayesdemo.fertility.model import Fertility
from bayesdemo.migration.model import Migration
from bayesdemo.mortality.model import Mortality

if TYPE_CHECKING:
    import pymc as pm

#: Inferred ages are never quite right, so each component also takes yearly shocks that no record shows.
SURPRISES = {
    "fertility_surprise": "a year's lasting change in log fertility, beyond the fertility model's",
    "mortality_surprise": "a year's lasting change in log mortality, beyond the mortality model's",
    "migration_surprise": "a year's net migration a head, beyond the migration model's, at a usual openness",
}
#: Their log-normal laws have tails that no population has shown year after year.
LARGEST_SURPRISE = {"fertility": 0.06, "mortality": 0.1, "migration": 0.03}
_FORMER = {
    "fertility_fluctuation": Former(LogNormal(0.008, 1.3), ("fertility_level_noise",)),
    "fertility_lasting_share": Former(Beta(2, 1.2), ("fertility_level_noise",), power=0.5),
    "fertility_turn": Former(LogNormal(0.005, 0.5), ("fertility_level_noise", "fertility_surprise")),
    "mortality_fluctuation": Former(LogNormal(0.01, 1.3), ("mortality_shock_common", "mortality_level_common")),
    "mortality_lasting_share": Former(Beta(1.2, 2), ("mortality_level_common",), power=0.5),
    "mortality_turn": Former(LogNormal(0.002, 0.5), ("mortality_drift_common",)),
    "migration_fluctuation": Former(LogNormal(0.002, 1.3), ("migration_yearly_noise",)),
    "migration_lasting_share": Former(Beta(4, 1), ("migration_yearly_momentum",)),
    "migration_turn": Former(LogNormal(0.00007, 0.3), ("migration_yearly_persistence",)),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Balance(LearningModel):
    """Population, births, deaths and net migration from their annual totals.

    form: "echo" projects the ages that the totals imply; "growth" is Zakharov's trends in two percentage growths.
    reference_date: the month and day of the population count. By default it is recognised from the balance.
    closed: whether the population has no migration. By default it is recognised from the balance.
    birth_growth, death_growth: the reference method's paths, as {year: percent}. By default they are fitted.
    reference_until: the last year for which the reference method gives figures. By default it goes on.
    trend_years: how many recent years give the slopes of the fitted paths and of the form "growth".
    detect_crises: whether to set apart crises, and last years that look incomplete.
    suppressed_below: the limit under which counts marked as suppressed were withheld. By default it is inferred.
    """

    form: Literal["echo", "growth"] = "echo"
    reference_date: ReferenceDate | None = None
    closed: bool | None = None
    birth_growth: Mapping[int, float] | None = None
    death_growth: Mapping[int, float] | None = None
    reference_until: int | None = None
    trend_years: int = 10
    detect_crises: bool = True
    suppressed_below: float | None = None

    name = "balance"
    learns = ("balance", "fertility", "mortality", "migration")
    scored = ("population", "births", "deaths")
    forecast_type = BalanceForecast

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trend_years < 2:
            raise InputError(f"The option trend_years must be 2 or more, not {self.trend_years}.")
        for name in reference.GROWTHS:
            if (path := getattr(self, name)) is not None:
                object.__setattr__(self, name, FrozenMapping(reference.checked_path(name, path)))

    def default_priors(self) -> dict[str, Prior]:
        if self.form == "growth":
            return growth.priors()
        learned, of_parts = self.vintage["balance"], priors_of_parts(self, Fertility, Mortality, Migration)
        own = {name: replace(parse_prior(learned[name]), about=about) for name, about in SURPRISES.items()}
        return {name: prior for name, prior in of_parts.items() if components.is_offered(name)} | own

    def former_priors(self) -> Mapping[str, Former]:
        return _FORMER if self.form == "echo" else {}

    @cached_property
    def _all_parts(self) -> dict[str, Part]:
        parts = [Part.of(self, kind, detect_crises=self.detect_crises) for kind in (Fertility, Mortality)]
        return {part.model.name: part for part in (*parts, Part.of(self, Migration))}

    def _parts(self, observed: xr.Dataset) -> dict[str, Part]:
        return {
            name: part for name, part in self._all_parts.items() if name != "migration" or not observed.attrs["closed"]
        }

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        totals = read_totals(table, self.suppressed_below, self.detect_crises, notes)
        accounts = close_accounts(totals, self.reference_date or table.attrs.get("reference_date"), self.closed, notes)
        return accounts.assign_attrs(unit=table.attrs.get("unit", ""))

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        check_length(observed, notes)
        if self.form == "growth":
            return observed
        observed, excluded = inverse.with_implied_rates(observed), observed["time"].values[observed["excluded"]]
        for name, part in self._parts(observed).items():
            table, taken = getattr(components, name)(observed), Notes()
            observed = part.observe(observed, table, taken, np.intersect1d(excluded, table.dropna()["year"]))
            # Their other notes are of the tables made here, which the user never sees.
            for texts, take in ((taken.remarks, notes.add), (taken.warnings, notes.warn)):
                for text in filter(lambda text: "crisis" in text or "detect_crises" in text, texts):
                    take(text)
        return observed

    def build(self, observed: xr.Dataset) -> "pm.Model":
        import pymc as pm

        if self.form == "growth":
            return growth.build(observed, self.priors, self.trend_years)
        with pm.Model() as model:
            for part in self._parts(observed).values():
                part.build(observed)
        return model

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """No data inform the surprises, so they need no sampler."""
        if self.form == "growth":
            return xr.Dataset()
        states = xr.merge(part.jump_off(observed, posterior, rng) for part in self._parts(observed).values())
        return states.assign(
            {
                f"{name}_size": ("draw", learning.drawn(self.priors[name], posterior.sizes["draw"], rng))
                for name in SURPRISES
            }
        )

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        if self.birth_growth or self.death_growth:
            notes.add(
                "The growth paths that were given set the reference method's scenario, not the Bayesian forecast."
            )
        if self.form == "growth":
            return growth.process(observed, periods, notes)
        years = forward.open_years(observed, periods)
        parts = {name: part.rates(observed, years, {}, notes) for name, part in self._parts(observed).items()}
        persons = {name: components.persons(observed, name) for name in FLOWS}

        def rates(future: Future) -> Arrays:
            xp, levels = future.xp, {"migration": future.each(0 * years)}
            for name, part in parts.items():
                size = future.posterior[f"{name}_surprise_size"] * components.openness(name, observed)
                surprises = xp.minimum(size, LARGEST_SURPRISE[name])[:, None] * future.normal(f"{name}_extra", "year")
                lasting = surprises if name == "migration" else surprises.cumsum(axis=1)
                levels[name] = components.level(xp, name, part.unfold(future), observed) + lasting
            # As in the fertility model, a population that is past the limit may stay where it is.
            tfr = xp.minimum(
                xp.exp(levels["fertility"]), max(TFR_LIMITS[1], float(observed["implied_tfr"][-5:].median()))
            )
            expectancy = components.life_expectancy(xp, levels["mortality"], observed)
            drawn = {"tfr": tfr, "life_expectancy": expectancy, "gain": levels["migration"]}
            start = {"shares": future.each(observed["shares"].values[None])}
            a_head = future.scan(inverse.step, start, None, drawn, keep=[*FLOWS, "net_migration"])
            chance = {f"{name}_chance": future.normal(f"{name}_chance", "year") for name in FLOWS if persons[name]}
            return {**a_head, **chance, "implied_tfr": tfr, "implied_life_expectancy": expectancy}

        def flows(xp: Any, opening: Arrays, now: Arrays) -> tuple[Array, Array, Array]:
            counts = {name: opening["year_end"] * now[name] for name in (*FLOWS, "net_migration")}
            for name in filter(persons.get, FLOWS):
                # The root of a Poisson count is nearly normal, with a standard deviation of a half.
                root = xp.sqrt(xp.maximum(counts[name] - 0.25 / persons[name], 0))
                counts[name] = xp.minimum(
                    (root + now[f"{name}_chance"] / 2 / persons[name] ** 0.5) ** 2, opening["year_end"]
                )
            return counts["births"], counts["deaths"], counts["net_migration"]

        return forward.accounts(observed, periods, rates, flows, notes)

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        if self.form == "growth":
            return growth.replicate(observed, posterior, self.trend_years, rng)
        return joined(part.replicate(observed, posterior, rng) for part in self._parts(observed).values())

    @classmethod
    def learn(cls, panel: Panel, notes: Notes) -> Mapping[str, Mapping[str, Any]]:
        return {"balance": learning.surprises(cls(learned=cls().vintage.as_of(panel.until).settled()), panel, notes)}

    def tested_years(self, observed: xr.Dataset) -> float:
        return 20

    def variants(self) -> dict[str, Model]:
        other = "growth" if self.form == "echo" else "echo"
        return {other: self.with_options(form=other)}

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        return forward.past(observed)

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        if self.reference_until is None or self.reference_until >= future[-1]:
            until = future
        elif not (until := future[future <= self.reference_until]).size:
            raise InputError(f"The option reference_until must be {future[0]} or later, not {self.reference_until}.")
        paths = {name: getattr(self, name) for name in reference.GROWTHS}
        projected = reference.project(observed, until, paths, self.trend_years, notes)
        return replace(projected, median=projected.median.reindex(time=future))

    def reference(
        self,
        data: Data,
        horizon: int | None = None,
        *,
        to: Period | None = None,
        until: Period | None = None,
        exclude: Periods = (),
    ) -> pd.DataFrame:
        """The paper's method needs no ages, and what the components say of crises does not bear on it."""
        return Model.reference(self.with_options(form="growth"), data, horizon, to=to, until=until, exclude=exclude)

    def reference_accuracy(self, data: Data, *, until: int) -> pd.DataFrame:
        """The paper's test: the reference forecast from `until`, beside what happened, with its accuracy in percent."""
        actual = self.observe(data)[1]["population"].to_series()
        forecast = self.reference(data, to=int(actual.index[-1]), until=until).query("variable == 'population'")
        table = pd.DataFrame({"year": forecast["time"].to_numpy(int), "forecast": forecast["median"].to_numpy()})
        table["actual"] = table["year"].map(actual)
        return table.assign(accuracy=accuracy(table["forecast"], table["actual"]))
