"""The three labour-force matrix models, for one sex and one step as long as the age groups are wide.

Vectors run from the youngest working age group to the oldest, which is open unless `closed` is set. What belongs to a
cohort is placed at the age that it has reached when the step ends, so the first place is that of the entrants: the
whole population one group too young to work at the start.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bayesdemo.demography.ages import ratio
from bayesdemo.errors import InputError

# Sums of probabilities may pass 1 by this much through rounding.
_SLACK = 1e-9


def participation_matrix(rates: ArrayLike) -> np.ndarray:
    """The first model: the active are this diagonal matrix times the population."""
    return np.diag(np.asarray(rates, dtype=float))


def cohort_matrix(size: int, *, closed: bool = False) -> np.ndarray:
    """Moves a vector of the entrants and then `size` groups up by one group, with nobody lost but from a closed end."""
    matrix = np.eye(size, size + 1)
    matrix[-1, -1] = not closed
    return matrix


def active_matrix(entrants: float, active: ArrayLike, later_active: ArrayLike, *, closed: bool = False) -> np.ndarray:
    """The second model, M′, from one observed step: it turns the entrants and the active into the later active.

    Each ratio holds deaths, migration and moves into and out of work together. Where nobody was active, it is zero.
    """
    start = np.append(entrants, active)
    moves = cohort_matrix(start.size - 1, closed=closed)
    return ratio(np.asarray(later_active), moves @ start, otherwise=0)[:, None] * moves


@dataclass(frozen=True, eq=False)
class Moves:
    """The third model: the active and the inactive both in the state, and each way out of work apart.

    Of each cohort, `survival` is the share that lives, and `migration` the net migrants for each person at the start.
    Of those then present, `entry` is the share of the inactive who become active, and `exits` the shares of the active
    who leave, by cause. Death and migration take the active and the inactive alike.
    """

    survival: np.ndarray
    entry: np.ndarray
    exits: Mapping[str, np.ndarray] = field(default_factory=dict)
    migration: np.ndarray | float = 0.0
    closed: bool = False

    def __post_init__(self) -> None:
        shares = {"entry": self.entry, "exit": self.exit} | {f"exit by {cause}": p for cause, p in self.exits.items()}
        for name, share in shares.items():
            if not (fine := (share >= -_SLACK) & (share <= 1 + _SLACK)).all():
                raise InputError(
                    f"The probability of {name} is {share[~fine][0]:.3g} in age group {fine.argmin() + 1}, outside 0 "
                    "to 1. Count each person's move once, in the population's unit, by age at the start of the step."
                )

    @property
    def exit(self) -> np.ndarray:
        return sum(self.exits.values(), np.zeros(self.entry.shape))

    def matrix(self) -> np.ndarray:
        """M″, which turns [entrants, active, inactive] into [active, inactive] one step later."""
        from_active, from_inactive = self._sources()
        staying = (self.survival + self.migration)[:, None]
        to_active = (1 - self.exit)[:, None] * from_active + self.entry[:, None] * from_inactive
        return np.vstack([staying * to_active, staying * (from_active + from_inactive - to_active)])

    def flows(self, state: ArrayLike) -> dict[str, np.ndarray]:
        """What each cohort's labour force gains and loses in one step from [entrants, active, inactive], by cause."""
        active, inactive = (source @ np.asarray(state) for source in self._sources())
        staying = self.survival + self.migration
        return {
            "deaths": (self.survival - 1) * active,
            "migration": self.migration * active,
            "entries": self.entry * staying * inactive,
        } | {cause: -share * staying * active for cause, share in self.exits.items()}

    def _sources(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices that gather each cohort's active, and its inactive, from the state."""
        moves = cohort_matrix(self.entry.size, closed=self.closed)
        entrants, groups = moves[:, :1], moves[:, 1:]
        return np.hstack([0 * entrants, groups, 0 * groups]), np.hstack([entrants, 0 * groups, groups])


def observed_moves(
    state: ArrayLike,
    later_state: ArrayLike,
    *,
    exits: Mapping[str, np.ndarray] | None = None,
    entries: np.ndarray | None = None,
    closed: bool = False,
) -> Moves:
    """The moves that lead from [entrants, active, inactive] to [active, inactive], given any counts of gross flows.

    Stocks alone show only net entry or net exit, and cannot tell deaths from migration: `survival` holds both. What
    the gross flows leave unexplained is added to the entries, or is an exit of the cause "other".
    """
    later_active, later_inactive = np.reshape(later_state, (2, -1))
    nothing = np.zeros(later_active.size)
    active, inactive = (source @ np.asarray(state) for source in Moves(nothing, nothing, closed=closed)._sources())
    survival = ratio(later_active + later_inactive, active + inactive, otherwise=0)
    exits, entries = dict(exits or {}), nothing if entries is None else entries
    unexplained = later_active - survival * active - entries + sum(exits.values(), nothing)
    rest = "other" if exits else "net exit"
    exits[rest] = exits.get(rest, 0) + np.maximum(-unexplained, 0)
    return Moves(
        survival,
        ratio(entries + np.maximum(unexplained, 0), survival * inactive, otherwise=0),
        {cause: ratio(count, survival * active, otherwise=0) for cause, count in exits.items()},
        closed=closed,
    )
