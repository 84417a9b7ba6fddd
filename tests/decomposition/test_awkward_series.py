"""What the model makes of series as people have them, on made-up posteriors."""

import numpy as np
import pandas as pd
import pytest

import bayesdemo as bd
from bayesdemo.decomposition.scale import WorkingScale
from bayesdemo.errors import InputError

MODEL = bd.Decomposition()


def median(fit, horizon=12):
    return fit.forecast(horizon).series()[0].median("draw").values


def width(fit):
    return np.ptp(np.log(np.quantile(fit.forecast(12).series()[0], [0.1, 0.9], axis=0)), axis=0).mean()


def marked(fit, mark):
    return fit.observed["time"].values[fit.observed[mark]].tolist()


def says(texts, words):
    return any(words in text for text in texts)


@pytest.mark.parametrize(("month", "factor"), [(50, 1.4), (118, 1.4), (119, 10)])
def test_a_spike_in_a_count_does_not_recur(table, births, unsampled, month, factor):
    values = births()
    clean = unsampled(MODEL, table(values))
    values[month] *= factor
    fit = unsampled(MODEL, table(values))
    assert marked(fit, "outlier") == [table(values)["time"][month]]
    np.testing.assert_allclose(median(fit), median(clean), rtol=0.02)
    assert width(fit) < 1.25 * width(clean)
    assert says(fit.notes.warnings, "ends on an outlier") == (month == 119)


def pandemic(values, first):
    """Three waves over twenty months, with an excess between them too."""
    since = np.arange(len(values)) - first
    waves = sum(size * np.exp(-((since - peak) ** 2) / 2) for peak, size in ((1, 0.4), (9, 0.6), (17, 0.5)))
    return np.round(values * (1 + (waves + 0.05) * ((since >= 0) & (since < 20))))


def test_a_crisis_under_way_is_named_widens_the_forecast_and_mostly_fades(table, births, unsampled):
    clean, fit = (unsampled(MODEL, table(values, "deaths")) for values in (births(), pandemic(births(), 102)))
    assert says(fit.notes.warnings, "taken for a crisis")
    assert not marked(fit, "step")
    assert width(fit) > 3 * width(clean)
    assert median(fit)[0] > 1.1 * median(clean)[0]
    assert median(fit, 24)[-1] == pytest.approx(median(clean, 24)[-1], rel=0.12)


def test_a_crisis_long_over_leaves_no_mark_on_trend_season_or_width(table, births, unsampled):
    values = pandemic(births(), 40)
    clean, data = unsampled(MODEL, table(births(), "deaths"), noise_size=1), table(values, "deaths")
    # The same noise, in the larger usual surprises of the troubled series.
    fit = unsampled(
        MODEL, data, noise_size=WorkingScale.of(clean.observed).unit / WorkingScale.of(MODEL.observe(data)[1]).unit
    )
    assert says(fit.notes.remarks, "taken for a crisis")
    assert not fit.notes.warnings
    np.testing.assert_allclose(median(fit), median(clean), rtol=0.02)
    assert width(fit) < 1.6 * width(clean)
    found = fit.forecast(1).breaks()
    assert found["size"][found["break"] == "crisis"].sum() == pytest.approx((values - births()).sum(), rel=0.3)


def test_three_years_of_excess_are_a_crisis_and_eight_a_new_level(table, unsampled):
    usual = np.random.default_rng(0).poisson(20_000, 35).astype(float)
    crisis = unsampled(MODEL, table(usual * np.r_[[1] * 32, 1.17, 1.17, 1.08], "deaths", 1988))
    assert says(crisis.notes.warnings, "taken for a crisis")
    low, middle = np.quantile(crisis.forecast(5).draws["deaths"][:, -1], [0.1, 0.5])
    assert low < 20_000 < middle < 21_000
    lasted = unsampled(MODEL, table(usual * np.r_[[1] * 27, [1.17] * 8], "deaths", 1988))
    assert median(lasted, 5)[-1] == pytest.approx(1.17 * 20_000, rel=0.02)


def test_ripples_in_a_very_smooth_stock_are_no_crisis():
    assert not MODEL.observe(bd.example("us-population"), until=2015)[1]["crisis"].any()


