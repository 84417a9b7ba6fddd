"""Tables from each column that can stand alone, and from data that do not mean what they seem."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesdemo as bd
from bayesdemo.errors import Notes
from bayesdemo.mortality.tables import life_tables_frame

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("lx", [1000, 900, 720, 360]),
        ("dx", [100, 180, 360, 360]),
        ("px", [0.9, 0.8, 0.5, 0]),
        ("ex", [0.5 + 0.9 + 0.72 + 0.36, 0.5 + 0.8 + 0.4, 1.0, 0.5]),
    ],
)
def test_each_column_alone_gives_the_table_worked_by_hand(column, values):
    table = bd.life_table(pd.DataFrame({"age": [96, 97, 98, 99], column: values}))
    assert_allclose(table.qx, [0.1, 0.2, 0.5, 1])
    assert_allclose(table.ex, [2.48, 1.7, 1, 0.5])


@pytest.mark.parametrize("column", ["lx", "dx", "px", "ex"])
@pytest.mark.parametrize("abridged", [False, True])
def test_a_whole_table_comes_back_from_one_column(counts, column, abridged):
    groups = counts["age"].where(counts["age"] < 1, np.maximum(counts["age"] // 5 * 5, 1)) if abridged else "age"
    whole = bd.life_table(counts.groupby(groups)[["deaths", "exposure"]].sum().reset_index(), sex="male").to_frame()
    table = bd.life_table(whole[["age", column]], sex="male")
    assert_allclose(table.qx, whole["qx"], atol=1e-9)
    assert table.ex[0] == pytest.approx(whole["ex"][0], abs=0.01)


@pytest.mark.parametrize("columns", [["deaths", "exposure"], ["mx"], ["qx"], ["px"], ["lx"], ["dx"], ["ex"]])
def test_single_ages_that_stop_at_89_are_not_an_open_group(counts, columns):
    whole = bd.life_table(counts)
    cut = whole.to_frame().assign(deaths=counts["deaths"], exposure=counts["exposure"])[:90][["age", *columns]]
    table = bd.life_table(cut, radix=100_000)
    assert table.life_expectancy(65) == pytest.approx(whole.life_expectancy(65), abs=0.15)
    assert table.notes or columns == ["ex"]


def test_a_real_open_group_at_89_stays_open(counts):
    pooled = counts.groupby(np.minimum(counts["age"], 89))[["deaths", "exposure"]].sum().reset_index()
    table = bd.life_table(pooled)
    assert (table.ages[-1], table.notes) == (89, ())


def test_deaths_that_do_not_reach_a_radix_are_queried(counts):
    with pytest.warns(bd.ForecastWarning, match="with --radix"):
        bd.life_table(bd.life_table(counts).to_frame()[:85][["age", "dx"]])


def test_dx_beside_an_exposure_is_a_count_and_ex_beside_deaths_is_no_expectancy(counts):
    assert_allclose(bd.life_table(counts.rename(columns={"deaths": "dx"})).ex, bd.life_table(counts).ex)
    with pytest.raises(bd.InputError, match="--column exposure"):
        bd.life_table(counts[["age", "exposure"]].rename(columns={"exposure": "ex"}))


@pytest.mark.parametrize("fewest_hidden", [0, 1])
def test_suppressed_counts_are_small_and_not_missing(counts, tmp_path, fewest_hidden):
    small = pd.concat(
        [counts.assign(year=year, exposure=(counts["exposure"] / 50).round(1)) for year in range(2001, 2021)]
    )
    small["deaths"] = np.random.default_rng(0).poisson(small["deaths"] / 50)
    hidden = small["deaths"].astype(object).mask(small["deaths"].between(fewest_hidden, 9), "Suppressed")
    small.assign(deaths=hidden).to_csv(tmp_path / "deaths.csv", index=False)
    notes = Notes()
    found, right = (
        life_tables_frame(table, notes=notes).query("age == 0")["ex"].mean()
        for table in (bd.read(tmp_path / "deaths.csv"), small)
    )
    assert found == pytest.approx(right, abs=0.3)
    assert any("below 10" in remark for remark in notes.remarks)
    lower = life_tables_frame(bd.read(tmp_path / "deaths.csv"), suppressed_below=3, notes=notes)
    assert lower.query("age == 0")["ex"].mean() > right + 1


def test_heaping_draws_a_note_and_one_large_cohort_does_not(counts):
    heaped = counts.assign(deaths=counts["deaths"] * np.where(counts["age"] % 5, 0.95, 1.2))
    assert "deaths are heaped" in bd.life_table(heaped).notes[0]
    boom = counts[["deaths", "exposure"]].mul(np.where(counts["age"] == 65, 2, 1), axis=0).assign(age=counts["age"])
    assert not bd.life_table(boom).notes


def test_a_curve_reads_cut_and_suppressed_data_in_the_same_way(counts, tmp_path):
    cut = counts[:90].assign(
        deaths=counts["deaths"].round().astype(int).astype(object).mask(counts["deaths"] < 20, "<20")
    )
    cut.to_csv(tmp_path / "deaths.csv", index=False)
    deaths = bd.MortalityCurve().observe(bd.read(tmp_path / "deaths.csv"))[1]["deaths"].squeeze()
    assert deaths["age"][-1] == 90
    assert deaths[1:25].sum().item() == pytest.approx(counts["deaths"][1:25].sum(), rel=0.4)
