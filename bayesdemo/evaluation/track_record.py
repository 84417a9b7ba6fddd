"""The same model, fitted without the last years of the user's data, against what then happened."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import timeline
from bayesdemo.core.diagnostics import Check
from bayesdemo.core.fit import Fit
from bayesdemo.core.large_arrays import let_go
from bayesdemo.core.model import Model
from bayesdemo.core.phrases import cell_name, in_sentence, listed, shown, span_of
from bayesdemo.core.progress import announce, listening
from bayesdemo.core.summary import quantiles
from bayesdemo.demography import periods
from bayesdemo.errors import ForecastWarning, InputError
from bayesdemo.evaluation.methods import Past, has_reference, hindsight_of
from bayesdemo.evaluation.outcomes import Outcomes
from bayesdemo.evaluation.remembering import once_a_fit
from bayesdemo.evaluation.scores import BOUNDS
from bayesdemo.evaluation.targets import Target, log_floor

# Long enough for a wrong trend to show, and never over a third of the data, or it would be another model's record.
_YEARS_HIDDEN = 10
_YEARS_HIDDEN_OF_MONTHS = 2
_MOST_HIDDEN = 1 / 3
# Of each chain: enough to place a 95% bound, and no run is repeated.
_DRAWS = 200
_MOST_RHAT = 1.1
# One origin's outcomes miss together, so a sound model now and then misses most of them. It seldom misses by far: by
# this many times the distance from its median to its 95% bound.
_MOST_REACH = 1.5
# Nor does it miss more often than nearly all its own simulated futures do. That matters once this many are missed.
_CHANCE = 0.005
_MOST_MISSED = 1 / 3
_MOST_PANELS = 2
_MOST_TOLD = 3
_HISTORY_MULTIPLE = 2


@dataclass(frozen=True)
class Tally:
    """How the forecast of one quantity fared. The errors are of the medians, as shares of the outcome."""

    title: str
    outcomes: int
    held_80: float
    held_95: float
    #: The typical outcome's distance from the median, as a multiple of the 95% bound's on that side.
    reach: float
    #: The share of the forecast's own draws that leave its 95% intervals as often as the outcomes did.
    chance: float
    error: float
    reference_error: float | None

    @property
    def missed(self) -> bool:
        return self.reach > _MOST_REACH or (self.chance < _CHANCE and 1 - self.held_95 > _MOST_MISSED)


@dataclass(frozen=True)
class Trace:
    """One series to draw, along time or age: what was observed, and what was forecast of its last values."""

    title: str
    units: str
    along: str
    logged: bool
    labels: list[Any]
    observed: list[float]
    #: The median, then the 80% and the 95% bounds.
    bounds: list[list[float]]
    reference: list[float] | None


@dataclass(frozen=True)
class TrackRecord:
    """Plain values only, so that it is saved with a fit. Without tallies, `remarks` say why there are none."""

    origin: str = ""
    hidden: str = ""
    tallies: list[Tally] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @classmethod
    def from_plain(cls, kept: Mapping[str, Any]) -> "TrackRecord":
        tallies, traces = [Tally(**item) for item in kept["tallies"]], [Trace(**item) for item in kept["traces"]]
        return cls(kept["origin"], kept["hidden"], tallies, traces, kept["remarks"])

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    def checks(self) -> list[Check]:
        if not self.tallies:
            return []
        missed = [tally for tally in self.tallies if tally.missed]
        # The main quantity, and the one that fared worst.
        told = missed[:_MOST_TOLD] or [*dict.fromkeys([self.tallies[0], min(self.tallies, key=attrgetter("held_95"))])]
        held = listed(f"{tally.held_95:.0%} of the outcomes for {in_sentence(tally.title)}" for tally in told)
        finding = f"fitted to the data up to {self.origin}, the model's 95% intervals for {self.hidden} held {held}"
        if (reach := max(tally.reach for tally in told)) > _MOST_REACH:
            finding += f". Outcomes typically lay {f'{reach:.1f}' if reach < 10 else 'over 10'} times as far out"
        elif missed:
            finding += ", which by the model's own account is beyond chance"
        elif min(tally.held_95 for tally in told) < 1 - _MOST_MISSED:
            finding += ", which from one origin may be chance"
        advice = (
            "Read this forecast's intervals as too narrow, unless a shock that will not recur explains it (then use "
            "--exclude). Loosen any prior that you tightened (--prior). One origin is weak evidence: "
            "`bayesdemo backtest` tries several."
        )
        return [Check("Track record", not missed, finding, advice)]


@once_a_fit
def track_record_of(fit: Fit) -> TrackRecord:
    """The one that was saved with the fit, or else a new one."""
    if kept := fit.settings.get("track_record"):
        return TrackRecord.from_plain(kept)
    announce("Fitting without the last years, for the track record")
    return new_track_record(fit.model, fit.data, fit.observed, fit.seed, fit.settings)


def new_track_record(
    model: Model, table: pd.DataFrame, observed: xr.Dataset, seed: int, settings: Mapping[str, Any]
) -> TrackRecord:
    """One more fit. The arguments are a fit's own fields, so this need not wait for that fit."""
    if not model.needs_horizon:
        return TrackRecord()
    try:
        outcomes = Outcomes.of(model, table, observed)
        past = _past(outcomes, list(settings.get("exclude", [])))
        draws = min(settings.get("draws") or _DRAWS, _DRAWS)
        with listening(None), warnings.catch_warnings(action="ignore", category=ForecastWarning):
            return _compared(model.fit(past.table, seed=seed, exclude=past.exclude, draws=draws), past, outcomes)
    except InputError as error:
        return TrackRecord(remarks=[f"There is no track record: the model cannot do without the last years. {error}"])
    except Exception as error:  # the user's own forecast is not to be lost to a test of it
        return failed_record(f"{type(error).__name__}: {error}")


