"""The joint model: the whole, as its own model has it, and each region's departure from it.

Given the whole's counts, the regions' shares of them say nothing more of the whole's parameters. So the posterior is
a product, and its two factors are sampled apart and joined draw by draw.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.core import fitting, parts
from bayesdemo.core.chosen_priors import ChosenPriors
from bayesdemo.core.model import Data
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Prior
from bayesdemo.core.process import Array, Arrays, Future, Process
from bayesdemo.core.process_model import ProcessModel
from bayesdemo.core.reference import Reference
from bayesdemo.core.summary import REGION, TOTAL
from bayesdemo.errors import InputError, Notes
from bayesdemo.regions import likelihood
from bayesdemo.regions.counts import Counts
from bayesdemo.regions.data import read_regions
from bayesdemo.regions.departures import Record

if TYPE_CHECKING:
    import pymc as pm

PREFIX = "regional_"
# A forecast keeps every draw while a period of it holds no more values than this, and never fewer than so many draws.
_VALUES_IN_A_PERIOD, _FEWEST_DRAWS = 20_000_000, 400
# The reference holds each region's ratio to the whole's rate at its mean over so many periods.
_PERIODS_OF_A_RATIO = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Regional(ProcessModel):
    """`whole` is the model of the regions' sum, with its own options and priors; `regions` names their column."""

    whole: ProcessModel
    regions: str

    #: The priors of the departures, and the columns that may give the regions' sizes.
    own_priors: ClassVar[Mapping[str, Prior]]
    sizes: ClassVar[tuple[str, ...]] = ("exposure", "population")
    size_name: ClassVar[str] = "Person-years"

    def __post_init__(self) -> None:
        own, of_whole = ChosenPriors.of(self.default_priors(), {}, self.priors), cast(ChosenPriors, self.whole.priors)
        object.__setattr__(
            self, "priors", ChosenPriors({**of_whole, **own}, own.given, of_whole.changed | own.changed, {})
        )
        for name in ("name", "scored", "scenarios"):
            object.__setattr__(self, name, getattr(self.whole, name))

    @property
    def options(self) -> dict[str, Any]:
        return self.whole.options | {"regions": self.regions}

    @property
    def vintage(self) -> Any:
        return cast(Any, self.whole).vintage

    def with_options(self, **options: Any) -> Self:
        return replace(self, regions=options.pop("regions", self.regions), whole=self.whole.with_options(**options))

    def default_priors(self) -> dict[str, Prior]:
        return {PREFIX + name: prior for name, prior in self.own_priors.items()}

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return self._observed(table, [], notes)

    def build(self, observed: xr.Dataset) -> "pm.Model":
        with self.whole.build(self.of_whole(observed)) as model:
            self._build_departures(observed)
        return model

    def _build_departures(self, observed: xr.Dataset) -> None:
        import pymc as pm

        record = Record.of(self.of_regions(observed))
        parameters = {
            name: self.priors[PREFIX + name].variable(PREFIX + name) for name in record.parameters(self.own_priors)
        }
        sample = record.of_regions(likelihood.sample_of(record))
        pm.Potential(f"{PREFIX}departures", likelihood.log_likelihood(sample, record.parts(parameters)))

    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        national, regional = self.of_whole(observed), self.of_regions(observed)
        whole, record = self.whole.process(national, periods, scenario, notes), Record.of(regional)
        coords = {**whole.coords, REGION: regional[REGION].values, "mode": regional["mode"].values}

        def unfold(future: Future) -> Arrays:
            paths, own = whole.unfold(future.within("", whole.coords)), future.within(PREFIX, coords)
            return {**paths, **self.shared_out(own, paths, record, national, regional, scenario)}

        variables = {
            name: replace(item, dims=("time", REGION, *item.dims[1:])) if name in self.variables else item
            for name, item in whole.variables.items()
        }
        return Process(unfold, variables, {**whole.coords, REGION: labels_of(regional)}, whole.review)

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The regions' own states are drawn within the process, since thousands would not fit in the posterior."""
        return self.whole.jump_off(self.of_whole(observed), _without_regions(posterior), rng)

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        regional = self.of_regions(observed)
        record = Record.of(regional)
        chosen = likelihood.sample_of(record)
        drawn = record.parts({name: posterior[PREFIX + name].values for name in record.parameters(self.own_priors)})
        level = regional["departure"].isel(mode=0, region=chosen, drop=True).rename(step="time")
        level = level.rename(f"{PREFIX}level").assign_attrs(long_name="the regions' differences from the whole")
        own = likelihood.replicate(record.of_regions(chosen), drawn, level, rng)
        return parts.joined([self.whole.replicate(self.of_whole(observed), _without_regions(posterior), rng), own])

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        national, regional = self.of_whole(observed), self.of_regions(observed)
        whole, own = self.whole.history(national), self.regional_history(national, regional)
        variables = {
            name: (
                ("time", REGION, *whole[name].dims[1:]),
                with_total(np, whole[name].values, values, 1),
                whole[name].attrs,
            )
            for name, values in own.items()
            if name in whole
        }
        return whole.assign(variables).assign_coords({REGION: labels_of(regional)})

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        """The ratio method: each region keeps its latest share of a count, and its recent ratio to a rate."""
        whole, history = self.whole.project_reference(self.of_whole(observed), future, notes), self.history(observed)

        def ratios(past: xr.DataArray) -> xr.DataArray:
            recent = past.dropna("time", how="all").tail(time=1 if past.attrs.get("additive") else _PERIODS_OF_A_RATIO)
            return (recent.mean("time") / recent.sel(region=TOTAL, drop=True).mean("time")).fillna(1)

        median = xr.Dataset(
            {
                name: (values * ratios(history[name])).transpose("time", REGION, ...).assign_attrs(values.attrs)
                for name, values in whole.median.data_vars.items()
                if name in history and name in self.variables
            }
        )
        median = median.assign(
            {name: each for name, each in whole.median.data_vars.items() if name not in self.variables}
        )
        return Reference(f"{whole.method}, with each region's ratio to the whole held", median)

    def scored_variables(self, observed: xr.Dataset) -> tuple[str, ...]:
        return self.whole.scored_variables(self.of_whole(observed))

    def tested_years(self, observed: xr.Dataset) -> float | None:
        return 20

    def check_scenario(self, scenario: Mapping[str, Any]) -> None:
        self.whole.check_scenario(scenario)

    def future(self, observed: xr.Dataset, horizon: int | None, to: Any) -> np.ndarray:
        return self.whole.future(self.of_whole(observed), horizon, to)

    @staticmethod
    def of_whole(observed: xr.Dataset) -> xr.Dataset:
        """The arrays that the whole's model would have alone."""
        return _without_regions(observed)

    @staticmethod
    def of_regions(observed: xr.Dataset) -> xr.Dataset:
        return parts.unpacked(observed, PREFIX)

    def _tidy(self, data: Data) -> pd.DataFrame:
        column = data.attrs.get("regions")
        is_tidy = column in data and (column == self.regions or self.regions not in data)
        return io.tidy(data) if is_tidy else io.tidy(data, regions=self.regions)

    def _dated(self, table: pd.DataFrame) -> Self:
        return replace(self, whole=self.whole._dated(table))

    def _observed(self, table: pd.DataFrame, exclude: list[str], notes: Notes) -> xr.Dataset:
        column, limit = table.attrs.get("regions", self.regions), self.options.get("suppressed_below")
        counts, summed, provinces = read_regions(table, column, self.sizes, limit, notes)
        try:
            _, national, of_whole = self.whole.observe(summed, exclude=exclude)
        except InputError as error:
            raise InputError(f"In the sum of the regions: {error}") from error
        notes.remarks += of_whole.remarks
        notes.warnings += of_whole.warnings
        regional = self.departures(counts, national, notes).assign_coords(region=counts.regions)
        return parts.packed(national, regional.assign_attrs(provinces=provinces), PREFIX)

    def _sample(self, observed: xr.Dataset, rng: np.random.Generator, draws: int | None) -> dict[str, xr.Dataset]:
        import pymc as pm

        with pm.Model(model=None) as departures:
            self._build_departures(observed)
        whole = self.whole._sample(self.of_whole(observed), rng, draws)
        return fitting.side_by_side(whole, fitting.sample(departures, self, rng, draws))

    def _most_draws(self, observed: xr.Dataset) -> int | None:
        regional = self.of_regions(observed)
        cells = regional.sizes[REGION] * regional.sizes["sex"] * regional.sizes["age"]
        return min(max(_VALUES_IN_A_PERIOD // cells, _FEWEST_DRAWS), self.whole.forecast_draws or 2000)

    compile_mode = "python"
    adaptation = "low_rank"
    tune = 100

    # What each kind of model supplies.

    #: The whole's variables that are forecast for the regions too. The others have no dimension `region`.
    variables: ClassVar[tuple[str, ...]]

    @abstractmethod
    def departures(self, counts: Counts, national: xr.Dataset, notes: Notes) -> xr.Dataset:
        """What `Record.of` reads, and whatever else the methods below need of the regions."""

    @abstractmethod
    def shared_out(
        self,
        future: Future,
        whole: Arrays,
        record: Record,
        national: xr.Dataset,
        regional: xr.Dataset,
        scenario: Mapping[str, Any],
    ) -> Arrays:
        """The `variables`, of (draw, time, region, ...) with the total first, from the whole's paths."""

    @abstractmethod
    def regional_history(self, national: xr.Dataset, regional: xr.Dataset) -> Arrays:
        """What was observed of the `variables`, as (time, region, ...)."""

    def without_chance(self, draws: xr.Dataset, national: xr.Dataset, regional: xr.Dataset) -> dict[str, Any]:
        """Those of the regions' draws that differ if every count is just what is expected."""
        return {}

    @abstractmethod
    def together(self, draws: xr.Dataset, national: xr.Dataset, regional: xr.Dataset) -> Arrays:
        """The `variables` of several regions as one, from their draws. `regional` is of those regions alone."""


def labels_of(regional: xr.Dataset) -> np.ndarray:
    return np.array([TOTAL, *regional[REGION].values])


def with_total(xp: Any, total: Array, regions: Array, axis: int = 2) -> Array:
    return xp.concatenate([xp.expand_dims(total, axis), regions], axis=axis)


def _without_regions(arrays: xr.Dataset) -> xr.Dataset:
    return arrays.drop_vars([name for name in arrays.variables if str(name).startswith(PREFIX)])
