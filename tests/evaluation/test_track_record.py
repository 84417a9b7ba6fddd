"""The fit without the last years: what it may see, when it fails, and how seldom by chance."""

from dataclasses import dataclass

import pytest
import toy

import bayesdemo as bd
from bayesdemo.analysis import tasks
from bayesdemo.analysis.specification import Specification
from bayesdemo.core import sampling
from bayesdemo.evaluation.track_record import new_track_record, track_record_of
from bayesdemo.evaluation.verdict import verdict_on
from bayesdemo.report.blocks import Picture

pytestmark = pytest.mark.usefixtures("exact_posterior")


@dataclass(frozen=True, kw_only=True, repr=False)
class TooSure(toy.RandomWalk):
    """It describes the past as well as any, and forecasts with a twentieth of its uncertainty."""

    name = "too-sure"

    def simulate(self, *arguments):
        draws = super().simulate(*arguments)
        return draws.mean("draw") + (draws - draws.mean("draw")) / 20


def record_of(data, model=None, **settings):
    model = model or toy.SteppingWalk()
    table, observed, _ = model.observe(data, **settings)
    return new_track_record(model, table, observed, 1, settings)


def test_the_hidden_years_reach_neither_the_model_nor_the_reference():
    data = toy.walk()
    changed = data.assign(population=data["population"].where(data["year"] <= 2010, 2 * data["population"]))
    before, after = record_of(data), record_of(changed)
    assert (before.origin, before.hidden) == ("2010", "2011 to 2020")
    assert (before.traces[0].bounds, before.traces[0].reference) == (after.traces[0].bounds, after.traces[0].reference)
    assert [record.checks()[0].passed for record in (before, after)] == [True, False]
    assert after.tallies[0].error == pytest.approx(0.5, abs=0.01)
    assert after.tallies[0].reference_error == pytest.approx(0.5, abs=0.01)


def test_a_model_that_is_too_sure_passes_every_other_check_and_fails_this():
    forecast = TooSure().fit(toy.walk()).forecast(5)
    assert verdict_on(forecast).status == "ok"
    verdict = verdict_on(forecast, track_record_of(forecast.fit))
    assert verdict.status == "warning"
    assert verdict.reasons[0].startswith("Track record: fitted to the data up to 2010")
    assert "weak evidence" in verdict.unchecked


def test_a_right_model_seldom_fails():
    records = [record_of(toy.walk(seed=seed), toy.RandomWalk()) for seed in range(12)]
    assert all(record.checks()[0].passed for record in records)


def test_excluded_years_are_no_outcomes_and_a_short_series_says_why_it_has_no_record():
    assert record_of(toy.walk(), exclude=["2015:2016"]).tallies[0].outcomes == 8
    assert record_of(toy.walk(12)).hidden == "2017 to 2020"
    short = record_of(toy.walk(2))
    assert short.checks() == []
    assert "three observed periods" in short.remarks[0]


def test_it_costs_one_fit_is_kept_with_the_saved_fit_and_can_be_turned_off(monkeypatch, tmp_path):
    fits, sample = [], sampling.sample_posterior
    monkeypatch.setattr(sampling, "sample_posterior", lambda *given: fits.append(1) or sample(*given))
    monkeypatch.setattr(Picture, "png", b"")
    asked = {"model": "too-sure", "files": ("walk.csv",), "horizon": 3}

    account, files = tasks.perform(Specification(**asked), toy.walk())
    assert len(fits) == 2
    assert account.warnings[0].startswith("Track record")
    (tmp_path / "fit.nc").write_bytes(files["fit.nc"])
    again, files = tasks.report_again(tmp_path / "fit.nc", None, None, None)
    assert len(fits) == 2
    assert again.warnings == account.warnings
    assert "figures/track-record.png" in files
    assert track_record_of(bd.load(tmp_path / "fit.nc")).origin == "2010"

    account, files = tasks.perform(Specification(**asked, track_record=False), toy.walk())
    assert len(fits) == 3
    assert account.warnings == []
    assert "figures/track-record.png" not in files
