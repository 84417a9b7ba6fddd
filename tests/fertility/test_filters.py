import numpy as np
import pytest

import bayesdemo as bd
from bayesdemo.fertility import level
from bayesdemo.fertility.filter import ages, table, totals

MODEL = bd.Fertility(learned=2023)
OWN = {"level_noise": 0.021, "pace": 0.028, "long_run": 1.3}


def test_the_filter_recovers_the_shocks_of_the_forecasts_own_step():
    parameters = MODEL._typical() | OWN | {"drift_size": 1e-9, "future_own": 1, "future_unsettled": 0, "unsettled": 1}
    surprises, states = np.random.default_rng(0).normal(size=60), [{"level": np.log(4), "swing": 0, "drift": 0}]
    for surprise in surprises:
        states.append(level.step(np, states[-1], parameters, {"surprise": surprise, "turn": 0}))
    seen = np.array([state["level"] for state in states])
    predicted, scales, _ = totals.predictions(totals.Record(seen, 0 * seen, 0 * seen, 1), parameters)
    np.testing.assert_allclose(((seen - predicted) / scales)[11:], surprises[10:], atol=1e-3)


@pytest.mark.parametrize("step", [1, 5])
def test_the_table_of_totals_stands_for_the_filter(register, step):
    years = range(1974, 2024, step)
    observed = MODEL.observe(register(np.geomspace(5, 1.4, len(years)), years, women=500, width=5))[1]
    predicted, scales, last = totals.predictions(totals.Record.of(observed), MODEL._typical() | OWN)
    tabled, terms = MODEL._totals(observed), (OWN["pace"], np.log(OWN["long_run"]))
    weights = tabled._weights(np, OWN["level_noise"])
    assert np.abs((table._combined(weights, tabled.predicted, terms) - predicted) / scales)[1:].max() < 0.05
    np.testing.assert_allclose(weights @ tabled.scales[:, 1:], scales[1:], rtol=0.02)
    states = tabled.states(np.random.default_rng(0), np.full((4000, 1), OWN["level_noise"]), *terms)
    deviations = np.sqrt(np.diag(last.covariance))
    assert np.abs((states.mean(axis=0) - last.mean) / deviations).max() < 0.1
    np.testing.assert_allclose(states.std(axis=0), deviations, rtol=0.12)


def test_the_mean_age_that_is_fitted_is_the_one_observed(register):
    observed = MODEL.observe(register(mean_age=np.linspace(27, 31, 30)))[1]
    np.testing.assert_allclose(
        ages.Record.of(observed).mean_age()[0], MODEL.history(observed)["mean_age_at_birth"], atol=1e-3
    )
