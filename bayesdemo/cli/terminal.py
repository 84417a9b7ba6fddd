"""What the terminal shows: progress and messages on standard error, the answer on standard output."""

import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text
from typer import Exit

from bayesdemo.batch.workers import RunFailed
from bayesdemo.core.progress import listening
from bayesdemo.errors import ForecastWarning, InputError

if TYPE_CHECKING:
    from bayesdemo.analysis.running import Result

GROUP_FAILED, BAD_INPUT, UNFORESEEN, INTERRUPTED, TERMINATED = 1, 2, 70, 130, 143
_MOST_LINES = 12
# A log gets a line for each tenth of a long stage, not one for each update.
_LOG_STEPS = 10

_messages = Console(stderr=True, soft_wrap=True)


class Terminated(KeyboardInterrupt):
    """SIGTERM, which is cleaned up after just as Ctrl-C is."""


def say(label: str, lines: Iterable[str], style: str) -> None:
    for line in lines:
        _messages.print(Text.assemble((f"{label}: ", style), line))


def tell(remarks: list[str], cautions: list[str]) -> None:
    say("Note", remarks, "dim")
    say("WARNING", cautions, "bold yellow")


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ForecastWarning)  # shown with the result
            yield
    except InputError as error:
        say("Error", [str(error)], "bold red")
        raise Exit(BAD_INPUT) from None
    except KeyboardInterrupt as stop:
        say("Stopped", ["No file is half-written. A batch goes on from here if you run it again."], "bold yellow")
        raise Exit(TERMINATED if isinstance(stop, Terminated) else INTERRUPTED) from None
    except RunFailed as error:
        say("Error", [str(error)], "bold red")
        raise Exit(UNFORESEEN) from None
    except (Exit, BrokenPipeError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        say("In", [f"{frame.filename}:{frame.lineno}, {frame.name}" for frame in frames[-_MOST_LINES:]], "dim")
        say("Error", [f"Something unforeseen stopped the run. {type(error).__name__}: {error}"], "bold red")
        raise Exit(UNFORESEEN) from error


@contextmanager
def showing_progress() -> Iterator[None]:
    if _messages.is_terminal:
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Progress(*columns, console=_messages, transient=True) as bar:
            bar.add_task("Starting", total=None)
            [task] = bar.tasks

            def draw(stage: str, done: float | None) -> None:
                # Set directly: `update` cannot go back to a bar of unknown length, and stops the clock at the end.
                task.description, task.total, task.completed = stage, None if done is None else 1.0, done or 0

            with listening(draw):
                yield
        return
    last: list[object] = [None]

    def log(stage: str, done: float | None) -> None:
        mark = int((done or 0) * _LOG_STEPS) if stage.startswith("Finished") else stage
        if mark != last[0]:
            last[0] = mark
            _messages.print(Text(f"{stage}..."))

    with listening(log):
        yield


def print_csv(text: str) -> None:
    """As UTF-8 whatever the terminal's encoding, since it is usually on its way to a file."""
    sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
    sys.stdout.flush()


def show(result: "Result", out: Path) -> None:
    account = result.account
    say("Note", account.remarks, "dim")
    Console(soft_wrap=True).print(Text("\n".join(account.headline)))
    hidden = len(account.warnings) - _MOST_LINES
    more = [f"... and {hidden:,} more, in finished.json and the report of each group."] if hidden > 0 else []
    say("WARNING", account.warnings[:_MOST_LINES] + more, "bold yellow")
    failed: dict[str, list[str]] = {}
    for name, failure in result.failures.items():
        failed.setdefault(failure.message, []).append(name)
    say("FAILED", [f"{', '.join(names)}: {message}" for message, names in failed.items()], "bold red")
    if written := [str(out / name) for name in account.files if "/" not in name]:
        say("Wrote", [", ".join(written)], "bold")
