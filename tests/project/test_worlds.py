"""The quick, seeded forms of benchmarks/calibration.py and benchmarks/battery.py."""

import battery
import calibration
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from worlds.trials import MODELS, inside, worlds_of

DRAWS, RUNS = 25, 4


@pytest.mark.parametrize(("width", "least", "most"), [(1, 0, 0.05), (0.8, 0.85, 1), (1.25, 0.9, 1)])
def test_the_full_calibration_notices_intervals_a_fifth_too_narrow_or_too_wide(width, least, most):
    rng = np.random.default_rng(0)
    failed = [
        not calibration.verdict(pd.DataFrame(ndtr(rng.normal(size=200) / width)), 100)["holds"] for _ in range(200)
    ]
    assert least <= np.mean(failed) <= most


@pytest.mark.parametrize("model", [model for model in MODELS if hasattr(worlds_of(model), "own_world")])
def test_raw_counts_from_a_model_s_own_process_are_covered(model):
    """So few runs find only gross errors: an interval half as wide as it should be, or three times."""
    ranks = calibration.ranks_of(model, RUNS, DRAWS).stack().dropna()
    assert len(ranks) >= RUNS
    assert inside(ranks, 95).mean() >= 0.75
    assert inside(ranks, 30).mean() <= 0.7


@pytest.mark.parametrize("model", MODELS)
def test_a_flawed_record_gives_the_truth_or_names_the_flaw(model):
    assert not (result := battery.one_case(*battery.cases_of(model, 1)[1], DRAWS))["wrong"], result
