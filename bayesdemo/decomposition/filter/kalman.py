"""The Kalman filter, and the backward pass that gives its exact gradient (Durbin and Koopman 2012, chapters 4 and 7).

The state is six numbers that move, then the season's effect at each time of year. One table holds their covariances
and, in the column MEAN, their means. What links a moving state with the season is kept up in the moving state's row
only. Every long loop runs over the columns of a table of fixed shape, which lets the compiler take several at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesdemo.core.caches import compiled

MOVING = ("level", "slope", "shock", "crisis", "cycle", "cycle_ahead")
LEVEL, SLOPE, SHOCK, CRISIS, CYCLE, AHEAD, MEAN = range(7)
#: The first row and column of the season, and the most that there can be.
SEASON, SIZE = 8, 20
#: A variance that keeps the filter from dividing by zero on a series that has no noise at all.
LEAST_NOISE = 1e-4

_inlined = compiled(inline="always")


class Dynamics(NamedTuple):
    """How the states move in one period, on the working scale. A share `kept` is what is left a period later."""

    slope_kept: Any
    shock_kept: Any
    crisis_kept: Any
    cycle_cosine: Any
    cycle_sine: Any
    value_sd: Any
    level_sd: Any
    slope_sd: Any
    shock_sd: Any
    cycle_sd: Any
    first_shock_sd: Any
    first_cycle_sd: Any
    first_season_sd: Any
    season_sd: Any
    #: What a wave of 1 leaves behind it: for good, and for a time.
    lasting: Any
    lingering: Any
    noise_january: Any
    noise_april: Any
    working_day: Any


class Sample(NamedTuple):
    """One series on the working scale. The first six have a number for each period."""

    #: NaN where a period is passed over.
    values: np.ndarray
    #: The variance of the value beyond the noise, that of a step in the level, and that of a crisis's wave.
    doubt: np.ndarray
    steps: np.ndarray
    waves: np.ndarray
    working_days: np.ndarray
    time_of_year: np.ndarray
    #: Whether it is a stock (1 or 0), and the variances of the level and the slope before any data.
    start: np.ndarray
    #: Covariances of the season's effects: at the start and of a year's change, each for an sd of 1; and a fixed part.
    season: np.ndarray


class Filtered(NamedTuple):
    """Each period's prediction from those before it, and the table of the last period."""

    log_likelihood: float
    predicted: np.ndarray
    variance: np.ndarray
    table: np.ndarray
    # Kept for the backward pass.
    gain: np.ndarray
    half_moved: np.ndarray


class Smoothed(NamedTuple):
    """How the log-likelihood responds to the dynamics, and to a shift in one period's value, level or wave.

    A score divided by its information is the best estimate of such a shift; the information is its precision.
    """

    gradient: np.ndarray
    score: np.ndarray
    information: np.ndarray
    #: The score of every state, as (period, state), from the period before the first.
    state_score: np.ndarray


#: The rows of a score and of an information.
VALUE, STEP, WAVE = range(3)


@_inlined
def _named(n: np.ndarray) -> Dynamics:
    return Dynamics(
        n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9],
        n[10], n[11], n[12], n[13], n[14], n[15], n[16], n[17], n[18],
    )  # fmt: skip


@_inlined
def _moved(by: Dynamics, stock: float, states: Any) -> Any:
    level, slope, shock, crisis, cycle, ahead = states
    return (
        level + slope + stock * (shock + crisis),
        by.slope_kept * slope,
        by.shock_kept * shock,
        by.crisis_kept * crisis,
        by.cycle_cosine * cycle + by.cycle_sine * ahead,
        by.cycle_cosine * ahead - by.cycle_sine * cycle,
    )


@_inlined
def _moved_back(by: Dynamics, stock: float, states: Any) -> Any:
    """The transpose of `_moved`."""
    level, slope, shock, crisis, cycle, ahead = states
    return (
        level,
        by.slope_kept * slope + level,
        by.shock_kept * shock + stock * level,
        by.crisis_kept * crisis + stock * level,
        by.cycle_cosine * cycle - by.cycle_sine * ahead,
        by.cycle_cosine * ahead + by.cycle_sine * cycle,
    )


