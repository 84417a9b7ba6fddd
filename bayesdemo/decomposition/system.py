"""The evolving model as a state-space system: its settings, and the gradient with respect to them."""

import math
from typing import NamedTuple

import numpy as np

from bayesdemo.decomposition.kalman import (
    AFTER,
    BEFORE,
    CYCLE,
    CYCLE_AHEAD,
    LEVEL,
    MOVING,
    OWN,
    SHOCK,
    SLOPE,
    Sample,
    System,
    backward,
    compiled,
    forward,
)
from bayesdemo.decomposition.rows import WIDTH

#: What fixes the system, per period and on the working scale: standard deviations, then times, then the seasonal
#: swing in the logarithm of the noise, and the effect of working days.
SETTINGS = (
    *("value_sd", "level_sd", "slope_sd", "shock_ratio", "cycle_sd", "season_drift_sd", "season_sd"),
    *("slope_half_life", "shock_half_life", "cycle_period", "noise_cosine", "noise_sine", "working_day"),
)

# Keeps the filter from dividing by zero on a series that has no noise at all.
_LEAST_NOISE = 1e-4
# A cycle's swing halves in this many of its own periods, unless new disturbances renew it.
_CYCLE_HALF_LIFE = 1.0
# Two periods make the shortest cycle that a series can show.
_SHORTEST_CYCLE = 2.0
# The season's first harmonic is about three times the second; later ones have variances that fall as 1/k^2.
_LATER_HARMONICS = 0.3


class Layout(NamedTuple):
    """What the system needs to know of a series besides the settings.

    `harmonics` numbers each Fourier coefficient; `year` has the cosine and sine of each time of year from the first
    period on; `known` has the initial variances of the level and the slope.
    """

    stock: np.ndarray
    harmonics: np.ndarray
    year: np.ndarray
    known: np.ndarray


@compiled
def system_of(settings: np.ndarray, layout: Layout) -> System:
    value_sd, level_sd, slope_sd, shock_ratio, cycle_sd, season_drift_sd, season_sd = settings[:7]
    slope_half_life, shock_half_life, cycle_period, noise_cosine, noise_sine, working_day = settings[7:]
    stock, harmonics, year, known = layout
    # The data fix the size of the flow's noise far better than its split, so NUTS is given those two, not the parts.
    passing = 1 / math.sqrt(1 + shock_ratio**2)
    if stock[0]:
        level_sd, shock_sd = level_sd * passing, level_sd * passing * shock_ratio
    else:
        value_sd, shock_sd = value_sd * passing, value_sd * passing * shock_ratio
    slope_kept, shock_kept = 0.5 ** (1 / slope_half_life), 0.5 ** (1 / shock_half_life)
    cycle_period += _SHORTEST_CYCLE
    cycle_kept, turn = 0.5 ** (1 / (_CYCLE_HALF_LIFE * cycle_period)), 2 * math.pi / cycle_period

    transition = np.zeros((3, WIDTH))
    transition[OWN] = 1
    transition[OWN, SHOCK], transition[OWN, SLOPE] = shock_kept, slope_kept
    # A shock to the flow builds up in a stock, and passes out of anything else.
    transition[BEFORE, LEVEL], transition[AFTER, LEVEL] = stock[0], 1
    transition[OWN, CYCLE] = transition[OWN, CYCLE_AHEAD] = cycle_kept * math.cos(turn)
    transition[AFTER, CYCLE] = cycle_kept * math.sin(turn)
    transition[BEFORE, CYCLE_AHEAD] = -transition[AFTER, CYCLE]

    initial = np.empty(MOVING + len(harmonics))
    initial[LEVEL], initial[SLOPE] = known[0], known[1]
    initial[SHOCK] = shock_sd**2
    initial[CYCLE] = initial[CYCLE_AHEAD] = cycle_sd**2
    for i, harmonic in enumerate(harmonics):
        initial[MOVING + i] = season_sd**2 * (1 if harmonic == 1 else _LATER_HARMONICS * 2 / harmonic) ** 2

    disturbance, noise = np.zeros((len(year), WIDTH)), np.empty(len(year))
    for season in range(len(year)):
        swing = math.exp(2 * (noise_cosine * year[season, 0] + noise_sine * year[season, 1]))
        flow_swing, value_swing = (swing, 1.0) if stock[0] else (1.0, swing)
        noise[season] = value_sd**2 * value_swing + _LEAST_NOISE
        # A period's disturbance is what the next one sees.
        disturbance[season - 1, LEVEL] = level_sd**2 * flow_swing
        disturbance[season - 1, SHOCK] = shock_sd**2 * (1 - shock_kept**2) * flow_swing
        disturbance[season, SLOPE] = slope_sd**2
        disturbance[season, CYCLE] = disturbance[season, CYCLE_AHEAD] = cycle_sd**2 * (1 - cycle_kept**2)
        for i, harmonic in enumerate(harmonics):
            disturbance[season, MOVING + i] = (season_drift_sd / harmonic) ** 2
    return System(transition, initial, disturbance, noise, working_day)