def test_the_search_uses_the_priors_that_were_asked_for(table, births):
    values = births()
    values[50] *= 1.15
    assert MODEL.observe(table(values))[1]["outlier"][50]
    assert (
        not bd.Decomposition(priors={"noise": "LogNormal(4, 0.01)", "shock": "LogNormal(0.1, 0.1)"})
        .observe(table(values))[1]["outlier"]
        .any()
    )


@pytest.mark.parametrize(
    ("name", "factors"),
    [("births", [0] * 6), ("births", [0.5]), ("births", [0.7, 0.3, 0, 0]), ("population", [0, 0]), ("rate", [0])],
)
def test_last_figures_that_are_not_all_in_are_left_out(table, births, population, unsampled, name, factors):
    values = (population if name == "population" else births)()
    blank = table(np.r_[values[: -len(factors)], np.full(len(factors), np.nan)], name)
    values[-len(factors) :] *= factors
    fit = unsampled(MODEL, table(values.round(), name))
    assert says(fit.notes.warnings, f"steps={blank['time'].iloc[-len(factors)]}")
    assert fit.forecast(1).history[name][-len(factors) :].isnull().all()
    assert median(fit)[-1] == pytest.approx(values[-12 - len(factors) : -len(factors)].mean(), rel=0.1)


def test_a_real_collapse_is_kept(table, births, unsampled):
    closed = np.where(np.arange(120) < 114, births(), 0)
    assert median(unsampled(bd.Decomposition(steps="2019-07"), table(closed))).max() < 60
    dwindled = np.random.default_rng(0).poisson(200 * 0.93 ** np.arange(120))
    after_two_bad_winters = births() * np.where(np.isin(np.arange(120), [94, 95, 106, 107]), 1.7, 1)
    for values in (dwindled, after_two_bad_winters, np.r_[np.random.default_rng(0).poisson(2, 118), 0, 0]):
        assert not says(MODEL.observe(table(values))[2].warnings, "not yet complete")


def read(tmp_path, data, cells):
    data = data.astype(object)
    data.iloc[list(cells), 1] = list(cells.values())
    data.to_csv(tmp_path / "series.csv", index=False)
    return bd.read(tmp_path / "series.csv")


def test_a_provisional_figure_is_kept_unless_it_is_low(table, births, tmp_path):
    values = births()
    for factor, kept in ((1, True), (0.88, False)):
        _, observed, notes = MODEL.observe(read(tmp_path, table(values), {119: f"{values[119] * factor:.0f} p"}))
        assert bool(observed["value"][-1].notnull()) == kept
        assert says(notes.remarks, "provisional in 2019-12") == kept


def test_a_partial_figure_is_left_out(table, births):
    data = table(births()).assign(status=["final"] * 119 + ["partial"])
    assert MODEL.observe(data)[1]["value"][-1].isnull()


@pytest.mark.parametrize("options", [{}, {"find_breaks": False}])
def test_suppressed_counts_are_known_to_be_small(table, unsampled, tmp_path, options):
    values = np.random.default_rng(3).poisson(9, 96)
    data = read(tmp_path, table(values), dict.fromkeys(np.flatnonzero(values < 10), "Suppressed"))
    fit = unsampled(bd.Decomposition(**options), data, noise_size=1, shock=0.2, season_size=0.1)
    assert says(fit.notes.remarks, "below 10")
    # Were they missing at random, the mean would be about 12.
    assert fit.forecast(12).draws["births"].mean() == pytest.approx(values.mean(), abs=1)
    assert int(fit.forecast(1).history["births"].count()) == (values >= 10).sum()
    assert MODEL.with_options(suppressed_below=5).observe(data)[1].attrs["limit"] == 5


@pytest.mark.parametrize("december", [30, 300, 5000])
def test_a_sharp_season_is_no_outlier(table, unsampled, december):
    values = np.random.default_rng(0).poisson(np.where(np.arange(108) % 12 == 11, december, 1000))
    fit = unsampled(MODEL, table(values, "marriages"))
    assert not marked(fit, "outlier") + marked(fit, "crisis") + fit.notes.warnings
    np.testing.assert_allclose(median(fit)[[0, 10, 11]], [1000, 1000, december], rtol=0.15)


def test_one_odd_december_is_an_outlier(table, unsampled):
    values = np.random.default_rng(0).poisson(np.where(np.arange(108) == 59, 300, 1000))
    assert marked(unsampled(MODEL, table(values, "marriages")), "outlier") == ["2014-12"]


