"""Finds outliers, level steps and crises before sampling, and says what was done about each.

A break is kept if it explains the data better than a crisis could, by more than its rarity costs. The turbulence and
any suppressed counts enter the filter as normal terms of the same effect (expectation propagation; Minka 2001).
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesdemo.core import crises, phrases
from bayesdemo.decomposition import data, turbulence
from bayesdemo.decomposition.filter.kalman import STEP, VALUE, WAVE, Sample, Smoothed, backward, forward
from bayesdemo.decomposition.filter.mode import Search
from bayesdemo.decomposition.series import Series
from bayesdemo.errors import Notes

# In standard errors: a smaller shift is not tried as a break. One ordinary period in 2,000 passes it by chance.
_THRESHOLD = 3.5
# One period in so many is an outlier, or a step. A count or a rate steps far more seldom than a stock.
_RARITY, _FLOW_STEP_RARITY = 100, 2000
# In usual surprises. Waves build up over months; a rise this sheer may be a step before it is a year old.
_SHEER_STEP = 8.0
# More breaks than this share of the periods are the series' own character, and belong in its intervals.
_MOST_BREAKS = 0.1
_FEWEST_PERIODS = 8
# A break inflates the scales and hides smaller ones, so the search and the scales take turns.
_ROUNDS, _SWEEPS = 3, 3
# A crisis is named while its waves are likely to be over the first of these, if they reach the second.
_ROUGH, _CRISIS = 1.5, 2.5
# In a very smooth series they must also matter: as a share of a stock's usual change, or of any other series' value.
_OF_CHANGE, _OF_VALUE = 0.2, 0.01
_MOST_NAMED = 12
_NO_INFORMATION = 1e-6


class Break(NamedTuple):
    kind: int
    place: int
    variance: float


@dataclass(frozen=True)
class Account:
    """One way to explain a series. `sample` has its waves and its stand-ins for suppressed counts, but no breaks."""

    sample: Sample
    point: np.ndarray
    breaks: tuple[Break, ...] = ()
    #: The log of how probable it is, and by period the chances of each size of turbulence.
    evidence: float = -np.inf
    chances: np.ndarray = field(default_factory=lambda: (turbulence.SIZES == 0)[None] * 1.0)

    def whole(self) -> Sample:
        added = np.zeros((2, len(self.sample.values)))
        for kind, place, variance in self.breaks:
            added[kind, place] += variance
        return self.sample._replace(doubt=self.sample.doubt + added[VALUE], steps=self.sample.steps + added[STEP])

    def marks(self, kind: int) -> np.ndarray:
        return np.isin(np.arange(len(self.sample.values)), [item.place for item in self.breaks if item.kind == kind])


@dataclass(frozen=True)
class Inquiry:
    """`moves` is the turbulence's transition, or None to find no breaks. `limits` are those of suppressed counts."""

    series: Series
    search: Search
    moves: np.ndarray | None
    limits: np.ndarray

    def best_account(self) -> Account:
        """From the priors' centre and, if that finds anything, again from scales wide enough to need nothing."""
        sample, hidden = self.series.sample, np.isfinite(self.limits)
        sample = sample._replace(values=np.where(hidden, self.limits - 1, sample.values))
        centre = Account(sample, np.zeros(len(self.search.priors)))
        if self.moves is None or np.isfinite(sample.values).sum() < _FEWEST_PERIODS:
            calm = replace(self, moves=None)
            return calm._refined(centre) if hidden.any() else centre
        first = self._refined(centre)
        if not first.breaks and first.sample.waves.max() < _ROUGH**2:
            return first
        return max(
            first, self._refined(replace(centre, point=self.search.likeliest(sample, first.point))), key=_evidence
        )

    def _refined(self, account: Account) -> Account:
        for done in range(_ROUNDS):
            if done:
                account = replace(account, point=self.search.likeliest(account.whole(), account.point))
            dynamics = self.search.dynamics(account.point)
            account = self._settled(replace(account, breaks=()), dynamics)
            for rivals in self._candidates(account, dynamics) if self.moves is not None else ():
                tried = [replace(account, breaks=(*account.breaks, one)) for one in rivals if _apart(one, account)]
                account = max(account, *(self._settled(one, dynamics) for one in tried), account, key=_evidence)
        return account

    def _candidates(self, account: Account, dynamics: np.ndarray) -> list[list[Break]]:
        """Were there no crises: the clearest shift, with any rival at its place; then the next, given that one."""
        account = replace(account, sample=account.sample._replace(waves=self.series.sample.waves))
        found: list[list[Break]] = []
        while len(found) < _MOST_BREAKS * len(self.series):
            sample = account.whole()
            _, score, information, _ = backward(dynamics, sample, forward(dynamics, sample))
            information = np.maximum(information[:WAVE], _NO_INFORMATION)
            sizes = np.abs(score[:WAVE]) / information
            clear = sizes / np.maximum(information**-0.5, self.series.scale.grain)
            kind, place = map(int, np.unravel_index(clear.argmax(), clear.shape))
            if clear[kind, place] < _THRESHOLD:
                break
            rivals = [Break(each, place, sizes[each, place] ** 2) for each in (VALUE, STEP)]
            found.append([one for one in rivals if clear[one.kind, place] >= _THRESHOLD and self._allowed(one)])
            account = replace(account, breaks=(*account.breaks, rivals[kind]))
        return found

    def _allowed(self, one: Break) -> bool:
        known, size = np.flatnonzero(np.isfinite(self.series.sample.values)), np.sqrt(one.variance)
        since = len(known) - int(np.searchsorted(known, one.place))
        if one.kind == VALUE:
            # In the last period, a stock's jump tends to stay, and a count's may be the start of a crisis.
            return one.place in known and (since > 1 or (not self.series.stock and size > turbulence.MOST))
        lasted = max(crises.LONGEST_YEARS, 0 if size > _SHEER_STEP else self.series.seasons)
        # A step after the first value is that value's outlier.
        return since < len(known) - 1 and since >= (1 if self.series.stock else lasted)

    def _settled(self, account: Account, dynamics: np.ndarray) -> Account:
        """With the waves and stand-ins that go with its breaks, and its evidence."""
        for _ in range(_SWEEPS):
            sample, whole = account.sample, account.whole()
            filtered = forward(dynamics, whole)
            smoothed = backward(dynamics, whole, filtered)
            if np.isfinite(self.limits).any():
                sample = _with_stand_ins(sample, self.limits, smoothed.score[VALUE], smoothed.information[VALUE])
            if self.moves is None:
                account = replace(account, sample=sample)
                continue
            score, information = self.evidence_of_waves(whole, smoothed)
            chances, with_any = turbulence.weigh(score, information, self.moves)
            evidence = filtered.log_likelihood + with_any - turbulence.log_ratio(whole.waves, score, information).sum()
            # The one variance that lets a wave through as the mixture would. Where the data say little, a small one.
            sharpness = information + 0.25
            let_through = 1 - (chances / (1 + turbulence.SIZES**2 * sharpness[:, None])).sum(axis=1)
            waves = let_through / (1 - let_through) / sharpness
            account = replace(account, sample=sample._replace(waves=waves), evidence=evidence, chances=chances)
        rare = [_RARITY if one.kind == VALUE or self.series.stock else _FLOW_STEP_RARITY for one in account.breaks]
        return replace(account, evidence=account.evidence - np.log(rare).sum() - account.point @ account.point / 2)

    def evidence_of_waves(self, sample: Sample, smoothed: Smoothed) -> tuple[np.ndarray, np.ndarray]:
        """Each period's score and information with its own wave taken out, and no finer than the series' grain."""
        _, score, information, _ = smoothed
        left = np.maximum(1 - sample.waves * information[WAVE], _NO_INFORMATION)
        left = np.maximum(left, information[WAVE] * self.series.scale.grain**2)
        return score[WAVE] / left, np.maximum(information[WAVE], 0) / left


