"""Projected tables and valuations from a saved fit."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesdemo.analysis.folder import VALUATION, claimed
from bayesdemo.analysis.running import Result
from bayesdemo.analysis.tasks import FALLBACK_HORIZON, Account
from bayesdemo.core.fit import load
from bayesdemo.core.progress import announce
from bayesdemo.demography.annuities import Interest
from bayesdemo.errors import InputError, Notes
from bayesdemo.files import csv_text
from bayesdemo.io import read_listing
from bayesdemo.mortality.actuarial import ActuarialForecast
from bayesdemo.mortality.members import value_members


def mortality_forecast(
    path: Path, scenario: Mapping[str, Any], *, as_far_as_asked: bool = False
) -> tuple[ActuarialForecast, Notes]:
    """A saved fit's forecast, with `scenario` added to its own, and what to say of it.

    One step is enough for most questions, which carry it on as far as they need.
    """
    announce("Loading the fit")
    fit = load(path)
    if not issubclass(fit.model.forecast_type, ActuarialForecast):
        raise InputError(
            f"{path} is a fit of the {fit.model.name} model, which does not forecast mortality by age. "
            "Make one with `bayesdemo forecast mortality FILE --to YEAR`."
        )
    asked = fit.settings.get("forecast", {"horizon": FALLBACK_HORIZON})
    scenario = {**asked.get("scenario", {}), **scenario}
    horizon, to = (asked.get("horizon"), asked.get("to")) if as_far_as_asked else (1, None)
    forecast: Any = fit.forecast(horizon, to=to, scenario=scenario)
    if not (diagnosis := forecast.fit.diagnose()).converged:
        forecast.notes.warn(str(diagnosis))
    settings = ", ".join(f"{name} = {value}" for name, value in scenario.items())
    return forecast, Notes([f"Mortality follows the scenario {settings}."] if scenario else [], forecast.notes.warnings)


def years_in(text: str) -> list[int]:
    spans = [re.fullmatch(r"\s*(\d{4})\s*(?:[:-]\s*(\d{4})\s*)?", part) for part in text.split(",")]
    if not all(span and span[1] <= (span[2] or span[1]) for span in spans):
        raise InputError(f"--years takes years such as 2030, 2030,2040 or 2030:2050, but got {text!r}.")
    return [year for span in spans if span for year in range(int(span[1]), int(span[2] or span[1]) + 1)]


def run_valuation(
    fit: Path, members: Path, interest: str, scenario: Mapping[str, Any], out: Path, **terms: Any
) -> Result:
    with claimed(out, f"bayesdemo value {fit} {members}", [fit, members, interest]) as folder:
        folder.protect_inputs(VALUATION)
        rates = _interest_in(interest)
        forecast, notes = mortality_forecast(fit, scenario)
        announce("Valuing the members")
        valuation = value_members(forecast, members, interest=rates, **terms)
        tables = valuation.summary().reset_index(), valuation.draws.to_dataframe().reset_index(), valuation.members
        folder.write({name: csv_text(table).encode() for name, table in zip(VALUATION, tables, strict=True)})
    said = valuation.notes
    return Result(Account(valuation.headline(), notes.remarks + said.remarks, said.warnings, list(VALUATION)))


def _interest_in(text: str) -> Interest:
    """Rates with commas between them, or else the name of a file."""
    if re.fullmatch(r"[-+\d.,%\se]*", text):
        parts = [part.strip() for part in text.split(",")]
        # "0,03" has a decimal comma, and is not a curve.
        if not all(re.fullmatch(r"[-+]?(0|\d*\.\d+(e-\d+)?|[1-9]\d*)", part) for part in parts):
            raise InputError(f"--interest takes fractions with a decimal point, but got {text!r}. Write 3% as 0.03.")
        return [float(part) for part in parts]
    curve = read_listing(text, Notes())
    terms = curve.required("term", "maturity", "years", "year", "tenor", "duration")
    rates = curve.required("rate", "spot", "spot rate", "interest", "interest rate", "yield")
    years, spots = curve.numbers(terms), curve.numbers(rates)
    curve.refuse(curve.cells[terms].duplicated(), terms, "is given twice", "Keep one rate for each term.")
    per_cent = curve.cells[rates].astype(str).str.endswith("%").to_numpy() | ("%" in rates)
    spots = np.where(per_cent, spots / 100, spots)
    curve.refuse(np.abs(spots) >= 1, rates, "is not a fraction", "Write 3% as 0.03.")
    return dict(zip(years, spots, strict=True))
