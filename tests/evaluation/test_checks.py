"""Deliberately bad fits, each of which must fail the check meant for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr

import bayesdemo as bd
from bayesdemo.evaluation.checks import predictive_checks, prior_checks
from bayesdemo.evaluation.verdict import verdict_on

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemo.errors.ForecastWarning")


def walk_of(changes):
    return pd.DataFrame({"year": 1950 + np.arange(len(changes)), "population": 5000 + np.cumsum(changes)})


def failed(fit):
    return {check.name for check in predictive_checks(fit) + prior_checks(fit) if not check.passed}


@pytest.fixture(scope="module")
def good(walk_model):
    return walk_model().fit(toy.walk())


def test_a_good_fit_passes_and_the_verdict_says_what_it_did_not_check(good):
    assert len(predictive_checks(good)) == 4
    verdict = verdict_on(good.forecast(5))
    assert verdict.status == "ok"
    assert "years that it has not seen" in verdict.unchecked
    assert "further ahead than the data reach back" in verdict_on(good.forecast(50)).unchecked


@pytest.mark.parametrize(
    ("name", "options", "data"),
    [
        ("Spread", {"priors": {"noise": "LogNormal(0.5, 0.001)"}}, toy.walk()),
        ("Bias", {"drifting": False}, toy.walk()),
        ("Pattern in the errors", {}, walk_of(5 * np.sin(np.arange(60) / 5))),
        ("Last period", {}, walk_of([*np.random.default_rng(0).normal(size=59), -15])),
        ("Priors against data", {"priors": {"noise": "LogNormal(0.3, 0.2)"}}, toy.walk()),
    ],
)
def test_each_check_can_fail(walk_model, name, options, data):
    assert name in failed(walk_model(**options).fit(data, draws=50))


@pytest.mark.parametrize(
    ("noise", "priors", "passes"),
    [(1e-9, {}, True), (10, {}, False), (1e-9, {"noise": "LogNormal(0.02, 0.5)"}, False)],
)
def test_data_that_are_only_smoother_than_a_learned_prior_expects_pass_with_a_remark(noise, priors, passes):
    table = pd.DataFrame({"year": range(1960, 2020, 5), "population": 1e6, "net_migration": [9e3, -4e3, 2e3] * 4})
    fit = bd.Migration(priors=priors).fit(table, draws=25)
    fit.idata["posterior"]["noise"].values[:] = noise * np.linspace(1, 2, 25)
    [check] = prior_checks(replace(fit))
    assert check.passed == passes
    assert ("smoother" in check.finding) == passes
    assert "(noise)" in check.finding


def test_a_failed_check_or_a_warning_turns_the_verdict_and_says_what_to_try(good):
    idata = good.idata.copy(deep=True)
    idata["observed_data"]["change"].values[-1] += 30
    verdict = verdict_on(replace(good, idata=idata).forecast(5))
    assert verdict.status == "warning"
    assert "change in 2020" in verdict.reasons[0]
    assert "--exclude" in verdict.reasons[0]
    forecast = good.forecast(5)
    forecast.notes.warn("The season is not identified.")
    assert verdict_on(forecast).reasons[0] == "The season is not identified."


def test_chains_that_disagree_outrank_everything(good):
    idata = good.idata.copy(deep=True)
    idata["posterior"]["drift"].values[0] += 3
    verdict = verdict_on(replace(good, idata=idata).forecast(5))
    assert verdict.status == "failed"
    assert "the chains disagree, here most about drift" in verdict.reasons[0]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: rng.normal(size=size),
        lambda rng, size: rng.standard_t(3, size),
        lambda rng, size: rng.poisson(np.array([0, 0.05, 0.6, 30]), size),
        lambda rng, size: rng.normal(size=size).cumsum(axis=-2),
    ],
    ids=["normal", "heavy tails", "small counts", "wandering"],
)
def test_data_that_come_from_the_model_seldom_fail(good, draw):
    rng, alarms = np.random.default_rng(0), 0
    coords = {"time": np.arange(1990, 2020), "age": np.arange(4)}
    replicates = xr.Dataset({"deaths": (("chain", "draw", *coords), draw(rng, (4, 50, 30, 4)))}, coords)
    replicates = replicates.assign_coords(chain=range(4), draw=range(50))
    for _ in range(30):
        observed = xr.Dataset({"deaths": (tuple(coords), draw(rng, (30, 4)))}, coords)
        groups = {"observed_data": observed.where(observed["time"] != 2000), "posterior_predictive": replicates}
        checks = predictive_checks(replace(good, idata=xr.DataTree.from_dict(groups)))
        alarms += not all(check.passed for check in checks)
    assert alarms <= 2
