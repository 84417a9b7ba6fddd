"""The commands. Each imports what it needs when it runs, so that --help is instant."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

from bayesdemo.cli import actuarial, flags, inspecting, learning, terminal
from bayesdemo.errors import InputError

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_OUT = Path("out")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bayesdemo {version('bayesdemo')}")
        raise Exit


@app.callback()
def _bayesdemo(
    version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Bayesian forecasts of mortality, fertility, population and the labour force. Start with `bayesdemo demo`."""


def _finish(result: Any, out: Path) -> None:
    terminal.show(result, out)
    if result.failures:
        raise Exit(terminal.GROUP_FAILED)


def _analyse(out: Path, jobs: int | None, scheduler: str | None, **settings: Any) -> None:
    with terminal.showing_progress():
        from bayesdemo.analysis.running import run
        from bayesdemo.analysis.specification import Specification

        result = run(Specification(**flags.given(**settings)), out, jobs=jobs, scheduler=scheduler)
    _finish(result, out)


@app.command()
@terminal.reporting_errors()
def demo(
    out: flags.Out = _OUT,
    no_track_record: flags.NoTrackRecord = False,
    jobs: flags.Jobs = None,
    draws: flags.Draws = None,
) -> None:
    """Run every model on the bundled examples; index.html links the reports."""
    with terminal.showing_progress():
        from bayesdemo.analysis.demo import run_demo

        result = run_demo(out, jobs=jobs, draws=draws, track_record=not no_track_record)
    _finish(result, out)


