"""The columns of a life table for a process, in NumPy or PyTensor (`xp`). Age is the last axis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.separation import years_lived_by_the_dying

# No group is allowed to leave so few survivors that the last would have fewer than this, which a float can still hold.
_FEWEST_SURVIVORS = 1e-290


def dying(mx: Any, ax: Any, widths: np.ndarray, xp: Any = np) -> Any:
    """qx of closed groups."""
    return xp.minimum(widths * mx / (1 + (widths - ax) * mx), 1)


def years_lived(qx: Any, ax: Any, ages: np.ndarray) -> Any:
    """Person-years in each group for one person who enters it."""
    widths = np.diff(ages, append=ages[-1])
    return widths + (ax - widths) * qx


@dataclass(frozen=True, eq=False)
class LifeColumns:
    """What `life_table.from_rates` gives, on a radix of 1 and without its checks. The last group is open.

    `sex` is one name, or an array of names that broadcasts against the axes before age.
    """

    xp: Any
    mx: Any
    ages: np.ndarray
    sex: ArrayLike = "total"

    @cached_property
    def ax(self) -> Any:
        closed = years_lived_by_the_dying(self.mx, self.ages, self.sex, self.xp)
        return self.xp.concatenate([closed, 1 / self.mx[..., -1:]], axis=-1)

    @cached_property
    def qx(self) -> Any:
        closed = dying(self.mx[..., :-1], self.ax[..., :-1], np.diff(self.ages), self.xp)
        return self.xp.concatenate([closed, self._ones], axis=-1)

    @cached_property
    def lx(self) -> Any:
        surviving = self.xp.maximum(1 - self.qx[..., :-1], _FEWEST_SURVIVORS ** (1 / len(self.ages)))
        return self.xp.cumprod(self.xp.concatenate([self._ones, surviving], axis=-1), axis=-1)

    @cached_property
    def Lx(self) -> Any:
        return self.lx * years_lived(self.qx, self.ax, self.ages)

    @cached_property
    def ex(self) -> Any:
        return self.xp.cumsum(self.Lx[..., ::-1], axis=-1)[..., ::-1] / self.lx

    @property
    def _ones(self) -> Any:
        return self.xp.ones_like(self.mx[..., :1])
