"""The records of many populations side by side, in the form that `learning` asks of each of the two processes.

Each names its parameters, with weak priors from which a search starts: those that are a population's `own`, the noise
first; those of its `carrying` on; the rest that are `shared`; and the sizes of `future` shocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import gammaln

from bayesdemo.core.priors import Beta, LogNormal, Normal
from bayesdemo.core.process import Arrays
from bayesdemo.demography.ages import membership
from bayesdemo.fertility import level, pattern
from bayesdemo.fertility.filter import ages, totals
from bayesdemo.fertility.filter.table import log_student

# The pattern is learned in these groups of ages.
_GROUPS, _WIDTH = np.arange(15, 45, 5), 5.0
_MOTHERS = pattern.Mothers(_GROUPS + _WIDTH / 2, np.full(len(_GROUPS), _WIDTH))


@dataclass(frozen=True)
class Totals:
    """The TFR."""

    record: totals.Record

    name = "level"
    own: ClassVar = {"level_noise": LogNormal(0.015, 1), "pace": LogNormal(0.02, 0.7), "long_run": LogNormal(1.8, 0.3)}
    carrying: ClassVar = {
        "pace": own["pace"],
        "long_run": own["long_run"],
        "pull": LogNormal(0.03, 0.7),
        "transition_end": LogNormal(1.9, 0.2),
        "transition_width": LogNormal(0.4, 0.5),
        "onset": LogNormal(6.5, 0.2),
        "momentum": LogNormal(0.3, 0.7),
        "swing_persistence": Beta(3, 2),
        "drift_persistence": Beta(9, 1.5),
    }
    shared: ClassVar = {"drift_size": LogNormal(0.01, 0.7), "freedom": LogNormal(4, 0.5)}
    future: ClassVar = {"future_own": 1.0, "future_settled": 0.015, "future_unsettled": 0.015, "future_drift": 1.0}

    @classmethod
    def of(cls, places: list[xr.Dataset]) -> "Totals":
        blanks = {"log_tfr": np.nan, "tfr_variance": np.nan, "jump": False}
        seen, variance, broken = (
            _aligned([place[name].values for place in places], constant_values=blank) for name, blank in blanks.items()
        )
        return cls(totals.Record(seen, variance, broken, places[0].attrs["step"]))

    @property
    def outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """What is forecast, as (step, population, cell), and its variance from counting."""
        return self.record.seen[..., None], self.record.variance[..., None]

    def log_likelihoods(self, values: Arrays) -> np.ndarray:
        """Of (step, trial, population)."""
        predicted, scales, _ = totals.predictions(self.record, values)
        densities = log_student(self.record.seen[:, None] - predicted, scales, values["freedom"])
        return np.where(self.record.scored[:, None], densities, 0)

    def filtered(self, values: Arrays) -> list[tuple[np.ndarray, np.ndarray]]:
        """After each step, the states' mean and covariance, with the states last."""
        estimates = totals.estimates(self.record, values)
        return [(np.moveaxis(each.mean, 0, -1), np.moveaxis(each.covariance, (0, 1), (-2, -1))) for each in estimates]

    def paths(self, start: np.ndarray, values: Arrays, steps: int, rng: np.random.Generator | None) -> np.ndarray:
        """The outcomes that follow from states of (..., population, state). Without `rng` there are no shocks."""
        state, size = dict(zip(level.STATES, np.moveaxis(start, -1, 0), strict=False)), start.shape[:-1]
        values, levels = {**values, "unsettled": level.unsettled(np, state["level"])}, []
        for _ in range(steps * self.record.step):
            drawn = (rng.standard_t(values["freedom"], size), rng.standard_normal(size)) if rng else (0, 0)
            state = level.step(np, state, values, dict(zip(("surprise", "turn"), drawn, strict=True)))
            levels.append(state["level"])
        return np.reshape(levels, (steps, self.record.step, *size, 1)).mean(axis=1)


