"""The `inspect` command."""

from typing import Any

from bayesdemo.cli import flags, terminal


@terminal.reporting_errors()
@flags.grouped
def inspect(
    files: flags.Files, regions: flags.Regions = None, *, selection: dict[str, Any], reading: dict[str, Any]
) -> None:
    """Print the tidy table that files are read as, and say how they were read."""
    from bayesdemo.analysis.sources import read_files
    from bayesdemo.files import csv_text

    table = read_files(files, **selection, **flags.given(regions=regions), **reading)
    terminal.tell(table.attrs.get("notes", []), [])
    terminal.print_csv(csv_text(table))
