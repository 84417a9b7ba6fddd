"""Leave-one-out comparison (Vehtari et al. 2017) of models that describe the very same observations."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.fit import Fit
from bayesdemo.core.points import replication_of
from bayesdemo.errors import Notes

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

# ArviZ doubts a value whose importance weights have too heavy a tail; a few in a hundred do not move the sum.
_MOST_DOUBTFUL = 0.05
# Smaller differences than this, or than two standard errors, are ties (Sivula et al. 2025).
_LEAST_DIFFERENCE = 4
# Fewer draws leave too short a tail to fit the Pareto distribution to.
_FEWEST_DRAWS = 100

COLUMNS = ["method", "elpd", "difference", "standard_error", "doubtful_share", "result"]


@dataclass(frozen=True, eq=False)
class Pointwise:
    """ArviZ's estimate for each observation that has one, and which those are."""

    observed: xr.Dataset
    used: np.ndarray
    estimate: "ELPDData"

    @property
    def doubtful_share(self) -> float:
        return float((self.estimate.pareto_k > self.estimate.good_k).mean())


def pointwise_loo(fit: Fit) -> Pointwise | None:
    """None for a model that has no pointwise likelihood, or too few draws of it."""
    import arviz_stats

    replication = replication_of(fit)
    if (likelihood := replication.log_likelihood) is None or likelihood.sizes["draw"] < _FEWEST_DRAWS:
        return None
    observed = replication.observed[sorted(map(str, likelihood.data_vars))]
    parts = [likelihood[name].transpose("draw", *observed[name].dims).values for name in observed.data_vars]
    values = np.hstack([part.reshape(len(part), -1) for part in parts]).astype(float)
    # A value whose likelihood is the same on every draw has no tail to fit.
    used = np.isfinite(values).all(axis=0) & (values.min(axis=0) < values.max(axis=0))
    if not used.any():
        return None
    points = xr.Dataset({"observation": (("chain", "draw", "point"), values[None, :, used])})
    with warnings.catch_warnings(action="ignore"):  # the table says how many values are doubtful
        estimate = arviz_stats.loo(xr.DataTree.from_dict({"log_likelihood": points}), pointwise=True, reff=1.0)
    return Pointwise(observed, used, estimate)


def compare(results: Mapping[str, Pointwise | None], notes: Notes) -> pd.DataFrame:
    """Each model against the first. One that cannot fairly be compared is left out, with a note of why."""
    (first_name, first), *others = results.items()
    if first is None:
        notes.add(f"There is no leave-one-out comparison: {first_name} has no pointwise likelihood, or too few draws.")
        return pd.DataFrame(columns=COLUMNS)
    alike = {first_name: first}
    for name, other in others:
        if other is None:
            notes.add(f"{name} has no pointwise likelihood, so it is not in the leave-one-out comparison.")
        elif not (first.observed.equals(other.observed) and np.array_equal(first.used, other.used)):
            notes.add(f"{name} models other quantities than {first_name}, so leave-one-out cannot compare them.")
        else:
            alike[name] = other
    return pd.DataFrame(_rows(alike) if len(alike) > 1 else [], columns=COLUMNS)


def _rows(alike: Mapping[str, Pointwise]) -> Iterator[tuple[str, float, float, float, float, str]]:
    import arviz_stats

    first = next(iter(alike))
    estimates = {name: each.estimate for name, each in alike.items()}
    with warnings.catch_warnings(action="ignore"):
        table = arviz_stats.compare(estimates, method="pseudo-BMA", reference=first, round_to="none")
    for name, own in alike.items():
        elpd, difference, error = map(float, table.loc[name, ["elpd", "elpd_diff", "dse"]])
        if name == first:
            result = "benchmark"
        elif max(own.doubtful_share, alike[first].doubtful_share) > _MOST_DOUBTFUL:
            result = "unreliable"
        elif abs(difference) < max(2 * error, _LEAST_DIFFERENCE):
            result = "tie"
        else:
            result = "better" if difference > 0 else "worse"
        yield name, elpd, difference, error, own.doubtful_share, result
