"""The arguments and flags that commands share, and how their text is read."""

import inspect
import tomllib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayesdemo.core.registry import MODELS
from bayesdemo.errors import InputError


def _flag(name: str, metavar: str, text: str, panel: str | None = None) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_READING, _MODEL, _RUNNING = "Reading the data", "The model", "Running"

ModelName = Annotated[str, Argument(metavar="MODEL", help=f"One of {', '.join(MODELS)}.")]
Files = Annotated[list[str], Argument(metavar="FILE...", help="Data files, or example:NAME for a bundled example.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the results.")]
Horizon = Annotated[int | None, _flag("--horizon", "N", "How many of the data's own time steps to forecast.")]
To = Annotated[str | None, _flag("--to", "PERIOD", "The last period to forecast: 2050, 2031-Q2 or 2031-04.")]
Levels = Annotated[
    list[str] | None, _flag("--level", "PERCENT", "An interval's level; repeatable. Default: 80 and 95.")
]
ExtendTo = Annotated[int | None, _flag("--extend-to", "AGE", "Extend the oldest ages by Kannisto's law.")]
NoReport = Annotated[bool, Option("--no-report", help="Leave out report.html and the figures.")]
NoTrackRecord = Annotated[
    bool, Option("--no-track-record", help="Leave out the report's test on the last years, which costs one more fit.")
]

By = Annotated[str | None, _flag("--by", "COLUMN", "Treat each value of this column separately.", _READING)]
Regions = Annotated[
    str | None, _flag("--regions", "COLUMN", "Fit this column's values together, as parts of one whole.", _READING)
]
Where = Annotated[list[str] | None, _flag("--where", "COLUMN=VALUE", "Keep only these rows; repeatable.", _READING)]
Columns = Annotated[list[str] | None, _flag("--column", "ROLE=NAME", "Say what a column holds: deaths=Died.", _READING)]
Until = Annotated[str | None, _flag("--until", "PERIOD", "Use no data after this period.", _READING)]
Exclude = Annotated[
    list[str] | None,
    _flag("--exclude", "PERIODS", "Periods to treat as missing: 2020,2021 or 2020-03:2021-06.", _READING),
]
Encoding = Annotated[str | None, _flag("--encoding", "NAME", "The text encoding, such as cp1251.", _READING)]
Decimal = Annotated[str | None, _flag("--decimal", "MARK", "The decimal mark, '.' or ','.", _READING)]
DateOrder = Annotated[str | None, _flag("--date-order", "ORDER", "How to read 01/02/2024: dmy or mdy.", _READING)]
Sheets = Annotated[
    list[str] | None, _flag("--sheet", "NAME", "A workbook's sheet, by name or number; repeatable.", _READING)
]
Labels = Annotated[
    list[str] | None,
    _flag("--label", "TEXT=MEANING", "Say what a cell or heading means: 'On 1st year=0'; repeatable.", _READING),
]
Layout = Annotated[
    list[str] | None, _flag("--layout", "PART=VALUE", "Correct the layout that `inspect` shows; repeatable.", _READING)
]
ReadAnyway = Annotated[
    bool,
    Option("--read-anyway", help="Go on, with a warning, where the reading is in doubt.", rich_help_panel=_READING),
]

Options = Annotated[list[str] | None, _flag("--option", "NAME=VALUE", "An option from the model's card.", _MODEL)]
Priors = Annotated[list[str] | None, _flag("--prior", "NAME=PRIOR", "Replace a prior: 'NAME=Normal(0, 1)'.", _MODEL)]
Learned = Annotated[
    str | None, _flag("--learned", "FILE|YEAR", "Values from `bayesdemo learn`, or those shipped for a year.", _MODEL)
]
Scenario = Annotated[list[str] | None, _flag("--scenario", "NAME=VALUE", "Fix or shift a part of the future.", _MODEL)]

