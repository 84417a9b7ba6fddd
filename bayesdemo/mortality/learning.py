"""What the evolving form learns from a panel: what is usual at each stage, its scales' priors, and its unrest."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesdemo.core.panel import FEWEST_POPULATIONS, Panel
from bayesdemo.core.pooling import pool
from bayesdemo.core.priors import LogNormal, Prior, centre_and_spread
from bayesdemo.core.timeline import mark_excluded
from bayesdemo.demography.ages import interpolation
from bayesdemo.errors import InputError, Notes
from bayesdemo.mortality import flaws
from bayesdemo.mortality.data import check_deaths, check_enough_alone, counts_from
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.contrasts import Contrasts
from bayesdemo.mortality.filter.series import Series, evolving_moments, find_crises
from bayesdemo.mortality.surface import KNOTS, STAGES, UNSETTLED, Surface

# Where the search starts, and what crises are sought by. As priors, these are weak beside any panel.
_SCALES = {
    **{"level_common": 0.005, "level_age": 0.02, "level_sex": 0.005},
    **{"drift_common": 0.005, "drift_age": 0.005, "drift_sex": 0.005},
    **{"shock_common": 0.01, "shock_age": 0.01, "shock_sex": 0.002},
    **{"cohort_smooth": 0.01, "cohort_single": 0.005, "overdispersion": 0.01},
}
_START = {
    "usual_improvement": np.full((len(STAGES), len(KNOTS)), 0.015),
    "usual_gap": np.zeros((len(STAGES), len(KNOTS))),
}
_UNREST = {"unrest": LogNormal(0.02, 1), "unrest_spread": LogNormal(0.7, 0.5)}
# The likelihood can hardly tell these three apart, and takes a decade's swing for a trend. Its values for them leap
# from one vintage to the next, and forecast worse.
_SET_BY_HAND = {
    "level_common": LogNormal(0.005, 0.4),
    "drift_common": LogNormal(0.004, 0.3),
    "drift_age": LogNormal(0.007, 0.3),
}
# What is usual is read from changes between spans of so many years, which differ by about this much a year.
_SPAN_YEARS, _CHANGE_SD = 5, 0.015
# What is usual changes too: a change counts half as much for every so many years that it lies back.
_HALF_LIFE = 20
# Neighbouring stages are held together as if by so many changes, and neighbouring ages by this share of that.
_IMPROVEMENT_TIE, _GAP_TIE, _AGE_TIE = 10, 0.03, 0.03
# The lowest mortality has been seen in one era only, whose pace at adult ages has not lasted. So by age, it is drawn
# this far toward the panel's mean pace over all stages and all ages to 70, of which the oldest get a share.
_DRAWN_TO_OVERALL, _SLOWER_WHEN_OLD = ((10, 30), (0, 0.9)), ((70, 90), (1, 0.5))
_ROBUST_ROUNDS, _SCORING_ROUNDS = 5, 20
# Past forecasts are tested so many years on, from records of at least so many.
_TESTED_YEARS, _LEAST_YEARS = 10, 15


def learn(panel: Panel, notes: Notes, *, window: int) -> dict[str, Any]:
    records = list(panel.each(lambda table: _Record.of(table, window, panel.until), notes).values())
    usual = _usual(records)
    records = [record.knowing(usual) for record in records]
    # Estimates for several years at a time are mostly modelled, and far smoother than what happened.
    yearly = [record for record in records if record.surface.years == 1]
    priors = _priors(yearly if len(yearly) >= FEWEST_POPULATIONS else records) | _SET_BY_HAND
    return usual | _unrest(records, priors) | {"priors": {name: repr(prior) for name, prior in priors.items()}}


@dataclass(frozen=True)
class _Record:
    """One population, whose data ended so many years `ago`."""

    surface: Surface
    data: Approximation
    ago: int = 0

    @classmethod
    def of(cls, table: pd.DataFrame, window: int, until: int) -> Self:
        notes = Notes()
        observed = mark_excluded(counts_from(table, notes, window=window), [], notes)
        observed = flaws.mended(observed, notes, search=True)
        check_deaths(observed)
        check_enough_alone(observed, notes)
        surface = Surface.of(observed, _START)
        data = Approximation.first(observed, surface)
        ago = until + 1 - surface.years - int(observed["time"][-1])
        return cls(surface, replace(data, crisis=find_crises(surface, data, _SCALES)), ago)

    def knowing(self, learned: Mapping[str, Any]) -> Self:
        surface = replace(self.surface, learned=learned)
        return replace(self, surface=surface, data=self.data.expecting(surface))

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
        ago = self.ago + surface.years * (len(used) - 1 - np.array([span[-1:] for span in spans[1:]]))
        weights *= 0.5 ** (ago / _HALF_LIFE)
        stages = surface.stage(np, means)
        widening = (surface.signs * at_knots).mean(axis=1)
        sexes = len(surface.sexes) - 1
        return stages[:-1], -at_knots.mean(axis=1), weights, np.diff(stages, axis=0) / years, widening, sexes * weights

    def backtests(self, priors: Mapping[str, Prior]) -> Iterator[tuple[float, float, float]]:
        """From past origins: the error at all ages, its variance, and what an unrest of 1 would add to that."""
        surface, data = self.surface, self.data
        series, steps = Series.of(data, np.ones(data.fitted.shape[1:])), max(1, _TESTED_YEARS // surface.years)
        periods, reach = np.flatnonzero(series.used), np.sum(series.weights * surface.patterns["level_common"])
        for origin in range(periods[-1] - steps, max(2, _LEAST_YEARS // surface.years - 1), -steps):
            if not series.used[[origin, origin + steps]].all() or (past := np.sum(periods <= origin)) < 3:
                continue
            scales = _mode(surface, Approximation(*(array[: origin + 1] for array in astuple(data))), priors)
            path, squares, parts, _ = evolving_moments(surface, data, scales, series)
            # The level is unknown, so everything is taken as a change from the origin.
            changes = np.delete(np.eye(len(periods)), past - 1, axis=1)
            changes[past - 1] = -1
            changes = changes[:, [*range(past - 1), np.searchsorted(periods, origin + steps) - 1]]
            whole = np.tensordot(squares[0], parts, 1)[np.ix_(periods, periods)] + np.diag(series.noise)
            precision = np.linalg.inv(changes.T @ whole @ changes)[-1]
            error = precision @ ((series.values - path[periods]) @ changes) / precision[-1]
            unsettled = surface.stage(np, data.fitted[origin]) @ UNSETTLED
            yield error, 1 / precision[-1], surface.years * steps * (unsettled * reach) ** 2


def _mode(surface: Surface, data: Approximation, priors: Mapping[str, Prior]) -> dict[str, float]:
    """The scales' posterior mode, by Fisher scoring."""
    centres, spreads = np.array([centre_and_spread(priors[name]) for name in surface.shocks]).T
    contrasts = Contrasts(surface, data, dict(zip(surface.shocks, np.exp(centres), strict=True)))
    per_scale, logs = np.array([contrasts.per_scale(surface, name) for name in surface.shocks]), centres
    for _ in range(_SCORING_ROUNDS):
        parts = np.exp(2 * logs)[:, None] * per_scale
        shares = parts / (variances := parts.sum(axis=0) + contrasts.noise)
        slope = shares @ (contrasts.counts * (contrasts.mean_squares / variances - 1)) - (logs - centres) / spreads**2
        logs = logs + 0.7 * np.linalg.solve(
            2 * contrasts.counts * shares @ shares.T + np.diag(spreads**-2), slope
        ).clip(-1, 1)
    return dict(zip(surface.shocks, np.exp(logs), strict=True))


