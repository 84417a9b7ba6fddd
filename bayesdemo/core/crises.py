"""The one idea of a crisis: a run of periods far from the usual, as in a war or an epidemic, which then gives way.

A crisis is left out of what a model learns of trends. If one is under way when the data end, the forecast starts from
its excess: an uncertain share of that stays for good, and the rest fades at an uncertain pace.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from bayesdemo.core.priors import Beta
from bayesdemo.errors import Notes

# No data speak to these before the crisis is over, so they are wide.
PRIORS = {
    "crisis_lasting": Beta(1, 3, about="the share of a crisis under way at the data's end that stays for good"),
    "crisis_persistence": Beta(2, 2, about="the share of the rest of that crisis that is left a year later"),
}
#: A departure that has lasted longer is a new level.
LONGEST_YEARS = 4
# A crisis stands this many standard errors from what the other periods imply, and each further period of it this many.
_THRESHOLD, _FURTHER_THRESHOLD = 3.6, 2.0
# A crisis may come in waves: the standard deviation of a year's change in its passing part, as a share of that part.
_WAVES = 0.4
# More than this share of the periods would be the population's ordinary condition.
_MOST_PERIODS = 0.3


def split(excess: Any, posterior: Mapping[str, Any]) -> tuple[Any, Any]:
    """The lasting and the passing part of an excess of (draw, ...)."""
    lasting = _by_draw(posterior["crisis_lasting"], excess) * excess
    return lasting, excess - lasting


def fade(passing: Any, persistence: Any, years: float, wave: Any = 0.0) -> Any:
    """The passing part so many years on, in NumPy or PyTensor. `wave` is a standard normal shock for each draw."""
    left = persistence**years
    return passing * _by_draw(left + _WAVES * 2 * (left * (1 - left)) ** 0.5 * wave, passing)


def _by_draw(values: Any, like: Any) -> Any:
    return values[(slice(None), *[None] * (like.ndim - 1))]


def find(score: np.ndarray, information: np.ndarray, *, least: float, longest: int) -> list[int]:
    """The positions of the periods of crisis, by generalised least squares (de Jong and Penzer 1998).

    `score` and `information` are the gradient and the curvature of the log-likelihood in an excess at each period.
    A crisis is a run of at most `longest` periods, all above the usual, whose peak exceeds `least`. A rise that is
    better told as a lasting step is none, unless the data end before that can be known.
    """
    count = len(score)
    pulses, steps = np.eye(count), np.tri(count)
    found: list[int] = []
    while len(found) < _MOST_PERIODS * count:
        gain, run = _clearest_run(score, information, found, least, longest)
        if not run:
            break
        step = steps[:, run[0]]
        lasted = 0 < run[0] < count - longest and (step @ score) ** 2 > gain * (step @ information @ step) > 0
        found += [] if lasted else run
        # What is left to explain, once this has been allowed for.
        columns = step[:, None] if lasted else pulses[:, run]
        explained = information @ columns @ np.linalg.solve(columns.T @ information @ columns, columns.T)
        score, information = score - explained @ score, information - explained @ information
    return sorted(found)


def _clearest_run(
    score: np.ndarray, information: np.ndarray, found: list[int], least: float, longest: int
) -> tuple[float, list[int]]:
    """The run that most exceeds its threshold, and twice the log-likelihood that it gains beyond its first period's."""
    best: tuple[float, list[int]] = (_THRESHOLD**2, [])
    for length in range(1, min(longest, len(score) // 2) + 1):
        starts = np.lib.stride_tricks.sliding_window_view(np.arange(len(score)), length)
        free = starts[~np.isin(starts, found).any(axis=1)]
        excess = np.linalg.solve(information[free[..., None], free[:, None]], score[free][..., None])[..., 0]
        gains = (excess * score[free]).sum(axis=1) - _FURTHER_THRESHOLD**2 * (length - 1)
        gains *= (excess.max(axis=1) > least) & (excess.min(axis=1) > least / 2)
        for gain, run in zip(gains, free.tolist(), strict=True):
            if gain > best[0] and max(map(len, runs([*found, *run]))) <= longest:
                best = gain, run
    return best


def runs(positions: Iterable[int]) -> list[list[int]]:
    """The positions, in order, split wherever one does not follow the last."""
    return [[at for _, at in run] for _, run in groupby(enumerate(sorted(positions)), lambda pair: pair[1] - pair[0])]


def report(
    what: str, periods: Sequence[Any] | np.ndarray, positions: Iterable[int], notes: Notes, *, switch: str
) -> None:
    """Name each crisis. `what` is as "Mortality was far above its trend"; `switch` is the option that finds none."""
    for run in runs(positions):
        when = f"in {periods[run[0]]}" if len(run) == 1 else f"from {periods[run[0]]} to {periods[run[-1]]}"
        if run[-1] < len(periods) - 1:
            notes.add(f"{what} {when}. That is taken for a crisis, which does not count toward the trend or recur.")
        else:
            notes.warn(
                f"{what} {when}, when the data end. That is taken for a crisis: the forecast has most of it fade, and "
                f"is wider because some may stay. If you know that it will last, set the option {switch}."
            )
