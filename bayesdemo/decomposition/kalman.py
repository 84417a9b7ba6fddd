"""The Kalman filter, and the backward pass that gives its exact gradient (Durbin and Koopman 2012, chapters 4 and 7).

    value[t] = design[t] . state[t] + effect regressor[t] + noise
    state[t + 1] = transition state[t] + disturbance

Both take time and memory in proportion to the length of the series. Their matrices are symmetric, so what links a
moving state with a coefficient of the season is kept up in the moving state's row only, which spares most rows the
transition.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from bayesdemo.decomposition.rows import WIDTH, empty_rows, filled, load, mixed, only, placed, store, total

#: The first states move, and are so ordered that each depends on its neighbours only. A step moves the level. The
#: rest are the coefficients of the season's cosines and sines, which stay as they are or wander.
MOVING = 5
SHOCK, LEVEL, SLOPE, CYCLE, CYCLE_AHEAD = range(MOVING)
# The weights of the transition that are not fixed, as (state, state that it draws on). Only they get a gradient.
_LEARNED = ((SHOCK, SHOCK), (SLOPE, SLOPE), *itertools.product((CYCLE, CYCLE_AHEAD), repeat=2))
#: The rows of `System.transition`: the weight that each state gives to the one before it, itself and the one after.
BEFORE, OWN, AFTER = range(3)

compiled = njit(cache=True, error_model="numpy")


class Sample(NamedTuple):
    """`values` are those of the periods `used`. `steps` is extra variance of the level on entering each period."""

    values: np.ndarray
    used: np.ndarray
    design: np.ndarray
    regressor: np.ndarray
    steps: np.ndarray


class System(NamedTuple):
    """`initial`, `disturbance` and `noise` are variances. The last two have a row for each time of year.

    `effect` is a number. In the systems of many draws, every part has `draw` first.
    """

    transition: np.ndarray
    initial: np.ndarray
    disturbance: np.ndarray
    noise: np.ndarray
    effect: Any


class Filtered(NamedTuple):
    """Each period's prediction from those before it, and the state of the period after the last."""

    log_likelihood: float
    predicted: np.ndarray
    variance: np.ndarray
    state: np.ndarray
    covariance: np.ndarray
    # Kept for the backward pass. The gain is that on the next period's state.
    surprise: np.ndarray
    gain: np.ndarray
    updated: np.ndarray
    half_moved: np.ndarray


class Smoothed(NamedTuple):
    """How the log-likelihood responds to the system, and to a shift in one period's value or state.

    A score divided by its information is the best estimate of such a shift; the information is its precision.
    """

    gradient: System
    value_score: np.ndarray
    value_information: np.ndarray
    state_score: np.ndarray
    level_information: np.ndarray


@njit(inline="always")
def _move_rows(transition: np.ndarray, matrix: np.ndarray) -> None:
    before = filled(0.0)
    for i in range(MOVING):
        own, after = load(matrix, i), load(matrix, i + 1)
        store(matrix, i, transition[BEFORE, i] * before + transition[OWN, i] * own + transition[AFTER, i] * after)
        before = own


@njit(inline="always")
def _product(symmetric: np.ndarray, vectors: np.ndarray, t: int) -> Any:
    # Two sums, so that each addition need not wait for the one before.
    even = odd = filled(0.0)
    for i in range(0, WIDTH, 2):
        even = even + vectors[t, i] * load(symmetric, i)
        odd = odd + vectors[t, i + 1] * load(symmetric, i + 1)
    product = even + odd
    for i in range(MOVING):  # their columns are out of date, and their rows are not
        product = placed(product, i, total(load(symmetric, i) * load(vectors, t)))
    return product


