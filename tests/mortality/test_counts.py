"""What goes in: other columns, awkward cells, and data that must be refused."""

import numpy as np
import pytest

from bayesdemo import InputError, Mortality, read
from bayesdemo.demography.life_table import from_rates

YEARS = range(2008, 2021)


def observe(table, model=None, **settings):
    _, observed, notes = (model or Mortality()).observe(table, **settings)
    return observed, " ".join(notes.remarks), " ".join(notes.warnings)


def at(table, column, value, **cell):
    chosen = np.all([table[name] == label for name, label in cell.items()], axis=0)
    return table.assign(**{column: table[column].mask(chosen, value)})


def rates_of(table, name="mx"):
    return table.assign(**{name: table["deaths"] / table["exposure"]}).drop(columns=["deaths", "exposure"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="exposure"), "needs deaths and exposure"),
        (lambda table: at(table, "deaths", -1, year=2010, age=40), "negative"),
        (lambda table: at(table, "exposure", 0, year=2010, age=40), "nobody at risk"),
        (lambda table: table[table["year"] > 2018], "at least 3 periods"),
        (lambda table: table[table["age"] < 5], "at least 3 age groups"),
        (lambda table: table.replace({"sex": {"male": "total"}}), "one sex and the total"),
        (lambda table: at(table, "deaths", 0, sex="male"), "no deaths in any period"),
        (lambda table: table.assign(exposure=table["exposure"] / 1000), "same unit"),
        (lambda table: table.assign(deaths=table["deaths"] / 1000), "same unit"),
        (lambda table: rates_of(table.assign(deaths=1000 * table["deaths"])), "per thousand"),
        (lambda table: rates_of(table, "qx").assign(qx=2.0), "above 1"),
    ],
)
def test_bad_data_are_refused(population, spoil, message):
    with pytest.raises(InputError, match=message):
        observe(spoil(population(years=YEARS)))


def test_too_little_left_after_excluding_is_refused(population):
    with pytest.raises(InputError, match="only 2 can be used"):
        observe(population(years=YEARS), exclude="2008:2018")
    with pytest.raises(InputError, match="window must be at least 3"):
        Mortality(window=2)


def test_a_short_history_is_flagged(population):
    assert "mostly from the prior" in observe(population(years=range(2017, 2021)))[2]


def test_fractional_deaths_are_kept_and_the_order_of_rows_is_irrelevant(population):
    table = population(years=YEARS).assign(deaths=lambda rows: rows["deaths"] + 0.37)
    shuffled = table.sample(frac=1, random_state=0)
    before = shuffled.copy()
    observed = observe(shuffled)[0]
    assert observed["deaths"].values.ravel() == pytest.approx(table["deaths"].values)
    assert observed.equals(observe(table)[0])
    assert shuffled.equals(before)


def test_old_cells_without_exposure_are_left_out_with_a_note(population):
    table = at(at(population(years=YEARS), "exposure", 0, year=2010, age=90), "deaths", 3, year=2010, age=90)
    observed, remarks, _ = observe(table)
    assert "2 cells, from age 90 up" in remarks
    assert "the 6 deaths" in remarks
    assert int(observed["deaths"].isnull().sum()) == 2


def test_a_missing_year_is_the_same_as_an_excluded_one(population):
    table = population(years=YEARS)
    missing, excluded = observe(table[table["year"] != 2015])[0], observe(table, exclude=2015)[0]
    assert missing["fitted"].values == pytest.approx(excluded["fitted"].values)


def test_only_the_window_is_fitted_but_all_is_history(population):
    model = Mortality(window=10)
    observed, remarks, _ = observe(population(years=YEARS), model)
    assert "latest 10 periods, from 2011" in remarks
    assert observed["fitted"].dropna("time")["time"].values.tolist() == list(range(2011, 2021))
    assert model.history(observed)["life_expectancy"].notnull().all()


@pytest.mark.parametrize("size", [5e3, 1e6])
def test_the_roughness_of_rates_gives_away_their_exposure(population, size):
    table = population(ages=np.arange(91), years=range(2000, 2020), sexes=("total",), size=size)
    observed, remarks, _ = observe(rates_of(table), Mortality(detect_crises=False))
    assert "rates have no exposures" in remarks
    ratio = observed["exposure"].values.ravel() / table["exposure"].values
    assert np.median(ratio) == pytest.approx(1, abs=0.2)
    assert np.abs(np.log(ratio)).max() < np.log(2.5)


def test_rates_with_exposures_or_deaths_with_population_are_counts(population):
    table = population(years=YEARS)
    with_rates = observe(rates_of(table).assign(exposure=table["exposure"]))[0]
    assert with_rates["deaths"].values.ravel() == pytest.approx(table["deaths"].values)
    assert "population stands for" in observe(table.rename(columns={"exposure": "population"}))[1]


@pytest.mark.parametrize("column", ["qx", "lx"])
def test_published_tables_give_back_their_rates(population, column):
    table = rates_of(population(years=YEARS))
    rates = table["mx"].values.reshape(len(YEARS), 2, -1)
    published = from_rates(rates, table["age"].unique(), sex=["female", "male"])
    observed = observe(table.drop(columns="mx").assign(**{column: getattr(published, column).ravel()}))[0]
    history = Mortality().history(observed)
    assert history["death_rate"].values == pytest.approx(rates[..., :-1], rel=1e-4)
    assert history["life_expectancy"].values[..., 0] == pytest.approx(published.ex[..., 0], abs=0.3)


