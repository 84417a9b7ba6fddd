"""The additive decomposition of one series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.model import Model, Replication
from bayesdemo.core.priors import Prior
from bayesdemo.core.reference import Reference
from bayesdemo.decomposition import fixed, marks, reference, series, structure
from bayesdemo.decomposition.evolving import Evolving
from bayesdemo.decomposition.forecast import DecompositionForecast
from bayesdemo.errors import InputError, Notes

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, repr=False)
class Decomposition(Model):
    """A monthly, quarterly or annual series as trend + season + cycle + noise.

    form: "evolving" lets the components change with time; "fixed" is the paper's one formula for all time.
    kind: a "stock" such as a population, a "count" of events, or a "rate"; by default told from the name or values.
    scale: where the evolving form's components add; by default "log", or "sqrt" near zero, or "linear" below it.
    cycle: whether to include a cycle longer than a year.
    steps: the first period at each new level, as after a census or a border change.
    find_breaks: whether to look for outliers and further steps. To mark an outlier, exclude its period.
    window: the most values that the evolving form is fitted to, counted back from the last.
    degree: of the polynomial trend in the fixed form and the reference; by default chosen as in the paper.
    """

    form: Literal["evolving", "fixed"] = "evolving"
    kind: series.Kind | None = None
    scale: series.Scale | None = None
    cycle: bool = True
    steps: tuple[int | str, ...] = ()
    find_breaks: bool = True
    window: int = 240
    degree: Literal[1, 2, 3, 4] | None = None

    name = "decomposition"
    forecast_type = DecompositionForecast
    forecast_draws = 2000
    adaptation = "low_rank"
    target_accept = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window < series.FEW:
            raise InputError(f"The option window counts values, and must be at least {series.FEW}, not {self.window}.")

    def default_priors(self) -> dict[str, Prior]:
        return fixed.default_priors() if self.form == "fixed" else structure.default_priors()

    @property
    def compile_mode(self) -> Literal["numba", "python"]:
        # The fixed form has as many coefficients as the data choose, so one compilation would seldom serve twice.
        return "python" if self.form == "fixed" else "numba"

    @property
    def draws(self) -> int:
        # Of the fixed form's two dozen coefficients, one or another would miss the R-hat bar by chance with fewer.
        return 800 if self.form == "fixed" else 500

    @property
    def tune(self) -> int:
        # A smooth stock pins the fixed form's coefficients so closely that the chains take long to find them.
        return 350 if self.form == "fixed" else 100

    def variants(self) -> dict[str, Model]:
        other = replace(self, form="fixed" if self.form == "evolving" else "evolving", priors={})
        return {f"{other.form} form": other}

    def scored_variables(self, observed: xr.Dataset) -> tuple[str, ...]:
        return (observed.attrs["variable"],)

    def prepare(self, table: pd.DataFrame, notes: Notes) -> xr.Dataset:
        return series.read_series(table, notes)

    def refine(self, observed: xr.Dataset, notes: Notes) -> xr.Dataset:
        observed = marks.mark_steps(series.classify(observed, self.kind, self.scale, notes), self.steps, notes)
        fitted = self._fitted(observed)
        if fitted.sizes["time"] < observed.sizes["time"]:
            notes.add(
                f"The Bayesian model was fitted to the last {self.window} values, from {fitted['time'].values[0]}, as "
                f"older ones say little of today's changes. To fit all, set --option window={observed.sizes['time']}."
            )
        if self.find_breaks:
            observed = marks.mark_breaks(observed, fitted, notes, cycle=self.cycle, hedge=self.form == "evolving")
        form = self._form(observed)
        if isinstance(form, Evolving):
            notes.add(form.structure.scale.describe())
            for name in sorted(self.changed_priors.keys() - {*form.structure.parameters, *structure.FUTURE_FACTORS}):
                notes.warn(f"The prior for {name} has no effect: this series, with these options, has no such term.")
        return observed

    def _fitted(self, observed: xr.Dataset) -> xr.Dataset:
        return observed if self.form == "fixed" else series.latest(observed, self.window)

    def _form(self, observed: xr.Dataset) -> Evolving | fixed.Fixed:
        if self.form == "fixed":
            return fixed.Fixed.of(observed, self.degree, cycle=self.cycle)
        return Evolving(structure.Structure.of(self._fitted(observed), cycle=self.cycle))

    def build(self, observed: xr.Dataset) -> "pm.Model":
        return self._form(observed).build(self.priors)

    def simulate(
        self,
        observed: xr.Dataset,
        posterior: xr.Dataset,
        future: np.ndarray,
        scenario: Mapping[str, Any],
        rng: np.random.Generator,
        notes: Notes,
    ) -> xr.Dataset:
        if self.form == "fixed":
            notes.add(
                "The fixed form assumes that one formula holds for ever, so its intervals are usually too narrow."
            )
        return _labelled(observed, *self._form(observed).future(posterior, len(future), rng), future)

    def _smooth(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The fitted periods, laid out as `simulate` lays out the future."""
        parts, observed = self._form(observed).past(posterior, rng), self._fitted(observed)
        values = np.broadcast_to(observed["value"].values, parts.shape[1:])
        return _labelled(observed, parts, values, observed["time"].values)

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        replicated, log_likelihood = self._form(observed).predictions(posterior, rng)
        observed = self._fitted(observed)
        used, name = np.isfinite(log_likelihood[0]), observed.attrs["variable"]

        def dataset(values: np.ndarray) -> xr.Dataset:
            dims = ("draw", "time")[-values.ndim :]
            return xr.Dataset({name: (dims, np.where(used, values, np.nan))}, {"time": observed["time"].values})

        return Replication(dataset(observed["value"].values), dataset(replicated), dataset(log_likelihood))

    def history(self, observed: xr.Dataset) -> xr.Dataset:
        values = observed["value"].drop_attrs().assign_attrs(units=observed.attrs["units"])
        return values.to_dataset(name=observed.attrs["variable"])

    def project_reference(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
        return reference.project(observed, future, self.degree, notes, cycle=self.cycle)


def _labelled(observed: xr.Dataset, parts: np.ndarray, values: np.ndarray, times: np.ndarray) -> xr.Dataset:
    names = (observed.attrs["variable"], *series.COMPONENTS)
    arrays = zip(names, (values, *parts, values - parts.sum(axis=0)), strict=True)
    attrs = {"units": observed.attrs["units"]}
    return xr.Dataset({name: (("draw", "time"), array, attrs) for name, array in arrays}, {"time": times})
