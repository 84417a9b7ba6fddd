"""Jumps in a population that no flow explains, such as a new boundary's or a new census's."""

import numpy as np

from bayesdemo.demography.ages import ratio
from bayesdemo.errors import Notes

# A jump stands out from the steps on either side by more than a share of the population, which grows with the root of
# the step's length, and by a multiple of the usual change from step to step.
LEAST_JUMP = 0.015
USUAL_CHANGES = 8
# Migrants are mostly young, and a jump is of all ages: from this age on it is at least this share of the whole's.
OLDER_AGE, LEAST_SHARE_OF_OLDER = 45, 0.75


def find_jumps(
    people: np.ndarray, unexplained: np.ndarray, ages: np.ndarray, ends: np.ndarray, step: int, notes: Notes
) -> np.ndarray:
    """Which of the steps that end in `ends` hold a jump. The counts are of (step, sex, age), and NaN where unknown."""
    jumps, known = np.zeros(len(people), dtype=bool), np.flatnonzero(~np.isnan(unexplained).any(axis=(1, 2)))
    if len(known) < 3:
        return jumps

    def gains(chosen: np.ndarray) -> np.ndarray:
        gained, among = (part[known][..., chosen].sum(axis=(1, 2)) for part in (unexplained, people))
        return ratio(gained, among, otherwise=0)

    whole = gains(ages >= 0)
    size = _standing_out(whole)
    for place in np.flatnonzero(np.abs(size) > LEAST_JUMP * step**0.5):
        others = np.median(np.abs(np.diff(np.delete(whole, place))))
        of_all_ages = (
            len(ages) == 1 or _standing_out(gains(ages >= OLDER_AGE))[place] / size[place] > LEAST_SHARE_OF_OLDER
        )
        if abs(size[place]) > USUAL_CHANGES * others and of_all_ages:
            jumps[known[place]] = True
            notes.warn(
                f"In the step to {ends[known[place]]} the population {'rose' if size[place] > 0 else 'fell'} by "
                f"{abs(size[place]):.1%} more than its flows explain. That was taken for a jump, such as a new "
                "boundary or a new census, which is not carried on and does not widen the forecast. If it was "
                "migration, give it in a column net_migration."
            )
    return jumps


def _standing_out(gains: np.ndarray) -> np.ndarray:
    """How far each gain lies outside the range of its neighbours'. The first and last have two on one side."""
    padded = np.concatenate([gains[2:3], gains, gains[-3:-2]])
    neighbours = np.stack([padded[:-2], padded[2:]])
    return gains - gains.clip(neighbours.min(axis=0), neighbours.max(axis=0))
