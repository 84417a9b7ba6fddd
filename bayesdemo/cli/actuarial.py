"""The commands that answer an actuary's questions from a saved fit of mortality."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayesdemo.cli import flags, terminal

MortalityFit = Annotated[Path, Argument(metavar="FIT.nc", help="The fit that `bayesdemo forecast mortality` saved.")]


@terminal.reporting_errors()
def qx(
    fit: MortalityFit,
    years: Annotated[
        str | None, Option("--years", metavar="FIRST:LAST", help="The columns. Default: those of the saved forecast.")
    ] = None,
    cohort: Annotated[
        bool, Option("--cohort", help="By year of birth. Default years: everyone alive at the start.")
    ] = False,
    quantile: Annotated[
        float | None, Option("--quantile", metavar="P", help="Each cell's quantile, such as 0.005, and not its mean.")
    ] = None,
    improvement: Annotated[bool, Option("--improvement", help="The yearly rates of improvement in qx.")] = False,
    extend_to: flags.ExtendTo = None,
    scenario: flags.Scenario = None,
    out: Annotated[Path | None, Option("--out", metavar="FILE", help="Write the table here, and not print it.")] = None,
) -> None:
    """Print a projected table of qx by sex and age, with a column for each year or year of birth."""
    from bayesdemo.analysis.actuarial import mortality_forecast, years_in
    from bayesdemo.files import csv_text, refuse_overwriting, write_file

    refuse_overwriting([out] if out else [], [fit])
    wanted = None if years is None else years_in(years)
    forecast, notes = mortality_forecast(
        fit, flags.typed_pairs("--scenario", scenario), as_far_as_asked=not (wanted or cohort)
    )
    table = forecast.projected_table(
        wanted, cohort=cohort, quantile=quantile, improvement=improvement, extend_to=extend_to
    )
    terminal.tell(notes.remarks, notes.warnings)
    if out:
        write_file(out, csv_text(table.reset_index()))
        terminal.say("Wrote", [str(out)], "bold")
    else:
        terminal.print_csv(csv_text(table.reset_index()))


@terminal.reporting_errors()
def value(
    fit: MortalityFit,
    members: Annotated[Path, Argument(metavar="MEMBERS", help="A file with the columns age, sex and amount (yearly).")],
    interest: Annotated[
        str,
        Option(
            "--interest",
            metavar="RATES|FILE",
            help="0.03 is 3%. Or spot rates for 1, 2, ... years: 0.02,0.025,0.03, or a file of term and rate.",
        ),
    ],
    escalation: Annotated[float, Option("--escalation", metavar="RATE", help="The pensions' yearly rise.")] = 0,
    guaranteed: Annotated[
        float, Option("--guaranteed", metavar="YEARS", help="Pay the first years even after death.")
    ] = 0,
    per_year: Annotated[int, Option("--per-year", metavar="N", help="Payments in a year: 12 is monthly.")] = 1,
    arrears: Annotated[bool, Option("--arrears", help="Pay at the end of each period, not its start.")] = False,
    pension_age: Annotated[
        float, Option("--pension-age", metavar="AGE", help="Pay younger members from this age.")
    ] = 0,
    year: Annotated[
        int | None, Option("--year", metavar="YEAR", help="Value at its start. Default: the first after the data.")
    ] = None,
    extend_to: flags.ExtendTo = None,
    scenario: flags.Scenario = None,
    out: flags.Out = Path("out"),
    column: flags.Columns = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    sheet: Annotated[str | None, Option("--sheet", metavar="NAME", help="The members' sheet in a workbook.")] = None,
) -> None:
    """Value a scheme's pensions on each draw of mortality: the distribution of the total, and its 99.5% point."""
    reading = flags.given(columns=flags.pairs("--column", column), encoding=encoding, decimal=decimal, sheet=sheet)
    terms: dict[str, Any] = {"escalation": escalation, "guaranteed": guaranteed, "per_year": per_year}
    terms |= {"arrears": arrears, "pension_age": pension_age, "year": year, "extend_to": extend_to, "reading": reading}
    with terminal.showing_progress():
        from bayesdemo.analysis.actuarial import run_valuation

        result = run_valuation(fit, members, interest, flags.typed_pairs("--scenario", scenario), out, **terms)
    terminal.show(result, out)
