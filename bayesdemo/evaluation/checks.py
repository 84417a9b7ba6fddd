"""Whether a model describes the data it was fitted to, and whether those data contradict its priors.

With thousands of values any model is measurably wrong. So a check fails only where the misfit is both beyond chance,
judged by the model's own replicates, and large enough to matter to a forecast.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesdemo.core.diagnostics import Check
from bayesdemo.core.fit import Fit
from bayesdemo.core.phrases import in_sentence, number
from bayesdemo.core.points import replication_of
from bayesdemo.core.posterior import parameters_of, pooled
from bayesdemo.core.priors import LogNormal
from bayesdemo.evaluation.methods import vintage_of
from bayesdemo.evaluation.remembering import once_a_fit

# A misfit is beyond chance when fewer than this share of the replicates are as bad.
_CHANCE = 0.005
# Enough to tell so small a share.
_REPLICATES = 400
# Sizes that matter: three times the misses that a 95% interval allows; half a standard deviation of lean; errors
# of which the last explains half the variance of the next. Weaker patterns are usual in smoothed estimates.
_MOST_MISSED = 0.15
_MOST_LEAN = 0.5
_MOST_CARRY_OVER = 0.7
# A last period this many standard deviations from what was expected is no ordinary one.
_MOST_SURPRISE = 3.5
_FEWEST_VALUES = 5
_FEWEST_PERIODS = 10
# Scores are capped here before they are averaged, so that one pandemic does not pass for a lasting fault.
_CAP = 3.0
# The distance between a normal distribution's 10% and 90% points, in standard deviations.
_NORMAL_80 = 2.563


@dataclass(frozen=True, eq=False)
class Replicates:
    """One observed variable, and the same drawn anew with `draw` first. Cells that the fit did not use are NaN."""

    observed: xr.DataArray
    drawn: xr.DataArray

    @property
    def label(self) -> str:
        return str(self.observed.attrs.get("long_name") or str(self.observed.name).replace("_", " "))

    @property
    def count(self) -> int:
        return int(self.observed.count())

    def stacked(self) -> np.ndarray:
        """The real data in row 0 and the replicates after, so that one statistic serves both."""
        return np.concatenate([self.observed.values[None], self.drawn.values])

    @cached_property
    def scores(self) -> np.ndarray:
        """`stacked`, in standard deviations from the centre of each cell's replicates, robustly to heavy tails."""
        low, centre, high = np.quantile(self.drawn.values, [0.1, 0.5, 0.9], axis=0)
        spread = np.where(high > low, (high - low) / _NORMAL_80, self.drawn.values.std(axis=0))
        # A small count's median is often zero, which every other value would then lie above.
        counts = (self.drawn.values == self.drawn.values.round()).all(axis=0)
        centre = np.where(counts, self.drawn.values.mean(axis=0), centre)
        return (self.stacked() - centre) / np.where(spread > 0, spread, np.inf)


