"""Accounting on the Lexis diagram, for any number of populations at once.

Age is the last axis. Groups start at 0 and are as wide as the period is long, and the last is open. The events of one
group and period fill a square. Its lower triangle belongs to the cohort that enters the group during the period, and
its upper triangle to the cohort that was there at the start; in the open group, that is everyone who was there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.projection import aged
from bayesdemo.errors import InputError


@dataclass(frozen=True, eq=False)
class Triangles:
    """Events or person-years in the elementary sets, as two arrays of one shape."""

    lower: np.ndarray
    upper: np.ndarray

    def __post_init__(self) -> None:
        for name in ("lower", "upper"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        if self.lower.shape != self.upper.shape or self.lower.ndim == 0:
            raise InputError(
                f"Lower and upper triangles need one value for each age group, but have the shapes {self.lower.shape} "
                f"and {self.upper.shape}. Give both for the same ages and periods."
            )

    def period_sets(self) -> np.ndarray:
        """One age group in one period: the squares that statistical offices publish."""
        return self.lower + self.upper

    def cohort_sets(self) -> np.ndarray:
        """One cohort in one period, placed at the age it has reached by the end. The first is of the newly born."""
        return self.lower + aged(self.upper)

    def age_sets(self) -> np.ndarray:
        """One cohort in one age group, which takes two periods; these must lie along the axis before age.

        The result has one period fewer, and no open group, which a cohort never leaves.
        """
        if self.lower.ndim < 2:
            raise InputError("A cohort takes two periods to cross an age group. Give triangles by period and age.")
        return self.lower[..., :-1, :-1] + self.upper[..., 1:, :-1]


def end_population(
    start: ArrayLike, births: ArrayLike, deaths: Triangles, migration: Triangles | None = None
) -> np.ndarray:
    """The cohort identity: each cohort's size at the start, less its deaths, plus its net migrants."""
    survivors = _cohorts(start, births) - deaths.cohort_sets()
    return survivors if migration is None else survivors + migration.cohort_sets()


def residual_migration(start: ArrayLike, end: ArrayLike, births: ArrayLike, deaths: Triangles) -> np.ndarray:
    """The net migration, by age at the period's end, that closes the identity. It holds any errors of count too."""
    return np.asarray(end) - end_population(start, births, deaths)


def person_years(start: ArrayLike, end: ArrayLike, *, step: int = 1) -> Triangles:
    """Exposure from the populations that bound a period of `step` years, by Sundbäck's rule.

    With events spread evenly, a triangle holds a third of its cohort's size on its own side of the period and a sixth
    of that on the other side.
    """
    start, end = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
    before = np.concatenate([end[..., :1], start[..., :-1]], axis=-1)  # the newly born are first counted at the end
    # Two cohorts end the period in the open group, and share it as they stood at the start.
    entered = end[..., -1:] * _share(start[..., -2:-1], start[..., -1:], 0.5)
    after = np.concatenate([end[..., :-1], entered], axis=-1)
    lower = before / 6 + after / 3
    upper = start[..., :-1] / 3 + after[..., 1:] / 6
    already_open = (start[..., -1:] + end[..., -1:] - entered) / 2
    return Triangles(step * lower, step * np.concatenate([upper, already_open], axis=-1))


def split_squares(squares: ArrayLike, *, exposure: Triangles | None = None, lateness: ArrayLike = 0.5) -> Triangles:
    """Share each square's events between its triangles: by halves, unless more is known.

    `exposure` gives the larger cohort the larger share. `lateness`, for all ages or for each, is how far through the
    age group the events fall on average, a(x)/n in a life table: infants' deaths come early, near 0.1, and so lie
    mostly in the lower triangle.
    """
    squares, lateness = np.asarray(squares, dtype=float), np.asarray(lateness, dtype=float)
    if not ((lateness >= 0) & (lateness <= 1)).all():
        raise InputError("Lateness is a fraction of the age group, from 0 to 1. Divide a(x) by the group's width.")
    share = 1 - lateness
    if exposure is not None:
        share = _share(share * exposure.lower, lateness * exposure.upper, share)
    return Triangles(squares * share, squares * (1 - share))


def _cohorts(start: ArrayLike, births: ArrayLike) -> np.ndarray:
    return aged(np.asarray(start, dtype=float), np.asarray(births))


def _share(part: np.ndarray, rest: np.ndarray, if_empty: ArrayLike) -> np.ndarray:
    empty = part + rest == 0
    return np.where(empty, if_empty, part / np.where(empty, 1, part + rest))
