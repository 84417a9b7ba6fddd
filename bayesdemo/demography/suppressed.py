"""Deaths that were withheld for being few: what they are likely to have been."""

import numpy as np

from bayesdemo.demography.standard import standard_death_rates

_LIFE_EXPECTANCY = 78
# The log rates depart from the standard table's by a level, a slope with age, and waves some decades long.
_LEVEL_SD, _SLOPE_SD, _WAVE_SD, _WAVE_YEARS = 1.5, 0.02, 0.4, 15
_MOST_ROUNDS, _TOLERANCE = 100, 1e-6


def expected_deaths(
    deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, sex: str, hidden: np.ndarray, possible: np.ndarray
) -> np.ndarray:
    """`deaths` with each `hidden` count replaced by its mean, given that it is one of the `possible` counts.

    The rates are a smooth curve, fitted by Newton's method to the Poisson likelihood with those counts censored.
    """
    used = (exposure > 0) & (hidden | ~np.isnan(deaths))
    censored, usual = hidden[used], (standard_death_rates(_LIFE_EXPECTANCY, ages, [sex])[0] * exposure)[used]
    centred = ages[used] - ages.mean()
    prior = _LEVEL_SD**2 + _SLOPE_SD**2 * np.outer(centred, centred)
    prior += _WAVE_SD**2 * np.exp(-0.5 * (np.subtract.outer(centred, centred) / _WAVE_YEARS) ** 2)
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, possible[-1] + 1))))[possible]

    departure = np.zeros(len(usual))
    for _ in range(_MOST_ROUNDS):
        mean = usual * np.exp(departure)
        logs = np.log(mean)[:, None] * possible - log_factorials
        chances = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
        filled = np.where(censored, chances @ possible, deaths[used])
        information = mean - censored * (chances @ possible**2 - filled**2)
        pulled = prior @ (information * departure + filled - mean)
        step = np.linalg.solve(np.eye(len(mean)) + prior * information, pulled) - departure
        if (size := np.abs(step).max(initial=0)) < _TOLERANCE:
            break
        departure += step / max(size, 1)
    result = np.where(hidden & (exposure == 0), 0, deaths)
    result[used] = filled
    return result
