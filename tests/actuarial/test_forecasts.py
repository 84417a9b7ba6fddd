import numpy as np
import pytest

from bayesdemo.errors import InputError

DISCOUNT = 1.03 ** -np.arange(151)


def qx(alive, draw, sex, age, year):
    return 1 - alive(draw, sex, age, year)[1]


@pytest.mark.parametrize("cohort", [False, True])
def test_an_array_of_ages_is_valued_draw_by_draw(known, alive, cohort):
    ages, curve = [80, 55, 107], [0.01, 0.02, 0.03]
    values = known().annuity(ages, interest=curve, escalation=0.01, guaranteed=5, year=2026, cohort=cohort)
    assert (values.dims, values["age"].values.tolist()) == (("draw", "sex", "age"), ages)
    paid = np.append([1, 1 / 1.01, 1 / 1.02**2], DISCOUNT[3:]) * 1.01 ** np.arange(151)
    for age in ages:
        by_hand = paid[:5].sum() + paid[5:] @ alive(2, "male", age, 2026, cohort)[5:]
        assert values.sel(sex="male", age=age)[2].item() == pytest.approx(by_hand)
    assert known().annuity(65, interest=0.03, cohort=cohort).dims == ("draw", "sex")


def test_two_lives_share_a_draw_and_are_otherwise_independent(known, alive):
    forecast, his, hers = known(), alive(3, "male", 67), alive(3, "female", 63)
    terms = {"interest": 0.03, "cohort": True}
    chances = {
        forecast.joint_annuity: his * hers,
        forecast.last_survivor_annuity: 1 - (1 - his) * (1 - hers),
        forecast.reversionary_annuity: (1 - his) * hers,
    }
    for method, chance in chances.items():
        assert method(67, 63, **terms).sel(sex="male")[3].item() == pytest.approx(DISCOUNT @ chance)
    men = forecast.joint_annuity([70, 67], [60, 63], other_sex="male", **terms).sel(sex="male", age=67)
    assert men[3].item() == pytest.approx(DISCOUNT @ (his * alive(3, "male", 63)))
    with pytest.raises(InputError, match="other_sex 'female'"):
        known(sexes=["male"]).joint_annuity(67, 63, **terms)


def test_a_projected_table_by_period(known, alive):
    forecast = known()
    draws = {year: [qx(alive, draw, "male", 70, year) for draw in range(4)] for year in (2026, 2027, 2060)}
    table = forecast.projected_table()
    assert (table.index.names, table.columns.tolist()) == (["sex", "age"], [2025, 2026, 2027])
    assert table.loc[("male", 70), 2027] == pytest.approx(np.mean(draws[2027]))
    assert (table.xs(105, level="age") == 1).all(axis=None)
    low = forecast.projected_table(2060, quantile=0.1)
    assert low.loc[("male", 70), 2060] == pytest.approx(np.quantile(draws[2060], 0.1))
    improvement = forecast.projected_table(improvement=True).loc["male", 70]
    assert improvement[2027] == pytest.approx(1 - np.mean(draws[2027]) / np.mean(draws[2026]))
    assert np.isnan(improvement[2025])


def test_a_projected_table_by_year_of_birth(known, alive):
    table = known().projected_table(cohort=True)
    assert (table.columns.name, table.columns[0], table.columns[-1]) == ("year_of_birth", 1920, 1975)
    column = table.loc["female", 1960]
    assert column.loc[:64].isna().all()
    assert column[90] == pytest.approx(np.mean([qx(alive, draw, "female", 90, 2050) for draw in range(4)]))
    assert column.loc[65:].values == pytest.approx(known().life_table(65, cohort=True).qx[:, 0].mean(axis=0))


def test_improvement_is_yearly_in_five_year_periods(known):
    improvement = known(step=5, draws=1).projected_table(improvement=True)
    assert improvement.loc[("female", 50), 2030] == pytest.approx(0.005, rel=0.01)


def test_a_cohort_can_start_inside_a_wide_group(known):
    values = known(ages=np.arange(50, 106, 5)).annuity([65, 67, 70], interest=0.03, cohort=True).isel(draw=1, sex=0)
    assert values[1].item() == pytest.approx(np.interp(67, [65, 70], values[::2]), abs=0.05)


def test_ages_that_stop_at_89_are_carried_on(known):
    whole, cut = known(draws=1), known(draws=1, ages=np.arange(50, 90), last_width=1)
    right = whole.annuity(65, interest=0.03, cohort=True).values
    assert cut.annuity(65, interest=0.03, cohort=True).values == pytest.approx(right, abs=0.15)
    assert cut.projected_table(extend_to=120).loc["male"].index[-1] == 120


def test_regions_are_one_more_dimension(known):
    forecast, terms = known(regions={"north": 1.2, "total": 1.0}), {"interest": 0.03, "cohort": True}
    for name, ages in (("annuity", ([60, 70],)), ("joint_annuity", ([60, 70], 65))):
        values = getattr(forecast, name)(*ages, **terms)
        assert values.dims == ("draw", "region", "sex", "age")
        assert values.sel(region="total").values == pytest.approx(getattr(known(), name)(*ages, **terms).values)
        assert (values.sel(region="north") < values.sel(region="total")).all()
    assert forecast.projected_table().loc["total"].equals(known().projected_table())


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda forecast: forecast.projected_table(quantile=99.5), "between 0 and 1"),
        (lambda forecast: forecast.projected_table(2020), "starts in 2025"),
        (lambda forecast: forecast.projected_table([2030.5]), "whole years"),
        (lambda forecast: forecast.projected_table(1900, cohort=True), "born in 1900"),
        (lambda forecast: forecast.annuity([65, 40], interest=0.03), "nothing of age 40"),
        (lambda forecast: forecast.annuity([65, np.nan], interest=0.03), "as numbers"),
    ],
)
def test_questions_without_an_answer_are_refused(known, ask, message):
    with pytest.raises(InputError, match=message):
        ask(known())
