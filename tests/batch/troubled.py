"""A model that has the trouble after which its group is named, and signals through files."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import toy


@dataclass(frozen=True, kw_only=True, repr=False)
class Troubled(toy.RandomWalk):
    signals: str = "."

    name = "troubled"

    def prepare(self, table, notes):
        trouble, signals = table["place"].iloc[0], Path(self.signals)
        if "dies always" in trouble or ("dies once" in trouble and not (signals / "died").exists()):
            (signals / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if "waits" in trouble:
            (signals / "waiting").touch()
            while not (signals / "go").exists():
                time.sleep(0.05)
        return super().prepare(table, notes)
