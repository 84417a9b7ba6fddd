"""The step, the filter, its gradient and the PyMC model all describe one process."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import bayesdemo as bd
from bayesdemo.core import fast_path
from bayesdemo.core.compiling import UNCOMPILED
from bayesdemo.core.posterior import pooled
from bayesdemo.core.process import Process, Variable
from bayesdemo.decomposition import model, turbulence
from bayesdemo.decomposition.filter import kalman, states
from bayesdemo.decomposition.filter.mode import stacked
from bayesdemo.decomposition.series import Series

LENGTH, HORIZON, DRAWS = 40, 9, 2000
NEVER = turbulence.per_period(turbulence.UNLEARNED | {"onsets": 0}, 12)


class Case:
    """A series with a gap, a step and a crisis, at parameters that leave no term idle."""

    def __init__(self, fit):
        self.fit, self.series = fit, Series.of(fit.observed, cycle=True)
        self.series.sample.waves[30:34] = 9
        self.sample, posterior = self.series.sample, pooled(fit.idata["posterior"].to_dataset())
        self.by_draw = stacked(model.dynamics(np, self.series, {name: x.values for name, x in posterior.items()}))
        self.dynamics, last = self.by_draw[0], states.last_states(self.series, self.by_draw, np.random.default_rng(1))
        self.posterior = posterior.assign(
            {f"last_{name}": posterior[f"last_{name}"].copy(data=x) for name, x in last.items()}
        )

    def by_statsmodels(self, values=None, ahead=0, rougher=1.0, driftier=1.0):
        """Another library's smoother, on matrices that are read off the step by feeding it one number at a time."""
        sample = self.sample if values is None else self.sample._replace(values=values)
        joined = (np.concatenate(pair) for pair in zip(sample[:6], self.series.ahead(ahead), strict=False))
        sample, by = kalman.Sample(*joined, *sample[6:]), kalman.Dynamics(*self.dynamics[:, None])
        seasons, known, names = self.series.seasons, states.calendar(sample), (*states.DISTURBED, "wave", "step")
        known["mid_year"][:, 0] = 0
        size, later = 6 + seasons, np.arange(len(sample.values)) >= len(self.series)
        basis = np.eye(size + len(names) + seasons - 1 + 1)[:, :-1]  # the last row is all zero
        moves, seen = [], []
        for t, future in enumerate(later):
            state = dict(zip(kalman.MOVING, basis.T, strict=False)) | {"season": basis[:, 6:size]}
            sds = np.r_[
                np.array([1, driftier, 1, 1, 1, 1]) ** future * rougher**future,
                sample.waves[t] ** 0.5,
                sample.steps[t] ** 0.5,
            ]
            shocks = dict(zip(names, basis.T[size:][: len(names)] * sds[:, None], strict=True))
            shocks["season"] = rougher**future * basis[:, size + len(names) :] @ self.series.harmonics.T
            result = model.step(
                np, state, (by, self.series.stock), shocks | {name: x[:, t] for name, x in known.items()}
            )
            moves.append(
                np.column_stack(
                    [*(result[name] for name in kalman.MOVING), result["season"], result["value"] - result["value"][-1]]
                )[:-1].T
            )
            seen.append(result["value"][-1])
        # The value, less its working days, rides as one more state.
        moves = np.array(moves)
        transition = np.pad(moves[:, :, :size], ((0, 0), (0, 0), (0, 1)))
        disturbance = moves[:, :, size:] @ moves[:, :, size:].mT
        first = np.diag(
            np.r_[sample.start[1:], by.first_shock_sd**2, 0, [by.first_cycle_sd[0] ** 2] * 2, np.zeros(seasons + 1)]
        )
        first[6:size, 6:size] = by.first_season_sd**2 * sample.season[0] + sample.season[2]
        other = KalmanSmoother(1, size + 1)
        other.bind(sample.values[:, None].copy())
        other["design"], other["obs_intercept"], other["selection"] = (
            np.eye(size + 1)[-1:],
            np.array([seen]),
            np.eye(size + 1),
        )
        other["transition"], other["state_cov"] = (
            np.roll(x, -1, axis=0).transpose(1, 2, 0) for x in (transition, disturbance)
        )
        other.initialize_known(np.zeros(size + 1), transition[0] @ first @ transition[0].T + disturbance[0])
        return other.smooth()

    def future(self, law=NEVER, **changed):
        posterior = self.posterior.assign({name: xr.full_like(self.posterior[name], x) for name, x in changed.items()})
        coords = {"time": np.arange(HORIZON)} | self.series.coords
        process = Process(lambda future: model.unfold(future, self.series, law, HORIZON), {"value": Variable()}, coords)
        return fast_path.run(process, posterior, np.random.default_rng(0))["value"].values


@pytest.fixture(scope="module", params=["monthly count", "monthly stock", "quarterly count", "annual stock"])
def case(request, table, births, population, unsampled):
    frequency, kind = request.param.split()
    values = births(LENGTH) if kind == "count" else population(LENGTH)
    values[[7, 8, 20]] = np.nan
    start, step = {"monthly": ("2010-03", "2012-05"), "quarterly": ("2010-Q2", "2016-Q3"), "annual": (1980, 2005)}[
        frequency
    ]
    asked = bd.Decomposition(kind=kind, steps=(step,), find_breaks=False)
    lively = {"drift": 0.5, "growth_drift": 2, "stock_growth_half_life": 2, "season_drift": 0.6, "cycle_size": 0.5}
    uneven = {"noise_january": 0.3, "noise_april": -0.2, "working_day": 0.8, "shock": 1.3, "future_drift": 1}
    return Case(unsampled(asked, table(values, "value", start), draws=DRAWS, **lively, **uneven))


