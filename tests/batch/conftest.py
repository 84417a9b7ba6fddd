import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import toy

import bayesdemo

PATIENCE_SECONDS = 180


@pytest.fixture
def places(command):
    """Writes places.csv, with a series for each name."""

    def write(*names, years=25):
        table = pd.concat([toy.walk(years, seed=seed).round(2).assign(place=name) for seed, name in enumerate(names)])
        table.to_csv("places.csv", index=False)
        return table.reset_index(drop=True)

    return write


@pytest.fixture
def child_environment():
    """For processes that must be able to import the toy models, and the very package that is under test."""
    folders = [Path(toy.__file__).parent, Path(__file__).parent, Path(bayesdemo.__file__).parents[1]]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (found := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.02)
        return found

    return wait


@pytest.fixture
def troubled(tmp_path, monkeypatch):
    """The command line for a batch of the troubled model."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    import troubled  # noqa: F401

    batch = "forecast troubled places.csv --by place --horizon 2 --method reference --no-report"
    return f"{batch} --option signals={tmp_path}"


@pytest.fixture
def start(tmp_path, monkeypatch, child_environment, troubled):
    """Starts a batch of the troubled model as a process of its own. Each group is named after its trouble."""
    monkeypatch.chdir(tmp_path)
    started = []

    def process(troubles, flags=""):
        rows = [toy.walk(seed=number).round().assign(place=f"{number} {name}") for number, name in enumerate(troubles)]
        pd.concat(rows).to_csv("places.csv", index=False)
        program = "import troubled; from bayesdemo.cli import main; main()"
        started.append(
            subprocess.Popen(
                [sys.executable, "-c", program, *f"{troubled} {flags}".split()],
                env=child_environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        return started[-1]

    yield process
    for each in started:
        each.kill()
        each.communicate()