@_inlined
def _row(m: np.ndarray, i: int) -> Any:
    return m[i, 0], m[i, 1], m[i, 2], m[i, 3], m[i, 4], m[i, 5]


@_inlined
def _column(m: np.ndarray, j: int) -> Any:
    return m[0, j], m[1, j], m[2, j], m[3, j], m[4, j], m[5, j]


@_inlined
def _add_where_seen(states: np.ndarray, amount: float) -> None:
    """To the moving states that show in the value."""
    states[LEVEL] += amount
    states[SHOCK] += amount
    states[CRISIS] += amount
    states[CYCLE] += amount


@compiled
def _swings(by: Dynamics, seasons: int) -> np.ndarray:
    """For each time of year: the factor on the variance of the noise, and the cosine and sine behind it."""
    swings = np.empty((seasons, 3))
    for season in range(seasons):
        cosine, sine = math.cos(2 * math.pi * season / seasons), math.sin(2 * math.pi * season / seasons)
        swings[season, 0] = math.exp(2 * (by.noise_january * cosine + by.noise_april * sine))
        swings[season, 1], swings[season, 2] = cosine, sine
    return swings


@compiled(fastmath={"contract"})
def forward(dynamics: np.ndarray, sample: Sample) -> Filtered:
    by, (values, doubt, steps, waves, working_days, time_of_year, start, season) = _named(dynamics), sample
    length, seasons, stock = len(values), season.shape[1], start[0]
    width, flow, swings = SEASON + seasons, 1 - stock, _swings(by, seasons)
    predicted, variance, gain = np.empty(length), np.empty(length), np.empty((length, SIZE))
    m, shared, half_moved = np.zeros((SIZE, SIZE)), np.zeros(SIZE), np.empty((length, MEAN, SIZE))
    m[LEVEL, LEVEL], m[SLOPE, SLOPE], m[SHOCK, SHOCK] = start[1], start[2], by.first_shock_sd**2
    m[CYCLE, CYCLE] = m[AHEAD, AHEAD] = by.first_cycle_sd**2
    wave = (flow * by.lasting, stock * by.lasting, 1.0, by.lingering)

    deviance, determinant = 0.0, 1.0
    for t in range(length):
        now, swing = SEASON + time_of_year[t], swings[time_of_year[t], 0]
        for i in range(MEAN):
            m[i, 0], m[i, 1], m[i, 2], m[i, 3], m[i, 4], m[i, 5] = _moved(by, stock, _row(m, i))
        for j in range(width):
            for i in range(SLOPE, MEAN):
                half_moved[t, i, j] = m[i, j]
            m[0, j], m[1, j], m[2, j], m[3, j], m[4, j], m[5, j] = _moved(by, stock, _column(m, j))

        m[LEVEL, LEVEL] += by.level_sd**2 * (flow + stock * swing) + steps[t]
        m[SLOPE, SLOPE] += by.slope_sd**2
        m[SHOCK, SHOCK] += by.shock_sd**2 * (flow + stock * swing)
        m[CYCLE, CYCLE] += by.cycle_sd**2
        m[AHEAD, AHEAD] += by.cycle_sd**2
        for i in range(CYCLE):
            for j in range(CYCLE):
                m[i, j] += waves[t] * wave[i] * wave[j]
        if t == 0 or time_of_year[t] == seasons // 2:
            kind, sd, fixed = (0, by.first_season_sd, 1.0) if t == 0 else (1, by.season_sd, 0.0)
            for i in range(seasons):
                for j in range(seasons):
                    m[SEASON + i, SEASON + j] += sd**2 * season[kind, i, j] + fixed * season[2, i, j]

        for j in range(width):
            shared[j] = m[LEVEL, j] + m[CYCLE, j] + m[SHOCK, j] + m[CRISIS, j] + m[now, j]
        for j in range(MEAN):
            shared[j] = m[LEVEL, j] + m[CYCLE, j] + m[SHOCK, j] + m[CRISIS, j] + m[j, now]
        predicted[t] = shared[MEAN] + by.working_day * working_days[t]
        noise = by.value_sd**2 * (stock + flow * swing) + doubt[t] + LEAST_NOISE
        variance[t] = shared[LEVEL] + shared[CYCLE] + shared[SHOCK] + shared[CRISIS] + shared[now] + noise
        if math.isnan(values[t]):
            continue

        weight, miss = 1 / variance[t], predicted[t] - values[t]
        deviance, determinant = deviance + weight * miss**2, determinant * 2 * math.pi * variance[t]
        if not 1e-100 < determinant < 1e100:  # a logarithm in every period is slow
            deviance, determinant = deviance + math.log(determinant), 1.0
        shared[MEAN] = 0.0
        for j in range(SIZE):
            gain[t, j] = weight * shared[j]
        shared[MEAN] = miss
        for j in range(width):
            link = shared[j]
            for i in range(SIZE):
                m[i, j] -= gain[t, i] * link

    return Filtered(-(deviance + math.log(determinant)) / 2, predicted, variance, m, gain, half_moved)


