"""The backtest's plumbing, on a random walk whose posterior is written down rather than sampled."""

import io
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr

import bayesdemo as bd
from bayesdemo.errors import InputError
from bayesdemo.evaluation import backtesting
from bayesdemo.evaluation.findings import verdict_on_backtest

BOUNDS = ["median", "lower_80", "upper_80", "lower_95", "upper_95"]
pytestmark = pytest.mark.usefixtures("exact_posterior")


@dataclass(frozen=True, kw_only=True, repr=False)
class Walk(toy.RandomWalk):
    """`fails_at` and `shift` make it misbehave."""

    fails_at: int | None = None
    shift: float = 0.0

    def simulate(self, observed, *arguments):
        if observed["time"][-1] == self.fails_at:
            raise ArithmeticError("overflow")
        return super().simulate(observed, *arguments) + self.shift

    def prepare(self, table, notes):
        if len(table) < 10:
            raise InputError("A walk needs ten years.")
        return super().prepare(table, notes)


@dataclass(frozen=True, kw_only=True, repr=False)
class WithVariants(Walk):
    def variants(self):
        return {"level": Walk(drifting=False), "broken": Walk(fails_at=2015)}


@dataclass(frozen=True, kw_only=True, repr=False)
class Regions(Walk):
    shares = xr.DataArray([1, 0.25, 0.75], {"region": ["total", "north", "south"]})

    def simulate(self, *arguments):
        return super().simulate(*arguments) * self.shares

    def history(self, observed):
        return super().history(observed) * self.shares


def backtest(models=None, data=None, **options):
    data = toy.walk() if data is None else data
    return bd.backtest(models or Walk(), data, **{"horizon": 5, "origins": 3, "jobs": 1, "draws": 200} | options)


def rival(origins=(2005, 2010, 2015), ahead=5, error=1.0):
    truth = toy.walk().set_index("year")["population"]
    rows = [(at, "population", at + step, truth[at + step] + error) for at in origins for step in range(1, ahead + 1)]
    return pd.DataFrame(rows, columns=["origin", "variable", "time", "median"])


def said(result):
    return " ".join(result.notes.remarks + result.notes.warnings)


def test_scores_have_the_promised_shape_and_are_means_of_the_cells():
    data = toy.walk()
    result = backtest(data=data)
    scores = pd.read_csv(io.BytesIO(result.files()["scores.csv"]))
    assert list(scores)[:6] == ["method", "variable", "horizon", "wis", "cover_80", "cover_95"]
    assert scores["method"].unique().tolist() == ["bayes", "reference", "naive", "naive-drift"]
    assert result.origins == [2005, 2010, 2015]
    population = data.set_index("year")["population"]
    errors = population[[2005, 2010, 2015]].to_numpy() - population[[2007, 2012, 2017]].to_numpy()
    naive = scores.set_index(["method", "horizon"]).loc["naive", 2]
    assert naive["bias"] == pytest.approx(errors.mean())
    assert naive["mape"] == pytest.approx(100 * np.mean(np.abs(errors) / population[[2007, 2012, 2017]]))
    assert naive["n"] == 3
    pd.testing.assert_frame_equal(data, toy.walk())


def test_a_point_forecast_has_no_coverage_rather_than_none_held():
    scores = backtest().overall.set_index("method")
    assert scores.loc["reference", ["cover_80", "cover_95", "width_95"]].isna().all()
    assert scores.loc["reference", ["wis", "crps"]].tolist() == pytest.approx([scores.loc["reference", "mae"]] * 2)
    assert scores.drop("reference")[["cover_80", "cover_95", "crps"]].notna().all(axis=None)


def test_nothing_after_an_origin_reaches_any_method():
    data = toy.walk()
    changed = data.assign(population=data["population"].where(data["year"] <= 2010, 3 * data["population"]))
    before, after = (backtest(data=each).cells for each in (data, changed))
    early = before["origin"] <= "2010"
    pd.testing.assert_frame_equal(before.loc[early, BOUNDS], after.loc[early, BOUNDS])
    assert (before.loc[~early, "median"] != after.loc[~early, "median"]).all()


def test_excluded_and_later_periods_are_not_scored():
    result = backtest(exclude="2012,2019:2020", until=2019, horizon=3, origins=[2008, 2011, 2016])
    assert set(result.cells["time"].astype(int)) == {2009, 2010, 2011, 2013, 2014, 2017, 2018}
    assert "outside the data" not in said(result)


def test_results_do_not_depend_on_where_or_in_what_order_the_fits_run(monkeypatch):
    expected = backtest(WithVariants()).files()
    run = backtesting.run_tasks

    def elsewhere(function, tasks, **options):
        sent = pickle.loads(pickle.dumps(dict(reversed(tasks.items()))))
        return pickle.loads(pickle.dumps(list(run(function, sent, **options))))

    monkeypatch.setattr(backtesting, "run_tasks", elsewhere)
    assert backtest(WithVariants()).files() == expected


def test_variants_stand_beside_the_model_and_a_broken_one_is_left_out():
    result = backtest(WithVariants())
    assert list(result.methods)[:3] == ["bayes", "level", "reference"]
    assert "broken is left out: it failed at the origin 2015. ArithmeticError: overflow" in said(result)
    assert result.differences.set_index("method").loc["level", "result"] == "worse"
    assert result.loo.set_index("method").loc["level", "result"] in ("worse", "unreliable")
    assert "level" not in backtest(WithVariants(), variants=False).methods


