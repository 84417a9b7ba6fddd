"""A model that states its process once, and gets from that both its fast forecast and its predictive PyMC model."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesdemo.core import fast_path
from bayesdemo.core.model import Model
from bayesdemo.core.points import GROUPS, as_points
from bayesdemo.core.posterior import by_chain, pooled, with_states
from bayesdemo.core.process import Process
from bayesdemo.demography import periods as calendar
from bayesdemo.errors import Notes

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, repr=False)
class ProcessModel(Model):
    """A subclass supplies `process` in place of `simulate`. Its `replicate` is given every posterior draw."""

    @abstractmethod
    def process(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        """How the future `periods` unfold from a draw of the posterior."""

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """For each draw of the parameters, one of the states that `build` integrates out, at the end of the data.

        They join the posterior, where `replicate` and `process` find them.
        """
        return xr.Dataset()

    def tested_years(self, observed: xr.Dataset) -> float | None:
        """How far ahead this model's forecasts of such data have been set against what happened."""
        return None

    def simulate(
        self,
        observed: xr.Dataset,
        posterior: xr.Dataset,
        future: np.ndarray,
        scenario: Mapping[str, Any],
        rng: np.random.Generator,
        notes: Notes,
    ) -> xr.Dataset:
        self._warn_if_far(observed, future, notes)
        return fast_path.run(self.process(observed, future, scenario, notes), posterior, rng)

    def _predictive_model(
        self, observed: xr.Dataset, posterior: xr.Dataset, future: np.ndarray, scenario: Mapping[str, Any], notes: Notes
    ) -> "pm.Model":
        from bayesdemo.core import predictive

        if type(self).simulate is not ProcessModel.simulate:
            return super()._predictive_model(observed, posterior, future, scenario, notes)
        self._warn_if_far(observed, future, notes)
        return predictive.model_of(self.process(observed, future, scenario, notes), posterior)

    def _groups(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        posterior = with_states(posterior, self.jump_off(observed, pooled(posterior), rng))
        draws = pooled(posterior)
        points = as_points(self.replicate(observed, draws, rng), posterior.sizes["chain"] * posterior.sizes["draw"])
        drawn = zip(GROUPS[1:], (points.replicated, points.log_likelihood), strict=True)
        groups = {name: by_chain(group, posterior) for name, group in drawn if group is not None}
        return {"posterior": posterior, "observed_data": points.observed, **groups}

    def _warn_if_far(self, observed: xr.Dataset, future: np.ndarray, notes: Notes) -> None:
        """Far is twice what was tested or, for a short record, past both what was tested and twice the record."""
        if not self.needs_horizon or (tested := self.tested_years(observed)) is None:
            return
        first, last, end = calendar.ordinals([*observed["time"].values[[0, -1]], future[-1]])
        per_year = calendar.periods_per_year(future[-1])
        ahead, record = (end - last) / per_year, (last + 1 - first) / per_year
        if ahead > min(2 * tested, max(tested, 2 * record)):
            notes.warn(
                f"The forecast runs {ahead:.0f} years ahead. The data cover {record:.0f}, and this model's forecasts "
                f"have been tested only {tested:g} years ahead. Read the later years as what follows from its "
                "assumptions, and set a scenario or another model beside them."
            )