def _usual(records: list[_Record]) -> dict[str, np.ndarray]:
    changes = [found for record in records if (found := record.changes())]
    if not changes:
        raise InputError(f"Learning needs records of {2 * _SPAN_YEARS} years or more. Add years, or a later --until.")
    stages, paces, known, gap_stages, gaps, gaps_known = map(np.concatenate, zip(*changes, strict=True))
    improvement = _regression(stages, paces, known, _IMPROVEMENT_TIE)
    weights = known * np.gradient(KNOTS) * (KNOTS <= 70)
    overall = np.sum(weights * (stages @ improvement)) / weights.sum() if weights.any() else improvement.mean()
    drawn = (1 - UNSETTLED[:, None]) * np.interp(KNOTS, *_DRAWN_TO_OVERALL)
    improvement += drawn * (overall * np.interp(KNOTS, *_SLOWER_WHEN_OLD) - improvement)
    return {"usual_improvement": improvement, "usual_gap": _regression(gap_stages, gaps, gaps_known, _GAP_TIE)}


def _regression(stages: np.ndarray, values: np.ndarray, weights: np.ndarray, tie: float) -> np.ndarray:
    """(stage, knot), by Huber's robust least squares. It is level where the panel says nothing."""
    by_stage, by_age = np.eye(len(STAGES)), np.eye(len(KNOTS))
    ties = np.kron(np.diff(by_stage) @ np.diff(by_stage).T, by_age) + 1e-6 * np.eye(by_stage.shape[0] * len(by_age))
    ties += _AGE_TIE * np.kron(by_stage, np.diff(by_age) @ np.diff(by_age).T)
    trust = weights
    for _ in range(_ROBUST_ROUNDS):
        normal = np.einsum("sta,ab->satb", np.einsum("ns,nt,na->sta", stages, stages, trust), by_age).reshape(
            ties.shape
        )
        table = np.linalg.solve(normal + tie * ties, (stages.T @ (trust * values)).ravel()).reshape(len(STAGES), -1)
        trust = weights / np.maximum(1, np.abs(values - stages @ table) / (2 * _CHANGE_SD))
    return table