Seed = Annotated[int | None, _flag("--seed", "N", "The same seed gives the same result. Default: 1.", _RUNNING)]
Draws = Annotated[int | None, _flag("--draws", "N", "Posterior draws in each of four chains.", _RUNNING)]
Jobs = Annotated[int | None, _flag("--jobs", "N", "Processes for a batch or backtest. Default: every core.", _RUNNING)]
Scheduler = Annotated[str | None, _flag("--scheduler", "ADDRESS", "Run on this Dask cluster instead.", _RUNNING)]


def given(**settings: Any) -> dict[str, Any]:
    """Only what was typed, so that the defaults stand in one place."""
    return {name: value for name, value in settings.items() if value is not None}


def _split(flag: str, item: str) -> tuple[str, str]:
    # A label is the file's own text, which may hold an equals sign. Elsewhere it is the value that may.
    name, equals, value = item.rpartition("=") if flag == "--label" else item.partition("=")
    if not (name.strip() and equals):
        raise InputError(f"{flag} takes a name, an equals sign and a value, but got {item!r}. Write it as NAME=VALUE.")
    return name.strip(), value.strip()


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in (_split(flag, item) for item in items or []):
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} sets {name} twice, to {found[name]!r} and to {value!r}. Keep one.")
    return found


def typed_pairs(flag: str, items: list[str] | None) -> dict[str, Any]:
    """Values are read as TOML (12, 0.5, true, [1, 2]), and otherwise as text, or as a list if there are commas."""

    def typed(text: str) -> Any:
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            return [typed(part.strip()) for part in text.split(",")] if "," in text else text
        return text if hasattr(value, "isoformat") else value

    return {name: typed(value) for name, value in pairs(flag, items).items()}


def selection(by: By = None, where: Where = None, column: Columns = None) -> dict[str, Any]:
    """A column named in several --where flags keeps the rows of each value."""
    wanted: dict[str, list[str]] = {}
    for name, value in (_split("--where", item) for item in where or []):
        wanted.setdefault(name, []).append(value)
    return {"where": wanted, "columns": pairs("--column", column), "by": by}


def reading(
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    sheet: Sheets = None,
    label: Labels = None,
    layout: Layout = None,
    read_anyway: ReadAnyway = False,
) -> dict[str, Any]:
    return given(
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet[0] if sheet and len(sheet) == 1 else sheet,
        labels=pairs("--label", label) or None,
        layout=pairs("--layout", layout) or None,
        read_anyway=read_anyway or None,
    )


def fitting(
    regions: Regions = None,
    until: Until = None,
    exclude: Exclude = None,
    option: Options = None,
    prior: Priors = None,
    learned: Learned = None,
    seed: Seed = None,
    draws: Draws = None,
) -> dict[str, Any]:
    return given(
        regions=regions,
        until=until,
        exclude=exclude,
        options=typed_pairs("--option", option),
        priors=pairs("--prior", prior),
        learned=int(learned) if learned and learned.isdecimal() else learned,
        seed=seed,
        draws=draws,
    )


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command whole groups of flags: a parameter named after one of the three functions above stands for
    that function's flags, and receives what it returns.
    """
    own = inspect.signature(command).parameters
    groups: list[Callable[..., Any]] = [selection, reading, fitting]
    members = {group: inspect.signature(group).parameters for group in groups if group.__name__ in own}

    @wraps(command)
    def call(**typed: Any) -> None:
        read = {group.__name__: group(**{name: typed.pop(name) for name in names}) for group, names in members.items()}
        command(**typed, **read)

    by_name = {group.__name__: list(flags.values()) for group, flags in members.items()}
    flat = [flag.replace(kind=flag.KEYWORD_ONLY) for name in own for flag in by_name.get(name, [own[name]])]
    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return call


def levels(items: list[str] | None) -> list[float] | None:
    try:
        return [float(part.strip(" %")) for item in items for part in item.split(",")] if items else None
    except ValueError:
        raise InputError(f"--level takes percentages such as 80 or 50,90, but got {' '.join(items or [])}.") from None
