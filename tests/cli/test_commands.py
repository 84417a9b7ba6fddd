import io
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import toy
from rich.console import Console

import bayesdemo as bd
from bayesdemo.analysis.specification import read_specification

FORECAST = "forecast random-walk walk.csv --horizon 3 --no-report"


@pytest.fixture(autouse=True)
def walk(command):
    toy.walk().round(3).to_csv("walk.csv", index=False)


def test_a_forecast_writes_its_files_and_says_the_answer(command):
    result = command("forecast random-walk walk.csv --to 2023 --out results")
    assert {"fit.nc", "forecast.csv", "report.html"} <= {path.name for path in Path("results").iterdir()}
    assert "Population in 2023" in result.stdout
    assert "converged" in result.stdout
    assert "Sampling" in result.stderr


def test_a_terminal_gets_a_progress_bar(command, monkeypatch):
    screen = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, _environ={"TERM": "xterm"})
    monkeypatch.setattr("bayesdemo.cli.terminal._messages", screen)
    assert "Population in 2023" in command(FORECAST).stdout
    assert "━" in screen.file.getvalue()
    assert "Forecasting" in screen.file.getvalue()


def test_the_command_line_and_python_agree(command):
    command(f"{FORECAST} --seed 5 --level 50,90 --exclude 2000:2001 --prior 'drift=Normal(0, 2)'")
    model = toy.RandomWalk(priors={"drift": bd.priors.Normal(0, 2)})
    expected = model.fit(bd.read("walk.csv"), seed=5, exclude=[2000, 2001]).forecast(3).summary([50, 90])
    pd.testing.assert_frame_equal(pd.read_csv("out/forecast.csv"), expected, check_dtype=False)


def test_the_recorded_command_repeats_the_result(command):
    command(f"{FORECAST} --seed 7 --until 2015 --exclude 1990,1995 --option drifting=false --level 60 --decimal .")
    recorded = bd.load("out/fit.nc").settings["forecast"]["command"]
    command(f"{recorded.removeprefix('bayesdemo')} --out again --no-report")
    assert Path("again/forecast.csv").read_text() == Path("out/forecast.csv").read_text()


def test_a_report_from_a_saved_fit_repeats_or_extends_its_forecast(command):
    command(FORECAST)
    command("report out/fit.nc --out again")
    assert Path("again/forecast.csv").read_text() == Path("out/forecast.csv").read_text()
    assert "earlier run" not in command("report out/fit.nc --to 2030").stderr
    assert pd.read_csv("out/forecast.csv")["time"].max() == 2030


def test_the_reference_method_fills_the_median_only_and_names_leftovers(command):
    command(FORECAST)
    result = command(f"{FORECAST} --method reference")
    table = pd.read_csv("out/forecast.csv")
    assert table["median"].notna().all()
    assert table["lower_80"].isna().all()
    assert "not part of this result: fit.nc" in result.stderr


def test_poor_convergence_is_a_loud_warning(command):
    assert "WARNING: The sampler did NOT converge" in command(f"{FORECAST} --draws 20").stderr


def test_a_backtest_writes_scores(command):
    command("backtest random-walk walk.csv --horizon 2 --origins 3 --jobs 1 --no-report")
    scores = pd.read_csv("out/scores.csv")
    assert {"method", "variable", "horizon", "wis", "cover_80", "cover_95"} <= set(scores.columns)
    assert scores["method"].nunique() >= 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast mortalty walk.csv --horizon 3", "Did you mean 'mortality'"),
        ("forecast random-walk absent.csv --horizon 3", "absent.csv"),
        ("forecast random-walk walk.csv", "how far"),
        ("forecast random-walk walk.csv --to 1999", "the data run to 2020"),
        ("forecast random-walk example:atlantis --horizon 3", "atlantis"),
        (f"{FORECAST} --method guess", "bayes, reference"),
        (f"{FORECAST} --where country", "NAME=VALUE"),
        (f"{FORECAST} --level high", "percentages"),
        (f"{FORECAST} --scenario tfr=2", "Unknown scenario"),
        (f"{FORECAST} --seed -1", "seed"),
        (f"{FORECAST} --until 1900", "leaves no data"),
        (f"{FORECAST} --out walk.csv/results", "not a writable folder"),
        (f"{FORECAST} --method reference --prior 'drift=Normal(0, 1)'", "does not apply"),
        ("report walk.csv", "saved fit"),
        ("run walk.csv", "not TOML"),
    ],
)
def test_bad_input_gets_a_message_before_any_sampling(command, line, message):
    result = command(line, expect=2)
    assert message in result.stderr
    assert "PyMC" not in result.stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("spelling", ["out/forecast.csv", "out/../out/forecast.csv", "link.csv"])
