"""Reports as files. A batch worker has no disk, so all but `write_report` give {relative path: content}."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayesdemo.core.forecast import Forecast
from bayesdemo.core.model import Model
from bayesdemo.core.reference import Reference
from bayesdemo.core.summary import LEVELS, checked_levels
from bayesdemo.errors import InputError, Notes
from bayesdemo.evaluation.results import Backtest
from bayesdemo.evaluation.track_record import TrackRecord, track_record_of
from bayesdemo.files import write_file
from bayesdemo.report.backtest_page import backtest_page
from bayesdemo.report.blocks import Page
from bayesdemo.report.forecast_page import forecast_page, with_track_record
from bayesdemo.report.reference_page import reference_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_report(
    result: Forecast | Backtest, path: str | PathLike[str], *, title: str | None = None, track_record: bool = True
) -> None:
    """Write the report on a forecast or a backtest as one HTML file, which needs no other file and no network.

    A forecast's track record costs one more fit, unless it was saved with the fit.
    """
    write_file(path, _page(result, title, track_record).html())


def report_figures(result: Forecast | Backtest, *, track_record: bool = True) -> dict[str, "Figure"]:
    """Every figure in the report on a forecast or a backtest, by name."""
    return {picture.name: picture.figure for picture in _page(result, None, track_record).pictures}


def _page(result: Forecast | Backtest, title: str | None, track_record: bool) -> Page:
    if isinstance(result, Forecast):
        page = forecast_page(result, title, None, LEVELS)
        return with_track_record(page, result, track_record_of(result.fit)) if track_record else page
    if isinstance(result, Backtest):
        return backtest_page(result, title, None)
    raise InputError(
        f"A report is made from a forecast or a backtest, not from a {type(result).__name__}. "
        "Pass the result of fit.forecast(...) or of backtest(...)."
    )


def forecast_files(
    forecast: Forecast,
    *,
    title: str | None = None,
    command: str | None = None,
    levels: Iterable[float] = LEVELS,
    summary: pd.DataFrame | None = None,
    record: Callable[[], TrackRecord] = TrackRecord,
) -> dict[str, bytes]:
    """`record` may wait for another process, so it is called when all else is painted."""
    page = forecast_page(forecast, title, command, checked_levels(levels), summary)
    for picture in page.pictures:
        _ = picture.png
    return with_track_record(page, forecast, record()).files()


def reference_files(
    model: Model,
    observed: xr.Dataset,
    reference: Reference,
    notes: Notes,
    *,
    title: str | None = None,
    command: str | None = None,
) -> dict[str, bytes]:
    return reference_page(model, observed, reference, notes, title, command).files()


def backtest_files(result: Backtest, *, title: str | None = None, command: str | None = None) -> dict[str, bytes]:
    return backtest_page(result, title, command).files()