def _evidence(account: Account) -> float:
    return account.evidence


def _apart(one: Break, account: Account) -> bool:
    """Outliers in a row are a crisis."""
    stock = account.sample.start[0]
    return all(abs(one.place - other.place) > (0 if stock else 2) for other in account.breaks)


def _with_stand_ins(sample: Sample, limits: np.ndarray, score: np.ndarray, information: np.ndarray) -> Sample:
    """For each suppressed count, the value and doubt that tell the filter as much as "below the limit" does."""
    from scipy.special import erfcx

    at, values, doubt = np.isfinite(limits), sample.values.copy(), sample.doubt.copy()
    mean, sd = values[at] - score[at] / information[at], np.sqrt(np.maximum(1 / information[at] - doubt[at], 1e-4))
    room = np.minimum((limits[at] - mean) / sd, 4)
    mills = np.sqrt(2 / np.pi) / erfcx(-room / np.sqrt(2))
    narrowing = mills * (mills + room)
    values[at], doubt[at] = mean - sd * mills / narrowing, sd**2 * (1 / narrowing - 1)
    return sample._replace(values=values, doubt=doubt)


def limits_of(observed: xr.Dataset, series: Series) -> np.ndarray:
    """On the working scale, halfway between the largest count that is suppressed and the smallest that is not."""
    return series.scale.to_working(np.where(data.censored(observed), observed.attrs["limit"] - 0.5, np.nan))