def test_february_is_no_outlier_whatever_the_name_suggests(table, births):
    days, counts = pd.period_range("2010-01", periods=120, freq="M").days_in_month, births(noise=0.003)
    for values, name in ((counts / 3000, "births per 1000"), (counts / days, "daily births")):
        observed = MODEL.observe(table(values, name))[1]
        assert not (observed["outlier"] | observed["crisis"]).any()


@pytest.mark.parametrize(("name", "ceiling"), [("percent urban", 100), ("share_literate", 1), ("literacy rate", 100)])
def test_a_share_stays_in_its_range(table, unsampled, name, ceiling):
    values = np.minimum(np.round(80 + np.arange(22) + np.random.default_rng(0).normal(0, 0.3, 22), 1), 100)
    data = table(values * ceiling / 100, name, 2000)
    draws = unsampled(MODEL, data, drift=1, growth_drift=1).forecast(10).draws
    assert 0.97 * ceiling < draws[name].median() <= draws[name].max() <= ceiling >= draws["trend"].max()
    with pytest.warns(bd.ForecastWarning, match="held there"):
        assert MODEL.reference(data, 10).query("variable == @name")["median"].max() == ceiling


@pytest.mark.parametrize(
    ("name", "start", "options"),
    [("percent of 2010", 90, {}), ("% change", 75, {}), ("percent", 75, {"ceiling": 1000})],
)
def test_a_percentage_that_is_not_of_a_whole_may_pass_100(table, unsampled, name, start, options):
    values = start + np.arange(22) + np.random.default_rng(0).normal(0, 0.3, 22)
    fit = unsampled(bd.Decomposition(**options), table(values, name, 2000), growth_half_life=50)
    assert median(fit, 10)[-1] > 102


def test_a_far_horizon_draws_a_warning(table, births, unsampled):
    fit = unsampled(MODEL, table(births()), draws=10)
    assert not fit.forecast(36).notes.warnings
    with pytest.warns(bd.ForecastWarning, match="tested only"):
        fit.forecast(120)


@pytest.mark.parametrize("month", [60, 117, 118, 119])
def test_a_step_in_a_stock_stays_and_does_not_recur(table, population, unsampled, month):
    values = population()
    clean = median(unsampled(MODEL, table(values, "population")))
    values[month:] *= 1.05
    fit = unsampled(MODEL, table(values, "population"))
    np.testing.assert_allclose(median(fit), 1.05 * clean, rtol=5e-4)
    assert says(fit.notes.warnings, "stepped as late as") == (month > 100)
    (found,) = fit.forecast(1).breaks().to_dict("records")
    assert (found["time"], found["break"]) == (table(values)["time"][month], "step")
    assert found["size"] == pytest.approx(values[month] * (1 - 1 / 1.05), rel=0.02)


def test_a_mistyped_stock_is_an_outlier_and_not_two_steps(table, population, unsampled):
    values = population()
    values[118] *= 10
    fit = unsampled(MODEL, table(values, "population"))
    assert (marked(fit, "outlier"), marked(fit, "step")) == (["2019-11"], [])


@pytest.mark.parametrize("month", [60, 116])
def test_a_sheer_step_in_a_count_stays(table, births, unsampled, month):
    values = births()
    clean = median(unsampled(MODEL, table(values)))
    values[month:] *= 1.4
    np.testing.assert_allclose(median(unsampled(MODEL, table(values))), 1.4 * clean, rtol=0.04)


def test_a_recent_rise_in_a_count_may_last_or_pass_until_it_is_marked(table, births, unsampled):
    values = births()
    clean = median(unsampled(MODEL, table(values)))[-1]
    values[115:] *= np.array([1.1, 1.14, 1.14, 1.14, 1.14])
    doubtful = unsampled(MODEL, table(values))
    assert says(doubtful.notes.warnings, "taken for a crisis")
    low, high = np.quantile(doubtful.forecast(12).draws["births"][:, -1], [0.025, 0.975])
    assert low < clean < 1.12 * clean < high
    certain = unsampled(bd.Decomposition(steps="2019-08"), table(values))
    assert median(certain)[-1] == pytest.approx(1.13 * clean, rel=0.03)
    assert not certain.notes.warnings