def failed_record(reason: str) -> TrackRecord:
    return TrackRecord(remarks=[f"There is no track record: the fit without the last years failed ({reason})."])


def _past(outcomes: Outcomes, exclude: list[str]) -> Past:
    times, known = outcomes.times, np.flatnonzero(outcomes.known)
    per_year, step = periods.periods_per_year(times[0]), timeline.step_of(outcomes.observed)
    longest = max(1, (_YEARS_HIDDEN if per_year == 1 else _YEARS_HIDDEN_OF_MONTHS) * per_year // step)
    hidden = min(longest, int((known[-1] - known[0] + 1) * _MOST_HIDDEN)) if known.size else 0
    if hidden < 1 or known.size < 3:
        raise InputError("That takes three observed periods or more.")
    last_seen = known[known <= known[-1] - hidden][-1]
    return Past.at(times.tolist()[last_seen], outcomes.table, exclude, times[last_seen + 1 : known[-1] + 1])


def _compared(fit: Fit, past: Past, outcomes: Outcomes) -> TrackRecord:
    draws = fit.forecast(to=past.future.tolist()[-1]).draws
    reference, remarks = _reference(fit, draws["time"].values)
    tallies: list[Tally] = []
    traces: list[Trace] = []
    for target in outcomes.targets:
        # Every age of every region would cost more than it tells.
        if not target.is_in(draws) or (
            target.by_region and target.part == "cells" and "age" in draws[target.name].dims
        ):
            continue
        history = target.pick(outcomes.history)
        paths, truth = xr.align(target.pick(draws), history, copy=False)
        let_go(draws[target.name].values)
        if not truth.count():
            continue
        bounds = xr.concat(quantiles(paths, list(BOUNDS.values())), "bound")
        rival = target.pick(reference).reindex_like(truth) if target.is_in(reference) else None
        if tally := _tally(target, truth, paths, bounds, rival):
            tallies.append(tally)
            traces += [] if target.by_region else _traces(target, history, bounds, rival)
    if not tallies:
        raise InputError(f"Nothing that it forecasts from {past.origin} was observed afterwards.")
    if fit.diagnose().table["r_hat"].max() > _MOST_RHAT:
        remarks.append("The sampler did not converge in the track record's fit, so its intervals are rough.")
    if hindsight_of(fit):
        remarks.append(f"The track record has some hindsight: its priors were learned from years after {past.origin}.")
    traces = [trace for trace in traces if trace.along == "time"] or traces
    return TrackRecord(str(past.origin), span_of(draws["time"].values), tallies, traces[:_MOST_PANELS], remarks)


def _reference(fit: Fit, future: np.ndarray) -> tuple[xr.Dataset, list[str]]:
    if not has_reference(fit.model):
        return xr.Dataset(), []
    try:
        return fit.model.project_reference(fit.observed, future, fit.notes.copy()).median, []
    except InputError as error:
        return xr.Dataset(), [f"The reference method cannot forecast from the shortened data. {error}"]


def _tally(
    target: Target, truth: xr.DataArray, paths: xr.DataArray, bounds: xr.DataArray, rival: xr.DataArray | None
) -> Tally | None:
    forecast = bounds.transpose("bound", *truth.dims).values
    used = np.isfinite(truth.values) & np.isfinite(forecast).all(axis=0)
    if not used.any():
        return None
    outcome, (median, low, high, lowest, highest) = truth.values[used], forecast[:, used]
    distance, room = np.abs(outcome - median), np.where(outcome > median, highest - median, median - lowest)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where(np.isclose(outcome, median, atol=0), 0, distance / room)

    drawn, missed = paths.transpose("draw", *truth.dims).values[:, used], (outcome < lowest) | (outcome > highest)
    own_misses = ((drawn < lowest) | (drawn > highest)).sum(axis=1)

    def error_of(values: np.ndarray) -> float:
        if target.logged:
            floor = log_floor(outcome)
            return float(np.abs(np.log(np.maximum(values, floor) / np.maximum(outcome, floor))).mean())
        return float(np.abs(values - outcome).sum() / (np.abs(outcome).sum() or np.nan))

    return Tally(
        target.title,
        int(used.sum()),
        float(np.mean((low <= outcome) & (outcome <= high))),
        float(1 - missed.mean()),
        float(np.median(reach)),
        float(np.mean(own_misses >= missed.sum())),
        error_of(median),
        None if rival is None else error_of(rival.broadcast_like(truth).transpose(*truth.dims).values[used]),
    )


def _traces(target: Target, history: xr.DataArray, bounds: xr.DataArray, rival: xr.DataArray | None) -> Iterator[Trace]:
    """A quantity over time or, where it has many ages, by age in the last period; each sex apart."""
    times, title = bounds["time"].values.tolist(), target.title
    if history.sizes.get("age", 1) > 1:
        along, title, where = "age", f"{title.removesuffix(' by age')} in {times[-1]}", {"time": times[-1]}
        history = history.sel(age=bounds["age"])
    else:
        along, where = "time", {}
        history = history.sel(time=slice(times[-1])).tail(time=(1 + _HISTORY_MULTIPLE) * max(len(times), 3))
    factor, units = shown(history.assign_attrs(units=target.units))

    def listed_values(values: xr.DataArray, sex: str | None) -> list[Any]:
        part = values.sel({**where, **({"sex": sex} if "sex" in values.dims else {})})
        return (factor * part.values.reshape(*part.shape[: "bound" in part.dims], -1)).tolist()

    for sex in bounds["sex"].values.tolist() if "sex" in bounds.dims else [None]:
        yield Trace(
            cell_name(title, sex, None),
            units,
            along,
            target.logged,
            history[along].values.tolist(),
            listed_values(history, sex),
            listed_values(bounds, sex),
            None if rival is None else listed_values(rival, sex),
        )
