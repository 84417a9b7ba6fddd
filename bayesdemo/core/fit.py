"""A model fitted to data."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import storage
from bayesdemo.core.diagnostics import CHAINS, Diagnosis, diagnose
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.posterior import pooled
from bayesdemo.core.progress import announce
from bayesdemo.core.streams import random_stream
from bayesdemo.core.threads import one_thread
from bayesdemo.demography.periods import Period
from bayesdemo.errors import ForecastWarning, InputError, Notes

if TYPE_CHECKING:
    import pymc as pm

    from bayesdemo.core.model import Model

# Horizon x draws x sexes x ages: 0.8 GB for each variable held in single precision.
MAX_FORECAST_VALUES = 200_000_000


def check_forecast_size(observed: xr.Dataset, steps: int, draws: int) -> None:
    values = steps * draws * observed.sizes.get("sex", 1) * observed.sizes.get("age", 1)
    if values > MAX_FORECAST_VALUES:
        raise InputError(
            f"{steps:,} steps of {draws:,} draws make {values:,} values for each variable, past the limit of "
            f"{MAX_FORECAST_VALUES:,}. Shorten the horizon, or ask for fewer draws (--draws)."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`data` is the tidy table that went in, `observed` the checked arrays made from it, `idata` ArviZ's DataTree."""

    model: "Model"
    data: pd.DataFrame
    observed: xr.Dataset
    idata: xr.DataTree
    seed: int
    notes: Notes
    settings: Mapping[str, Any]
    versions: Mapping[str, str] = field(default_factory=storage.installed_versions)
    #: The format of saved fits at the time of fitting.
    format_version: int = storage.FORMAT_VERSION

    @cached_property
    def pymc_model(self) -> "pm.Model":
        return self._current.model.build(self._current.observed)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return diagnose(self.idata["posterior"].to_dataset(), self.idata["sample_stats"].to_dataset())

    def diagnose(self) -> Diagnosis:
        """Whether the sampler converged."""
        return self._diagnosis

    @one_thread()
    def forecast(
        self, horizon: int | None = None, *, to: Period | None = None, scenario: Mapping[str, Any] | None = None
    ) -> Forecast:
        """Posterior predictive draws for `horizon` of the data's own steps, or up to the period `to`."""
        fit, scenario = self._current, dict(scenario or {})
        future, posterior = fit.model.future(fit.observed, horizon, to), fit._forecast_posterior()
        fit.model.check_scenario(scenario)
        check_forecast_size(fit.observed, len(future), posterior.sizes["draw"])
        announce("Forecasting")
        notes = fit.notes.copy()
        draws = fit.model.simulate(fit.observed, posterior, future, scenario, fit._stream("forecast"), notes)
        self._warn_of_new(notes)
        return fit.model.forecast_type(fit, draws, notes, scenario)

    def predictive_model(
        self, horizon: int | None = None, *, to: Period | None = None, scenario: Mapping[str, Any] | None = None
    ) -> "pm.Model":
        """The forecast as a PyMC model, for `pm.sample_posterior_predictive(fit.idata, model=..., predictions=True)`.

        The future's shocks are its random variables, and the forecast's variables follow from them and the posterior.
        """
        if self._is_outdated:
            raise InputError(
                f"This fit's posterior is of an earlier {self.model.name} model, which PyMC cannot carry forward. "
                "Use the fit that its forecast makes anew: `fit = fit.forecast(1).fit`."
            )
        future, scenario, notes = self.model.future(self.observed, horizon, to), dict(scenario or {}), self.notes.copy()
        self.model.check_scenario(scenario)
        model = self.model._predictive_model(self.observed, self._forecast_posterior(), future, scenario, notes)
        self._warn_of_new(notes)
        return model

    def _forecast_posterior(self) -> xr.Dataset:
        posterior = pooled(self.idata["posterior"].to_dataset())
        if not (most := self.model._most_draws(self.observed)):
            return posterior
        if not self.settings.get("draws"):
            # A run that was lengthened gives as many draws as one that was not, so that the two can be added up.
            most = min(most, CHAINS * self.model.draws)
        # Evenly through the chains; a longer run then costs no more to forecast from.
        kept = min(most, posterior.sizes["draw"])
        return posterior.isel(draw=np.arange(kept) * posterior.sizes["draw"] // kept)

    def _stream(self, purpose: str) -> np.random.Generator:
        # A fit in format 1 keeps the numbers that it always drew.
        return random_stream(self.seed, self.model.name, purpose, self.observed if self.format_version > 1 else None)

    def _warn_of_new(self, notes: Notes) -> None:
        for text in notes.warnings:
            if text not in self.notes.warnings:
                warnings.warn(text, ForecastWarning, stacklevel=4)

    @property
    def _is_outdated(self) -> bool:
        """Every model with learned values has replaced its process since format 1."""
        return self.format_version == 1 and self.model._learns_values

    @cached_property
    def _refitted(self) -> "Fit":
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):
            asked = {name: self.settings[name] for name in ("exclude", "draws") if name in self.settings}
            fit = self.model.fit(self.data, seed=self.seed, **asked)
        fit.notes.warn(
            f"This fit was saved with an earlier {self.model.name} model, so the forecast comes from a refit of its "
            "saved table, with the same settings, and may differ from the one first made. "
            "Save the forecast's own fit to spare the wait next time."
        )
        return replace(fit, settings=self.settings)

    @property
    def _current(self) -> "Fit":
        """This fit or, if its process has since been replaced, a new one to the same data."""
        return self._refitted if self._is_outdated else self

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `bayesdemo.load` and ArviZ both open."""
        storage.write(self, path)

    def __repr__(self) -> str:
        times = self.observed["time"].values
        return f"{type(self.model).__name__} fitted to {times[0]} to {times[-1]}, seed {self.seed}.\n{self.diagnose()}"


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or `bayesdemo forecast` wrote."""
    return Fit(**storage.read(path))
