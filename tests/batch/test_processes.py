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
    batch = start(["dies once", "calm", "dies always"], "--jobs 2")
    assert "FAILED: 2 dies always: Its process was killed" in batch.communicate()[1]
    assert (batch.returncode, groups_written()) == (1, ["0 dies once", "1 calm"])


def test_a_running_batch_holds_its_folder_and_any_signal_ends_its_workers_too(start, wait_for, command, troubled):
    for sent, code in ((signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)):
        Path("waiting").unlink(missing_ok=True)
        batch = start(["calm", "waits"], "--jobs 2")
        wait_for(lambda: Path("waiting").exists() and list(Path("out").rglob("finished.json")))
        refusal = command("forecast random-walk places.csv --horizon 1 --method reference", expect=2).stderr
        assert "bayesdemo forecast troubled places.csv" in refusal
        assert f"process {batch.pid}" in refusal

        workers = psutil.Process(batch.pid).children(recursive=True)
        assert workers
        batch.send_signal(sent)
        wait_for(lambda workers=workers: not any(map(alive, workers)))
        assert "Traceback" not in batch.communicate()[1]
        assert batch.returncode == code
        assert not list(Path("out").rglob("*.partial"))

    # The last run died with its lock in place.
    Path("go").touch()
    assert "1 of them were kept" in command(f"{troubled} --jobs 1").stdout
    assert sorted(path.name for path in Path("out").iterdir()) == ["forecast.csv", "groups"]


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
