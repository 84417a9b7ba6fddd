"""The filter, the contrasts and the approximation, each against the slow and plain way to the same answer."""

import numpy as np
import pytest
from scipy import optimize, stats

from bayesdemo import Mortality
from bayesdemo.mortality.filter.approximation import Approximation
from bayesdemo.mortality.filter.contrasts import Contrasts, covariance, waves_over
from bayesdemo.mortality.filter.kalman import Filter
from bayesdemo.mortality.filter.states import States
from bayesdemo.mortality.model import step, trend
from bayesdemo.mortality.surface import Surface

MODEL = Mortality(learned=2010, detect_crises=False)
LEARNED, TYPICAL = MODEL.vintage["mortality"], MODEL._typical
AGES, SEXES = np.array([0, 1, 5, 20, 40, 60, 80]), ("female", "male")


def dense(model, steps):
    """The covariance of a state-space model's signals, written out in full."""
    transition, loading, covariances = model.transition.toarray(), model.loading.toarray(), [model.start]
    for _ in range(steps - 1):
        covariances.append(transition @ covariances[-1] @ transition.T + model.innovation)
    carried = [loading @ np.linalg.matrix_power(transition, lag) for lag in range(steps)]

    def block(late, early):
        if late < early:
            return block(early, late).T
        return carried[late - early] @ covariances[early] @ loading.T + (late == early) * model.shock

    return np.block([[block(row, column) for column in range(steps)] for row in range(steps)])


def test_the_filter_gives_the_conditional_normal():
    rng, steps, cells = np.random.default_rng(0), 6, 2 * len(AGES)
    model = States(Surface(AGES, SEXES, 1, LEARNED), step, trend).model(TYPICAL)
    noise, whole, seen = rng.uniform(0.01, 0.1, (steps, cells)) ** 2, dense(model, steps + 1), slice(steps * cells)
    data = rng.multivariate_normal(np.zeros(noise.size), whole[seen, seen] + np.diag(noise.ravel()))
    gain = whole[:, seen] @ np.linalg.inv(whole[seen, seen] + np.diag(noise.ravel()))

    kalman, onward = Filter(model, data.reshape(noise.shape), noise), (model.loading @ model.transition).toarray()
    assert kalman.smoothed().ravel() == pytest.approx(gain[seen] @ data, abs=1e-8)
    draws = kalman.last_states(8000, rng) @ onward.T
    added = np.diag(model.loading @ model.innovation @ model.loading.T + model.shock)
    assert draws.mean(axis=0) == pytest.approx(gain[-cells:] @ data, abs=0.002)
    assert draws.var(axis=0) + added == pytest.approx(np.diag(whole - gain @ whole[seen])[-cells:], rel=0.05)


@pytest.mark.parametrize(("ages", "sexes", "years"), [(np.arange(60, 68), SEXES, 1), (np.arange(0, 40, 5), SEXES, 5)])
def test_the_likelihood_has_the_variances_of_the_step(ages, sexes, years):
    surface, periods = Surface(ages, sexes, years, LEARNED), 9
    states, patterns = States(surface, step, trend), np.random.default_rng(0).normal(size=(2 * len(ages), 3))
    waves = waves_over(np.arange(periods))
    rotation = np.kron(waves, patterns)
    for name in surface.shocks:
        whole = dense(states.model({each: 1.0 * (each == name) for each in surface.shocks}), periods)
        over_time, sizes = covariance(surface, name, periods, patterns)
        ours = np.einsum("tw,rtu,uw,rp->wp", waves, over_time, waves, sizes).ravel()
        assert ours == pytest.approx(np.diag(rotation.T @ whole @ rotation), rel=1e-3), name


def test_the_forecast_has_the_spread_that_the_filter_gives(population, unsampled):
    fit = unsampled(MODEL, population(ages=AGES, years=range(2010, 2021)).eval("deaths = deaths / 3"), draws=3000)
    ours = np.log(fit.forecast(10).draws["force_of_mortality"].isel(time=-1)).std("draw").values.ravel()
    data, cells = Approximation.of(fit.observed), 2 * len(AGES)
    whole, seen = dense(States(Surface.of(fit.observed, LEARNED), step, trend).model(TYPICAL), 21), slice(11 * cells)
    left = whole - whole[:, seen] @ np.linalg.solve(whole[seen, seen] + np.diag(data.variances.ravel()), whole[seen])
    assert ours == pytest.approx(np.sqrt(np.diag(left)[-cells:]), rel=0.07)


