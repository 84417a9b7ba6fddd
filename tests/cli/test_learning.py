from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesdemo.analysis.specification import read_specification

LEARN = "learn migration panel.csv --by place"


@pytest.fixture(autouse=True)
def _panel(command):
    rng, years = np.random.default_rng(0), np.arange(1980, 2021)
    rows = {"place": np.repeat(list("abcdef"), len(years)), "year": np.tile(years, 6), "population": 1e6}
    flows = rng.normal(0, 1000, (6, len(years))).cumsum(axis=1) + rng.normal(0, 1000, (6, len(years)))
    pd.DataFrame(rows | {"net_migration": flows.ravel().round()}).to_csv("panel.csv", index=False)


def test_learned_values_reach_the_model_of_a_specification(command):
    assert "6 populations to 2015" in command(f"{LEARN} --until 2015 --out study/own.json").stdout
    Path("study/a.toml").write_text('model = "migration"\nfiles = ["../panel.csv"]\nhorizon = 2\nlearned = "own.json"')
    assert str(read_specification(Path("study/a.toml")).chosen_model.vintage) == "migration: 6 populations to 2015"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("learn migration panel.csv --out own.json", "with --by"),
        ("learn migraton panel.csv --by place --out own.json", "Did you mean 'migration'"),
        (f"{LEARN} --out panel.csv", "would overwrite"),
        (f"{LEARN} --out .", "is a folder"),
        (f"{LEARN} --until 1970 --out own.json", "too small"),
        ("forecast mortality-curve panel.csv --horizon 2 --learned 2010", "Leave out --learned"),
    ],
)
def test_mistakes_get_a_message(command, line, message):
    assert message in command(line, expect=2).stderr
    assert not Path("own.json").exists()