@once_a_fit
def replicates_of(fit: Fit) -> list[Replicates]:
    replication, found = replication_of(fit), []
    drawn = replication.replicated.thin(draw=max(1, replication.replicated.sizes.get("draw", 0) // _REPLICATES))
    for name, observed in replication.observed.data_vars.items():
        # A variable that shares a grid with others may end before them, or have one age of their many.
        for dim in observed.dims:
            seen = np.flatnonzero(observed.notnull().any([other for other in observed.dims if other != dim]))
            observed = observed.isel({dim: slice(seen[0], seen[-1] + 1)}) if seen.size else observed
        observed = observed.transpose(*(["time"] if "time" in observed.dims else []), ...)
        again = drawn[name].reindex_like(observed).transpose("draw", *observed.dims)
        used = np.isfinite(observed) & xr.ufuncs.isfinite(again).all("draw")
        if used.any():
            found.append(Replicates(observed.where(used).astype(float), again.where(used).astype(float)))
    return found


@dataclass(frozen=True)
class _Misfit:
    """A statistic of the real data beside the same of each replicate."""

    label: str
    real: float
    drawn: np.ndarray
    #: How far the real data are out, as a multiple of the size that matters.
    size: float

    @property
    def failed(self) -> bool:
        beyond = min(np.mean(self.drawn >= self.real), np.mean(self.drawn <= self.real))
        return bool(self.size > 1 and beyond < _CHANCE)


def _misses(replicates: Replicates, scores: np.ndarray) -> _Misfit | None:
    if replicates.count < _FEWEST_VALUES:
        return None
    low, high = np.quantile(replicates.drawn.values, [0.025, 0.975], axis=0)
    values = replicates.stacked()
    missed = ((values < low) | (values > high)).reshape(len(values), -1).sum(axis=1) / replicates.count
    return _Misfit(replicates.label, missed[0], missed[1:], missed[0] / _MOST_MISSED)


def _lean(replicates: Replicates, scores: np.ndarray) -> _Misfit | None:
    if replicates.count < _FEWEST_VALUES:
        return None
    lean = np.nanmean(scores.clip(-_CAP, _CAP).reshape(len(scores), -1), axis=1)
    return _Misfit(replicates.label, lean[0], lean[1:], abs(lean[0]) / _MOST_LEAN)


def _carry_over(replicates: Replicates, scores: np.ndarray) -> _Misfit | None:
    """The correlation of each error with the next in time or, in data of one period, with the next in age."""
    dims = replicates.observed.dims
    along = next((dim for dim in ("time", "age") if replicates.observed.sizes.get(dim, 1) > 1), None)
    if along is None:
        return None
    errors = np.moveaxis(scores.clip(-_CAP, _CAP), 1 + dims.index(along), 1)
    errors = errors.reshape(*errors.shape[:2], -1)
    products = errors[:, 1:] * errors[:, :-1]
    if np.isfinite(products[0]).any(axis=1).sum() < _FEWEST_PERIODS:
        return None
    power = np.nanmean(errors**2, axis=(1, 2))
    correlation = np.nanmean(products, axis=(1, 2)) / np.where(power > 0, power, np.inf)
    excess = correlation[0] - np.median(correlation[1:])
    # Errors far smaller than the model allows for, as in interpolated data, do no harm however smoothly they run.
    harm = abs(excess) * min(power[0], 1)
    return _Misfit(replicates.label, correlation[0], correlation[1:], harm / _MOST_CARRY_OVER)


def _last_period(replicates: Replicates, scores: np.ndarray) -> _Misfit | None:
    if replicates.observed.sizes.get("time", 1) < _FEWEST_VALUES or not np.isfinite(scores[0, -1]).any():
        return None
    level = np.nanmean(scores[:, -1].reshape(len(scores), -1), axis=1)
    spread = np.diff(np.quantile(level[1:], [0.1, 0.9]))[0] / _NORMAL_80
    level = level / (spread or np.inf)
    label = f"{replicates.label} in {replicates.observed['time'].values[-1]}"
    return _Misfit(label, level[0], level[1:], abs(level[0]) / _MOST_SURPRISE)


def _side(misfit: _Misfit) -> str:
    return f"{abs(misfit.real):.1f} standard deviations {'above' if misfit.real > 0 else 'below'}"


_QUESTIONS: tuple[tuple[str, Callable[..., _Misfit | None], Callable[[_Misfit], str], str], ...] = (
    (
        "Spread",
        _misses,
        lambda misfit: f"the model's 95% intervals hold {1 - misfit.real:.0%} of the past values",
        "The data vary more than the model allows, so its forecast intervals are probably too narrow. "
        "Loosen any prior that you tightened (--prior), or exclude unusual periods (--exclude).",
    ),
    (
        "Bias",
        _lean,
        lambda misfit: f"on average the data lie {_side(misfit)} the model",
        "The model is off to one side, and its forecast will be too. "
        "Check the units of the data and of any prior that you changed, or try another form of the model (--option).",
    ),
    (
        "Pattern in the errors",
        _carry_over,
        lambda misfit: (
            f"each of the model's errors follows the one before with a correlation of {misfit.real:z.2f}, "
            f"where it expects {np.median(misfit.drawn):z.2f}"
        ),
        "The data move in a way that the model does not follow, so its intervals may be the wrong width. "
        "Try a more flexible form (--option), leave out years of another regime (--exclude), and run a backtest.",
    ),
    (
        "Last period",
        _last_period,
        lambda misfit: f"the latest data lie {_side(misfit)} what the model expected",
        "The forecast starts from an unusual period. "
        "If that was a passing shock or a provisional figure, exclude it (--exclude) and compare the two forecasts.",
    ),
)


@once_a_fit
def predictive_checks(fit: Fit) -> list[Check]:
    """Each question that there are data enough to ask, answered for the variable that does worst."""
    variables = [(replicates, replicates.scores) for replicates in replicates_of(fit)]
    checks = []
    for name, measure, describe, advice in _QUESTIONS:
        if misfits := [misfit for variable in variables if (misfit := measure(*variable))]:
            worst = max(misfits, key=lambda misfit: (misfit.failed, misfit.size))
            checks.append(Check(name, not worst.failed, f"for {in_sentence(worst.label)}, {describe(worst)}", advice))
    return checks


@once_a_fit
def prior_and_posterior(fit: Fit) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Each scalar that has one of the model's named priors: its label, prior draws and posterior draws."""
    prior, posterior = (pooled(parameters_of(fit.idata[group].to_dataset())) for group in ("prior", "posterior"))
    shared = [str(name) for name in posterior.data_vars if name in prior]
    scalars = []
    for name in [name for name in fit.model.priors if name in shared] or shared:
        for index in np.ndindex(posterior[name].shape[1:]):
            before, after = (group[name][(slice(None), *index)] for group in (prior, posterior))
            where = ", ".join(
                str(posterior[dim].values[at]) for dim, at in zip(posterior[name].dims[1:], index, strict=True)
            )
            if np.ptp(after.values) > 0:
                scalars.append((f"{name}[{where}]" if where else name, before.values, after.values))
    return scalars


def prior_checks(fit: Fit) -> list[Check]:
    """A conflict is a posterior 95% interval that lies wholly outside everything drawn from the prior.

    Data that are smoother than a learned prior expects, as official estimates often are, are told of but pass: there
    is nothing to mend, and the prior can only widen the forecast.
    """
    scalars = prior_and_posterior(fit)
    conflicts: list[str] = []
    smoother: list[str] = []
    for label, before, after in scalars:
        is_below = np.quantile(after, 0.975) < before.min()
        if is_below or np.quantile(after, 0.025) > before.max():
            (smoother if is_below and _is_learned_size(fit, label) else conflicts).append(
                f"{_meaning(fit, label)} is {number(np.median(after))}, where {number(np.median(before))} was expected"
            )
    if conflicts:
        finding = f"in these data, {'; and '.join(conflicts)}. That is beyond the range that the prior allows for"
    elif smoother:
        finding = f"the data are smoother than most populations': {'; and '.join(smoother)}"
    else:
        finding = "no parameter lies beyond the range that its prior allows for"
    advice = (
        "Either the prior does not suit this population, and is pulling the forecast, or the data hold an error. "
        "Check the units, then set a wider prior (--prior) and see whether the forecast moves."
    )
    return [Check("Priors against data", not conflicts, finding, advice)] if scalars else []


def _is_learned_size(fit: Fit, label: str) -> bool:
    model, name = fit.model, label.partition("[")[0]
    return (
        bool(vintage_of(model)) and isinstance(model.priors.get(name), LogNormal) and name not in model.changed_priors
    )


def _meaning(fit: Fit, label: str) -> str:
    prior = fit.model.priors.get(label.partition("[")[0])
    return f"{prior.about} ({label})" if prior and prior.about else label