@compiled
def forward(sample: Sample, system: System) -> Filtered:
    values, used, design, regressor, steps = sample
    transition, initial, disturbance, noise, effect = system
    length, weights = len(used), (load(transition, BEFORE), load(transition, OWN), load(transition, AFTER))
    predicted, variance, surprise = np.empty(length), np.empty(length), np.empty(length)
    gain, updated, half_moved = empty_rows(length), empty_rows(length + 1), empty_rows(length * MOVING)
    state, covariance = filled(0.0), empty_rows(WIDTH)
    covariance[:] = 0
    for i in range(len(initial)):
        covariance[i, i] = initial[i]

    deviance, determinant, seen = len(values) * math.log(2 * math.pi), 1.0, 0
    for t in range(length):
        season = t % len(noise)
        if steps[t]:
            covariance[LEVEL, LEVEL] += steps[t]
        shared = _product(covariance, design, t)
        predicted[t] = total(load(design, t) * state) + effect * regressor[t]
        variance[t] = total(load(design, t) * shared) + noise[season]
        weight, surprise[t] = 0.0, 0.0
        if used[t]:
            weight, surprise[t] = 1 / variance[t], values[seen] - predicted[t]
            deviance += weight * surprise[t] ** 2
            determinant *= variance[t]
            seen += 1
            # A logarithm in every period is slow, and a product of eight variances is far from overflow.
            if seen % 8 == 0 or not variance[t] > 0:
                deviance, determinant = deviance + math.log(determinant), 1.0
        store(gain, t, weight * shared)
        store(updated, t, state + surprise[t] * load(gain, t))

        state, added = mixed(load(updated, t), *weights), load(disturbance, season)
        for i in range(MOVING):
            row = mixed(load(covariance, i) - gain[t, i] * shared, *weights)
            store(covariance, i, row)
            store(half_moved, t * MOVING + i, row)
        for i in range(MOVING, WIDTH):
            store(covariance, i, load(covariance, i) - gain[t, i] * shared + only(added, i))
        _move_rows(transition, covariance)
        for i in range(MOVING):
            store(covariance, i, load(covariance, i) + only(added, i))
        store(gain, t, mixed(load(gain, t), *weights))

    store(updated, length, state)
    for i in range(MOVING):
        for j in range(MOVING, WIDTH):
            covariance[j, i] = covariance[i, j]
    log_likelihood = -(deviance + math.log(determinant)) / 2
    return Filtered(
        log_likelihood, predicted, variance, updated[length], covariance, surprise, gain, updated, half_moved
    )


@compiled
def backward(sample: Sample, system: System, filtered: Filtered) -> Smoothed:
    used, design = sample.used, sample.design
    _, _, variance, _, _, surprise, gain, updated, half_moved = filtered
    length, size, seasons = len(used), len(system.initial), len(system.noise)
    by_transition, by_initial = np.zeros((3, WIDTH)), np.zeros(size)
    by_disturbance, by_noise, by_effect = np.zeros((seasons, WIDTH)), np.zeros(seasons), 0.0
    value_score, value_information, level_information = np.zeros(length), np.zeros(length), np.empty(length)
    score, information, pull = empty_rows(length + 1), empty_rows(WIDTH), empty_rows(1)
    unsummed = empty_rows(len(_LEARNED))
    score[length], information[:], unsummed[:] = 0.0, 0.0, 0.0
    transposed = system.transition.copy()
    for i in range(1, MOVING):
        transposed[BEFORE, i], transposed[AFTER, i - 1] = transposed[AFTER, i - 1], transposed[BEFORE, i]
    weights = load(transposed, BEFORE), load(transposed, OWN), load(transposed, AFTER)

    diagonal = product = filled(0.0)
    for t in range(length - 1, -1, -1):
        season, earlier, later, seen = t % seasons, max(t - 1, 0), load(score, t + 1), load(design, t)
        if used[t]:
            value_score[t] = surprise[t] / variance[t] - total(load(gain, t) * later)
            value_information[t] = 1 / variance[t] + total(load(gain, t) * product)
            by_noise[season] += (value_score[t] ** 2 - value_information[t]) / 2
            by_effect += value_score[t] * sample.regressor[t]
        shared = mixed(product, *weights) - value_information[t] / 2 * seen
        store(pull, 0, shared)
        store(score, t, mixed(later, *weights) + value_score[t] * seen)

        store(by_disturbance, season, load(by_disturbance, season) + 0.5 * (later * later - diagonal))
        for place, (i, j) in enumerate(_LEARNED):
            by_covariance = (score[t + 1, i] * later - load(information, i)) * load(half_moved, t * MOVING + j)
            store(unsummed, place, load(unsummed, place) + by_covariance + only(score[t + 1, i] * load(updated, t), j))

        _move_rows(transposed, information)
        diagonal = diagonal - 2.0 * shared * seen
        for i in range(MOVING):
            store(information, i, mixed(load(information, i), *weights) - pull[0, i] * seen - design[t, i] * shared)
            diagonal = placed(diagonal, i, information[i, i])
        for i in range(MOVING, WIDTH):
            store(information, i, load(information, i) - pull[0, i] * seen - design[t, i] * shared)
        product, level_information[t] = _product(information, gain, earlier), information[LEVEL, LEVEL]

    for i in range(size):
        by_initial[i] = (score[0, i] ** 2 - information[i, i]) / 2
    for place, (i, j) in enumerate(_LEARNED):
        by_transition[OWN + j - i, i] = total(load(unsummed, place))
    gradient = System(by_transition, by_initial, by_disturbance, by_noise, by_effect)
    return Smoothed(gradient, value_score, value_information, score, level_information)
