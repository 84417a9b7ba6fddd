"""What the evolving form learns from a panel: what is usual at each stage, its shape, and the priors of its scales."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesdemo.core.panel import Panel
from bayesdemo.core.pooling import LogLikelihood, pool
from bayesdemo.core.priors import Beta, LogNormal, Prior, bounded, centre_and_spread, unbounded
from bayesdemo.core.timeline import mark_excluded
from bayesdemo.demography.ages import interpolation
from bayesdemo.errors import InputError, Notes
from bayesdemo.mortality import flaws
from bayesdemo.mortality.data import check_deaths, check_enough_alone, counts_from
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.contrasts import Contrasts
from bayesdemo.mortality.filter.series import find_crises
from bayesdemo.mortality.surface import KNOTS, STAGES, Surface

# Where the search starts. These priors are weak beside any panel.
_SCALES = {
    **{"level_common": 0.005, "level_age": 0.02, "level_sex": 0.005, "drift_common": 0.005, "drift_age": 0.005},
    **{"drift_sex": 0.005, "shock_common": 0.01, "shock_age": 0.01, "shock_sex": 0.002},
    **{"cohort_smooth": 0.01, "cohort_single": 0.005, "overdispersion": 0.01},
}
_SHAPE: dict[str, Prior] = {
    "drift_common_persistence": Beta(40, 2),
    "drift_age_persistence": Beta(30, 2),
    "drift_sex_persistence": Beta(20, 2),
    "sex_gap_persistence": Beta(80, 2),
    "common_in_childhood": LogNormal(1, 0.4),
    "common_at_90": LogNormal(0.5, 0.4),
    "local_at_25": LogNormal(1.5, 0.4),
    "local_at_90": LogNormal(0.5, 0.4),
    "shock_at_90": LogNormal(1.3, 0.4),
    "change_range": LogNormal(25, 0.5),
    "drift_range": LogNormal(40, 0.5),
}
_MIDDLE = {name: float(bounded(prior, centre_and_spread(prior)[0])) for name, prior in _SHAPE.items()}
_START = {
    "usual_improvement": np.full((len(STAGES), len(KNOTS)), 0.015),
    "usual_gap": np.zeros((len(STAGES), len(KNOTS))),
    "shape": _MIDDLE,
}
# What is usual is read from changes between spans of so many years, which differ by about this much a year.
_SPAN_YEARS, _CHANGE_SD = 5, 0.015
# Neighbouring stages, and neighbouring ages, are held together as if by so many changes.
_STAGE_TIE, _AGE_TIE, _GAP_TIE = 30, 1, 0.1
_ROBUST_ROUNDS = 5


def learn(panel: Panel, notes: Notes, *, window: int) -> dict[str, Any]:
    records = list(panel.each(lambda table: _Record.of(table, window), notes).values())
    usual = _usual(records)
    likelihood = _likelihood([record.knowing(_START | usual) for record in records])
    own = {name: LogNormal(median, 1) for name, median in _SCALES.items()}
    pooled = pool(likelihood, len(records), shared=_SHAPE, own=own)
    return usual | {"shape": pooled.shared, "priors": {name: repr(prior) for name, prior in pooled.priors.items()}}


@dataclass(frozen=True)
class _Record:
    """One population, without its crises."""

    surface: Surface
    data: Approximation

    @classmethod
    def of(cls, table: pd.DataFrame, window: int) -> Self:
        notes = Notes()
        observed = mark_excluded(counts_from(table, notes, window=window), [], notes)
        observed = flaws.mended(observed, notes, search=True)
        check_deaths(observed)
        check_enough_alone(observed, notes)
        surface = Surface.of(observed, _START)
        data = Approximation.first(observed, surface)
        return cls(surface, replace(data, crisis=find_crises(surface, data, _SCALES)))

    def knowing(self, learned: Mapping[str, Any]) -> Self:
        surface = replace(self.surface, learned=learned)
        return type(self)(surface, self.data.expecting(surface))

    def changes(self) -> tuple[np.ndarray, ...]:
        """From span to span: the stages at both ends, and by knot the yearly improvement and widening of the gap."""
        surface, data, length = self.surface, self.data, max(1, _SPAN_YEARS // self.surface.years)
        used = data.seen.any(axis=2).all(axis=1)
        spans = [np.arange(end - length, end) for end in range(len(used), length - 1, -length)][::-1]
        spans = [span[used[span]] for span in spans if used[span].any()]
        if len(spans) < 2:
            return ()
        years = surface.years * np.diff([span.mean() for span in spans])[:, None]
        means = np.array([data.fitted[span].mean(axis=0) for span in spans])
        near = interpolation(KNOTS, surface.middles) * surface.widths * (surface.middles < KNOTS[-1] + 5)
        deaths = np.array([np.nansum(data.expected[span], axis=(0, 1)) for span in spans]) @ (near > 0).T
        at_knots = np.diff(means @ (near / near.sum(axis=1, keepdims=True).clip(1e-9)).T, axis=0) / years[:, None]
        weights = deaths[1:] / (deaths[1:] + 2 / (years * _CHANGE_SD) ** 2)
        stages = surface.stage(np, means)
        widening = (surface.signs * at_knots).mean(axis=1)
        sexes = len(surface.sexes) - 1
        return stages[:-1], -at_knots.mean(axis=1), weights, np.diff(stages, axis=0) / years, widening, sexes * weights


def _usual(records: list[_Record]) -> dict[str, np.ndarray]:
    changes = [found for record in records if (found := record.changes())]
    if not changes:
        raise InputError(f"Learning needs records of {2 * _SPAN_YEARS} years or more. Add years, or a later --until.")
    columns = [np.concatenate(column) for column in zip(*changes, strict=True)]
    return {
        "usual_improvement": _regression(*columns[:3], _STAGE_TIE),
        "usual_gap": _regression(*columns[3:], _GAP_TIE),
    }


def _regression(stages: np.ndarray, values: np.ndarray, weights: np.ndarray, tie: float) -> np.ndarray:
    """(stage, knot), by Huber's robust least squares. It is level where the panel says nothing."""
    by_stage, by_age = np.eye(len(STAGES)), np.eye(len(KNOTS))
    ties = np.kron(np.diff(by_stage) @ np.diff(by_stage).T, by_age) + 1e-6 * np.eye(by_stage.shape[0] * len(by_age))
    ties += _AGE_TIE / _STAGE_TIE * np.kron(by_stage, np.diff(by_age) @ np.diff(by_age).T)
    trust = weights
    for _ in range(_ROBUST_ROUNDS):
        normal = np.einsum("sta,ab->satb", np.einsum("ns,nt,na->sta", stages, stages, trust), by_age).reshape(
            ties.shape
        )
        table = np.linalg.solve(normal + tie * ties, (stages.T @ (trust * values)).ravel()).reshape(len(STAGES), -1)
        trust = weights / np.maximum(1, np.abs(values - stages @ table) / (2 * _CHANGE_SD))
    return table