@compiled(fastmath={"contract"})
def backward(dynamics: np.ndarray, sample: Sample, filtered: Filtered) -> Smoothed:
    """Its table is twice the gradient by the covariances: score x score - information. MEAN holds the score."""
    by, (values, _, _, waves, working_days, time_of_year, start, season) = _named(dynamics), sample
    _, predicted, variance, _, gain, half_moved = filtered
    length, seasons, stock = len(values), season.shape[1], start[0]
    width, flow, swings = SEASON + seasons, 1 - stock, _swings(by, seasons)
    score, information, state_score = np.zeros((3, length)), np.zeros((3, length)), np.empty((length + 1, SIZE))
    m, shared, by_season = np.zeros((SIZE, SIZE)), np.zeros(SIZE), np.zeros(2)
    wave = (flow * by.lasting, stock * by.lasting, 1.0, by.lingering)
    by_value = by_level = by_slope = by_shock = by_cycle = by_lasting = by_lingering = 0.0
    by_january = by_april = by_working_day = 0.0
    by_slope_kept = by_shock_kept = by_crisis_kept = by_cosine = by_sine = 0.0

    for t in range(length - 1, -1, -1):
        now, swing, own, of_value = SEASON + time_of_year[t], swings[time_of_year[t], 0], 0.0, 0.0
        if not math.isnan(values[t]):
            for j in range(width):
                moving = seasonal = 0.0
                for i in range(MEAN):
                    moving += gain[t, i] * m[i, j]
                for i in range(SEASON, SIZE):
                    seasonal += gain[t, i] * m[i, j]
                shared[j] = moving + seasonal
            for i in range(MEAN):
                total = 0.0
                for j in range(SEASON, SIZE):
                    total += gain[t, j] * m[i, j]
                shared[i] += total
            surprise = (values[t] - predicted[t]) / variance[t]
            own, precision = surprise - shared[MEAN], 1 / variance[t] + shared[MEAN] ** 2
            shared[MEAN] = 0.0
            for j in range(0, SIZE, 2):  # in pairs, so that fewer additions wait for the one before
                precision -= gain[t, j] * shared[j] + gain[t, j + 1] * shared[j + 1]
            for j in range(SIZE):
                shared[j] = surprise * m[j, MEAN] - shared[j]
                m[j, now] += shared[j]
            score[VALUE, t], information[VALUE, t], of_value = own, precision, own**2 - precision

            for i in range(MEAN):
                _add_where_seen(m[i], shared[i])
            _add_where_seen(shared, of_value)
            shared[now], shared[MEAN] = shared[now] + of_value, own
            for j in range(width):
                _add_where_seen(m[:, j], shared[j])
            for j in range(MEAN, SIZE):
                m[now, j] += shared[j]

        of_wave = 0.0
        for i in range(CYCLE):
            along = m[i, 0] * wave[0] + m[i, 1] * wave[1] + m[i, 2] * wave[2] + m[i, 3] * wave[3]
            score[WAVE, t] += wave[i] * m[i, MEAN]
            of_wave += wave[i] * along
            by_lasting += waves[t] * along * (flow, stock, 0.0, 0.0)[i]
            by_lingering += waves[t] * along * (i == CRISIS)
        information[WAVE, t] = score[WAVE, t] ** 2 - of_wave
        score[STEP, t], information[STEP, t] = m[LEVEL, MEAN], m[LEVEL, MEAN] ** 2 - m[LEVEL, LEVEL]
        for i in range(SIZE):
            state_score[t + 1, i] = m[i, MEAN]

        by_value += of_value * (stock + flow * swing)
        by_level += m[LEVEL, LEVEL] * (flow + stock * swing)
        by_shock += m[SHOCK, SHOCK] * (flow + stock * swing)
        by_slope += m[SLOPE, SLOPE]
        by_cycle += m[CYCLE, CYCLE] + m[AHEAD, AHEAD]
        of_flow = m[LEVEL, LEVEL] * by.level_sd**2 + m[SHOCK, SHOCK] * by.shock_sd**2
        by_swing = swing * (flow * of_value * by.value_sd**2 + stock * of_flow)
        by_january += by_swing * swings[time_of_year[t], 1]
        by_april += by_swing * swings[time_of_year[t], 2]
        by_working_day += own * working_days[t]
        if t == 0 or time_of_year[t] == seasons // 2:
            kind, total = int(t > 0), 0.0
            for i in range(seasons):
                for j in range(seasons):
                    total += m[SEASON + i, SEASON + j] * season[kind, i, j]
            by_season[kind] += total

        for j in range(width):
            by_slope_kept += m[SLOPE, j] * half_moved[t, SLOPE, j]
            by_shock_kept += m[SHOCK, j] * half_moved[t, SHOCK, j]
            by_crisis_kept += m[CRISIS, j] * half_moved[t, CRISIS, j]
            by_cosine += m[CYCLE, j] * half_moved[t, CYCLE, j] + m[AHEAD, j] * half_moved[t, AHEAD, j]
            by_sine += m[CYCLE, j] * half_moved[t, AHEAD, j] - m[AHEAD, j] * half_moved[t, CYCLE, j]
        for j in range(width):
            m[0, j], m[1, j], m[2, j], m[3, j], m[4, j], m[5, j] = _moved_back(by, stock, _column(m, j))
        for i in range(MEAN):
            m[i, 0], m[i, 1], m[i, 2], m[i, 3], m[i, 4], m[i, 5] = _moved_back(by, stock, _row(m, i))

    gradient = np.zeros(len(dynamics))
    for i in range(SIZE):
        state_score[0, i] = m[i, MEAN]
    for i, by_number in enumerate((by_slope_kept, by_shock_kept, by_crisis_kept, by_cosine, by_sine)):
        gradient[i] = by_number
    by_first = (m[SHOCK, SHOCK], m[CYCLE, CYCLE] + m[AHEAD, AHEAD], by_season[0], by_season[1])
    for i, by_variance in enumerate((by_value, by_level, by_slope, by_shock, by_cycle, *by_first)):
        gradient[5 + i] = by_variance * dynamics[5 + i]
    for i, by_number in enumerate((by_lasting, by_lingering, by_january, by_april, by_working_day)):
        gradient[14 + i] = by_number
    return Smoothed(gradient, score, information, state_score)


@compiled
def log_likelihood(dynamics: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
    """With its gradient by the dynamics."""
    filtered = forward(dynamics, sample)
    return filtered.log_likelihood, backward(dynamics, sample, filtered).gradient


@compiled
def by_draw(dynamics: np.ndarray, sample: Sample, smooth: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of `dynamics`: the log-likelihood, the last table and, if `smooth`, by period the value's mean and
    variance given those before it, and its score and information."""
    totals = np.empty(len(dynamics))
    tables, by_period = np.empty((len(dynamics), SIZE, SIZE)), np.empty((4, len(dynamics), len(sample.values)))
    for draw in range(len(dynamics)):
        filtered = forward(dynamics[draw], sample)
        totals[draw] = filtered.log_likelihood
        for i in range(SIZE):
            for j in range(SIZE):
                tables[draw, i, j] = filtered.table[i, j]
        if smooth:
            _, score, information, _ = backward(dynamics[draw], sample, filtered)
            for t in range(len(sample.values)):
                by_period[0, draw, t], by_period[1, draw, t] = filtered.predicted[t], filtered.variance[t]
                by_period[2, draw, t], by_period[3, draw, t] = score[VALUE, t], information[VALUE, t]
    return totals, tables, by_period