def test_the_contrasts_put_the_scales_where_the_exact_likelihood_does(population):
    rng, table = np.random.default_rng(2), population(ages=np.arange(0, 100, 10), years=range(2000, 2020), size=2e6)
    surface = Surface(np.arange(0, 100, 10), SEXES, 1, LEARNED)
    states, truth = States(surface, step, trend), TYPICAL | {"level_age": 0.04, "shock_common": 0.02}
    changes = rng.multivariate_normal(np.zeros(400), dense(states.model(truth), 20)).reshape(20, -1)
    table["deaths"] = rng.poisson(table["deaths"][:20].tolist() * 20 * np.exp(changes - changes[0]).ravel())
    data = Approximation.of(MODEL.observe(table)[1])
    contrasts = Contrasts(surface, data, TYPICAL)
    per_scale = np.array([contrasts.per_scale(surface, name) for name in TYPICAL])

    def exact(scales):
        kalman = Filter(
            states.model(scales), (data.log_rates - data.usual).reshape(20, -1), data.variances.reshape(20, -1)
        )
        return sum(error @ error - 2 * np.log(np.diag(whiten)).sum() for whiten, _, error in kalman._steps)

    def by_contrasts(scales):
        variance = np.square(list(scales.values())) @ per_scale + contrasts.noise
        return contrasts.counts @ (np.log(variance) + contrasts.mean_squares / variance)

    def mode(deviance, name):
        """Of one scale under its prior, with the others at their true values."""

        def at(normal):
            return truth[name] * np.exp(MODEL.priors[name].log_sd * normal)

        def penalised(normal):
            return deviance(truth | {name: at(normal)}) + normal**2

        return at(optimize.minimize_scalar(penalised, bounds=(-3, 3), options={"xatol": 0.05}).x)

    for name in ("level_age", "drift_age", "shock_common", "cohort_smooth", "overdispersion"):
        assert mode(by_contrasts, name) == pytest.approx(mode(exact, name), rel=0.2), name
    assert mode(by_contrasts, "level_age") == pytest.approx(truth["level_age"], rel=0.25)


def test_a_small_population_with_zeros_agrees_with_the_exact_count_likelihood(population):
    table = population(ages=np.array([0, 1, *range(10, 100, 10)]), years=range(2005, 2020), size=1500)
    assert (table["deaths"] == 0).mean() > 0.1
    observed = MODEL.observe(table)[1]
    data, rng = Approximation.of(observed), np.random.default_rng(3)
    prior = dense(States(Surface.of(observed, LEARNED), step, trend).model(TYPICAL), 15)
    mean, working, variances = data.usual.ravel(), data.log_rates.ravel(), data.variances.ravel()
    gain = prior @ np.linalg.inv(prior + np.diag(variances))
    draws = rng.multivariate_normal(mean + gain @ (working - mean), gain * variances, 10_000, method="eigh")

    # Weighting by the Poisson likelihood over the normal one turns the approximate posterior into the exact.
    poisson = table["deaths"].values * draws - table["exposure"].values * np.exp(draws)
    log_weights = (poisson + (working - draws) ** 2 / (2 * variances)).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    assert weights.sum() ** 2 / (weights**2).sum() > 2500
    exact_mean = np.average(draws, axis=0, weights=weights)
    exact_spread = np.sqrt(np.average((draws - exact_mean) ** 2, axis=0, weights=weights))
    assert np.abs((data.fitted.ravel() - exact_mean) / exact_spread).max() < 0.2
    assert draws.std(axis=0) == pytest.approx(exact_spread, rel=0.06)


def test_a_suppressed_count_has_the_slope_and_curvature_of_its_chance():
    one = np.ones((1, 1, 1))
    data = Approximation(np.nan * one, 1000 * one, 10 * one, np.array([False]), np.log(0.012) * one, one)
    before, here, after = stats.poisson.logcdf(9, 12 * np.exp([-1e-3, 0, 1e-3]))
    assert 1 / data.variances.item() == pytest.approx((2 * here - before - after) / 1e-6, rel=1e-4)
    assert ((data.log_rates - data.fitted) / data.variances).item() == pytest.approx((after - before) / 2e-3, rel=1e-4)
