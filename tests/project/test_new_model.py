"""Follows "Adding a model" in docs/architecture.md, word for word."""

import re
from pathlib import Path

import numpy as np
from processes import assert_arviz_works, assert_one_process

import bayesdemo as bd

GUIDE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_a_model_in_one_folder_can_do_what_the_others_can(tmp_path, monkeypatch):
    model, use = re.findall(r"```python\n(.*?)```", GUIDE.partition("## Adding a model")[2], re.DOTALL)
    (tmp_path / "growth").mkdir()
    (tmp_path / "growth" / "model.py").write_text(model)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {"bd": bd}
    exec(use, names)

    fit = names["fit"]
    assert "Population in 2050" in Path("report.html").read_text(encoding="utf-8")
    assert names["predictive"].named_vars_to_dims["surprise"] == ("time",)
    assert_one_process(fit, 3)
    assert_arviz_works(fit)
    fit.save("fit.nc")
    np.testing.assert_array_equal(
        bd.load("fit.nc").forecast(2).draws["population"], fit.forecast(2).draws["population"]
    )
    assert not bd.backtest(fit.model, fit.data, horizon=3, origins=[2010]).scores.empty