def test_ordinary_series_seldom_have_breaks(table, births, population):
    tables = [
        table(make(seed=seed), name)
        for make, name in ((births, "births"), (population, "population"))
        for seed in range(8)
    ]
    found = [MODEL.observe(data)[1] for data in tables]
    assert (
        sum(int(observed["outlier"].sum() + observed["step"].sum() + observed["crisis"].any()) for observed in found)
        <= 3
    )


def test_the_search_can_be_turned_off(table, births, unsampled):
    values = births()
    values[50] *= 2
    assert not marked(unsampled(bd.Decomposition(find_breaks=False), table(values)), "outlier")


def test_a_step_outside_the_data_is_reported(table, births):
    assert says(bd.Decomposition(steps="2031").observe(table(births()))[2].warnings, "2031 was ignored")


def test_excluded_values_have_no_effect(table, births, unsampled):
    values = births()
    before = median(unsampled(MODEL, table(values), exclude="2018"))
    values[96:108] = 0
    np.testing.assert_array_equal(median(unsampled(MODEL, table(values), exclude="2018")), before)


def test_what_a_stock_lost_while_excluded_is_not_taken_for_its_growth(table, population, unsampled):
    model, values = bd.Decomposition(find_breaks=False), population()
    values -= 5000 * np.clip(np.arange(120) - 101, 0, 12)
    fit = unsampled(model, table(values, "population"), exclude="2018-07:2019-06")
    assert median(fit)[-1] - values[-1] == pytest.approx(12 * 500, rel=0.15)


def test_gaps_are_missing_values_and_order_is_irrelevant(table, births, unsampled):
    data, gaps = table(births()), [5, 40, 41, 42, 117]
    blank = data.assign(births=data["births"].mask(data.index.isin(gaps)))
    fit = unsampled(MODEL, data.drop(gaps).sample(frac=1, random_state=0))
    np.testing.assert_array_equal(median(fit), median(unsampled(MODEL, blank)))
    assert says(fit.notes.remarks, "missing in 5 of 120")


def test_every_way_of_writing_a_month_gives_the_same_forecast(table, births, unsampled):
    values = births(36)
    starts = pd.date_range("2010-01", periods=36, freq="MS")
    spellings = [starts, starts + pd.offsets.MonthEnd(), *map(starts.strftime, ("%YM%m", "%b %Y", "%m.%Y"))]
    tables = [pd.DataFrame({"date": dates, "births": values}) for dates in spellings]
    tables.append(pd.DataFrame({"year": starts.year, "month": starts.month, "births": values}))
    expected = unsampled(MODEL, table(values), draws=20).forecast(3).summary()
    for data in tables:
        pd.testing.assert_frame_equal(unsampled(MODEL, data, draws=20).forecast(3).summary(), expected)


def test_a_leap_day_adds_to_a_count_but_not_to_a_rate(table, births, unsampled):
    for kind, ratio in (("count", 29 / 28), ("rate", 1)):
        forecast = median(unsampled(bd.Decomposition(kind=kind), table(births(noise=0.003)), noise_size=0.3), 14)
        assert forecast[1] / forecast[13] == pytest.approx(ratio, abs=0.008)


@pytest.mark.parametrize("mean", [0.3, 4])
def test_small_counts_have_whole_bounds_and_none_below_zero(table, unsampled, mean):
    values = np.random.default_rng(0).poisson(mean, 120)
    fit = unsampled(MODEL, table(values, "deaths"), noise_size=1, shock=0.2, season_size=0.1)
    draws = fit.forecast(24).draws
    assert draws["deaths"].min() == 0 <= draws["trend"].min()
    assert (draws["deaths"] % 1 == 0).all()
    assert (draws["deaths"] <= mean).mean() == pytest.approx((values <= mean).mean(), abs=0.12)


def test_a_rare_event_is_no_outlier(table, unsampled):
    assert not marked(unsampled(MODEL, table(np.arange(120) % 31 == 5, "deaths")), "outlier")


def test_the_ticks_of_a_rounded_series_are_no_steps(table, unsampled):
    values = 1000 * np.round(500 + 0.1 * np.arange(80))
    assert not marked(unsampled(MODEL, table(values, "population")), "step")


def test_a_falling_count_never_goes_below_zero(table, unsampled):
    values = np.maximum(np.round(200 - 7.0 * np.arange(30)), 0)
    assert unsampled(MODEL, table(values, "births", 1990)).forecast(20).draws["births"].min() >= 0


