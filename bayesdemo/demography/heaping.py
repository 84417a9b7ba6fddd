"""Whether ages were rounded to those that end in 0 and 5."""

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.errors import Notes

# Children's ages are heaped otherwise, and the oldest counts fall too fast to be compared with their neighbours.
_ROUND_AGES = np.arange(25, 91, 5)
_NEIGHBOURS = np.array([-2, -1, 1, 2])
_FEWEST_ROUND_AGES = 5
# The round ages must stand this far above their neighbours, in logs, and by this many standard errors.
_NOTICEABLE, _CLEAR = 0.05, 4.0


def note_heaping(ages: ArrayLike, counts: ArrayLike, what: str, notes: Notes) -> None:
    """`counts` has age as its last axis, and is summed over the others. One large cohort is not heaping."""
    ages = np.asarray(ages)
    total = np.nansum(np.reshape(counts, (-1, len(ages))), axis=0)
    by_age = dict(zip(ages[:-1][np.diff(ages) == 1], total[:-1][np.diff(ages) == 1], strict=True))
    around = np.array([[by_age.get(age + step, 0) for step in (0, *_NEIGHBOURS)] for age in _ROUND_AGES])
    around = around[(around > 0).all(axis=1)]
    if len(around) < _FEWEST_ROUND_AGES:
        return
    excess = np.log(around[:, 0] / around[:, 1:].mean(axis=1))
    chance = np.mean(1 / around[:, 1:].mean(axis=1))
    error = np.sqrt(max(excess.var(ddof=1), chance) / len(excess))
    if excess.mean() > max(_NOTICEABLE, _CLEAR * error):
        notes.add(
            f"The {what} are heaped on ages ending in 0 and 5, so many ages were probably rounded. "
            "Figures at single ages follow the heaping: five-year groups are safer."
        )
