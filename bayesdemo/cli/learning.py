"""The `learn` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesdemo.cli import flags, terminal
from bayesdemo.errors import InputError


@terminal.reporting_errors()
@flags.grouped
def learn(
    model: flags.ModelName,
    files: flags.Files,
    out: Annotated[Path, Option("--out", metavar="FILE", help="Where to write the learned values.")],
    until: flags.Until = None,
    *,
    selection: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Learn a model's pooled values from a panel of populations, for use with --learned."""
    raise InputError(f"The {model} model has no values to learn.")