def _priors(records: list[_Record]) -> dict[str, Prior]:
    """One hierarchical fit of every population's scales, by the model's own likelihood."""
    contrasts = [Contrasts(record.surface, record.data, _SCALES) for record in records]
    shape = (len(records), max(len(each.counts) for each in contrasts))
    counts, squares, noise, per_scale = (
        np.zeros(shape),
        np.zeros(shape),
        np.ones(shape),
        np.zeros((len(_SCALES), *shape)),
    )
    for row, (record, each) in enumerate(zip(records, contrasts, strict=True)):
        own = row, slice(len(each.counts))
        counts[own], squares[own], noise[own] = each.counts, each.mean_squares, each.noise
        for name in record.surface.shocks:
            per_scale[list(_SCALES).index(name)][own] = each.per_scale(record.surface, name)

    def log_likelihood(scales: Mapping[str, np.ndarray]) -> np.ndarray:
        variances = np.square([scales[name] for name in _SCALES]).T @ per_scale.swapaxes(0, 1) + noise[:, None]
        return -(counts[:, None] * (np.log(variances) + squares[:, None] / variances)).sum(axis=2).T / 2

    weak = {name: LogNormal(median, 1) for name, median in _SCALES.items()}
    return pool(log_likelihood, len(records), shared={}, own=weak).priors


def _unrest(records: list[_Record], priors: Mapping[str, Prior]) -> dict[str, float]:
    """The lognormal size of further lasting shocks under which past forecasts would have erred as they did."""
    tests = [test for record in records for test in record.backtests(priors)]
    errors, expected, added = np.reshape(tests, (-1, 3)).T[..., None]
    normals, chances = np.polynomial.hermite_e.hermegauss(15)

    def log_likelihood(values: Mapping[str, np.ndarray]) -> np.ndarray:
        sizes = values["unrest"] * np.exp(values["unrest_spread"] * normals)
        variances = expected + added * sizes[:, None] ** 2
        densities = special.logsumexp(-(np.log(variances) + errors**2 / variances) / 2, -1, chances)
        return densities.sum(axis=1, keepdims=True)

    return pool(log_likelihood, 1, shared=_UNREST, own={}).shared
