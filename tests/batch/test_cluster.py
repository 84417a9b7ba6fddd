"""Against a real scheduler and two worker processes, all on the loopback address."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("distributed", reason="needs the dask extra")

BATCH = "forecast random-walk places.csv --by place --horizon 2 --no-report"


@pytest.fixture
def cluster(tmp_path_factory, child_environment, wait_for):
    """The scheduler's address and the workers by name. They run in a folder of their own, away from the data."""
    folder = tmp_path_factory.mktemp("cluster")
    processes = {}
    # The scheduler would otherwise spend half a minute calling a dead worker.
    environment = child_environment | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}

    def start(name, *arguments):
        line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0"]
        processes[name] = subprocess.Popen(line, cwd=folder, env=environment, stderr=subprocess.DEVNULL)

    try:
        contact = folder / "scheduler.json"
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", str(contact))
        address = json.loads(wait_for(lambda: contact.exists() and contact.read_text()))["address"]
        for name in ("first", "second"):
            start(name, "worker", address, "--nthreads", "1", "--no-nanny", "--name", name)
        yield address, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def test_a_batch_survives_a_killed_worker_and_a_lost_scheduler(start, cluster, wait_for, command, troubled):
    (address, processes), troubles = cluster, ["dies once", "calm"]
    assert start(troubles, f"--scheduler {address}").wait() == 0
    assert Path("died").exists()
    command(f"{troubled} --jobs 1 --out local")
    assert Path("out/forecast.csv").read_text() == Path("local/forecast.csv").read_text()

    Path("out/forecast.csv").unlink()
    batch = start([*troubles, "waits"], f"--scheduler {address}")
    wait_for(Path("waiting").exists)
    processes["scheduler"].kill()
    errors = batch.communicate()[1]
    assert batch.returncode == 1
    assert f"FAILED: 2 waits: The Dask scheduler at {address} was lost" in errors
    assert "Traceback" not in errors
    assert Path("out/forecast.csv").read_text() == Path("local/forecast.csv").read_text()


def test_an_absent_scheduler_gets_a_message(command, places, monkeypatch):
    monkeypatch.setattr("bayesdemo.batch.workers._CONNECT_SECONDS", 0.2)
    places("north")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        result = command(f"{BATCH} --scheduler 127.0.0.1:{ours.getsockname()[1]}", expect=2)
    assert "dask scheduler" in result.stderr
