"""Life tables from what older and actuarial publications print: probabilities, survivors or expectancies."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.life_table import RADIX, LifeTable, from_rates
from bayesdemo.demography.separation import years_lived_by_the_dying
from bayesdemo.errors import InputError

# a(x) and m(x) depend on each other; this many alternations settle both to rounding error.
ROUNDS = 60


def rates_from_probabilities(
    qx: ArrayLike, bounds: ArrayLike, *, sex: ArrayLike = "total", ax: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """m(x) and a(x) of closed groups, which give exactly these probabilities. There is one more bound than groups."""
    qx, bounds = np.asarray(qx, dtype=float), np.asarray(bounds)
    if ((qx < 0) | (qx > 1)).any():
        raise InputError("Probabilities of dying must lie between 0 and 1. Divide figures per thousand by 1,000.")
    widths = np.diff(bounds)
    given = np.broadcast_to(np.nan if ax is None else np.asarray(ax, dtype=float), qx.shape)
    # Deaths spread evenly over a single year after infancy, and over a group that nobody outlives.
    even = ((widths == 1) & (bounds[:-1] > 0)) | (qx == 1)
    given = np.where(np.isnan(given) & even, widths / 2, given)
    lived = np.where(np.isnan(given), widths / 2, given)
    for _ in range(ROUNDS):
        rates = qx / (widths - (widths - lived) * qx)
        by_rule = years_lived_by_the_dying(np.concatenate([rates, rates[..., -1:]], axis=-1), bounds, sex)
        previous, lived = lived, np.where(np.isnan(given), by_rule, given)
        if np.allclose(lived, previous, rtol=0, atol=1e-12):
            break
    return qx / (widths - (widths - lived) * qx), lived


def from_probabilities(
    qx: ArrayLike,
    ages: ArrayLike,
    *,
    sex: ArrayLike = "total",
    ax: ArrayLike | None = None,
    radix: float = RADIX,
    last_width: float | None = None,
) -> LifeTable:
    """A closed table: everyone left dies in the last group, which by default is as wide as the one before."""
    qx, ages = np.array(qx, dtype=float), np.asarray(ages)
    qx[..., -1] = 1
    last_width = last_width or (ages[-1] - ages[-2] if len(ages) > 1 else 1)
    rates, lived = rates_from_probabilities(qx, np.append(ages, ages[-1] + last_width), sex=sex, ax=ax)
    return replace(from_rates(rates, ages, ax=lived, radix=radix), last_width=float(last_width))


def probabilities_from_expectancies(
    ex: ArrayLike, ages: ArrayLike, *, sex: ArrayLike = "total", ax: ArrayLike | None = None
) -> np.ndarray:
    """qx of every group but the last, by e(x) = a q + (n + e(x + n)) (1 - q)."""
    ex, widths = np.asarray(ex, dtype=float), np.diff(ages)
    if_surviving, lived = widths + ex[..., 1:], widths / 2
    for _ in range(ROUNDS):
        qx = np.clip((if_surviving - ex[..., :-1]) / (if_surviving - lived), 0, 1)
        previous, lived = lived, rates_from_probabilities(qx, ages, sex=sex, ax=ax)[1]
        if np.allclose(lived, previous, rtol=0, atol=1e-12):
            break
    return qx


def from_survivors(lx: ArrayLike, ages: ArrayLike, *, sex: ArrayLike = "total") -> LifeTable:
    """A closed table from survivors, all of them positive and starting from one radix."""
    lx = np.asarray(lx, dtype=float)
    if not (lx > 0).all() or (np.diff(lx) > 0).any() or np.ptp(lx[..., 0]) > 0:
        raise InputError("Survivors must start from one radix, stay positive and never rise with age.")
    qx = np.abs(np.diff(lx, append=0)) / lx
    return from_probabilities(qx, ages, sex=sex, radix=float(lx.flat[0]))
