"""The filter, its gradient, the PyMC model and the simulators all describe one process."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import bayesdemo as bd
from bayesdemo.core.compiling import UNCOMPILED
from bayesdemo.core.fit import pooled
from bayesdemo.decomposition import kalman, paths
from bayesdemo.decomposition.structure import Structure
from bayesdemo.decomposition.system import log_likelihood, system_of

LENGTH, HORIZON, DRAWS = 40, 6, 2000


class Case:
    """A series with a gap and a step, at parameters that leave no term idle."""

    def __init__(self, fit):
        self.fit, self.structure = fit, Structure.of(fit.observed, cycle=True)
        self.posterior = pooled(fit.idata["posterior"].to_dataset())
        self.settings = self.structure.settings_by_draw(self.posterior)[0]
        self.system = system_of(self.settings, self.structure.layout)

    def by_statsmodels(self, values=None, ahead=0):
        values = np.append(self.structure.values if values is None else values, np.full(ahead, np.nan))
        longer = replace(self.structure, values=values, jumps=np.zeros(len(values), dtype=bool))
        sample, system, size = longer.sample(), self.system, len(self.system.initial)
        before, own, after = system.transition[:, :size]
        seasons = np.arange(len(values)) % len(system.noise)
        disturbance = system.disturbance[seasons, :size]
        disturbance[: len(self.structure.values) - 1, kalman.LEVEL] += self.structure.sample().steps[1:]
        other = KalmanSmoother(1, size)
        other.bind(values[:, None].copy())
        other["design"], other["obs_intercept"] = (
            sample.design[:, :size].T[None],
            system.effect * sample.regressor[None],
        )
        other["obs_cov"], other["selection"] = system.noise[seasons][None, None], np.eye(size)
        other["transition"] = np.diag(before[1:], -1) + np.diag(own) + np.diag(after[:-1], 1)
        other["state_cov"] = np.eye(size)[:, :, None] * disturbance.T
        other.initialize_known(np.zeros(size), np.diag(system.initial))
        return other.smooth()


@pytest.fixture(scope="module", params=["monthly count", "monthly stock", "quarterly count", "annual stock"])
def case(request, table, births, population, unsampled):
    frequency, kind = request.param.split()
    values = births(LENGTH) if kind == "count" else population(LENGTH)
    values[[7, 8, 20]] = np.nan
    start, step = {"monthly": ("2010-03", "2012-05"), "quarterly": ("2010-Q2", "2016-Q3"), "annual": (1980, 2005)}[
        frequency
    ]
    model = bd.Decomposition(kind=kind, steps=(step,), find_breaks=False)
    lively = {"drift": 0.5, "growth_drift": 0.4, "stock_growth_half_life": 2, "season_drift": 0.3, "cycle_size": 0.5}
    uneven = {"noise_january": 0.3, "noise_april": -0.2, "working_day": 0.8, "shock": 1.3, "future_drift": 1}
    return Case(unsampled(model, table(values, "value", start), draws=DRAWS, **lively, **uneven))


def assert_drawn_from(draws, mean, variance):
    standard = (draws - mean) / np.sqrt(variance)
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=4.5 / np.sqrt(DRAWS))
    np.testing.assert_allclose(standard.std(axis=0), 1, atol=4.5 / np.sqrt(2 * DRAWS))


def test_the_log_likelihood_is_that_of_statsmodels(case):
    ours = log_likelihood(case.settings, case.structure.layout, case.structure.sample())[0]
    assert ours == pytest.approx(case.by_statsmodels().llf, abs=1e-6)


def test_the_gradient_is_that_of_finite_differences(case):
    def evaluate(settings):
        return log_likelihood(settings, case.structure.layout, case.structure.sample())

    used = np.flatnonzero(case.settings)
    nudges = 1e-4 * np.diag(case.settings)[used]
    differences = [evaluate(case.settings + nudge)[0] - evaluate(case.settings - nudge)[0] for nudge in nudges]
    np.testing.assert_allclose(
        (evaluate(case.settings)[1] * case.settings)[used], np.array(differences) / 2e-4, atol=1e-4
    )


def test_forecast_draws_follow_the_exact_predictive_distribution(case):
    exact = case.by_statsmodels(ahead=HORIZON)
    values = paths.future(case.structure, case.posterior, HORIZON, np.random.default_rng(0))[1]
    assert_drawn_from(values, exact.forecasts[0, LENGTH:], exact.forecasts_error_cov[0, 0, LENGTH:])


def test_past_components_follow_the_exact_smoothed_distribution(case):
    exact = case.by_statsmodels()
    trend, _, cycle = paths.past(case.structure, case.posterior, np.random.default_rng(0))
    for draws, state in ((trend, kalman.LEVEL), (cycle, kalman.CYCLE)):
        assert_drawn_from(draws, exact.smoothed_state[state], exact.smoothed_state_cov[state, state])


def test_the_pointwise_log_likelihood_leaves_one_out(case):
    pointwise = paths.predictions(case.structure, case.posterior.isel(draw=[0]), np.random.default_rng(0))[1][0]
    without = case.structure.values.copy()
    without[15] = np.nan
    assert pointwise[15] == pytest.approx(case.by_statsmodels().llf - case.by_statsmodels(without).llf, abs=1e-6)


@pytest.mark.parametrize("case", ["monthly count"], indirect=True)
def test_the_pymc_model_draws_from_its_own_density(case):
    model = case.fit.pymc_model
    point = {model[name]: case.posterior[name].values[0] for name in case.structure.parameters}
    series = pm.do(model, point)["standardised"]
    density = pm.logp(series, case.structure.sample().values).eval(mode=UNCOMPILED)
    assert density == pytest.approx(case.by_statsmodels().llf, abs=1e-6)

    sample, surprises = case.structure.sample(), []
    for values in pm.draw(series, 60, random_seed=1, mode=UNCOMPILED):
        filtered = kalman.forward(sample._replace(values=values), case.system)
        surprises.append((filtered.surprise / np.sqrt(filtered.variance))[sample.used])
    assert (np.mean(surprises), np.std(surprises)) == pytest.approx((0, 1), abs=0.07)


def test_a_long_series_keeps_its_precision(table, births, unsampled):
    model = bd.Decomposition(window=3000, find_breaks=False)
    case = Case(unsampled(model, table(births(3000)), draws=1))
    filtered = kalman.forward(case.structure.sample(), case.system)
    assert filtered.log_likelihood == pytest.approx(case.by_statsmodels().llf, abs=1e-5)