def marked(observed: xr.Dataset, series: Series, account: Account, notes: Notes) -> xr.Dataset:
    """`observed` with what was found in its last periods, which are those of `series`."""
    whole, outlier, step = account.whole(), account.marks(VALUE), account.marks(STEP)
    crisis, chances = np.zeros(len(series), dtype=bool), account.chances
    change = np.median(np.abs(np.diff(whole.values[np.isfinite(whole.values)])))
    matters = _OF_CHANGE * change if series.stock else _OF_VALUE / series.scale.unit * (series.scale.name == "log")
    for run in crises.runs(np.flatnonzero(chances @ (turbulence.SIZES > _ROUGH) > 0.5)):
        crisis[run] = (chances[run] @ (max(_CRISIS, matters) < turbulence.SIZES) > 0.5).any()
    found = {
        "outlier": outlier,
        "step": step,
        "crisis": crisis,
        "waves": whole.waves,
        "doubt": whole.doubt - series.sample.doubt,
        "stand_in": np.nan_to_num(whole.values) * np.isnan(series.sample.values),
    }
    fitted = observed.isel(time=slice(-len(series), None)).assign({name: ("time", x) for name, x in found.items()})
    _report(fitted, notes, stock=series.stock)
    padded = {name: ("time", np.pad(x, (observed.sizes["time"] - len(series), 0))) for name, x in found.items()}
    result = observed.assign(padded).assign_attrs(turbulence=chances[-1].tolist())
    return result.assign(step=result["step"] | observed["step"])


def _report(found: xr.Dataset, notes: Notes, *, stock: bool) -> None:
    times, name = found["time"].values, found.attrs["variable"]
    for mark, one, many, treatment in (
        ("outlier", "An outlier", "Outliers", "left out of the Bayesian fit"),
        ("step", "A level step", "Level steps", "kept in the level"),
    ):
        if (when := times[found[mark].values]).size:
            earlier = f"{len(when)} periods, most recently " if len(when) > _MOST_NAMED else ""
            named = earlier + ", ".join(map(str, when[-_MOST_NAMED:]))
            notes.add(
                f"{one if len(when) == 1 else many} in {named}: {treatment}, "
                "and not forecast to recur. To treat every period as ordinary, set --option find_breaks=false."
            )
    # At the end of a series, only later data or the user can tell a spike from a step.
    known = np.flatnonzero(np.isfinite(data.usable(found)))
    last, what = times[known[-1]], f"{'The growth of ' + name if stock else name} was far from its usual course"
    for run in crises.runs(np.flatnonzero(found["crisis"].values[: known[-1] + 1])):
        switch = "find_breaks=false" if stock else f"steps={times[run[0]]}"
        crises.report(what, times[: known[-1] + 1], run, notes, switch=switch)
    recent = known[-(crises.LONGEST_YEARS - 1 if stock else max(data.seasons_of(found), crises.LONGEST_YEARS)) :]
    if found["outlier"].values[known[-1]]:
        notes.warn(
            f"The series ends on an outlier ({last}), and the forecast returns to the earlier level. "
            f"If the new level will last, add --option steps={last}."
        )
    elif (stepped := recent[found["step"].values[recent]]).size:
        span = phrases.span_of(times[stepped[-1] : known[-1] + 1]).replace(" to ", ":")
        notes.warn(
            f"The level stepped as late as {times[stepped[-1]]}, and the forecast goes on from the new level. "
            f"If that is an error or will pass, add --exclude {span}."
        )
