"""A fit saved by any release opens, whole, in every later one. scripts/save_fixtures.py adds the fixtures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdemo as bd
from bayesdemo.core.registry import MODELS
from bayesdemo.core.storage import FORMAT_VERSION

FITS = Path(__file__).with_name("fits")
KEYS = ["region", "variable", "time", "sex", "age"]


def test_every_model_has_a_fixture_in_the_current_format():
    assert set(MODELS) <= {path.stem for path in (FITS / f"format-{FORMAT_VERSION}").glob("*.nc")}


@pytest.mark.filterwarnings("ignore::bayesdemo.ForecastWarning")
@pytest.mark.parametrize("path", sorted(FITS.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_fit_opens_whole_and_still_forecasts(path, tmp_path):
    fit, raw = bd.load(path), xr.load_datatree(path)
    saved = json.loads(raw.attrs["specification"])
    for name, draws in raw["posterior"].data_vars.items():
        np.testing.assert_array_equal(fit.idata["posterior"][name], draws)
    assert len(fit.data) == max(raw["table"].sizes.values())
    assert (fit.seed, fit.settings) == (saved["seed"], saved["settings"])
    assert saved["priors"].items() <= {name: repr(prior) for name, prior in fit.model.priors.items()}.items()
    assert set(saved["options"]) <= set(fit.model.options)
    assert len(fit.diagnose().table) > 0

    fit.save(tmp_path / "again.nc")
    forecast = bd.load(tmp_path / "again.nc").forecast(2 if fit.model.needs_horizon else None)
    refitted = any("refit of its saved table" in text for text in forecast.notes.warnings)
    assert refitted == (path.parent.name == "format-1" and "curve" not in path.stem)

    then = pd.read_csv(path.with_suffix(".csv"), dtype=dict.fromkeys(KEYS, str))
    keys = then.columns.intersection(KEYS).tolist()
    then = then.set_index(keys)
    now = forecast.summary([95]).astype(dict.fromkeys(keys, str)).set_index(keys).loc[then.index]
    width_then, width_now = (table["upper_95"] - table["lower_95"] for table in (then, now))
    # The same process agrees within the noise of a hundred draws, as NumPy may change its random streams.
    moved, widened = (0.5, 2) if refitted else (0.15, 1.35)
    # Format 1's models did not allow that some of a crisis may stay.
    widest = 4 if refitted and any("taken for a crisis" in text for text in forecast.notes.warnings) else widened
    assert ((now["median"] - then["median"]).abs() <= moved * width_then).all()
    assert 1 / widened < (width_now / width_then).median() < widest


def test_a_prior_that_the_user_set_in_the_release_reaches_the_refit():
    fit = bd.load(FITS / "format-1" / "cohort-own-prior.nc")
    assert repr(fit.model.priors["fertility_noise"]) == "LogNormal(median=0.2, log_sd=0.05)"
    (successor,) = fit.model.changed_priors
    assert fit.model.changed_priors[successor].median > 1.5 * bd.Cohort().priors[successor].median
