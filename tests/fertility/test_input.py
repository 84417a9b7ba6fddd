import numpy as np
import pandas as pd
import pytest

import bayesdemo as bd
from bayesdemo.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::bayesdemo.errors.ForecastWarning")


def observe(table, **options):
    return bd.Fertility(**options).observe(table)[1:]


def as_rates(table):
    return table[["year", "age"]].assign(fertility_rate=table["births"] / table["exposure"])


def ending(*tfr):
    return np.append(np.full(30 - len(tfr), 1.6), tfr)


def tfr_ahead(fit, years):
    return np.quantile(fit.forecast(years).draws["tfr"][:, -1], [0.025, 0.5, 0.975])


@pytest.mark.parametrize("women", [10, 500, 50_000])
def test_clean_data_draw_no_note(register, women):
    for seed in range(3):
        notes = observe(register(women=women, seed=seed))[1]
        assert not notes.warnings + notes.remarks


@pytest.mark.parametrize(
    "change",
    [
        as_rates,
        lambda table: as_rates(table).eval("fertility_rate = 1000 * fertility_rate"),
        lambda table: table.rename(columns={"exposure": "population"}),
        lambda table: pd.concat([table.assign(sex="female"), table.assign(sex="male", births=np.nan, exposure=7)]),
        lambda table: pd.concat([table.assign(sex=sex, births=table["births"] / 2) for sex in ("female", "male")]),
        lambda table: pd.concat(
            [table.assign(sex="total", exposure=np.nan), table.assign(sex="female", births=np.nan)]
        ),
        lambda table: pd.concat([table, table.query("age < 25").eval("age = age - 15").assign(births=0)]),
    ],
    ids=["rates", "per 1000", "population", "with men", "by the child's sex", "two files", "with children"],
)
def test_every_form_of_input_gives_the_same_tfr(register, change):
    table = register()
    np.testing.assert_allclose(observe(change(table))[0]["tfr"], table.groupby("year")["births"].sum() / 50_000)


def test_open_groups_at_either_end_are_five_years_wide(register):
    table = as_rates(register(width=5))
    labels = {age: f"{age}-{age + 4}" for age in range(20, 45, 5)} | {15: "under 20", 45: "45+"}
    observed = observe(table.assign(age=table["age"].map(labels)))[0]
    np.testing.assert_allclose(observed["tfr"], observe(table)[0]["tfr"])
    assert observed["age"][0] == 15


@pytest.mark.parametrize(("women", "width"), [(300, 1), (30_000, 1), (300, 5)])
def test_the_number_of_women_is_inferred_from_rates(register, women, width):
    observed = observe(as_rates(register(women=women, width=width)))[0]
    assert observed["women"][-1] == pytest.approx(women, rel=0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="exposure"), "births and exposure or population"),
        (lambda table: table.assign(births=-table["births"]), "negative"),
        (lambda table: table.assign(exposure=50), "same unit"),
        (lambda table: table.assign(exposure=5e7), "TFR of about 0.0016"),
        (lambda table: table.assign(births=0), "TFR of about 0 "),
        (lambda table: table.query("age < 30"), "span 20 to 39"),
        (lambda table: table.assign(sex="male"), "all of men"),
        (lambda table: table[(table["age"] + table["year"]) % 2 == 0], "nearly all ages"),
    ],
)
def test_bad_input_is_refused(register, change, message):
    with pytest.raises(InputError, match=message):
        observe(change(register()))


def test_counts_in_thousands_are_not_taken_for_a_village(register):
    table = register()
    observed, notes = observe(table.assign(births=table["births"] / 1000, exposure=50))
    assert "in thousands" in notes.remarks[0]
    assert observed["women"][-1] == pytest.approx(50_000, rel=0.5)


def test_cut_ages_draw_a_warning(register):
    assert "lacks the births at other ages" in observe(register().query("20 <= age < 40"))[1].warnings[0]


def test_a_missing_cell_does_not_lower_the_tfr(register):
    observed = observe(register().query("not (year == 2023 and age == 30)"))[0]
    assert np.isnan(observed["tfr"][-1])
    assert np.exp(observed["log_tfr"][-1]) == pytest.approx(1.6, rel=0.02)


