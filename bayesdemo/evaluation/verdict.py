"""Whether to trust a result, in a line and its reasons."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from bayesdemo.core.diagnostics import Check
from bayesdemo.core.forecast import Forecast
from bayesdemo.evaluation.checks import predictive_checks, prior_checks
from bayesdemo.evaluation.track_record import TrackRecord

_UNTESTED = (
    "whether forecasts like this one come true. These checks look only at the years that the model was fitted to"
)
_ONE_ORIGIN = "whether the intervals hold in general. The track record is of one origin, which is weak evidence"
_BACKTEST = "; a backtest (bayesdemo backtest) scores the model from several origins, on years that it has not seen. "
_BEYOND_TESTING = (
    ", and the forecast looks further ahead than the data reach back, so a backtest (bayesdemo backtest) can test only "
    "its early years. "
)
_NEW_CHANGE = "Intervals learned from the past may not allow for a kind of change that it did not hold."
_ONE_PERIOD = (
    "whether another form of the model would fit as well and say something else, above all at ages with few data "
    "or none. The intervals allow for chance in the data, not for errors in collecting them."
)


@dataclass(frozen=True)
class Verdict:
    status: Literal["ok", "warning", "failed"]
    title: str
    reasons: tuple[str, ...]
    #: What the checks could not tell, as a sentence to follow "Not checked:".
    unchecked: str


def complaints(checks: Iterable[Check]) -> list[str]:
    return [
        f"{check.name}: {check.finding.removeprefix(f'{check.name} ')}. {check.advice}"
        for check in checks
        if not check.passed
    ]


def _unchecked(forecast: Forecast, tried: bool) -> str:
    if not forecast.fit.model.needs_horizon:
        return _ONE_PERIOD
    too_far = forecast.draws.sizes["time"] >= forecast.fit.observed.sizes["time"]
    return (_ONE_ORIGIN if tried else _UNTESTED) + (_BEYOND_TESTING if too_far else _BACKTEST) + _NEW_CHANGE


def doubts_about(forecast: Forecast, record: TrackRecord | None = None) -> list[str]:
    """All but convergence that a verdict rests on, so that the terminal and an index page tell the same."""
    checks = [*(record.checks() if record else []), *predictive_checks(forecast.fit), *prior_checks(forecast.fit)]
    return [*complaints(checks), *forecast.notes.warnings]


def verdict_on(forecast: Forecast, record: TrackRecord | None = None) -> Verdict:
    """The worst of convergence, the track record, the predictive checks, the priors and the warnings about the data."""
    fit, tried = forecast.fit, record.checks() if record else []
    doubts, unchecked = doubts_about(forecast, record), _unchecked(forecast, bool(tried))
    noun = "this forecast" if fit.model.needs_horizon else "these estimates"
    if not fit.diagnose().converged:
        title = f"Do not rely on {noun}: the sampler did not converge"
        return Verdict("failed", title, (*complaints(fit.diagnose().checks), *doubts), unchecked)
    held = [f"{check.name}: {check.finding}." for check in tried if check.passed]
    if doubts:
        return Verdict("warning", f"Use {noun} with caution", (*doubts, *held, "The sampler converged."), unchecked)
    reasons = (
        *held,
        "Data simulated from the model look like the real data, and do not contradict the priors."
        if predictive_checks(fit)
        else "There were too few data to compare with data simulated from the model.",
        "The sampler converged, so the figures are those that the model implies.",
    )
    return Verdict("ok", "The checks found no sign of trouble", reasons, unchecked)