def test_an_input_is_never_overwritten(command, spelling):
    Path("out").mkdir()
    data = Path("walk.csv").rename("out/forecast.csv").read_text()
    Path("link.csv").symlink_to("out/forecast.csv")
    result = command(FORECAST.replace("walk.csv", spelling), expect=2)
    assert f"would overwrite the input {spelling}" in result.stderr
    assert "PyMC" not in result.stderr
    assert Path("out/forecast.csv").read_text() == data


def test_an_unforeseen_error_has_an_exit_code_of_its_own(command, monkeypatch):
    monkeypatch.setattr(toy.RandomWalk, "project_reference", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in command(f"{FORECAST} --method reference", expect=70).stderr
    toy.walk().assign(place="north").to_csv("walk.csv", index=False)
    assert "ZeroDivisionError" in command(f"{FORECAST} --method reference --by place --jobs 1", expect=70).stderr


def test_a_tilde_is_the_home_folder_and_a_code_page_may_be_a_number(command, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("study").mkdir()
    settings = 'model = "random-walk"\nmethod = "reference"\nfiles = ["~/walk.csv"]\nhorizon = 3\n'
    Path("study/walk.toml").write_text(f"{settings}[reading]\nencoding = 1251\n")
    command("run study/walk.toml --no-report --out=~/results")
    assert [path.name for path in Path("results").iterdir()] == ["forecast.csv"]
    assert not Path("~").exists()


def test_the_recorded_command_has_every_flag_that_was_typed(command, monkeypatch):
    asked = []
    monkeypatch.setattr("bayesdemo.analysis.running.run", lambda specification, *_, **__: asked.append(specification))
    monkeypatch.setattr("bayesdemo.cli.commands._finish", lambda *_: None)
    reading = "--label 'a=b=0' --label x=male --sheet one --sheet 2 --layout header=3 --read-anyway"
    command(f"forecast random-walk walk.csv --horizon 3 {reading} --regions county --no-track-record")
    command(asked[0].command().removeprefix("bayesdemo"))
    assert asked[0] == asked[1]
    assert dict(asked[0].reading["labels"]) == {"a=b": "0", "x": "male"}
    assert (asked[0].reading["sheet"], asked[0].regions, asked[0].track_record) == (("one", "2"), "county", False)


def test_a_joined_population_travels_with_its_specification(command):
    Path("cohort.toml").write_text('model = "cohort"\nfiles = ["walk.csv"]\nto = 2030\n')
    Path("labour.toml").write_text('model = "labour"\nfiles = ["walk.csv"]\nto = 2030\npopulation = "cohort.toml"')
    specification = read_specification(Path("labour.toml"))
    assert len(specification.population_table) == 40
    Path("walk.csv").unlink()
    assert len(pickle.loads(pickle.dumps(specification)).population_table) == 40


def test_a_specification_finds_its_files_beside_itself(command):
    Path("study").mkdir()
    Path("study/walk.toml").write_text('model = "random-walk"\nfiles = ["../walk.csv"]\nhorizon = 3\nseed = 2\n')
    command("run study/walk.toml --no-report --out from-file")
    command(f"{FORECAST} --seed 2")
    assert Path("from-file/forecast.csv").read_text() == Path("out/forecast.csv").read_text()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("horizn = 3", "Did you mean 'horizon'"),
        ('horizon = "3"', "whole number"),
        ("horizon = 3\norigins = 2", "not apply"),
    ],
)
def test_a_mistake_in_a_specification_is_named(command, setting, message):
    Path("walk.toml").write_text(f'model = "random-walk"\nfiles = ["walk.csv"]\n{setting}\n')
    result = command("run walk.toml", expect=2)
    assert "walk.toml" in result.stderr
    assert message in result.stderr


def test_inspect_prints_the_tidy_table_and_nothing_else(command):
    Path("saved.csv").write_text("Jahr;Bevölkerung\n2020;1.234,5\n2021;1.240,5\n", encoding="utf-8")
    result = command("inspect saved.csv")
    assert result.stdout == "year,population\n2020,1234.5\n2021,1240.5\n"
    assert result.stderr


def test_lifetable_prints_a_table_without_importing_pymc():
    Path("rates.csv").write_text("age,mx\n60,0.05\n61,0.05\n62,0.05\n")
    program = "import sys; from bayesdemo.cli import app; app(standalone_mode=False); assert 'pymc' not in sys.modules"
    arguments = [sys.executable, "-c", program, "lifetable", "rates.csv", "--interest", "0.03"]
    table = pd.read_csv(io.StringIO(subprocess.run(arguments, capture_output=True, text=True, check=True).stdout))
    assert list(table.columns[:9]) == ["age", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]
    assert table["ex"].tolist() == pytest.approx([20, 20, 20], abs=0.01)


def test_help_imports_nothing_heavy():
    program = "import sys, bayesdemo.cli; assert not {'numpy', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
