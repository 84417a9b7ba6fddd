"""Each kind of method's forecast from one origin. What is passed in ends at the origin, so nothing later can leak."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import timeline
from bayesdemo.core.fit import Fit
from bayesdemo.core.learned import Vintage
from bayesdemo.core.model import Model
from bayesdemo.core.summary import LEVELS, quantiles
from bayesdemo.demography import periods
from bayesdemo.demography.periods import Period
from bayesdemo.errors import Notes
from bayesdemo.evaluation.baselines import Baseline
from bayesdemo.evaluation.loo import Pointwise, pointwise_loo
from bayesdemo.evaluation.outside import with_all_bounds
from bayesdemo.evaluation.scores import BOUNDS, CRPS_PROBABILITIES, PROBABILITIES
from bayesdemo.evaluation.targets import KEYS, Target, log_floor

#: The columns that hold a whole distribution, from which the CRPS is worked out.
DISTRIBUTION = [f"quantile_{probability:g}" for probability in CRPS_PROBABILITIES]


@dataclass(frozen=True, eq=False)
class Past:
    """All that is known at an origin, and the periods to be forecast from it."""

    origin: Period
    table: pd.DataFrame
    exclude: list[str]
    future: np.ndarray

    @classmethod
    def at(cls, origin: Period, table: pd.DataFrame, exclude: list[str], future: np.ndarray) -> "Past":
        per_year = periods.periods_per_year(origin)
        begun = [item for item in exclude if periods.span(item, per_year).start <= periods.ordinal(origin)]
        return cls(origin, timeline.rows_until(table, origin, Notes()), begun, future)

    def seen_by(self, model: Model) -> xr.Dataset:
        return model.observe(self.table, exclude=self.exclude)[1]


@dataclass(frozen=True, eq=False)
class Attempt:
    """One method's forecast from one origin: a row a cell, with the keys and bounds of forecast.csv."""

    rows: pd.DataFrame
    notes: Notes = field(default_factory=Notes)
    converged: bool = True
    loo: Pointwise | None = None
    description: str = ""


def bayesian_attempt(
    model: Model, past: Past, targets: Sequence[Target], seed: int, draws: int | None, with_loo: bool
) -> Attempt:
    fit = model.fit(past.table, seed=seed, exclude=past.exclude, draws=draws)
    forecast = fit.forecast(to=past.future.tolist()[-1])
    rows = []
    for target in (target for target in targets if target.is_in(forecast.draws)):
        columns = quantiles(target.pick(forecast.draws), list(PROBABILITIES))
        rows.append(_distribution_rows(target, columns[0], np.stack([part.values.ravel() for part in columns], axis=1)))
    loo = pointwise_loo(fit) if with_loo else None
    return Attempt(_joined(rows), Notes(hindsight_of(fit), forecast.notes.warnings), fit.diagnose().converged, loo)


def vintage_of(model: Model) -> Vintage | None:
    return getattr(model, "vintage", None)


def hindsight_of(fit: Fit) -> list[str]:
    """A remark, where the fit's learned values saw years that its data did not."""
    notes = Notes()
    if vintage := vintage_of(fit.model):
        vintage.note_hindsight(timeline.last_whole_year(fit.data), notes)
    return notes.remarks


def has_reference(model: Model) -> bool:
    return type(model).project_reference is not Model.project_reference


def reference_attempt(model: Model, observed: xr.Dataset, past: Past, targets: Sequence[Target]) -> Attempt:
    model, notes = model._dated(past.table), Notes()
    reference = model.project_reference(observed, model.future(observed, None, past.future.tolist()[-1]), Notes())
    parts = []
    for target in (target for target in targets if target.is_in(reference.median)):
        rows = target.rows(reference.median, "median")
        for level, sides in reference.bounds.items():
            for side, values in zip(("lower", "upper"), sides, strict=True):
                if target.is_in(values):
                    rows = rows.merge(target.rows(values, f"{side}_{level:g}"), on=KEYS, how="left")
        parts.append(rows)
    return Attempt(with_all_bounds("reference", _joined(parts), notes), notes, description=reference.method)


def baseline_attempt(baseline: Baseline, history: xr.Dataset, future: np.ndarray, targets: Sequence[Target]) -> Attempt:
    """`history` ends at the origin, and is NaN in excluded periods."""
    rows = []
    for target in targets:
        past = target.pick(history).transpose("time", ...).drop_vars("excluded", errors="ignore")
        values = past.values.reshape(past.sizes["time"], -1).astype(float)
        scaled = np.log(np.maximum(values, log_floor(values))) if target.logged else values
        ahead = baseline.quantiles(scaled, len(future), PROBABILITIES)
        ahead = np.exp(ahead) if target.logged else ahead if (values < 0).any() else np.maximum(ahead, 0)
        rows.append(_distribution_rows(target, past.reindex(time=future), ahead.reshape(-1, len(PROBABILITIES))))
    return Attempt(_joined(rows), description=baseline.description)


def _distribution_rows(target: Target, cells: xr.DataArray, values: np.ndarray) -> pd.DataFrame:
    """`values` has a row for each of the cells, in their order, and a column for each of `PROBABILITIES`."""
    keys = target.tabulated(cells.copy(data=np.arange(cells.size).reshape(cells.shape)), "row")
    distribution = pd.DataFrame(values[keys.pop("row").to_numpy(dtype=int)], keys.index, [*BOUNDS, *DISTRIBUTION])
    return pd.concat([keys.assign(**{f"stated_{level}": True for level in LEVELS}), distribution], axis=1)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*KEYS, "median"])
