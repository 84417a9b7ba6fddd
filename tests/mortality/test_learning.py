"""What is learned from a panel, and what has been."""

import numpy as np
import pandas as pd
import pytest

from bayesdemo import Mortality
from bayesdemo.core import learned
from bayesdemo.core.learning_model import lessons_from
from bayesdemo.core.priors import parse_prior
from bayesdemo.errors import Notes
from bayesdemo.mortality.surface import KNOTS, STAGES


def test_a_panel_teaches_its_own_improvement_and_shocks_up_to_the_cut_off(population):
    rng, tables = np.random.default_rng(0), []
    for place in range(6):
        table = population(size=2e6, fall=0.03, seed=place)
        later = 0.03 * (table["year"] - 2015).clip(lower=0)
        shocks = rng.normal(0, 0.02, 30)[table["year"] - 1991]
        tables.append(table.assign(place=place, deaths=table["deaths"] * np.exp(shocks + later)))
    values = lessons_from("mortality", pd.concat(tables), "place", 2015, Notes())["mortality"].values
    assert values["usual_improvement"][:, 5:8] == pytest.approx(0.03, abs=0.003)
    assert np.ptp(values["usual_gap"], axis=0)[5:].max() < 0.02
    # At the usual ages of death a shock is 1.25 times its scale.
    assert parse_prior(values["priors"]["shock_common"]).median == pytest.approx(0.02 / 1.25, rel=0.25)
    assert set(values) == set(learned.shipped("mortality").values)


def test_a_fit_has_no_hindsight(population, unsampled):
    fit = unsampled(Mortality(), population(years=range(1980, 2000)), draws=4)
    assert fit.model.vintage.lessons["mortality"].until == 1990


@pytest.mark.parametrize("year", learned.years_of("mortality"))
def test_every_vintage_is_one_that_a_demographer_would_sign(year):
    values = learned.shipped("mortality", year).values
    improvement, gap = np.array(values["usual_improvement"]), np.array(values["usual_gap"])
    assert ((improvement > 0) & (improvement < 0.06)).all()
    assert (improvement[:, 0] > improvement[:, -1]).all()
    # Women's advantage grows as mortality leaves its highest levels.
    assert (gap[STAGES == 77] > gap[STAGES == 55])[:, (KNOTS >= 20) & (KNOTS <= 70)].all()
