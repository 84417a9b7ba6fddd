from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from processes import assert_arviz_works, assert_one_process

import bayesdemo as bd
from bayesdemo.core import fast_path
from bayesdemo.core.posterior import pooled
from bayesdemo.demography.mothers import model_fertility
from bayesdemo.errors import InputError, Notes

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemo.errors.ForecastWarning")


def bounds(draws):
    return np.quantile(draws.isel(time=-1), [0.025, 0.5, 0.975], axis=0)


def test_pymc_and_numpy_run_one_process(fit):
    assert_one_process(fit, 3, {"tfr_shift": 0.1})


def test_they_do_so_in_a_crisis_and_under_a_fixed_tfr(register, unsampled):
    crisis = unsampled(register(np.append(np.full(29, 1.6), 1.25), width=5), draws=3)
    assert crisis.observed.attrs["crisis_level"] is not None
    assert_one_process(crisis, 2)
    assert_one_process(crisis, 2, {"tfr": {2025: 2.0}})


def test_arviz_works(fit):
    assert_arviz_works(fit)


def test_the_fit_converges_and_finds_the_noise(fit):
    assert fit.diagnose().converged
    low, high = np.quantile(fit.idata["posterior"]["level_noise"], [0.005, 0.995])
    assert 0.01 < low < 0.03 < high < 0.06


def test_the_variables_agree_on_every_draw(fit):
    draws = fit.forecast(5).draws
    rates = draws["fertility_rate"]
    np.testing.assert_allclose(rates.sum("age"), draws["tfr"])
    np.testing.assert_allclose((rates * (rates["age"] + 0.5)).sum("age") / draws["tfr"], draws["mean_age_at_birth"])
    assert set(fit.forecast(5).summary()["sex"]) == {"total"}


def test_the_first_year_follows_on_from_the_last(fit):
    forecast = fit.forecast(1)
    last, first = forecast.history.isel(time=-1), forecast.draws.median("draw").isel(time=0)
    assert first["tfr"] == pytest.approx(last["tfr"].item(), rel=0.04)
    np.testing.assert_allclose(first["fertility_rate"][8:25], last["fertility_rate"][8:25], rtol=0.12)


def test_a_surprise_has_the_size_that_was_learned_and_sets_off_a_swing(register, unsampled):
    fit = unsampled(register(1.3, women=1e7), draws=2, level_noise=0.02)
    learned, process = (
        fit.model.vintage["fertility"]["level"],
        fit.model.rates(fit.observed, np.arange(2024, 2026), {}, Notes()),
    )
    posterior = pooled(fit.idata["posterior"].to_dataset()).isel(draw=[0, 0])
    given = {"surprise": np.array([[0, 0], [1, 0]]), "turn": np.zeros((2, 2))}
    calm, shocked = np.log(fast_path.run(process, posterior, np.random.default_rng(0), given)["tfr"].values)
    size = np.hypot(0.02 * learned["future_own"], learned["future_settled"])
    np.testing.assert_allclose(
        shocked - calm, size * np.array([1, 1 + learned["momentum"] - learned["pull"]]), rtol=0.01
    )


def test_the_ages_shocks_have_the_size_that_was_learned(register, unsampled):
    fit = unsampled(register(women=1e6), draws=4000, age_noise=0.03)
    learned, process = (
        fit.model.vintage["fertility"]["pattern"],
        fit.model.rates(fit.observed, np.array([2024]), {}, Notes()),
    )
    posterior = pooled(fit.idata["posterior"].to_dataset()).isel(draw=np.zeros(4000, dtype=int))
    rates = fast_path.run(process, posterior, np.random.default_rng(0))["fertility_rate"]
    each = np.hypot(0.03 * learned["future_own"], learned["future_common"])
    each *= np.hypot(np.sqrt(1 - learned["trend_persistence"] ** 2) / 2, learned["wander"])
    # These two ages are too far apart to move together.
    apart = np.log(rates.sel(age=17) / rates.sel(age=42)).std()
    assert apart == pytest.approx(each * np.hypot(learned["young"], learned["old"]), rel=0.06)


def test_more_noise_widens_the_forecast_and_does_not_move_it(register, unsampled):
    table = register(1.5, women=1e6)
    calm, noisy = (
        bounds(unsampled(table, draws=3000, level_noise=noise).forecast(15).draws["tfr"]) for noise in (0.005, 0.035)
    )
    assert noisy[2] - noisy[0] > 1.6 * (calm[2] - calm[0])
    assert noisy[1] == pytest.approx(calm[1], rel=0.02)


def test_a_transition_goes_on_and_ends_with_few_births_past_45(register, unsampled):
    years, tfr = np.arange(1970, 2020, 5), 7 * np.exp(-0.05 * np.arange(10))
    table = pd.MultiIndex.from_product([years, range(15, 50, 5)], names=["year", "age"]).to_frame(index=False)
    table["fertility_rate"] = model_fertility(range(15, 50, 5), tfr).ravel()
    draws = unsampled(table).forecast(to=2095).draws.median("draw")
    assert draws["time"][0] == 2020
    assert 3.8 < draws["tfr"][0] < tfr[-1]
    assert 1.4 < draws["tfr"][-1] < 2.2
    assert draws["fertility_rate"][-1, -1] < 0.006


def test_very_low_fertility_recovers_slowly_and_never_booms(register, unsampled):
    draws = unsampled(register(np.linspace(1.6, 0.8, 30)), long_run=1.3, level_noise=0.04).forecast(75).draws["tfr"]
    assert bounds(draws.isel(time=[9]))[1] < 1.05
    assert draws.max() < 4


