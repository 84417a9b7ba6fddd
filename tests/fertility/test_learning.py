import numpy as np
import pandas as pd
import pytest

import bayesdemo as bd
from bayesdemo.core.learned import years_of
from bayesdemo.core.learning_model import lessons_from
from bayesdemo.core.priors import parse_prior
from bayesdemo.errors import InputError, Notes


def test_a_fit_takes_the_latest_vintage_that_its_data_allow(register):
    assert years_of("fertility") == [1970, 1980, 1990, 2000, 2010, 2020, 2023]
    assert bd.Fertility()._dated(register(years=range(1980, 2000))).vintage.lessons["fertility"].until == 1990


def test_a_panel_teaches_its_own_long_run_and_postponement(register, command, tmp_path):
    rng, places = np.random.default_rng(0), []
    for place in range(8):
        tfr = [rng.uniform(1, 1.7)]
        for _ in range(7):
            tfr.append(1.2 * (tfr[-1] / 1.2) ** 0.6 * np.exp(rng.normal(0, 0.02)))
        later = np.linspace(28, 26, 8) + rng.normal(0, 0.1, 8)
        places.append(
            register(tfr, range(1980, 2020, 5), width=5, mean_age=later, seed=place).assign(place=f"p{place}")
        )
    pd.concat(places).to_csv(tmp_path / "panel.csv", index=False)
    command("learn fertility panel.csv --by place --until 2019 --out ours.json")
    model = bd.Fertility(learned=tmp_path / "ours.json")
    assert model.priors["long_run"].median < 1.6
    assert model.vintage["fertility"]["pattern"]["postponement"] < 0
    assert model.vintage["fertility"]["level"].keys() == bd.Fertility().vintage["fertility"]["level"].keys()


def panel_of_totals(years):
    rng = np.random.default_rng(0)
    walks = 1.6 * np.exp(rng.normal(0, 0.05, (6, years)).cumsum(axis=1))
    return pd.concat(
        pd.DataFrame({"place": f"p{at}", "year": 2000 + np.arange(years), "tfr": tfr}) for at, tfr in enumerate(walks)
    )


def test_totals_teach_the_noise_and_leave_the_ages_as_they_were():
    notes = Notes()
    values = lessons_from("fertility", panel_of_totals(16), "place", None, notes)["fertility"].values
    assert parse_prior(values["level_noise"]).median == pytest.approx(0.05, rel=0.35)
    assert values["pattern"] == bd.Fertility(learned=2010).vintage["fertility"]["pattern"]
    assert "the package's" in notes.remarks[-1]


def test_a_panel_of_too_few_years_is_refused():
    with pytest.raises(InputError, match="too small to learn fertility from"):
        lessons_from("fertility", panel_of_totals(3), "place", None, Notes())
