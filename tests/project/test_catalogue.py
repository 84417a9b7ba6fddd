"""The specifications, notebooks and demo all run, on few draws."""

import re
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from jupyter_client import KernelManager

ROOT = Path(__file__).parents[2]
FEW_DRAWS = 40
COLUMNS = ["variable", "time", "sex", "age", "median", "lower_80", "upper_80", "lower_95", "upper_95"]
VARIABLES = {
    "mortality": {"force_of_mortality", "death_rate", "life_expectancy"},
    "decomposition": {"population", "trend", "season", "cycle"},
    "balance": {
        "population",
        "births",
        "deaths",
        "net_migration",
        "birth_growth_pct",
        "death_growth_pct",
        "balance_lag",
    },
    "cohort": {"population", "births", "deaths", "net_migration", "tfr", "life_expectancy", "old_age_dependency"},
    "labour": {"participation_rate"},
    "fertility": {"fertility_rate", "tfr", "mean_age_at_birth"},
    "regions": {"force_of_mortality", "death_rate", "life_expectancy"},
}


def named(pattern):
    return [pytest.param(path, id=path.name) for path in sorted(ROOT.glob(pattern))]


def test_the_demo_gives_every_model_a_report_and_a_table_in_the_promised_schema(command):
    command(f"demo --jobs 1 --draws {FEW_DRAWS} --no-track-record")
    links = set(re.findall(r'href="([^"]+/report\.html)"', Path("out/index.html").read_text()))
    assert links == {f"{model}/report.html" for model in VARIABLES}
    for model, variables in VARIABLES.items():
        assert Path(f"out/{model}/report.html").is_file()
        table = pd.read_csv(f"out/{model}/forecast.csv", dtype={"time": str, "age": str})
        regional = ["region"] if model == "regions" else []
        assert list(table.columns) == regional + COLUMNS
        assert variables <= set(table["variable"])
        assert not table.duplicated(regional + COLUMNS[:4]).any()
        assert table["time"].str.fullmatch(r"\d{4}(-\d\d)?").all()
        assert table["sex"].isin(["female", "male", "total"]).all()
        assert table["age"].str.fullmatch(r"\d+|total").all()
        assert (np.diff(table[["lower_95", "lower_80", "median", "upper_80", "upper_95"]]) >= 0).all()


@pytest.mark.parametrize("specification", named("models/*.toml"))
def test_a_specification_runs(command, specification):
    command(f"run '{specification}' --no-report --jobs 1 --draws {FEW_DRAWS}")
    assert np.isfinite(pd.read_csv("out/forecast.csv")["median"]).all()


@pytest.fixture(scope="module")
def kernel():
    """One for all the notebooks, since loading PyMC takes longer than most of them."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel()
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", named("notebooks/*.ipynb"))
def test_a_notebook_is_kept_executed_and_runs_again(path, tmp_path, kernel):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code)
    [parameters] = [cell for cell in code if "parameters" in cell.metadata.get("tags", [])]
    parameters.source += f"\nDRAWS = {FEW_DRAWS}"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"%reset -f\n%cd -q {tmp_path}"))
    client = nbclient.NotebookClient(notebook, km=kernel, timeout=600)
    client.execute()
    client.kc.stop_channels()
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