@compiled
def _chain(settings: np.ndarray, layout: Layout, system: System, by: System) -> np.ndarray:
    """From the gradient with respect to the system, that with respect to the settings."""
    # Every variance is proportional to the square of one setting, so these sums are gradients by its logarithm.
    by_disturbance, by_initial = np.zeros(WIDTH), np.zeros(WIDTH)
    by_value = by_cosine = by_sine = by_season_drift = by_season = 0.0
    for season in range(len(layout.year)):
        for i in range(len(system.initial)):
            by_disturbance[i] += 2 * by.disturbance[season, i] * system.disturbance[season, i]
        by_swing = 2 * by.noise[season] * (system.noise[season] - _LEAST_NOISE)
        by_value += by_swing
        if layout.stock[0]:
            by_swing = 0.0
            for i in (LEVEL, SHOCK):
                by_swing += 2 * by.disturbance[season - 1, i] * system.disturbance[season - 1, i]
        by_cosine += by_swing * layout.year[season, 0]
        by_sine += by_swing * layout.year[season, 1]
    for i in range(len(system.initial)):
        by_initial[i] = 2 * by.initial[i] * system.initial[i]
    for i in range(MOVING, MOVING + len(layout.harmonics)):
        by_season_drift += by_disturbance[i]
        by_season += by_initial[i]
    by_cycle_disturbance = by_disturbance[CYCLE] + by_disturbance[CYCLE_AHEAD]
    by_cycle = by_cycle_disturbance + by_initial[CYCLE] + by_initial[CYCLE_AHEAD]
    by_shock = by_disturbance[SHOCK] + by_initial[SHOCK]

    # A fraction kept is 0.5^(1/h), whose logarithm changes with that of h by minus itself.
    slope_kept, shock_kept = system.transition[OWN, SLOPE], system.transition[OWN, SHOCK]
    by_slope_life = -math.log(slope_kept) * slope_kept * by.transition[OWN, SLOPE]
    by_shock_kept = shock_kept * by.transition[OWN, SHOCK] - by_disturbance[SHOCK] / (1 / shock_kept**2 - 1)
    by_shock_life = math.log(2) / settings[8] * by_shock_kept

    period = settings[9] + _SHORTEST_CYCLE
    cosine, sine = system.transition[OWN, CYCLE], system.transition[AFTER, CYCLE]
    by_cosines = by.transition[OWN, CYCLE] + by.transition[OWN, CYCLE_AHEAD]
    by_sines = by.transition[AFTER, CYCLE] - by.transition[BEFORE, CYCLE_AHEAD]
    by_cycle_kept = by_cosines * cosine + by_sines * sine - by_cycle_disturbance / (1 / (cosine**2 + sine**2) - 1)
    by_turn = by_sines * cosine - by_cosines * sine
    by_period = (by_cycle_kept * math.log(2) / _CYCLE_HALF_LIFE - by_turn * 2 * math.pi) * settings[9] / period**2

    by_level = by_disturbance[LEVEL]
    if layout.stock[0]:
        by_level = by_flow = by_level + by_shock
    else:
        by_value = by_flow = by_value + by_shock
    by_ratio = by_shock - by_flow * settings[3] ** 2 / (1 + settings[3] ** 2)

    by_sds = (by_value, by_level, by_disturbance[SLOPE], by_ratio, by_cycle, by_season_drift, by_season)
    by_logarithms = (*by_sds, by_slope_life, by_shock_life, by_period)
    gradient = np.zeros(len(settings))
    for i, by_logarithm in enumerate(by_logarithms):
        if settings[i]:
            gradient[i] = by_logarithm / settings[i]
    gradient[-3], gradient[-2], gradient[-1] = by_cosine, by_sine, by.effect
    return gradient


@compiled
def log_likelihood(settings: np.ndarray, layout: Layout, sample: Sample) -> tuple[float, np.ndarray]:
    """With its gradient with respect to the settings."""
    system = system_of(settings, layout)
    filtered = forward(sample, system)
    return filtered.log_likelihood, _chain(settings, layout, system, backward(sample, system, filtered).gradient)
