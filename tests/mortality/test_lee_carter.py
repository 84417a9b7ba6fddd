"""The classical method."""

import numpy as np
import pytest

from bayesdemo import Mortality
from bayesdemo.mortality.reference import estimate

YEARS = np.arange(2000, 2020)
A, B = np.array([-5.0, -7, -6, -4, -2]), np.array([0.35, 0.25, 0.2, 0.15, 0.05])
WALK = np.random.default_rng(0).normal(-0.1, 0.1, len(YEARS)).cumsum()
K = WALK - WALK.mean()
EXPOSURE = np.full((len(YEARS), len(A)), 1e5)
DEATHS = EXPOSURE * np.exp(A + np.outer(K, B))


@pytest.mark.parametrize("empty", [False, True])
def test_an_exact_surface_gives_back_its_parameters(empty):
    deaths, exposure = DEATHS.copy(), EXPOSURE.copy()
    if empty:
        deaths[3, 4] = exposure[3, 4] = np.nan
    fit = estimate(deaths, exposure, YEARS)
    assert np.concatenate([fit.a, fit.b, fit.k]) == pytest.approx(np.concatenate([A, B, K]), abs=1e-6)
    assert (fit.drift, fit.volatility) == pytest.approx((np.diff(K).mean(), np.diff(K).std(ddof=1)))


def test_the_index_reproduces_each_years_deaths():
    deaths = np.random.default_rng(1).poisson(DEATHS) * 1.0
    fit = estimate(deaths, EXPOSURE, YEARS)
    assert (EXPOSURE * np.exp(fit.a + np.outer(fit.k, fit.b))).sum(axis=1) == pytest.approx(deaths.sum(axis=1))


def test_the_bounds_are_those_of_a_random_walk_with_uncertain_drift():
    fit = estimate(DEATHS, EXPOSURE, YEARS)
    index = (np.log(fit.rates(np.array([2029]), 2)[0]) - A) / B
    assert index == pytest.approx(K[-1] + 10 * fit.drift + 2 * fit.volatility * np.sqrt(10 + 100 / 19))


def test_the_reference_takes_zeros_and_ignores_excluded_years(population):
    table = population(size=3000)
    spiked = table.assign(deaths=table["deaths"] * np.where(table["year"] == 2020, 2, 1))
    plain, excluded = (Mortality().reference(each, 5, exclude=2020) for each in (table, spiked))
    assert plain.equals(excluded)
    assert (np.diff(plain[["lower_95", "lower_80", "median", "upper_80", "upper_95"]]) >= 0).all()
    assert len(Mortality().reference_tables(table, 5)["Lee-Carter index"]) == 60
