from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdemo as bd

DISCOUNT = 1.03 ** -np.arange(151)
MEMBERS = pd.DataFrame({"id": list("abc"), "age": [60, 70.25, 70], "sex": list("MFM"), "amount": [1000, 2000, 500]})


def test_the_total_is_the_sum_of_the_members_on_each_draw(known, alive):
    def by_hand(draw):
        deferred = DISCOUNT[5:] @ alive(draw, "male", 60)[5:]
        between = DISCOUNT @ (0.75 * alive(draw, "female", 70) + 0.25 * alive(draw, "female", 71))
        return [1000 * deferred, 2000 * between, 500 * DISCOUNT @ alive(draw, "male", 70)]

    values = np.array([by_hand(draw) for draw in range(4)])
    valuation = bd.value_members(known(), MEMBERS, interest=0.03, pension_age=65)
    assert valuation.draws["value"].values == pytest.approx(values.sum(axis=1))
    assert valuation.members["value"].values == pytest.approx(values.mean(axis=0))
    assert valuation.members["id"].tolist() == list("abc")
    assert valuation.summary().loc["99.5%", "value"] == pytest.approx(np.quantile(values.sum(axis=1), 0.995))
    assert "4 draws is rough" in valuation.notes.warnings[0]


def test_the_cost_adds_the_variance_of_independent_lifetimes(known, alive):
    members = pd.DataFrame({"age": 80, "sex": "male", "amount": np.arange(1, 21)})
    totals = bd.value_members(known(draws=4000, ages=np.arange(80, 106)), members, interest=0.03).draws
    dying, paid = -np.diff(np.mean([alive(draw, "male", 80) for draw in range(4)], axis=0)), np.cumsum(DISCOUNT)[:-1]
    variance = (dying @ paid**2 - (dying @ paid) ** 2) * (members["amount"] ** 2).sum()
    assert (totals["cost"] - totals["value"]).std().item() == pytest.approx(np.sqrt(variance), rel=0.04)
    assert totals["cost"].mean().item() == pytest.approx(totals["value"].mean().item(), rel=0.01)


def test_the_oldest_do_not_get_the_life_expectancy_of_an_early_open_group(known):
    members = pd.DataFrame({"age": [86, 99], "sex": "female", "amount": 1})
    valuation = bd.value_members(known(ages=np.arange(50, 86)), members, interest=0.03)
    assert valuation.members["annuity"][1] < 0.6 * valuation.members["annuity"][0]
    assert "from age 85 is extrapolated" in valuation.notes.remarks[0]


def test_members_take_their_regions_mortality_or_the_wholes(known):
    forecast = known(regions={"north": 1.2, "total": 1.0})
    whole = bd.value_members(forecast, MEMBERS, interest=0.03).members["value"]
    assert whole.values == pytest.approx(bd.value_members(known(), MEMBERS, interest=0.03).members["value"].values)
    own = bd.value_members(forecast, MEMBERS.assign(region=["north", "total", "north"]), interest=0.03).members["value"]
    assert (own < whole - 1).tolist() == [True, False, True]


@pytest.mark.parametrize("name", ["members.csv", "members.xlsx"])
def test_a_file_as_an_office_keeps_it_gives_the_same(known, tmp_path, name):
    theirs = MEMBERS.rename(columns={"age": "Alter", "sex": "Geschlecht", "amount": "Rente"})
    if name.endswith("csv"):
        theirs.assign(Rente=["1.000,00", "2.000,00", "500,00"]).to_csv(
            tmp_path / name, sep=";", decimal=",", index=False
        )
    else:
        theirs.to_excel(tmp_path / name, index=False)
    read = bd.value_members(known(), tmp_path / name, interest=0.03, reading={"columns": {"amount": "Rente"}})
    assert read.draws.equals(bd.value_members(known(), MEMBERS, interest=0.03).draws)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7O,M,100", "members.csv, row 4, column 'age': '7O' is not a number"),
        ("70,M,", "row 4, column 'amount': '' is not a number"),
        ("70,M,-5", "row 4, column 'amount': '-5' is negative"),
        ("70,X,100", "row 4, column 'sex': 'X' is not a sex"),
        ("70,1,100", "row 4, column 'sex': '1' is not a sex"),
        ("1955,F,100", "row 4, column 'age': '1955' is not an age"),
        ("30,F,100", "row 4, column 'age': '30' is below the forecast's youngest age, 50"),
        ("70,F,1,500", "row 4: there are more cells than headings"),
    ],
)
def test_a_bad_row_is_named(known, tmp_path, row, message):
    Path(tmp_path / "members.csv").write_text(f"age,sex,amount\n65,F,100\n\n{row}\n66,M,100\n")
    with pytest.raises(bd.InputError, match=message):
        bd.value_members(known(), tmp_path / "members.csv", interest=0.03)


def test_young_members_without_a_pension_age_are_queried(known):
    forecast, young = known(ages=np.arange(40, 106)), MEMBERS.assign(age=45)
    for pension_age, queried in ((0, True), (65, False)):
        warnings = bd.value_members(forecast, young, interest=0.03, pension_age=pension_age).notes.warnings
        assert any("--pension-age" in text for text in warnings) == queried
