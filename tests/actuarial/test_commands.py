"""From deaths and exposures to a valued scheme, on a real fit."""

from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

import bayesdemo as bd

pytestmark = pytest.mark.filterwarnings("ignore:The sampler did NOT converge")


@pytest.fixture(scope="module")
def fit():
    return bd.Mortality().fit(bd.example("denmark-mortality").query("age >= 80 and year >= 2000"), draws=25)


@pytest.fixture
def files(fit, command):
    fit.save("fit.nc")
    Path("members.csv").write_text("age,sex,amount\n80,F,1000\n90,M,3000\n")
    Path("curve.csv").write_text("term,rate\n1,1%\n2,2%\n3,2.5%\n")


@pytest.mark.usefixtures("files")
def test_a_scheme_is_valued_on_a_curve_and_under_stress(fit, command):
    line = "value fit.nc members.csv --escalation 0.02 --guaranteed 2 --per-year 12"
    assert "The 99.5% point is" in command(f"{line} --interest curve.csv").stdout
    terms = {"escalation": 0.02, "guaranteed": 2, "per_year": 12, "cohort": True, "extend_to": 110}
    annuities = fit.forecast(30).annuity([80, 90], interest=[0.01, 0.02, 0.025], **terms)
    total = 1000 * annuities.sel(sex="female", age=80) + 3000 * annuities.sel(sex="male", age=90)
    assert pd.read_csv("out/valuation_draws.csv")["value"].values == pytest.approx(total.values)

    stressed = command(f"{line} --interest 0.01,0.02,0.025 --scenario death_rate_factor=0.8 --out stressed")
    assert "death_rate_factor = 0.8" in stressed.stderr
    assert (pd.read_csv("stressed/valuation_draws.csv")["value"] / total.values).between(1.05, 1.25).all()


@pytest.mark.usefixtures("files")
def test_a_projected_table_is_printed_or_written(fit, command):
    printed = pd.read_csv(StringIO(command("qx fit.nc --years 2015:2016 --quantile 0.5").stdout), index_col=[0, 1])
    medians = fit.forecast(to=2016).draws["qx"].sel(time=2016).median("draw")
    assert printed["2016"].values == pytest.approx(medians.values.ravel())
    command("qx fit.nc --cohort --out born.csv")
    assert pd.read_csv("born.csv").columns[[0, 1, 2, -1]].tolist() == ["sex", "age", "1914", "1933"]


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("value fit.nc members.csv --interest 3", "Write 3% as 0.03"),
        ("value fit.nc members.csv --interest 0,03", "decimal point"),
        ("value fit.nc members.csv --interest members.csv", "no column for term"),
        ("value fit.nc curve.csv --interest 0.03", "no column for age"),
        ("qx fit.nc --years 2030:2020", "--years takes"),
        ("qx fit.nc --out fit.nc", "would overwrite"),
    ],
)
def test_mistakes_get_a_message(command, line, message):
    assert message in command(line, expect=2).stderr