def test_a_small_place_with_zeros_is_wider_and_not_biased(register, unsampled):
    table = register(women=15)
    assert (table["births"] == 0).mean() > 0.5
    small, large = (unsampled(each).forecast(3).draws for each in (table, register()))
    assert np.isfinite(small.to_dataarray()).all()
    assert small["tfr"].std() > 3 * large["tfr"].std()
    assert small["underlying_fertility_rate"].sum("age").median() == pytest.approx(1.6, rel=0.1)
    assert small["mean_age_at_birth"].median() == pytest.approx(large["mean_age_at_birth"].median().item(), abs=0.8)


def test_five_year_groups_and_steps_tell_the_same_story(register, unsampled):
    single = (
        unsampled(register(years=range(1990, 2020))).forecast(to=2034).draws.sel(time=slice(2030, None)).mean("time")
    )
    grouped = unsampled(register(years=range(1990, 2020, 5), width=5)).forecast(to=2030).draws.isel(time=-1)
    assert grouped["tfr"].median() == pytest.approx(single["tfr"].median().item(), rel=0.03)
    assert grouped["tfr"].std() == pytest.approx(single["tfr"].std().item(), rel=0.25)
    assert grouped["mean_age_at_birth"].median() == pytest.approx(single["mean_age_at_birth"].median().item(), abs=0.4)


def test_one_period_is_enough(register):
    fit = bd.Fertility().fit(register(years=[2023]), draws=50)
    low, median, high = bounds(fit.forecast(10).draws["tfr"])
    assert 0.9 < low < 1.45 < median < 1.75 < high < 2.8


def test_a_tfr_alone_is_forecast(unsampled):
    forecast = unsampled(pd.DataFrame({"year": range(2000, 2024), "TFR": 1.6, "births": 60_000})).forecast(5)
    assert list(forecast.draws) == ["tfr"]
    assert bounds(forecast.draws["tfr"])[1] == pytest.approx(1.6, rel=0.03)
    with pytest.raises(InputError, match="needs rates by age"):
        forecast.completed_fertility()


def test_scenarios(fit):
    usual, last = fit.forecast(4).draws, fit.forecast(4).history.isel(time=-1)
    held = fit.forecast(4, scenario={"tfr": "constant"}).draws["fertility_rate"]
    np.testing.assert_allclose(held, last["fertility_rate"].broadcast_like(held))
    path = fit.forecast(4, scenario={"tfr": {2025: 2.1}}).draws["tfr"]
    np.testing.assert_allclose(path, np.broadcast_to([(last["tfr"] + 2.1) / 2, 2.1, 2.1, 2.1], path.shape))
    shifted = fit.forecast(4, scenario={"tfr_shift": 0.3}).draws
    np.testing.assert_allclose((shifted - usual)["underlying_fertility_rate"].sum("age"), 0.3)
    with pytest.raises(InputError, match="from 0 to 12"):
        fit.forecast(4, scenario={"tfr": 21})


def test_completed_fertility_follows_the_diagonals(fit):
    forecast = fit.forecast(30)
    children, past, future = forecast.completed_fertility(), forecast.history, forecast.draws
    had = sum(past["fertility_rate"].sel(time=1995 + age, age=age, drop=True) for age in range(15, 29))
    to_come = sum(future["fertility_rate"].sel(time=1995 + age, age=age, drop=True) for age in range(29, 50))
    np.testing.assert_allclose(children.sel(cohort=1995), had + to_come, rtol=1e-6)
    assert children["cohort"][[0, -1]].values.tolist() == [1994 - 15, 2053 - 44]


@pytest.mark.parametrize("width", [1, 5])
def test_steady_rates_complete_at_the_tfr(register, unsampled, width):
    fit = unsampled(register(years=range(1975, 2020, width), width=width, women=1e7), draws=5)
    np.testing.assert_allclose(fit.forecast(4, scenario={"tfr": "constant"}).completed_fertility(), 1.6, rtol=0.005)


def test_it_draws_its_figures_and_table_and_survives_saving(fit, tmp_path):
    forecast = fit.forecast(20)
    assert list(forecast.figures()) == ["tfr", "ages", "mean-age", "cohorts"]
    assert next(iter(forecast.tables().values()))["born"].iloc[-1] == 1999
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load(tmp_path / "fit.nc").forecast(20).summary(), forecast.summary())


def test_lee_recovers_its_own_process(register):
    rng, index = np.random.default_rng(1), [0.0]
    errors = rng.normal(0, 0.05, 400)
    for before, now in pairwise(errors):
        index.append(0.8 * index[-1] + now + 0.4 * before)
    tfr = 4 / (1 + np.exp(-np.array(index)) * 1.9 / 2.1)
    table = register(tfr, years=range(1624, 2024), width=5, women=1e8)
    fitted = bd.Fertility().reference_tables(table, 60)["The index"].set_index("quantity")["value"]
    np.testing.assert_allclose(
        fitted[["autoregression", "moving average", "standard error"]], [0.8, 0.4, 0.05], rtol=0.2
    )
    last = bd.Fertility().reference(table, 60).query("time == 2083").set_index("variable")
    assert last.loc["tfr", "median"] == pytest.approx(2.1, abs=0.01)
    assert 5 * last.loc["fertility_rate", "upper_95"].sum() == pytest.approx(last.loc["tfr", "upper_95"], rel=0.01)
    with pytest.raises(InputError, match="at least 5 periods"):
        bd.Fertility().reference(register(years=[2022, 2023]), 5)
