"""Real processes, killed and signalled."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from bayesdemo.batch.workers import Failure, in_background, run_tasks

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def groups_written():
    return sorted(set(pd.read_csv("out/forecast.csv")["place"]))


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_killed_worker_costs_a_retry_and_a_group_that_always_kills_it_fails_alone(start):
    batch = start(["dies once", "calm"], "--jobs 2")
    assert (batch.wait(), groups_written()) == (0, ["0 dies once", "1 calm"])
    # The only group left to fit must not run in the main process.
    batch = start(["dies once", "calm", "dies always"], "--jobs 2")
    assert "FAILED: 2 dies always: Its process was killed" in batch.communicate()[1]
    assert (batch.returncode, groups_written()) == (1, ["0 dies once", "1 calm"])


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_signal_ends_the_workers_too_and_the_batch_resumes(start, wait_for, sent, code):
    batch = start(["calm", "waits"], "--jobs 2")
    wait_for(lambda: Path("waiting").exists() and list(Path("out").rglob("finished.json")))
    workers = psutil.Process(batch.pid).children(recursive=True)
    assert len(workers) >= 2
    batch.send_signal(sent)
    wait_for(lambda: not any(map(alive, workers)))
    assert "Traceback" not in batch.communicate()[1]
    assert batch.returncode == code
    assert not list(Path("out").rglob("*.partial"))

    Path("go").touch()
    assert "1 of them were kept" in start(["calm", "waits"], "--jobs 1").communicate()[0]
    assert sorted(path.name for path in Path("out").iterdir()) == ["forecast.csv", "groups"]


def test_a_second_run_into_the_same_folder_is_refused_by_the_name_of_the_first(start, wait_for, command):
    first = start(["waits"], "--jobs 1")
    wait_for(Path("waiting").exists)
    refusal = command("forecast random-walk places.csv --horizon 1 --method reference", expect=2).stderr
    assert "bayesdemo forecast troubled places.csv" in refusal
    assert f"process {first.pid}" in refusal
    Path("go").touch()
    assert (first.wait(), groups_written()) == (0, ["0 waits"])


def test_a_task_in_the_background_gives_its_result_or_is_ended(wait_for):
    with in_background(int, "many", jobs=2) as result:
        assert isinstance(result(), Failure)
    with in_background(os.getpid, jobs=2) as result:
        worker = psutil.Process(result())
    assert worker.pid != os.getpid()
    with in_background(time.sleep, 3600, jobs=2):
        pass
    wait_for(lambda: not alive(worker))


def test_a_task_in_the_background_runs_here_with_no_core_to_spare_or_if_its_process_fails():
    def in_the_background(function, jobs=2):
        with in_background(function, jobs=jobs) as result:
            return result()

    here, unpicklable = os.getpid(), threading.Lock()
    assert in_the_background(os.getpid, jobs=1) == here
    assert list(run_tasks(in_the_background, {"in a batch": (os.getpid,)}, jobs=1)) == [("in a batch", here)]
    assert in_the_background(lambda: unpicklable and os.getpid()) == here
    assert in_the_background(lambda: here if os.getpid() == here else os._exit(1)) == here
