import pytest

import bayesdemo as bd
from bayesdemo.core.learning_model import lessons_from
from bayesdemo.core.priors import parse_prior
from bayesdemo.errors import Notes


def test_a_fit_takes_the_vintage_that_its_data_allow(survey):
    for last, until in ((2004, 2000), (2020, 2010)):
        table = bd.Labour().observe(survey(years=range(1995, last + 1)))[0]
        assert bd.Labour()._dated(table).vintage.lessons["labour"].until == until


@pytest.mark.filterwarnings("ignore:The data hold no change")
def test_a_drift_that_a_panel_shares_is_learned(survey, as_rates, made_up_fit):
    start = as_rates(survey(years=[2000]))
    futures = (
        made_up_fit(start, draws=12, drift_older=4.0, shock=1.0, noise=0.5).forecast(15).draws["participation_rate"]
    )
    rows = futures.sel(time=[2005, 2010, 2015]).to_dataframe().reset_index()
    notes = Notes()
    learned = lessons_from("labour", rows.rename(columns={"time": "year"}), "draw", None, notes)["labour"].values
    older, shock = (parse_prior(learned[name]) for name in ("drift_older", "shock"))
    assert older.mean == pytest.approx(4, abs=1.5)
    assert shock.median == pytest.approx(1, rel=0.4)
    assert any("Too few places have yearly rates" in text for text in notes.remarks)
