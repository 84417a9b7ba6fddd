from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from bayesdemo.errors import Notes
from bayesdemo.mortality.actuarial import ActuarialForecast

FIRST_YEAR = 2025
AGES = np.arange(50, 106)
LEVELS = {"female": 1.0, "male": 1.5, "total": 1.25}


def force(draw, year, sex, age):
    """Gompertz's law, which falls faster in each draw than in the one before."""
    return LEVELS[sex] * 0.008 * np.exp(0.1 * (np.minimum(age, 105) - 65) - (0.005 + 0.005 * draw) * (year - 2024))


def known_forecast(horizon=3, *, ages=AGES, sexes=("female", "male"), draws=4, step=1, last_width=np.inf, regions=None):
    def forecast(steps, scenario=None):
        years = FIRST_YEAR + step * np.arange(steps)
        draw, year, age = np.ix_(np.arange(draws) % 4, years, ages)
        values = np.stack([force(draw, year, sex, age) for sex in sexes], axis=2)
        paths = xr.DataArray(values, {"time": years, "sex": list(sexes), "age": ages}, ("draw", "time", "sex", "age"))
        if regions:
            paths = xr.DataArray(list(regions.values()), {"region": list(regions)}) * paths
        return ActuarialForecast(fit, paths.to_dataset(name="force_of_mortality"), Notes())

    widths = np.append(np.diff(ages), last_width)
    observed = xr.Dataset({"age_width": ("age", widths)}, {"time": [FIRST_YEAR - 2 * step, FIRST_YEAR - step]})
    fit = SimpleNamespace(observed=observed, forecast=forecast, _stream=lambda _: np.random.default_rng(1))
    return forecast(horizon)


def chances_alive(draw, sex, age, year=FIRST_YEAR, cohort=True):
    """Of living 0, 1, 2, ... years, by hand. Deaths are spread evenly over a year, and 105 is the open age."""
    alive = [1.0]
    for later in range(150):
        rate = force(draw, year + cohort * min(later, max(105 - age, 0)), sex, age + later)
        alive.append(alive[-1] * (np.exp(-rate) if age + later >= 105 else 1 - rate / (1 + rate / 2)))
    return np.array(alive)


@pytest.fixture(scope="session")
def known():
    """Makes a forecast whose every rate is known, with no model behind it."""
    return known_forecast


@pytest.fixture(scope="session")
def alive():
    return chances_alive