def assert_drawn_from(draws, mean, variance):
    standard = (draws - mean) / np.sqrt(variance)
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=4.5 / np.sqrt(DRAWS))
    np.testing.assert_allclose(standard.std(axis=0), 1, atol=4.5 / np.sqrt(2 * DRAWS))


def test_the_log_likelihood_is_that_of_the_step(case):
    assert kalman.forward(case.dynamics, case.sample).log_likelihood == pytest.approx(
        case.by_statsmodels().llf, abs=1e-5
    )


def test_the_gradient_is_that_of_finite_differences(case):
    nudges = 1e-5 * np.eye(len(case.dynamics))
    up, down = (kalman.by_draw(case.dynamics + sign * nudges, case.sample, False)[0] for sign in (1, -1))
    np.testing.assert_allclose(
        kalman.log_likelihood(case.dynamics, case.sample)[1], (up - down) / 2e-5, rtol=1e-3, atol=1e-3
    )


@pytest.mark.parametrize(("rougher", "driftier"), [(1, 1), (2, 1), (1, 5)])
def test_forecast_draws_follow_the_exact_distribution_with_the_multipliers(case, rougher, driftier):
    """More noise widens the forecast by just so much, and does not move it."""
    exact, usual = case.by_statsmodels(None, HORIZON, rougher, driftier), case.by_statsmodels(ahead=HORIZON)
    values = case.future(future_volatility=rougher, future_drift=driftier)
    assert_drawn_from(values, usual.forecasts[0, LENGTH:], exact.forecasts_error_cov[0, 0, LENGTH:])


def test_a_users_multipliers_reach_the_forecast(case):
    asked = bd.Decomposition(priors={"future_volatility": "LogNormal(3, 0.01)", "future_drift": "HalfNormal(0.1)"})
    drawn = asked.jump_off(case.fit.observed, case.posterior.isel(draw=slice(50)), np.random.default_rng(0))
    assert drawn["future_volatility"].median() == pytest.approx(3, rel=0.02)
    assert drawn["future_drift"].max() < 0.5


def test_turbulence_widens_the_forecast_and_does_not_move_it(case):
    calm, rough = case.future(), case.future(last_turbulence=8)
    assert rough[:, 0].std() > 2.5 * calm[:, 0].std()
    assert np.abs(np.median(rough, axis=0) - np.median(calm, axis=0)).max() < 0.1 * rough.std(axis=0).max()


def test_the_past_is_weighed_by_the_law_that_makes_the_future():
    rng, law = np.random.default_rng(0), turbulence.per_period(turbulence.UNLEARNED | {"onsets": 2}, 12)
    shape = (len(turbulence.SIZES), 20_000)
    shocks = {"onset": rng.random(shape), "onset_size": rng.normal(size=shape), "wandering": rng.normal(size=shape)}
    sizes = turbulence.step(np, {"turbulence": turbulence.SIZES[:, None]}, law, shocks)["turbulence"]
    np.testing.assert_allclose(turbulence.transition(law) @ turbulence.SIZES, sizes.mean(axis=1), rtol=0.06)


def test_past_components_follow_the_exact_smoothed_distribution(case):
    exact = case.by_statsmodels()
    past = states.past(case.sample, model.step, case.by_draw, np.random.default_rng(0), given_data=True)
    for name, state in (("level", kalman.LEVEL), ("shock", kalman.SHOCK), ("cycle", kalman.CYCLE)):
        assert_drawn_from(past[name], exact.smoothed_state[state], exact.smoothed_state_cov[state, state])


def test_the_pointwise_log_likelihood_leaves_one_out(case):
    pointwise = states.predictions(case.series, case.by_draw[:1], np.random.default_rng(0))[1][0]
    without = np.where(np.arange(LENGTH) == 15, np.nan, case.sample.values)
    assert pointwise[15] == pytest.approx(case.by_statsmodels().llf - case.by_statsmodels(without).llf, abs=1e-5)


@pytest.mark.parametrize("case", ["monthly count"], indirect=True)
def test_the_pymc_model_draws_from_its_own_density(case):
    graph, sample = case.fit.pymc_model, case.sample
    series = pm.do(graph, {name: case.posterior[name].values[0] for name in case.series.parameters})["standardised"]
    used = np.isfinite(sample.values)
    density = pm.logp(series, sample.values[used]).eval(mode=UNCOMPILED)
    assert density == pytest.approx(case.by_statsmodels().llf, abs=1e-5)

    values, surprises = sample.values.copy(), []
    for values[used] in pm.draw(series, 60, random_seed=1, mode=UNCOMPILED):
        filtered = kalman.forward(case.dynamics, sample._replace(values=values))
        surprises.append(((values - filtered.predicted) / np.sqrt(filtered.variance))[used])
    assert (np.mean(surprises), np.std(surprises)) == pytest.approx((0, 1), abs=0.07)


def test_a_long_series_keeps_its_precision(table, births, unsampled):
    case = Case(unsampled(bd.Decomposition(window=2000, find_breaks=False), table(births(2000)), draws=1))
    assert kalman.forward(case.dynamics, case.sample).log_likelihood == pytest.approx(
        case.by_statsmodels().llf, abs=1e-4
    )
