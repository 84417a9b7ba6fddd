"""How large a crisis's waves are, in usual surprises: nil in calm times, and otherwise wandering and dying down."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdemo.core.caches import compiled
from bayesdemo.core.process import Arrays

# Below the first a crisis is over. The second is a cap: beyond it, a figure is more likely a mistake.
CALM, MOST = 0.35, 32.0
#: The sizes among which the past is weighed.
SIZES = np.append(0, np.geomspace(CALM * 1.2, MOST, 13))
#: Before any learning: onsets in a year, their median size and the sd of its logarithm; the years in which the size
#: halves, and the sd of a year's change in its logarithm.
UNLEARNED = {"onsets": 0.05, "onset_size": 3.0, "onset_spread": 0.7, "half_life": 1.0, "wandering": 0.8}


def step(xp: Any, state: Arrays, law: Mapping[str, float], shocks: Arrays) -> Arrays:
    going_on = state["turbulence"] * xp.exp(law["wandering"] * shocks["wandering"] - law["calming"])
    new = law["onset_size"] * xp.exp(law["onset_spread"] * shocks["onset_size"])
    size = xp.where(shocks["onset"] < law["onset_chance"], new, going_on)
    return {"turbulence": xp.minimum(size, MOST) * (size > CALM)}


def per_period(yearly: Mapping[str, Any], seasons: int) -> dict[str, Any]:
    return {
        "onset_chance": 1 - np.exp(-yearly["onsets"] / seasons),
        "onset_size": yearly["onset_size"],
        "onset_spread": yearly["onset_spread"],
        "calming": np.log(2) / (yearly["half_life"] * seasons),
        "wandering": yearly["wandering"] / np.sqrt(seasons),
    }


def transition(law: Mapping[str, float]) -> np.ndarray:
    """The chance that `step` goes from each of the sizes to the nearest of each other."""
    from scipy.special import ndtr

    logs = np.log(SIZES[1:])
    edges = np.array([-np.inf, np.log(CALM), *(logs[1:] + logs[:-1]) / 2, np.inf])
    going_on = np.diff(ndtr((edges - logs[:, None] + law["calming"]) / law["wandering"]))
    new = np.diff(ndtr((edges - np.log(law["onset_size"])) / law["onset_spread"]))
    return (1 - law["onset_chance"]) * np.vstack([SIZES == 0, going_on]) + law["onset_chance"] * new


def log_ratio(variance: np.ndarray, score: np.ndarray, information: np.ndarray) -> np.ndarray:
    """How much likelier the data are with a shock of this variance than with none (de Jong and Penzer 1998)."""
    return (variance * score**2 / (1 + variance * information) - np.log1p(variance * information)) / 2


def weigh(score: np.ndarray, information: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, float]:
    """From the evidence of a wave in each period: the chances of its sizes, and the log ratio against no waves."""
    ratios = log_ratio(SIZES**2, score[:, None], information[:, None])
    best = ratios.max(axis=1)
    chances, total = _forward_backward(np.exp(ratios - best[:, None]) + 1e-100, moves)
    return chances / chances.sum(axis=1, keepdims=True), total + best.sum()


@compiled
def _forward_backward(likelihood: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, float]:
    """For a hidden Markov chain that starts calm. The chances are left unscaled."""
    length, sizes = likelihood.shape
    chances, later, sums = np.zeros((length + 1, sizes)), np.ones((length, sizes)), np.zeros(length)
    chances[0, 0], total = 1.0, 0.0
    for t in range(length):
        for j in range(sizes):
            for i in range(sizes):
                chances[t + 1, j] += chances[t, i] * moves[i, j] * likelihood[t, j]
            sums[t] += chances[t + 1, j]
        for j in range(sizes):
            chances[t + 1, j] /= sums[t]
        total += np.log(sums[t])
    for t in range(length - 1, 0, -1):
        for i in range(sizes):
            onward = 0.0
            for j in range(sizes):
                onward += moves[i, j] * likelihood[t, j] * later[t, j]
            later[t - 1, i] = onward / sums[t]
            chances[t, i] *= later[t - 1, i]
    return chances[1:], total
