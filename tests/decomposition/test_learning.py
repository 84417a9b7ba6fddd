"""Priors learned from a panel, by family and by date."""

import numpy as np
import pandas as pd
import pytest

import bayesdemo as bd
from bayesdemo.core import learned
from bayesdemo.core.learning_model import lessons_from
from bayesdemo.decomposition.model import PRIORS
from bayesdemo.errors import InputError, Notes


def walks(table, count=6):
    """Rates that wander with no passing noise and no trend, quite unlike the unlearned priors."""
    rates = 2 * np.exp(np.random.default_rng(0).normal(0, 0.02, (count, 60)).cumsum(axis=1))
    return pd.concat(table(rate, "tfr", 1960).assign(place=f"p{at}") for at, rate in enumerate(rates))


def test_a_users_panel_moves_the_priors_of_its_own_family_only(table, population, tmp_path):
    panel = walks(table)
    (tmp_path / "own.json").write_text(learned.to_text(lessons_from("decomposition", panel, "place", 2019, Notes())))
    model = bd.Decomposition(learned=tmp_path / "own.json")
    priors = model._dated(panel.query("place == 'p0'").drop(columns="place")).priors
    assert priors["growth_half_life"].median < 0.5 * PRIORS["growth_half_life"].median
    assert priors["noise_size"].median < PRIORS["noise_size"].median
    assert priors["future_drift"].median < PRIORS["future_drift"].median
    assert dict(model._dated(table(population(), "population")).priors) == PRIORS


def test_a_panel_with_too_few_of_any_family_is_refused(table):
    panel = walks(table)
    stocks = panel["place"] > "p2"
    panel = panel.assign(tfr=panel["tfr"].mask(stocks), population=panel["tfr"].where(stocks))
    with pytest.raises(InputError, match="needs 5 stocks, or as many flows"):
        lessons_from("decomposition", panel, "place", 2019, Notes())


def test_a_fit_takes_the_vintage_that_its_data_allow(table, births, unsampled):
    early, late = (
        unsampled(bd.Decomposition(), table(births(36), start=start), draws=1).model for start in ("1997-01", "2019-01")
    )
    assert [model.vintage.lessons["decomposition"].until for model in (early, late)] == [1990, 2020]
    assert early.priors["growth_drift"] != late.priors["growth_drift"]


@pytest.mark.parametrize("form", ["evolving", "fixed"])
def test_the_released_name_of_the_noise_still_sets_it(form):
    model = bd.Decomposition(form=form, priors={"noise": "HalfNormal(2)"})
    assert repr(model.priors["noise_size"]) == repr(model.priors["noise"]) == "HalfNormal(sd=2.0)"
