"""One series from a tidy table to the contents of its files. Nothing here touches a disk, so any worker can run it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from bayesdemo.analysis.specification import Specification
from bayesdemo.batch.workers import Failure, in_background
from bayesdemo.core import phrases, storage
from bayesdemo.core.diagnostics import CHAINS
from bayesdemo.core.fit import check_forecast_size, load
from bayesdemo.core.fitting import fit_observed
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.model import Model
from bayesdemo.core.progress import announce
from bayesdemo.core.summary import LEVELS, REGION, TOTAL
from bayesdemo.core.timeline import listed
from bayesdemo.errors import Notes
from bayesdemo.evaluation.track_record import TrackRecord, failed_record, new_track_record, track_record_of
from bayesdemo.evaluation.verdict import doubts_about
from bayesdemo.files import csv_text

# For a report on a fit that was saved without a forecast, when no horizon is given.
FALLBACK_HORIZON = 10
# Of checked data. Past this, as with many hundreds of regions, two fits at once would need too much memory.
_MOST_BYTES_SIDE_BY_SIDE = 20_000_000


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
    request = _request(specification, table)
    with _track_record(request, specification.report and specification.track_record, jobs) as record:
        forecast = _forecast(specification, request)
        account, files = _present(forecast, request.settings["forecast"], specification.report, record)
        # With the fit, so that a later report need not fit again.
        kept = {"track_record": record().plain()} if record().tallies else {}
    saved = storage.to_bytes(replace(forecast.fit, settings={**request.settings, **kept}))
    return replace(account, files=[*account.files, "fit.nc"]), files | {"fit.nc": saved}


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
        request |= {"horizon": FALLBACK_HORIZON}
    if levels:
        request |= {"levels": levels, "command": None}
    forecast = fit.forecast(request["horizon"], to=request["to"], scenario=request["scenario"])
    if request.get("joined"):
        forecast.notes.warn("The population that this fit was joined to is not saved with it. Run its specification.")
    return _present(forecast, request, True, partial(track_record_of, forecast.fit) if track_record else TrackRecord)


class _Request(NamedTuple):
    """The arguments of `fit_observed`."""

    model: Model
    table: pd.DataFrame
    observed: xr.Dataset
    notes: Notes
    seed: int
    settings: dict[str, Any]


def _request(specification: Specification, table: pd.DataFrame) -> _Request:
    """Everything that can be refused before any fitting."""
    model, exclude = specification.model_for(table), listed(specification.exclude)
    table, observed, notes = model.observe(table, until=specification.until, exclude=exclude)
    future = model.future(observed, specification.horizon, specification.to)
    draws = CHAINS * (specification.draws or model.draws)
    check_forecast_size(observed, len(future), min(draws, model._most_draws(observed) or draws))
    asked = {name: getattr(specification, name) for name in ("horizon", "to", "scenario", "levels", "title")}
    asked |= {"command": specification.command(), "joined": specification.population is not None}
    settings = {"until": specification.until, "exclude": exclude, "draws": specification.draws, "forecast": asked}
    return _Request(model, table, observed, notes, specification.seed, settings)


@contextmanager
def _track_record(request: _Request, wanted: bool, jobs: int | None) -> Iterator[Callable[[], TrackRecord]]:
    """Starts the second fit on another core, and gives a call that waits for it."""
    if not (wanted and request.model.needs_horizon):
        yield TrackRecord
        return
    if request.observed.nbytes > _MOST_BYTES_SIDE_BY_SIDE:
        jobs = 1
    arguments = (request.model, request.table, request.observed, request.seed, request.settings)
    with in_background(new_track_record, *arguments, jobs=jobs) as result:

        @cache
        def record() -> TrackRecord:
            announce("Fitting without the last years, for the track record")
            return failed_record(outcome.message) if isinstance(outcome := result(), Failure) else outcome

        yield record


def _forecast(specification: Specification, request: _Request) -> Forecast:
    joined, fit = specification.population, fit_observed(*request)
    forecast: Any = fit.forecast(specification.horizon, to=specification.to, scenario=specification.scenario)
    if joined is None:
        return forecast
    population = _forecast(joined, _request(joined, specification.population_table))
    forecast = forecast.with_population(population)
    for text in _warnings_of(population):
        forecast.notes.warn(f"The population forecast: {text}")
    return forecast


def _warnings_of(forecast: Forecast, record: TrackRecord | None = None) -> list[str]:
    diagnosis = forecast.fit.diagnose()
    return [*([] if diagnosis.converged else [str(diagnosis)]), *doubts_about(forecast, record)]


def _present(
    forecast: Forecast, asked: dict[str, Any], report: bool, record: Callable[[], TrackRecord]
) -> tuple[Account, Files]:
    summary = forecast.summary(asked["levels"])
    files = {"forecast.csv": csv_text(summary).encode()}
    if report:
        announce("Writing the report")
        from bayesdemo.report.pages import forecast_files

        labels = {name: asked[name] for name in ("title", "command", "levels")}
        files |= forecast_files(forecast, summary=summary, record=record, **labels)
    diagnosis = forecast.fit.diagnose()
    headline = forecast.headline() + ([str(diagnosis)] if diagnosis.converged else [])
    remarks, warnings = [*forecast.notes.remarks, *record().remarks], _warnings_of(forecast, record())
    return Account(headline, remarks, warnings, list(files), diagnosis.converged), files


def _reference(specification: Specification, table: pd.DataFrame) -> tuple[Account, Files]:
    model = specification.model_for(table)
    table, observed, notes = model.observe(table, until=specification.until, exclude=specification.exclude)
    model = model._dated(table)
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
    return Account(headline, notes.remarks, notes.warnings, list(files)), files


def _last_values(summary: pd.DataFrame, median: xr.Dataset) -> list[str]:
    """The first variable at the end of the forecast: its total, or else its first age."""
    variable = median[summary["variable"].iloc[0]]
    rows = summary[summary["variable"] == variable.name]
    rows = rows[rows[REGION] == TOTAL] if REGION in rows else rows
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
    from bayesdemo.evaluation.findings import doubts_about_backtest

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
    return Account(result.headline(), result.notes.remarks, doubts_about_backtest(result), list(files)), files
