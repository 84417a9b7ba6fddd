"""The regions' filter is their process run over the past."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayesdemo.core import fast_path
from bayesdemo.core.process import Process, Variable
from bayesdemo.regions import departures, likelihood
from bayesdemo.regions.departures import Record

VALUES = {
    **{"level_spread": 0.1, "level_persistence": 0.75, "level_passing": 0.3},
    **{"age_spread": 0.25, "age_persistence": 0.7, "age_passing": 0.15, "age_lasting": 0.5},
    **{"chance": 1.3, "likeness": 6.0, "smallness": 0.2, "emphasis": 0.8},
}
STEPS, REGIONS, MODES = 6, 3, 2


@pytest.fixture
def record():
    rng = np.random.default_rng(0)
    seen, counting = rng.normal(0, 0.1, (STEPS, REGIONS, MODES)), rng.uniform(0.001, 0.01, (STEPS, REGIONS, MODES))
    seen[2, 1] = np.nan
    return Record(seen, counting, np.array([-1.0, 0, 2]), np.array([0, -0.5]), np.array(["level", "age"]), 2)


def covariance(record, region, mode, steps):
    """Of one series, written out, without its counting error."""
    kind, size = record.kinds[mode], np.exp(0.8 * record.log_usual[mode] - 0.2 * record.log_size[region])
    spread, left, passing, lasting = (
        VALUES.get(f"{kind}_{name}", 0) for name in ("spread", "persistence", "passing", "lasting")
    )
    years_apart = 2 * np.abs(np.subtract.outer(np.arange(steps), np.arange(steps)))
    for_good, at_once = left * lasting, (1 - left) * passing
    between = 1 - for_good - at_once
    correlation = for_good + between * ((left - for_good) / between) ** (years_apart / 5) + at_once * np.eye(steps)
    return (size * spread) ** 2 * correlation


def test_the_likelihood_is_the_multivariate_t_of_the_process_and_its_slopes_are_its_own(record):
    expected = 0
    for region in range(REGIONS):
        known, shape = record.known[:, region].T.ravel() > 0, np.diag(1.3 * record.counting[:, region].T.ravel())
        for mode in range(MODES):
            own = slice(mode * STEPS, (mode + 1) * STEPS)
            shape[own, own] += covariance(record, region, mode, STEPS)
        seen = record.seen[:, region].T.ravel()[known]
        expected += stats.multivariate_t(shape=shape[np.ix_(known, known)], df=6).logpdf(seen)

    parts = record.parts(VALUES)
    point = np.array([value if name in ("smallness", "emphasis") else np.log(value) for name, value in parts.items()])
    evaluate = likelihood._filter_of(record, [*parts])
    value, slopes = evaluate(point)
    assert value == pytest.approx(expected)
    nudged = [(evaluate(point + 1e-5 * unit)[0] - value) / 1e-5 for unit in np.eye(len(point))]
    np.testing.assert_allclose(slopes, nudged, atol=2e-3)

    level = xr.DataArray(record.seen[..., 0], dims=("time", "region"), name="level")
    drawn = {name: np.array([value]) for name, value in parts.items()}
    points = likelihood.replicate(record, drawn, level, np.random.default_rng(0)).log_likelihood["level"]
    assert float(points.sum()) == pytest.approx(expected, rel=1e-5)


def test_a_place_that_booms_is_less_steady_within_a_limit():
    parameters = {"persistence": 0.6, "turbulence": 1, "drift": 1, "noise": 0, "character": 0, "booming": 0.75}
    drift = np.array([0, 1, -1, 100])
    after = departures.step(np, {"drift": drift}, parameters, {"drift": 1, "noise": 0})["drift"]
    np.testing.assert_allclose(after - 0.6 * drift, 0.8 * np.array([0.5, 1, 1, 2]))


@pytest.mark.parametrize("bursts", [False, True])
def test_the_future_has_the_mean_and_variance_that_the_past_implies(record, bursts, monkeypatch):
    # With these, a sample's variance settles, and is that of the filter.
    monkeypatch.setattr(departures, "_FREEDOM", 8)
    monkeypatch.setattr(departures, "_BOOMING", 0)
    dims = ("time", "region", "mode")
    coords = dict(zip(dims, map(np.arange, (3, REGIONS, MODES)), strict=True))
    process = Process(lambda future: {"it": record.unfold(future, bursts=bursts)}, {"it": Variable(dims)}, coords)
    posterior = xr.Dataset({name: ("draw", np.full(40_000, value)) for name, value in VALUES.items()})
    drawn = fast_path.run(process, posterior, np.random.default_rng(0))["it"].values[:, -1, 0]

    squares, moments = 0, []
    for mode in range(MODES):
        whole, seen = covariance(record, 0, mode, STEPS + 3), record.seen[:, 0, mode]
        inverse, link = (
            np.linalg.inv(whole[:STEPS, :STEPS] + np.diag(1.3 * record.counting[:, 0, mode])),
            whole[-1, :STEPS],
        )
        squares += seen @ inverse @ seen
        moments.append((link @ inverse @ seen, whole[-1, -1] - link @ inverse @ link))
    means, variances = np.transpose(moments)
    np.testing.assert_allclose(drawn.mean(axis=0), means, atol=0.003)
    np.testing.assert_allclose(drawn.var(axis=0), variances * (6 + squares) / (6 + STEPS * MODES - 2), rtol=0.04)
