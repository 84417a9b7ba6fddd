"""The separation factor a(x): the years lived in an age group by those who die in it.

It is what turns a central death rate into a probability of dying. Every rule here is continuous in the rates and
keeps a m below 1, so that the probability stays below 1 however high or erratic the rates are. Where a function takes
`xp`, that is `numpy` or `pytensor.tensor`.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.errors import check_choice

# Andreev and Kingkade (2015): a(0) is piecewise linear in m(0), and flat beyond the last knot. Pairs are (m, a).
INFANT_KNOTS = {
    "female": ((0.0, 0.14903), (0.01724, 0.11360), (0.06891, 0.31411)),
    "male": ((0.0, 0.14929), (0.02300, 0.10339), (0.08307, 0.29915)),
}
# Coale and Demeny's West model for ages 1-4, also a function of m(0).
CHILD_KNOTS = {
    "female": ((0.0, 1.522), (0.107, 1.361)),
    "male": ((0.0, 1.651), (0.107, 1.352)),
}
# Both sexes together take a mean of the two rules, at 105 boys born to 100 girls.
MALE_SHARE = {"female": 0.0, "male": 1.0, "total": 105 / 205}

# Adult mortality rises about 10% a year of age; a steeper rise between neighbouring groups is taken for noise.
STEEPEST_RISE = 0.15
# Between these death rates the rise of mortality with age fades into the plateau of the oldest ages.
PLATEAU_KNOTS = ((0.4, 1.0), (0.6, 0.0))
# Added to rates before their ratio is taken, so that a group without deaths has a finite slope.
NEGLIGIBLE_RATE = 1e-5
# Below this decay the exact formulas lose their digits to cancellation, and a straight line replaces them.
NEARLY_FLAT = 1e-3
# 1 - 2a/n reaches 1 only if all deaths fall on a birthday, which no density describes.
LARGEST_LEAN = 0.996
# Of deaths under five: about 0.6 where mortality is high, 0.85 where it is low.
INFANT_SHARE = 0.75


def years_lived_by_the_dying(rates: Any, ages: np.ndarray, sex: ArrayLike = "total", xp: Any = np) -> Any:
    """a(x) for every group but the last, which is open. Age is the last axis of `rates`."""
    widths = np.diff(ages)
    closed = rates[..., :-1]
    # Half a year. Above m = 1 that would soon kill more than everyone, so it bends toward 1/m.
    ax = 1 / (1 + xp.maximum(closed, 1))
    if (widths != 1).any():
        ax = xp.where(widths == 1, ax, _in_wide_groups(xp, closed, widths, _rise_with_age(xp, closed, ages)))
    youngest = _in_childhood(xp, rates[..., 0], ages, sex)
    capped = [xp.minimum(rule, ax[..., group])[..., None] for group, rule in enumerate(youngest)]
    return xp.concatenate([*capped, ax[..., len(capped) :]], axis=-1)


def infant_ax(infant_rate: ArrayLike, sex: ArrayLike = "total") -> np.ndarray:
    """a(0) by the rule of Andreev and Kingkade."""
    return _by_sex(np, INFANT_KNOTS, np.asarray(infant_rate, dtype=float), sex)


def mean_time_of_death(decay: Any, xp: Any = np) -> Any:
    """The mean of a density proportional to exp(-decay t) for t from 0 to 1: a/n where the force is constant."""
    size = xp.maximum(xp.abs(decay), NEARLY_FLAT)
    dead = -xp.expm1(-size)
    below_half = 0.5 - 1 / size + (1 - dead) / dead
    return 0.5 - below_half * decay / size


def decay_of_deaths(mean_time: np.ndarray) -> np.ndarray:
    """The inverse of `mean_time_of_death`."""
    lean = np.clip(1 - 2 * mean_time, -LARGEST_LEAN, LARGEST_LEAN)
    decay = target = _rough_decay(lean)
    for _ in range(8):  # each round cuts the error about tenfold
        decay = decay + target - _rough_decay(1 - 2 * mean_time_of_death(decay))
    return decay


def _rough_decay(lean: np.ndarray) -> np.ndarray:
    """Cohen's approximation of the inverse Langevin function, good to 5%."""
    return 2 * lean * (3 - lean**2) / (1 - lean**2)