def test_models_are_named_by_what_sets_them_apart_and_twins_tie():
    result = backtest([Walk(), Walk(drifting=False), Walk()])
    assert list(result.methods)[:3] == ["random-walk", "random-walk (drifting=False)", "random-walk 2"]
    assert result.differences.set_index("method").loc["random-walk 2", "result"] == "tie"
    assert result.loo.set_index("method").loc["random-walk 2", "result"] == "tie"


def test_leave_one_out_is_refused_between_different_observations():
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Doubled(Walk):
        def replicate(self, *arguments):
            replication = super().replicate(*arguments)
            return replace(replication, observed=2 * replication.observed)

    result = backtest({"one": Walk(), "other": Doubled()})
    assert result.loo.empty
    assert "other models other quantities than one" in said(result)


def test_an_origin_that_cannot_be_fitted_is_dropped_for_all():
    result = backtest(Walk(fails_at=2010), origins=[1985, 2005, 2010])
    assert result.origins == [2005]
    assert set(result.cells["origin"]) == {"2005"}
    assert "The origin 1985 was left out. A walk needs ten years." in result.notes.remarks
    assert "bayes failed at the origin 2010" in result.notes.warnings[0]
    with pytest.raises(RuntimeError, match="overflow"):
        backtest(Walk(fails_at=2010), origins=[2010])


def test_the_verdict_follows_the_evidence():
    good, shifted = (verdict_on_backtest(backtest(model, origins=4)) for model in (Walk(), Walk(shift=40)))
    assert (good.status, good.title) == ("ok", "The model held up on these data")
    assert shifted.status == "failed"
    assert "held too few outcomes: 0% for population" in shifted.reasons[0]
    assert any("A naive rule (naive-drift)" in reason for reason in shifted.reasons)
    assert "thin evidence" in verdict_on_backtest(backtest(origins=1)).title


def test_outside_forecasts_set_the_origins_and_the_cells(tmp_path):
    rival(origins=(2001, 2012), ahead=2).to_csv(tmp_path / "un.csv", index=False)
    result = backtest(forecasts={"=UN": tmp_path / "un.csv"})
    assert result.origins == [2001, 2012]
    assert set(result.overall["n"]) == {4}
    assert result.overall.set_index("method").loc["=UN", "wis"] == pytest.approx(1)
    assert "scored on the 4 values of population that they all forecast, out of 10" in said(result)
    assert b"\n'=UN," in result.files()["scores.csv"]


def test_an_interval_that_is_not_stated_has_a_score_but_no_coverage():
    table = rival().assign(lower_95=lambda rows: rows["median"] - 1.96, upper_95=lambda rows: rows["median"] + 1.96)
    result = backtest(forecasts={"UN": table})
    scores = result.overall.set_index("method").loc["UN"]
    assert scores["wis"] == pytest.approx((0.5 + 0.1 * 2 * 1.2816 + 0.025 * 2 * 1.96) / 2.5, rel=1e-3)
    assert scores["cover_95"] == 1
    assert scores[["cover_80", "crps"]].isna().all()
    assert "UN states no 80% interval" in said(result)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rival().drop(columns="origin"), "no column origin"),
        (rival().assign(variable="people"), "are of people, but this model is scored on population"),
        (rival().assign(median="many"), "row 1 after the header and 14 more: median is not a number"),
        (rival().assign(time="soon"), "cannot read the time"),
        (pd.concat([rival(), rival(error=2)]), "row 16 .* a second, different forecast"),
        (rival().assign(lower_80=2000, upper_80=3000), "median lies outside"),
        (rival().assign(lower_80=0), "only one of lower_80 and upper_80"),
        (rival().assign(origin=1900), "no origin in common"),
        (rival().assign(time=lambda rows: rows["time"] + 50), "None of the forecasts 'UN' is of an outcome"),
        (rival().assign(median=lambda rows: rows["median"] / 1000), "the data's own unit"),
        ("absent.csv", "cannot be read"),
    ],
)
def test_bad_outside_forecasts_are_refused_before_any_fit(table, message, monkeypatch):
    monkeypatch.delattr(backtesting, "run_tasks")
    with pytest.raises(InputError, match=message):
        backtest(forecasts={"UN": table})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"horizon": 39}, "too few to hold back 39"),
        ({"horizon": 35}, "needs ten years. A shorter horizon"),
        ({"origins": 0}, "number of origins"),
        ({"origins": 2010}, r"origins=\[2010\]"),
        ({"models": Walk}, "needs a model such as"),
        ({"models": {"naive": Walk()}}, "'naive' is taken"),
        ({"models": bd.MortalityCurve()}, "cannot be backtested"),
    ],
)
def test_bad_requests_are_refused_before_any_fit(options, message, monkeypatch):
    monkeypatch.delattr(backtesting, "run_tasks")
    with pytest.raises(InputError, match=message):
        backtest(**options)


def test_regions_are_scored_apart_from_their_whole():
    result = backtest(Regions(), origins=1)
    assert list(result.targets) == ["population", "population_by_region"]
    cells = result.cells.query("method == 'bayes' and time == '2020'").set_index("region")["truth"]
    assert cells["north"] == pytest.approx(0.25 * cells["total"])
    assert set(result.by_region["region"]) == {"north", "south"}
    assert "scores_by_region.csv" in result.files()


def test_what_was_never_observed_is_not_scored():
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Inventing(Walk):
        scored = ("population", "deaths")

        def simulate(self, *arguments):
            return super().simulate(*arguments).assign(deaths=lambda draws: draws["population"] / 100)

        def history(self, observed):
            return observed[["population"]].assign(deaths=observed["population"] * np.nan)

    assert list(backtest(Inventing(), origins=1).targets) == ["population"]
