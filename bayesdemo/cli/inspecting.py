"""The `inspect` command."""

from typing import Any

from bayesdemo.cli import flags, terminal
from bayesdemo.errors import InputError


@terminal.reporting_errors()
@flags.grouped
def inspect(
    files: flags.Files, regions: flags.Regions = None, *, selection: dict[str, Any], reading: dict[str, Any]
) -> None:
    """Print the tidy table that files are read as, and the layout that was found, which --layout can correct."""
    from bayesdemo.analysis.sources import read_files
    from bayesdemo.files import csv_text
    from bayesdemo.io import notes_of

    try:
        table = read_files(files, **selection, **flags.given(regions=regions), **reading)
    except InputError as error:
        _show("\n".join(getattr(error, "__notes__", [])))
        raise
    _show(table.attrs.get("layout", ""))
    notes = notes_of(table)
    terminal.tell(notes.remarks, notes.warnings)
    terminal.print_csv(csv_text(table))


def _show(layout: str) -> None:
    terminal.say("Layout", layout.splitlines(), "bold")