def _in_childhood(xp: Any, first_rate: Any, ages: np.ndarray, sex: ArrayLike) -> list[Any]:
    """a(x) of as many of the first groups as have a rule of their own."""
    match ages[:3].tolist():
        case [0, 1, 5]:
            return [_by_sex(xp, knots, first_rate, sex) for knots in (INFANT_KNOTS, CHILD_KNOTS)]
        case [0, 1, *_]:
            return [_by_sex(xp, INFANT_KNOTS, first_rate, sex)]
        case [0, 5, *_]:  # the two rules, weighted by where the group's deaths fall
            infant, child = _in_childhood(xp, 5 * INFANT_SHARE * first_rate, np.array([0, 1, 5]), sex)
            return [INFANT_SHARE * infant + (1 - INFANT_SHARE) * (1 + child)]
    return []


def _by_sex(xp: Any, knots: dict, infant_rate: Any, sex: ArrayLike) -> Any:
    names = np.asarray(sex)
    for name in np.unique(names):
        check_choice("sex", str(name), MALE_SHARE)
    male_share = np.select([names == name for name in MALE_SHARE], list(MALE_SHARE.values()))
    female, male = (_through(xp, knots[name], infant_rate) for name in ("female", "male"))
    return female + male_share * (male - female)


def _through(xp: Any, knots: Iterable[tuple[float, float]], x: Any) -> Any:
    """Straight lines between the knots, and flat beyond them."""
    lines = list(pairwise(knots))
    return lines[0][0][1] + sum((y1 - y0) / (x1 - x0) * (xp.clip(x, x0, x1) - x0) for (x0, y0), (x1, y1) in lines)


def _rise_with_age(xp: Any, closed: Any, ages: np.ndarray) -> Any:
    """The slope of log mortality in each closed group, from its closed neighbours."""
    if len(ages) < 3:
        return xp.zeros_like(closed)
    gaps, logs = (ages[2:] - ages[:-2]) / 2, xp.log(closed + NEGLIGIBLE_RATE)
    between = (logs[..., 1:] - logs[..., :-1]) / gaps
    inner = between[..., :-1] + gaps[:-1] / (gaps[:-1] + gaps[1:]) * (between[..., 1:] - between[..., :-1])
    slope = xp.concatenate([between[..., :1], inner, between[..., -1:]], axis=-1)
    return xp.clip(slope, 0, STEEPEST_RISE) * _through(xp, PLATEAU_KNOTS, closed)


def _in_wide_groups(xp: Any, rates: Any, widths: np.ndarray, rise: Any) -> Any:
    """From Greville's -log p = n m (1 + n^2 k m / 12), which is the constant force when the rise k is 0."""
    tilt, hazard = widths / 12 * rise, widths * rates
    stretch = 1 + tilt * hazard
    return widths * (mean_time_of_death(hazard * stretch, xp) + tilt / stretch)


def within_group(
    mx: np.ndarray, ax: np.ndarray, qx: np.ndarray, widths: np.ndarray, elapsed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For one person entering a group, `elapsed` years on: the chance alive, the density of death, the years lived."""
    is_open = np.isinf(widths)
    span = np.where(is_open, 1, widths)
    time = np.minimum(elapsed / span, 1)
    decay = decay_of_deaths(np.where(is_open, 0.5, ax / span))
    whole = _mean_of_exponential(decay)
    dead = qx * time * _mean_of_exponential(decay * time) / whole
    dying = qx * np.exp(-decay * time) / (whole * span)
    lived = span * time * (1 - dead * (1 - mean_time_of_death(decay * time)))
    if not is_open.any():
        return 1 - dead, dying, lived
    rate = np.where(is_open, mx, 1)
    left = np.exp(-rate * elapsed)
    return (
        np.where(is_open, left, 1 - dead),
        np.where(is_open, rate * left, dying),
        np.where(is_open, (1 - left) / rate, lived),
    )


def _mean_of_exponential(decay: np.ndarray) -> np.ndarray:
    """The mean of exp(-decay t) for t from 0 to 1."""
    safe = np.where(decay == 0, 1, decay)
    return np.where(decay == 0, 1, -np.expm1(-safe) / safe)
