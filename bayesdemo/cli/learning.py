"""The `learn` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesdemo.cli import flags, terminal
from bayesdemo.core.progress import announce
from bayesdemo.core.registry import model_named
from bayesdemo.errors import InputError

# The last row's figures may be of so many years from its own.
_LONGEST_STEP = 5


@terminal.reporting_errors()
@flags.grouped
def learn(
    model: flags.ModelName,
    files: flags.Files,
    out: Annotated[Path, Option("--out", metavar="FILE", help="Where to write the learned values.")],
    until: Annotated[
        int | None, Option("--until", metavar="YEAR", help="Learn nothing after this year. Default: the data's last.")
    ] = None,
    *,
    selection: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Learn a model's pooled values from a panel of populations, for use with --learned."""
    from bayesdemo.analysis.sources import read_files
    from bayesdemo.core import learned
    from bayesdemo.core.learning_model import lessons_from
    from bayesdemo.core.timeline import last_whole_year
    from bayesdemo.files import check_writable, expanded, refuse_overwriting, write_file
    from bayesdemo.io import notes_of

    out = expanded(out)
    if not selection.get("by"):
        raise InputError("Learning takes a panel of populations. Name the column that tells them apart with --by.")
    if out.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file, such as {out / f'{model}.json'}.")
    refuse_overwriting([out], files)
    check_writable(out.parent)
    model_named(model)  # a misspelt name is refused before a large panel is read
    with terminal.showing_progress():
        announce("Reading")
        table = read_files(files, **selection, **reading)
        notes = notes_of(table)
        if until is not None and until > (last := last_whole_year(table)) + _LONGEST_STEP:
            notes.add(f"The data end in {last}, so the values are dated {last}, not {until}.")
            until = None
        announce("Learning")
        lessons = lessons_from(model, table, table.attrs["by"], until, notes)
    write_file(out, learned.to_text(lessons))
    terminal.tell(notes.remarks, notes.warnings)
    print(f"Learned {learned.Vintage(lessons)}. Use it with --learned {out}")