@pytest.mark.parametrize(("tfr", "message"), [(ending(0.8), "look incomplete"), (ending(0, 0), "no births at all")])
def test_an_unfinished_end_is_left_out(register, unsampled, tfr, message):
    fit = unsampled(register(tfr))
    (warning,) = fit.notes.warnings
    assert message in warning
    assert tfr_ahead(fit, 2)[1] == pytest.approx(1.6, rel=0.03)
    assert np.isnan(fit.forecast(1).history["tfr"][-1])


def test_a_real_collapse_can_be_kept(register, unsampled):
    assert tfr_ahead(unsampled(register(ending(0.8)), bd.Fertility(detect_crises=False)), 1)[1] < 0.85


def test_a_passing_dip_is_not_learned_from(register):
    observed, notes = observe(register(ending(1.2, 1.6, 1.6, 1.6)))
    assert observed["time"][observed["log_tfr"].isnull()].values.tolist() == [2020]
    assert not notes.warnings


def test_in_five_year_steps_only_a_dip_that_has_passed_is_a_crisis(register):
    tfr = np.array([6.6, 6.6, 6.5, 6.5, 6.3, 3.8, 6.2, 6.0, 5.6, 5.1, 4.6, 3.0])
    observed, notes = observe(register(tfr, range(1950, 2010, 5), width=5))
    assert observed["time"][observed["log_tfr"].isnull()].values.tolist() == [1975]
    assert not notes.warnings


def test_how_much_of_a_crisis_stays_is_uncertain(register, unsampled):
    table = register(ending(1.3, 1.2))
    fit = unsampled(table)
    assert "from 2022 to 2023, when the data end" in fit.notes.warnings[0]
    low, median, _ = tfr_ahead(fit, 5)
    assert low < 1.25 < 1.35 < median < 1.58
    lasting = bd.Fertility(priors={"crisis_lasting": "Beta(100, 1)"})
    assert tfr_ahead(unsampled(table, lasting), 5)[1] < 1.33


def test_a_fall_that_has_lasted_is_the_new_level(register, unsampled):
    fit = unsampled(register(ending(*[1.25] * 7)))
    assert not fit.notes.warnings
    assert tfr_ahead(fit, 1)[1] == pytest.approx(1.25, rel=0.03)


def test_a_new_census_is_no_trend(register, unsampled):
    table = register()
    fit = unsampled(table.assign(exposure=np.where(table["year"] == 2023, 55_000, 50_000)))
    assert "jumps in 2023" in fit.notes.remarks[0]
    assert tfr_ahead(fit, 3)[1] > 1.6 / 1.1


def test_heaping_draws_a_note_and_repeated_groups_do_not(register):
    table = register()
    heaped = table.assign(births=table["births"] * np.where(table["age"] % 5 == 0, 1.3, 0.93))
    assert "end in 0 or 5" in observe(heaped)[1].remarks[0]
    repeated = table.assign(births=table.groupby(["year", table["age"] // 5])["births"].transform("mean"))
    assert not observe(repeated)[1].remarks


def test_suppressed_counts_are_small_and_not_missing(register, unsampled, tmp_path):
    table = register(women=100)
    table.assign(births=table["births"].astype(object).mask(table["births"] < 10, "<10")).to_csv(
        tmp_path / "b.csv", index=False
    )
    fit = unsampled(bd.read(tmp_path / "b.csv"))
    assert tfr_ahead(fit, 1)[1] == pytest.approx(1.6, rel=0.1)
    assert fit.forecast(1).history["tfr"].isnull().all()


def test_the_human_fertility_database_reads_as_it_comes(shared):
    observed, notes = observe(bd.read(shared / "data" / "raw" / "hfd_NORasfrRR.txt"))
    assert observed["age"][[0, -1]].values.tolist() == [12, 55]
    assert observed["tfr"].sel(time=2022) == pytest.approx(1.41, abs=0.005)
    assert not notes.warnings
