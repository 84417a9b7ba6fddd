import json

import pandas as pd
import pytest

from bayesdemo import io
from bayesdemo.errors import InputError, Notes


def counties(mark, smallest=10):
    return pd.DataFrame(
        {"county": list("AAABBB"), "year": [2000, 2001, 2002] * 2, "deaths": [smallest, mark, "", 140, 150, mark]}
    )


@pytest.mark.parametrize("mark", ["Suppressed", "<10", "≤9", ":c", "[c]", "*"])
def test_a_suppressed_count_is_told_from_a_missing_one(mark):
    table, notes = io.tidy(counties(mark)), Notes()
    assert list(table) == ["county", "year", "deaths"]
    assert io.marked(table, "suppressed", "deaths").tolist() == [False, True, False, False, False, True]
    assert io.suppression_limit(table, "deaths", None, notes) == 10
    assert "below 10" in notes.remarks[0]
    assert "suppressed_below" in notes.remarks[0]


def test_marks_and_their_limit_survive_selection_saving_and_tidying_again():
    table = io.tidy(counties("Suppressed"), by="county")
    part = table[table.county == "B"].iloc[::-1].reset_index(drop=True)
    part.attrs = json.loads(json.dumps(table.attrs))
    again = io.tidy(part, columns={"births": "deaths"})
    assert again.year[io.marked(again, "suppressed", "births")].tolist() == [2002]
    assert io.suppression_limit(again, "births", None, Notes()) == 10
    assert io.suppression_limit(again, "births", 5, Notes()) == 5
    with pytest.raises(InputError, match="suppressed_below"):
        io.suppression_limit(again, "births", 0, Notes())


@pytest.mark.parametrize("smallest", [1, 120])
def test_a_confidential_figure_is_merely_missing_unless_small_counts_are_absent(smallest):
    assert not io.marked(io.tidy(counties(":c", smallest)), "suppressed").any()


def test_a_limit_that_nothing_shows_draws_a_warning():
    notes = Notes()
    assert io.suppression_limit(io.tidy(counties("Suppressed", 1)), "deaths", None, notes) is None
    assert "suppressed_below" in notes.warnings[0]


def test_provisional_and_partial_periods_are_marked():
    years = ["2021", "2022", "2023 (provisional)", "2024 (provisional and partial)"]
    table = io.tidy(pd.DataFrame({"year": years, "deaths": ["50", "51 p", "52", "9"]}))
    assert io.marked(table, "provisional", "deaths").tolist() == [False, True, True, True]
    assert io.marked(table, "partial", "deaths").tolist() == [False, False, False, True]


def test_a_column_of_regions_is_kept_beside_the_groups():
    data = pd.DataFrame({"Land": "X", "Zone": [1, 2, 1, 2], "year": [2000, 2000, 2001, 2001], "births": [5, 6, 7, 8]})
    table = io.tidy(data, by="land", regions="zone")
    assert (table.attrs["by"], table.attrs["regions"]) == ("Land", "Zone")
    assert sorted(table["Zone"]) == ["1", "1", "2", "2"]