def test_a_table_that_ends_young_is_flagged_and_extended(population):
    whole = population(years=YEARS, size=2e6)
    young = whole[whole["age"].between(20, 60)].assign(age_width=5.0)
    observed, _, warnings = observe(young)
    assert "from age 65 is extrapolated" in warnings
    expected = Mortality().history(observe(whole)[0])["life_expectancy"].sel(age=20)
    assert Mortality().history(observed)["life_expectancy"].sel(age=20).values == pytest.approx(expected.values, abs=2)
    assert "taken as open, 60+" in observe(young.drop(columns="age_width"))[2]


def test_an_open_group_without_deaths_is_pooled_in_the_history(population):
    table = at(population(years=YEARS, sexes=("total",)), "deaths", 0, year=2010, age=90)
    expectancy = Mortality().history(observe(table, exclude=2010)[0])["life_expectancy"].sel(time=2010, sex="total")
    oldest = table.query("year == 2010 and age >= 85")
    assert expectancy.sel(age=85) == pytest.approx(oldest["exposure"].sum() / oldest["deaths"].sum())
    assert np.isnan(expectancy.sel(age=90))


def test_single_ages_that_stop_at_89_end_in_a_closed_group(population):
    table = population(ages=np.arange(60, 106), years=YEARS)
    whole, (cut, remarks, warnings) = observe(table)[0], observe(table.query("age <= 89"))
    assert "stop at 89" in remarks
    assert not warnings
    expected, ours = (Mortality().history(each)["life_expectancy"].sel(age=65) for each in (whole, cut))
    assert ours.values == pytest.approx(expected.values, abs=0.1)


def scaled(table, column, factor, where):
    return table.assign(**{column: table[column] * np.where(table.eval(where), factor, 1)})


@pytest.mark.parametrize(
    ("where", "factor", "years"),
    [
        ("year == 2020", 0.5, [2020]),
        ("year == 2020", 0, [2020]),
        ("year >= 2019", 0.7, [2019, 2020]),
        ("year == 2012", 0.8, [2012]),
        ("year == 2020 and sex == 'male'", 0.6, [2020]),
    ],
)
def test_a_year_short_of_deaths_is_left_out_and_makes_no_crisis_of_the_others(population, where, factor, years):
    observed, _, warnings = observe(scaled(population(years=YEARS), "deaths", factor, where))
    assert observed["time"][observed["deaths"].isnull().all(["sex", "age"])].values.tolist() == years
    assert f"{years[0]} has only" in warnings
    assert not observed["crisis"].any()


@pytest.mark.parametrize(
    ("where", "factor"), [("year >= 2016", 0.8), ("2017 <= year <= 2019", 1.3)], ids=["lasted", "crisis ended"]
)
def test_a_real_fall_is_kept(population, where, factor):
    observed, _, warnings = observe(scaled(population(years=range(2000, 2021)), "deaths", factor, where))
    assert observed["deaths"].notnull().all()
    assert "incomplete" not in warnings


def test_the_publishers_marks_count(population, tmp_path):
    table = scaled(population(years=YEARS), "deaths", 0.95, "year == 2020").round()
    for mark, left_out in (("", False), (" (provisional)", True), (" (partial)", True)):
        table.assign(year=table["year"].astype(str).replace("2020", f"2020{mark}")).to_csv(
            tmp_path / "d.csv", index=False
        )
        assert bool(observe(read(tmp_path / "d.csv"))[0]["deaths"].sel(time=2020).isnull().all()) == left_out


def test_a_new_census_is_undone_and_a_new_boundary_only_named(population):
    table = population(years=range(2000, 2021))
    census = scaled(table, "exposure", 1.1, "year < 2011")
    observed, _, warnings = observe(census)
    assert "jumps by -9% in 2011, and the deaths do not" in warnings
    assert observed["exposure"].values.ravel() == pytest.approx(table["exposure"].values)
    observed, remarks, warnings = observe(scaled(census, "deaths", 1.1, "year < 2011"))
    assert "change of boundary" in remarks
    assert not warnings
    assert observed["exposure"].values.ravel() == pytest.approx(census["exposure"].values)


def test_heaping_draws_a_note(population):
    table = population(ages=np.arange(20, 101), years=range(2017, 2021), sexes=("total",))
    assert "deaths are heaped" in observe(scaled(table, "deaths", 1.4, "age % 5 == 0"))[1]
    assert "heaped" not in observe(table)[1]


def test_suppressed_counts_are_known_to_be_small(population, unsampled, tmp_path):
    table = population(size=2500)
    table.assign(deaths=table["deaths"].astype(int).astype(object).mask(table["deaths"] < 10, "Suppressed")).to_csv(
        tmp_path / "deaths.csv", index=False
    )
    tables = (table, read(tmp_path / "deaths.csv"), table.assign(deaths=table["deaths"].where(table["deaths"] >= 10)))
    fits = [unsampled(Mortality(), each) for each in tables]
    whole, censored, missing = (fit.forecast(1).life_expectancy().median("draw").mean().item() for fit in fits)
    assert abs(censored - whole) < 0.4
    assert missing < whole - 1
    assert "below 10" in " ".join(fits[1].notes.remarks)
    assert observe(tables[1], Mortality(suppressed_below=12))[0]["deaths_below"].max() == 12
    assert fits[1].forecast(1).history["death_rate"].isnull().sum() == (table["deaths"] < 10).sum()