def test_net_migration_may_be_negative(table, unsampled):
    values = np.random.default_rng(0).normal(-300, 200, 60)
    assert median(unsampled(MODEL, table(values, "net_migration"))).mean() == pytest.approx(-300, abs=120)


@pytest.mark.parametrize("name", ["births", "population"])
def test_twelve_months_give_a_warning_and_no_wild_forecast(table, births, population, unsampled, name):
    values = (births if name == "births" else population)(12)
    fit = unsampled(MODEL, table(values, name), drift=0.5, growth_drift=0.4)
    assert says(fit.notes.warnings, "season is not identified")
    bounds = np.quantile(fit.forecast(12).draws[name], [0.025, 0.975], axis=0) / values.mean()
    assert 0.6 < bounds.min() < bounds.max() < 1.6


@pytest.mark.parametrize("values", [[0] * 30, [250] * 30])
def test_a_constant_series_stays_constant_with_a_warning(table, unsampled, values):
    fit = unsampled(MODEL, table(values, "population", 1990))
    assert says(fit.notes.warnings, "Every value is the same")
    np.testing.assert_allclose(median(fit), values[0], atol=0.01)


@pytest.mark.parametrize(("start", "every", "first"), [("2000-Q1", 1, "2010-Q1"), (1800, 1, 1840), (1800, 5, 2000)])
def test_quarters_years_and_censuses_continue_their_growth(table, unsampled, start, every, first):
    values = 1e6 * np.exp(np.cumsum(np.random.default_rng(0).normal(0.01, 0.001, 40 * every)))
    data = table(values, "population", start)[::every]
    draws = unsampled(MODEL, data).forecast(1).draws
    assert draws["time"].item() == first
    assert draws["population"].median() / data["population"].iloc[-1] == pytest.approx(1 + 0.01 * every, abs=0.004)
    assert draws["season"].any() == isinstance(start, str)


def test_the_unit_of_the_data_does_not_matter(table, population, unsampled):
    persons, thousands = (median(unsampled(MODEL, table(population() / unit, "population"))) for unit in (1, 1000))
    np.testing.assert_allclose(1000 * thousands, persons, rtol=2e-4)


def test_the_kind_is_told_from_the_name_or_else_the_values(table, births, population):
    for values, name, kind, evidence in [
        (births(), "value", "count", "values"),
        (population(), "POPTHM", "stock", "values"),
        (births() / 600, "value", "rate", "values"),
        (births(), "residents", "stock", "name"),
        (births(), "births per 1000 women", "rate", "name"),
    ]:
        _, observed, notes = bd.Decomposition(find_breaks=False).observe(table(values, name))
        assert observed.attrs["kind"] == kind
        assert says(notes.remarks, f"From its {evidence}")


def test_only_the_window_is_fitted_but_all_is_history(table, births, unsampled):
    values = births(300)
    fit = unsampled(MODEL, table(values))
    assert says(fit.notes.remarks, "last 240 values, from 2015-01")
    values[:60] *= 3
    np.testing.assert_allclose(median(fit), median(unsampled(MODEL, table(values))), rtol=0.01)
    assert fit.forecast(1).history.sizes["time"] == 300


def test_a_break_in_the_window_is_dated_rightly(table, births, unsampled):
    values = births(300)
    values[288] *= 2
    assert "2034-01" in marked(unsampled(MODEL, table(values)), "outlier")


def test_a_prior_without_effect_is_reported(table, population):
    model = bd.Decomposition(priors={"working_day": "Normal(0, 2)"})
    assert says(model.observe(table(population(), "population"))[2].warnings, "working_day has no effect")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data[:2], {}, "at least 3 values"),
        (lambda data: data.assign(deaths=1.0), {}, "--column value=NAME"),
        (lambda data: data, {"ceiling": 100}, "ceiling=100 cannot take"),
        (lambda data: data, {"scale": "logit"}, "needs the most"),
        (lambda data: pd.concat([data, data[:1].assign(births=1.0)]), {}, "--by"),
        (lambda data: data.assign(births=data["births"] * (data.index != 3)), {"scale": "log"}, "in 2010-04"),
        (lambda data: data.assign(births=data["births"] - 6000), {}, "negative"),
        (lambda data: data, {"steps": "soon"}, "not a period"),
        (lambda data: data, {"window": 2}, "at least 10"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(table, births, change, options, message):
    with pytest.raises(InputError, match=message):
        bd.Decomposition(**options).fit(change(table(births(24))))