@app.command()
@terminal.reporting_errors()
@flags.grouped
def forecast(
    model: flags.ModelName,
    files: flags.Files,
    horizon: flags.Horizon = None,
    to: flags.To = None,
    out: flags.Out = _OUT,
    method: Annotated[
        str, Option("--method", metavar="NAME", help="bayes, or reference for the paper's method.")
    ] = "bayes",
    level: flags.Levels = None,
    no_report: flags.NoReport = False,
    no_track_record: flags.NoTrackRecord = False,
    *,
    selection: dict[str, Any],
    reading: dict[str, Any],
    scenario: flags.Scenario = None,
    fitting: dict[str, Any],
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Fit a model and write forecast.csv, fit.nc and report.html.

    With no horizon, `mortality` fits a curve to one period and gives its life table.
    """
    _analyse(
        out,
        jobs,
        scheduler,
        model=model,
        files=files,
        horizon=horizon,
        to=to,
        method=method,
        levels=flags.levels(level),
        report=not no_report,
        track_record=not no_track_record,
        **selection,
        reading=reading,
        scenario=flags.typed_pairs("--scenario", scenario),
        **fitting,
    )


@app.command()
@terminal.reporting_errors()
@flags.grouped
def backtest(
    model: flags.ModelName,
    files: flags.Files,
    horizon: Annotated[int, Option("--horizon", metavar="N", help="How many steps to forecast from each origin.")],
    origins: Annotated[int | None, Option("--origins", metavar="N", help="How many origins. Default: 5.")] = None,
    compare: Annotated[
        list[str] | None, Option("--compare", metavar="NAME=CSV", help="Score someone else's forecasts too.")
    ] = None,
    out: flags.Out = _OUT,
    no_report: flags.NoReport = False,
    *,
    selection: dict[str, Any],
    reading: dict[str, Any],
    fitting: dict[str, Any],
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Forecast from past origins, beside simpler methods, and write scores.csv and report.html."""
    _analyse(
        out,
        jobs,
        scheduler,
        task="backtest",
        model=model,
        files=files,
        horizon=horizon,
        origins=origins,
        compare=flags.pairs("--compare", compare),
        report=not no_report,
        **selection,
        reading=reading,
        **fitting,
    )


@app.command()
@terminal.reporting_errors()
@flags.grouped
def lifetable(
    files: flags.Files,
    interest: Annotated[
        float | None, Option("--interest", metavar="RATE", help="Add annuity and insurance values: 0.03 is 3%.")
    ] = None,
    cohort: Annotated[int | None, Option("--cohort", metavar="YEAR", help="Follow those born in this year.")] = None,
    extend_to: flags.ExtendTo = None,
    radix: Annotated[float | None, Option("--radix", metavar="N", help="Survivors at the first age.")] = None,
    a0: Annotated[
        float | None, Option("--a0", metavar="YEARS", help="The time lived by infants who die, in place of the rule.")
    ] = None,
    suppressed_below: Annotated[
        float | None, Option("--suppressed-below", metavar="N", help="Deaths were withheld under this count.")
    ] = None,
    without_cause: Annotated[
        list[str] | None, Option("--without-cause", metavar="CAUSE", help="Delete a cause of death; repeatable.")
    ] = None,
    *,
    selection: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Print a life table for each year and sex, from deaths and exposure, or from mx, qx, px, lx, dx or ex."""
    from bayesdemo.analysis.sources import read_files
    from bayesdemo.files import csv_text
    from bayesdemo.io import notes_of
    from bayesdemo.mortality.tables import life_tables_frame

    table = read_files(files, **selection, **reading)
    notes = notes_of(table)
    options = flags.given(
        interest=interest,
        cohort=cohort,
        extend_to=extend_to,
        radix=radix,
        a0=a0,
        suppressed_below=suppressed_below,
        without_cause=without_cause,
    )
    tables = life_tables_frame(table, by=table.attrs["by"] if selection["by"] else None, notes=notes, **options)
    terminal.tell(notes.remarks, notes.warnings)
    terminal.print_csv(csv_text(tables))


app.command()(actuarial.qx)
app.command()(actuarial.value)
app.command()(inspecting.inspect)
app.command()(learning.learn)


@app.command()
@terminal.reporting_errors()
def report(
    fit: Annotated[Path, Argument(metavar="FIT.nc", help="A saved fit.")],
    horizon: flags.Horizon = None,
    to: flags.To = None,
    level: flags.Levels = None,
    out: flags.Out = _OUT,
    no_track_record: flags.NoTrackRecord = False,
) -> None:
    """Write forecast.csv and report.html from a saved fit, without fitting again."""
    with terminal.showing_progress():
        from bayesdemo.analysis.folder import FORECAST, REPORT, claimed
        from bayesdemo.analysis.running import save
        from bayesdemo.analysis.tasks import report_again
        from bayesdemo.files import expanded

        with claimed(out, f"bayesdemo report {fit}", [fit]) as folder:
            folder.protect_inputs(FORECAST + REPORT)
            made = report_again(expanded(fit), horizon, to, flags.levels(level), track_record=not no_track_record)
            result = save(*made, folder)
    _finish(result, out)


@app.command()
@terminal.reporting_errors()
def run(
    specifications: Annotated[list[Path], Argument(metavar="SPEC.toml...", help="One specification or several.")],
    out: flags.Out = _OUT,
    no_report: flags.NoReport = False,
    no_track_record: flags.NoTrackRecord = False,
    draws: flags.Draws = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Run a whole analysis from its specification. Several get a folder each, named after their files."""
    from bayesdemo.analysis import running
    from bayesdemo.analysis.folder import claimed
    from bayesdemo.analysis.specification import read_specification

    paths = [out / path.stem for path in specifications] if len(specifications) > 1 else [out]
    if len(set(paths)) < len(paths):
        raise InputError("Two specifications have the same file name, and would share a folder. Run them one by one.")
    overrides: dict[str, Any] = {"draws": draws, "no_report": no_report, "no_track_record": no_track_record}
    analyses = [read_specification(path).overridden(**overrides) for path in specifications]
    inputs = [name for analysis in analyses for name in analysis.inputs()]
    failed = False
    with ExitStack() as held:
        # All at the start, so that no other run gets into one folder while another is being filled.
        claims = [claimed(path, each.command(), inputs) for path, each in zip(paths, analyses, strict=True)]
        for analysis, folder in zip(analyses, list(map(held.enter_context, claims)), strict=True):
            with terminal.showing_progress():
                result = running.run_into(analysis, folder, jobs=jobs, scheduler=scheduler)
            terminal.show(result, folder.path)
            failed |= bool(result.failures)
    if failed:
        raise Exit(terminal.GROUP_FAILED)