def _likelihood(records: list[_Record]) -> LogLikelihood:
    """That of the model's own contrasts. Each shape's effect on their log variances is a parabola through 3 points."""
    contrasts = [Contrasts(record.surface, record.data, _SCALES) for record in records]
    size = max(len(each.counts) for each in contrasts)

    def stacked(rows: Any, fill: float) -> np.ndarray:
        return np.array([np.pad(row, (0, size - len(row)), constant_values=fill) for row in rows])

    def log_variances(shape: Mapping[str, float], scales: list[str]) -> np.ndarray:
        """(population, scale, contrast)"""
        logs, surfaces = np.full((len(records), len(_SCALES), size), -50.0), {}
        for row, record, each in zip(logs, records, contrasts, strict=True):
            own = record.surface
            key = (own.ages.tobytes(), own.sexes, own.years, own.last_width)
            surface = surfaces.setdefault(key, replace(own, learned={"shape": shape}))
            for at, name in enumerate(_SCALES):
                if name in scales and name in surface.shocks:
                    row[at, : len(each.counts)] = np.log(each.per_scale(surface, name) + 1e-20)
        return logs

    base, parabolas = log_variances(_MIDDLE, list(_SCALES)), []
    shaped = [name for name in _SCALES if name.startswith(("level", "drift", "shock"))]
    for name, prior in _SHAPE.items():
        centre, spread = centre_and_spread(prior)
        up, down = (
            (log_variances(_MIDDLE | {name: bounded(prior, centre + side * spread)}, shaped) - base)[:, : len(shaped)]
            for side in (1, -1)
        )
        parabolas += [(up - down) / 2, (up + down) / 2]
    terms = np.array(parabolas, dtype=float)
    counts, squares, noise = (
        stacked((getattr(each, name) for each in contrasts), fill) for name, fill in _PADS.items()
    )

    @cache
    def per_scale(shape: tuple[float, ...]) -> np.ndarray:
        places = [
            (unbounded(prior, value) - centre_and_spread(prior)[0]) / centre_and_spread(prior)[1]
            for prior, value in zip(_SHAPE.values(), shape, strict=True)
        ]
        logs = base.copy()
        logs[:, : len(shaped)] += np.tensordot([power for at in places for power in (at, at**2)], terms, 1)
        return np.exp(logs)

    def log_likelihood(values: Mapping[str, np.ndarray]) -> np.ndarray:
        if per_scale.cache_info().currsize > 2 * len(_SHAPE) + 2:
            per_scale.cache_clear()
        scales = np.stack([values[name] ** 2 for name in _SCALES], axis=-1)
        shapes = np.column_stack([values[name][:, 0] for name in _SHAPE])
        results = []
        for trial, shape in zip(scales, shapes, strict=True):
            variances = (trial[:, None] @ per_scale(tuple(shape)))[:, 0] + noise
            results.append(-(counts * (np.log(variances) + squares / variances)).sum(axis=1) / 2)
        return np.array(results)

    return log_likelihood


_PADS = {"counts": 0, "mean_squares": 0, "noise": 1}
