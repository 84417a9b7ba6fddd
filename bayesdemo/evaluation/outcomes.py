"""What really happened: the whole of the data, against which a backtest's forecasts are scored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.model import Model
from bayesdemo.demography.periods import Period
from bayesdemo.errors import InputError, Notes
from bayesdemo.evaluation.methods import Past
from bayesdemo.evaluation.targets import Target, targets_of


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The whole of the data, as the first model reads them."""

    table: pd.DataFrame
    observed: xr.Dataset
    history: xr.Dataset
    targets: list[Target]

    @classmethod
    def of(cls, model: Model, table: pd.DataFrame, observed: xr.Dataset) -> "Outcomes":
        history = usable_history(model, observed, observed["time"].values)
        if not (targets := targets_of(history, model.scored_variables(observed))):
            raise InputError(
                f"The {model.name} model has nothing to score on these data. A backtest needs variables that are both "
                "named in the model's `scored` and returned by its `history`."
            )
        return cls(table, observed, history, targets)

    def within(self, most: int, notes: Notes) -> "Outcomes":
        """Without the targets by age and region that have over `most` cells in a period."""
        one_period, kept = self.history.isel(time=[0]), []
        for target in self.targets:
            if target.by_region and (cells := target.pick(one_period)).sizes.get("age", 1) > 1 and cells.size > most:
                notes.add(f"{target.title} is not scored: it has {cells.size:,} values a period, over {most:,}.")
            else:
                kept.append(target)
        return replace(self, targets=kept)

    @property
    def times(self) -> np.ndarray:
        return self.observed["time"].values

    @property
    def known(self) -> np.ndarray:
        """The periods in which the main variable was observed."""
        main = self.history[self.targets[0].name]
        return main.notnull().any([dim for dim in main.dims if dim != "time"]).values

    def after(self, origin: Period, horizon: int) -> np.ndarray:
        start = self.times.tolist().index(origin) + 1
        return self.times[start : start + horizon]

    def truth(self, pasts: Sequence[Past]) -> pd.DataFrame:
        parts = []
        for past in pasts:
            steps = {str(time): step for step, time in enumerate(past.future, start=1)}
            for target in self.targets:
                rows = target.rows(self.history.sel(time=past.future), "truth")
                parts.append(rows.assign(origin=str(past.origin), horizon=rows["time"].map(steps).astype(int)))
        truth = pd.concat(parts, ignore_index=True)
        return truth[np.isfinite(truth["truth"])]


def usable_history(model: Model, observed: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    """On the periods `times`, and NaN in those that are excluded."""
    history = model.history(observed).drop_vars("excluded", errors="ignore")
    return history.drop_sel(time=observed["time"].values[observed["excluded"].values], errors="ignore").reindex(
        time=times
    )