@dataclass(frozen=True)
class Ages:
    """The ages of mothers, with the same methods."""

    record: ages.Record

    name = "pattern"
    own: ClassVar = {"age_noise": LogNormal(0.02, 1)}
    carrying: ClassVar = {
        "postponement": Normal(0, 0.003),
        "trend_persistence": Beta(9, 1.5),
        "trend_ageing": Beta(2, 2),
    }
    shared: ClassVar = {
        "wander": LogNormal(0.5, 0.7),
        "reach": LogNormal(6, 0.5),
        "young": LogNormal(2, 0.5),
        "old": LogNormal(1.5, 0.5),
        "freedom": LogNormal(6, 0.5),
    }
    future: ClassVar = {"future_own": 1.0, "future_common": 0.01}

    @classmethod
    def of(cls, places: list[xr.Dataset]) -> "Ages":
        seen, rates, births = zip(*(_in_groups(ages.Record.of(place)) for place in places), strict=True)
        arrays = _aligned(seen, constant_values=np.nan), _aligned(rates, mode="edge"), _aligned(births, mode="edge")
        return cls(ages.Record(*arrays, _MOTHERS, places[0].attrs["step"]))

    @property
    def outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        patterns = self.record.seen - _MOTHERS.broadening(np, self.record.tfr)
        return np.log(_MOTHERS.rates(np, patterns)), 1 / self.record.births

    def log_likelihoods(self, values: Arrays) -> np.ndarray:
        """A Student-t of all the groups together, less the one direction that is the TFR's."""
        freedom, sizes, results = values["freedom"], (~np.isnan(self.record.seen)).sum(axis=-1) - 1, []
        for size, estimate in zip(sizes.clip(0), ages.estimates(self.record, values), strict=True):
            error, covariance, power = estimate.error[..., None], estimate.error_covariance, (freedom + size) / 2
            distance = (error * np.linalg.solve(covariance, error)).sum(axis=(-2, -1))
            constant = gammaln(power) - gammaln(freedom / 2) - size / 2 * np.log(freedom)
            results.append(constant - np.linalg.slogdet(covariance)[1] / 2 - power * np.log1p(distance / freedom))
        return np.array(results) * self.record.scored[:, None]

    def filtered(self, values: Arrays) -> list[tuple[np.ndarray, np.ndarray]]:
        """The TFR is carried along as a last state, which a forecast of the pattern holds constant."""
        return [
            (
                np.concatenate([each.mean, tfr[:, None] + 0 * each.mean[..., :1]], axis=-1),
                np.pad(each.covariance, [*[(0, 0)] * (each.covariance.ndim - 2), (0, 1), (0, 1)]),
            )
            for each, tfr in zip(ages.estimates(self.record, values), self.record.tfr, strict=True)
        ]

    def paths(self, start: np.ndarray, values: Arrays, steps: int, rng: np.random.Generator | None) -> np.ndarray:
        state, patterns = dict(zip(pattern.STATES, np.split(start[..., :-1], 2, axis=-1), strict=True)), []
        alike = np.linalg.cholesky(_MOTHERS.covariance(values)).T
        now = {"tfr": start[..., -1], "years": self.record.step}
        for _ in range(steps):
            turn, wander = rng.standard_normal((2, *state["trend"].shape)) @ alike if rng else (0, 0)
            state = _MOTHERS.step(np, state, values, {**now, "turn": turn, "wander": wander})
            patterns.append(state["pattern"])
        return np.log(_MOTHERS.rates(np, np.array(patterns)))


def has_groups(place: xr.Dataset) -> bool:
    if "age" not in place.dims:
        return False
    edges = np.append(place["age"], place["age"][-1] + place["age_width"][-1])
    return bool(np.isin([*_GROUPS, _GROUPS[-1] + _WIDTH], edges).all())


def _in_groups(record: ages.Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    within = membership(record.mothers.middles, np.append(_GROUPS, _GROUPS[-1] + _WIDTH))[:, :-1]
    children = record.rates * record.mothers.widths
    rates, births = children @ within / _WIDTH, np.nan_to_num(record.births) @ within
    excess = np.nan_to_num(children * (record.seen - np.log(record.rates))) @ within / (rates * _WIDTH)
    unknown = np.isnan(record.seen) @ within > 0
    return np.where(unknown, np.nan, np.log(rates) + excess), rates, np.where(births > 0, births, np.nan)


def _aligned(series: Sequence[np.ndarray], **padding: Any) -> np.ndarray:
    """Of (step, population, ...), with the last steps together."""
    longest = max(map(len, series))
    before = [[(longest - len(item), 0), *[(0, 0)] * (item.ndim - 1)] for item in series]
    return np.stack([np.pad(item, widths, **padding) for item, widths in zip(series, before, strict=True)], axis=1)
