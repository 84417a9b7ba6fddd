"""One series from a tidy table to the contents of its files. Nothing here touches a disk, so any worker can run it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesdemo.analysis.specification import Specification
from bayesdemo.core import phrases, storage
from bayesdemo.core.diagnostics import CHAINS
from bayesdemo.core.fit import Fit, check_forecast_size, load
from bayesdemo.core.fitting import fit_observed
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.progress import announce
from bayesdemo.core.summary import LEVELS, TOTAL
from bayesdemo.core.timeline import listed
from bayesdemo.errors import Notes
from bayesdemo.evaluation.checks import predictive_checks, prior_checks
from bayesdemo.evaluation.verdict import complaints
from bayesdemo.files import csv_text

# For a report on a fit that was saved without a forecast, when no horizon is given.
_FALLBACK_HORIZON = 10


@dataclass(frozen=True)
class Account:
    """What a person is told of a result, and the names of its files."""

    headline: list[str]
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    converged: bool = True


type Files = dict[str, bytes]


def perform(
    specification: Specification, table: pd.DataFrame, jobs: int | None = 1, scheduler: str | None = None
) -> tuple[Account, Files]:
    if specification.task == "backtest":
        return _backtest(specification, table, jobs, scheduler)
    if specification.method == "reference":
        return _reference(specification, table)
    forecast = _forecast(specification, table)
    request = forecast.fit.settings["forecast"]
    account, files = _present(forecast, request, specification.report)
    return replace(account, files=[*account.files, "fit.nc"]), files | {"fit.nc": storage.to_bytes(forecast.fit)}


def report_again(
    path: Path, horizon: int | None, to: str | None, levels: list[float] | None, track_record: bool = True
) -> tuple[Account, Files]:
    """The forecast and report of a saved fit: by default, those that were first asked of it."""
    announce("Loading the fit")
    fit = load(path)
    request: dict[str, Any] = {
        "horizon": None,
        "to": None,
        "scenario": {},
        "levels": LEVELS,
        "title": None,
        "command": None,
    }
    request |= fit.settings.get("forecast", {})
    if horizon is not None or to is not None:
        request |= {"horizon": horizon, "to": to, "command": None}
    elif fit.model.needs_horizon and "forecast" not in fit.settings:
        request |= {"horizon": _FALLBACK_HORIZON}
    if levels:
        request |= {"levels": levels, "command": None}
    forecast = fit.forecast(request["horizon"], to=request["to"], scenario=request["scenario"])
    if request.get("joined"):
        forecast.notes.warn("The population that this fit was joined to is not saved with it. Run its specification.")
    return _present(forecast, request, report=True)


def _fit(specification: Specification, table: pd.DataFrame) -> Fit:
    model, exclude = specification.model_for(table), listed(specification.exclude)
    table, observed, notes = model.observe(table, until=specification.until, exclude=exclude)
    future = model.future(observed, specification.horizon, specification.to)
    draws = CHAINS * (specification.draws or model.draws)
    check_forecast_size(observed, len(future), min(draws, model.forecast_draws or draws))
    request = {name: getattr(specification, name) for name in ("horizon", "to", "scenario", "levels", "title")}
    request |= {"command": specification.command(), "joined": specification.population is not None}
    settings = {"until": specification.until, "exclude": exclude, "draws": specification.draws, "forecast": request}
    return fit_observed(model, table, observed, notes, specification.seed, settings)


def _forecast(specification: Specification, table: pd.DataFrame) -> Forecast:
    joined = specification.population
    fit = _fit(specification, table)
    forecast: Any = fit.forecast(specification.horizon, to=specification.to, scenario=specification.scenario)
    if joined is None:
        return forecast
    population = _forecast(joined, specification.population_table)
    forecast = forecast.with_population(population)
    for text in _warnings_of(population):
        forecast.notes.warn(f"The population forecast: {text}")
    return forecast


def _warnings_of(forecast: Forecast) -> list[str]:
    """The doubts that the report's verdict rests on, so that the terminal and an index page tell the same."""
    fit = forecast.fit
    convergence = [] if fit.diagnose().converged else [str(fit.diagnose())]
    return [*convergence, *complaints([*predictive_checks(fit), *prior_checks(fit)]), *forecast.notes.warnings]


def _present(forecast: Forecast, request: dict[str, Any], report: bool) -> tuple[Account, Files]:
    files = {"forecast.csv": csv_text(forecast.summary(request["levels"])).encode()}
    if report:
        announce("Writing the report")
        from bayesdemo.report.pages import forecast_files

        files |= forecast_files(forecast, title=request["title"], command=request["command"], levels=request["levels"])
    diagnosis = forecast.fit.diagnose()
    headline = forecast.headline() + ([str(diagnosis)] if diagnosis.converged else [])
    return Account(headline, forecast.notes.remarks, _warnings_of(forecast), list(files), diagnosis.converged), files


def _reference(specification: Specification, table: pd.DataFrame) -> tuple[Account, Files]:
    model = specification.model_for(table)
    _, observed, notes = model.observe(table, until=specification.until, exclude=specification.exclude)
    reference = model.project_reference(
        observed, model.future(observed, specification.horizon, specification.to), notes
    )
    summary = reference.summary(specification.levels)
    files = {"forecast.csv": csv_text(summary).encode()}
    if specification.report:
        from bayesdemo.report.pages import reference_files

        files |= reference_files(
            model, observed, reference, notes, title=specification.title, command=specification.command()
        )
    headline = [f"Reference method: {reference.method.rstrip('.')}.", *_last_values(summary, reference.median)]
    return _account(headline, notes, files), files


def _last_values(summary: pd.DataFrame, median: xr.Dataset) -> list[str]:
    """The first variable at the end of the forecast: its total, or else its first age."""
    variable = median[summary["variable"].iloc[0]]
    rows = summary[summary["variable"] == variable.name]
    for key, preferred in (
        ("time", rows["time"].iloc[-1]),
        ("age", TOTAL),
        ("age", rows["age"].iloc[0]),
        ("sex", TOTAL),
    ):
        rows = rows[rows[key] == preferred] if (rows[key] == preferred).any() else rows
    return [
        f"{phrases.cell_name(phrases.title_of(variable), row.sex, row.age)}{row.time and f' in {row.time}'}: "
        f"{phrases.number(row.median, 4, unit=phrases.unit_of(variable))}."
        for row in rows.itertuples()
    ]


def _backtest(
    specification: Specification, table: pd.DataFrame, jobs: int | None, scheduler: str | None
) -> tuple[Account, Files]:
    from bayesdemo.evaluation.backtesting import backtest

    given = {name: getattr(specification, name) for name in ("horizon", "origins", "seed", "exclude", "until", "draws")}
    settings = {name: value for name, value in given.items() if value is not None}
    others = dict(specification.compare) or None
    result = backtest(
        specification.model_for(table), table, forecasts=others, jobs=jobs, scheduler=scheduler, **settings
    )
    files = result.files()
    if specification.report:
        announce("Writing the report")
        from bayesdemo.report.pages import backtest_files

        files |= backtest_files(result, title=specification.title, command=specification.command())
    return _account(result.headline(), result.notes, files), files


def _account(headline: list[str], notes: Notes, files: Files) -> Account:
    return Account(headline, notes.remarks, notes.warnings, list(files))
