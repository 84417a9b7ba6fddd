"""The patterns over sex and age in which mortality moves: all that the model's step needs, but for its scales."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesdemo.core.timeline import step_of
from bayesdemo.demography.ages import interpolation, membership
from bayesdemo.demography.standard import standard_death_rates
from bayesdemo.mortality.outcomes import last_width

#: The usual improvement and the usual gap between the sexes are learned at these life expectancies and ages.
STAGES = np.array([35, 45, 55, 62, 68, 73, 77, 81, 85])
KNOTS = np.array([0, 3, 10, 20, 30, 45, 60, 70, 80, 90])
#: Beyond the last knot, both dwindle to nothing at this age.
NO_CHANGE_AGE = 110
#: For each stage, the share of the learned unrest that acts there.
UNSETTLED = np.interp(STAGES, (68, 77), (1, 0))

# What is left of each part a year later.
PERSISTENCE = {"drift_common": 0.98, "drift_age": 0.95, "drift_sex": 0.9, "sex_gap": 0.97}
# How far each kind of change reaches at each age, as (ages, factors). Lasting change is greatest among the young, who
# die of causes that come and go; epidemics strike the old.
COMMON_REACH = ((30, 90, 110), (1.0, 0.45, 0.3))
LOCAL_REACH = ((25, 50, 90, 110), (1.7, 0.82, 0.45, 0.3))
SHOCK_REACH = ((30, 90), (1.0, 1.3))
# The distances in age at which the correlation of changes, and of drifts, has fallen to 1/e.
CHANGE_RANGE, DRIFT_RANGE = 20.0, 40.0
# The distance in years of birth at which the cohorts' correlation has fallen to 1/e, and what is left a year later.
COHORT_RANGE, COHORT_PERSISTENCE = 6.0, 0.98
# The last group may be open, and then mixes many cohorts.
LAST_GROUP_COHORT_SHARE = 0.5
# Causes of death change quickly in childhood, so there a year of age counts for up to three.
CHILDHOOD_STRETCH, CHILDHOOD_YEARS = 10.0, 5.0
# Infants die of causes of their own, which add this share of variance.
INFANT_VARIANCE = 0.25
# All but the lasting changes by age are held as so many of their smoothest modes.
LEADING_MODES = 10


@dataclass(frozen=True, eq=False)
class Surface:
    """For age groups given by their lower bounds, one sex or two, and steps of so many `years`."""

    ages: np.ndarray
    sexes: tuple[str, ...]
    years: int
    learned: Mapping[str, Any]
    last_width: float = np.inf

    @classmethod
    def of(cls, observed: xr.Dataset, learned: Mapping[str, Any], years: int | None = None) -> Self:
        sexes = tuple(observed["sex"].values.tolist())
        return cls(observed["age"].values, sexes, years or step_of(observed), learned, last_width(observed))

    @cached_property
    def widths(self) -> np.ndarray:
        """An open group is placed as if it were as wide as the one before, or ten years if that is less."""
        closed = np.diff(self.ages)
        return np.append(closed, self.last_width if np.isfinite(self.last_width) else min([*closed[-1:], 10]))

    @cached_property
    def middles(self) -> np.ndarray:
        return self.ages + (self.widths - 1) / 2

    @cached_property
    def signs(self) -> np.ndarray:
        """(sex, 1): the gap is taken from women's log rates and added to men's."""
        return np.array([[-1.0], [1.0]]) if len(self.sexes) > 1 else np.zeros((1, 1))

    @cached_property
    def patterns(self) -> dict[str, np.ndarray]:
        """For each scale that acts on this population, the (mode, age) effects of its independent shocks."""
        reaches = (COMMON_REACH, LOCAL_REACH, SHOCK_REACH)
        common, local, passing = (np.interp(self.middles, *reach)[None] for reach in reaches)
        modes, smooth = self._modes(CHANGE_RANGE), slice(LEADING_MODES)
        patterns = {
            "level_common": common,
            "level_age": local * modes,
            "level_sex": local * modes[smooth],
            "drift_common": common,
            "drift_age": local * self._modes(DRIFT_RANGE)[smooth],
            "drift_sex": local * modes[smooth],
            "shock_common": passing,
            "shock_age": passing * modes[smooth],
            "shock_sex": passing * modes[smooth],
        }
        return {name: item for name, item in patterns.items() if len(self.sexes) > 1 or not name.endswith("_sex")}

    def by_cell(self, name: str) -> np.ndarray:
        """One of the `patterns` as (mode, cell), with age running fastest."""
        pattern = self.patterns[name]
        return np.hstack([-pattern, pattern] if name.endswith("_sex") else [pattern] * len(self.sexes))

    def _modes(self, age_range: float) -> np.ndarray:
        """Smoothest first, of a correlation that falls to 1/e over this range."""
        stretched = self.middles + CHILDHOOD_STRETCH * np.log1p(self.middles / CHILDHOOD_YEARS)
        correlation = np.exp(-np.abs(stretched[:, None] - stretched) / age_range)
        variances, modes = np.linalg.eigh(correlation + np.diag(INFANT_VARIANCE * (self.ages == 0)))
        # An eigenvector's sign depends on the machine, and the meaning of a saved fit must not.
        return (modes * np.sqrt(variances) * np.where(np.sqrt(1 + stretched) @ modes**3 < 0, -1, 1)).T[::-1]

    def kept(self, name: str) -> float:
        """The share of a drift, or of the `sex_gap`, that is left a step later."""
        return PERSISTENCE[name] ** self.years

    @cached_property
    def shocks(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each scale's shocks in one step."""
        by_age = {"cohort_smooth": ("age",), "cohort_single": ("age",), "overdispersion": ("sex", "age")}
        return {name: (f"{name}_mode",) for name in self.patterns} | by_age

    @cached_property
    def states(self) -> dict[str, tuple[str, ...]]:
        paces = {name.replace("drift", "pace"): dims for name, dims in self.shocks.items() if name.startswith("drift")}
        gap = {"sex_gap": self.shocks["level_sex"]} if len(self.sexes) > 1 else {}
        return {"level": ("sex", "age"), **gap, **paces, "cohort_effect": ("cohort",)}

    @cached_property
    def coords(self) -> dict[str, np.ndarray]:
        modes = {f"{name}_mode": np.arange(len(pattern)) for name, pattern in self.patterns.items()}
        return {"sex": np.array(self.sexes), "age": self.ages, "cohort": np.arange(len(self.ages) + 1), **modes}

    @cached_property
    def cohorts(self) -> "Cohorts":
        return Cohorts.of(self.ages, self.widths, self.years)

    # What is usual depends on the stage that a population has reached.

    @cached_property
    def standards(self) -> np.ndarray:
        """(stage, sex, age): the log rates of the standard life tables."""
        return np.log(standard_death_rates(STAGES, self.ages, self.sexes, self.last_width))

    def mean(self, log_rates: Any) -> Any:
        """Over the sexes, and over the years of age that most people live through."""
        weights = self.widths * np.interp(self.middles, (80, 100), (1, 0.01))
        return (log_rates * (weights / weights.sum() / len(self.sexes))).sum(axis=(-2, -1))

    def stage(self, xp: Any, log_rates: Any) -> Any:
        """(..., stage): weights on the two `STAGES` whose standard life tables have the nearest mean log rates."""
        passed = xp.clip((self.mean(log_rates)[..., None] - self._stage_means[:-1]) / np.diff(self._stage_means), 0, 1)
        return np.eye(len(STAGES))[0] + passed @ np.diff(np.eye(len(STAGES)), axis=0)

    @cached_property
    def _stage_means(self) -> np.ndarray:
        return self.mean(self.standards)

    @cached_property
    def usual_improvement(self) -> np.ndarray:
        """(stage, age): the yearly fall in log mortality."""
        return self._by_age("usual_improvement")

    @cached_property
    def usual_gap(self) -> np.ndarray:
        """(stage, age): half the log ratio of men's mortality to women's."""
        return self._by_age("usual_gap")

    def _by_age(self, name: str) -> np.ndarray:
        return self.learned[name] @ interpolation(np.append(KNOTS, NO_CHANGE_AGE), self.middles)[:-1]


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Each age group bears the mean effect of the years of birth in it.

    The effects are held by age, and after them the smooth part of the youngest's, which the next to be born inherit.
    """

    #: Turns the effects into those expected a step later, when each cohort is older.
    ageing: np.ndarray
    #: For each scale, what its shocks by age add in a step.
    renewal: dict[str, np.ndarray]
    #: Turns the effects into log rates by age.
    shown: np.ndarray

    @classmethod
    def of(cls, ages: np.ndarray, widths: np.ndarray, years: int) -> Self:
        singles, count = np.arange(ages[0], ages[-1] + widths[-1]), len(ages)
        means, apart = membership(singles, ages) / widths, singles[:, None] - singles
        smooth, later = (means.T @ np.exp(-np.abs(apart + lag) / COHORT_RANGE) @ means for lag in (0, years))
        older = COHORT_PERSISTENCE**years * np.linalg.solve(smooth, later)
        root = np.linalg.cholesky(smooth - older.T @ smooth @ older).T
        ageing = np.zeros((count + 1, count + 1))
        ageing[:-1, 1:-1] = np.where(np.abs(older) > 1e-9, older, 0)[:, 1:]
        ageing[-1, [0, -1]] = COHORT_PERSISTENCE**years * later[0, 0] / smooth[0, 0]
        single = np.sqrt(np.maximum(1 / widths - (1 / widths) @ ageing[:-1, :-1] ** 2, 0))
        renewal = {
            "cohort_smooth": root[:, [*range(count), 0]],
            "cohort_single": single[:, None] * np.eye(count, count + 1),
        }
        return cls(ageing, renewal, np.eye(count + 1, count) * np.where(ages == ages[-1], LAST_GROUP_COHORT_SHARE, 1))
