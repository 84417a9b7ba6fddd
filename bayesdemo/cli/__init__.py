"""The command line: it parses, calls and prints."""

import io
import signal
import sys
from typing import NoReturn

from bayesdemo.cli.commands import app
from bayesdemo.cli.terminal import Terminated
from bayesdemo.garbage import collect_seldom


def main() -> None:
    collect_seldom()
    signal.signal(signal.SIGTERM, _terminate)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected on Windows, it has the locale's code page, which may lack the letters of a column's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="bayesdemo")


def _terminate(*_: object) -> NoReturn:
    raise Terminated
