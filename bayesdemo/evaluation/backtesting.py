"""Forecasts from past origins, by a model and its rivals, scored against what happened next."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.batch.workers import Failure, run_tasks
from bayesdemo.core import timeline
from bayesdemo.core.fitting import DEFAULT_SEED, check_sampling
from bayesdemo.core.model import Data, Model, Periods
from bayesdemo.demography import periods
from bayesdemo.demography.periods import Period
from bayesdemo.errors import InputError, Notes
from bayesdemo.evaluation import loo
from bayesdemo.evaluation.baselines import baselines_for
from bayesdemo.evaluation.cells import scored_cells, shared_cells
from bayesdemo.evaluation.comparison import Method
from bayesdemo.evaluation.entrants import Models, named_models, with_variants
from bayesdemo.evaluation.methods import (
    Attempt,
    Past,
    baseline_attempt,
    bayesian_attempt,
    has_reference,
    reference_attempt,
)
from bayesdemo.evaluation.origins import named_origins, spaced_origins
from bayesdemo.evaluation.outcomes import Outcomes, usable_history
from bayesdemo.evaluation.outside import Forecasts, check_against, read_forecasts
from bayesdemo.evaluation.results import Backtest
from bayesdemo.evaluation.targets import Target

# Of one target in one period: each has a whole distribution from every method, at every origin and horizon.
_MOST_CELLS = 10_000

type _Attempts = dict[str, dict[Period, Attempt]]
#: The data at each origin, as the first model reads them.
type _Seen = dict[Past, xr.Dataset]


def backtest(
    models: Models,
    data: Data,
    *,
    horizon: int,
    origins: int | Iterable[Period] = 5,
    seed: int = DEFAULT_SEED,
    exclude: Periods = (),
    until: Period | None = None,
    draws: int | None = None,
    variants: bool = True,
    forecasts: Mapping[str, Forecasts] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Backtest:
    """Refit at each origin, forecast `horizon` steps, and score the forecasts against the data held back.

    `models` is a Model, a list of them or {name: Model}. The first is the one on trial; beside it and the others
    stand its variants, its reference method, naive rules and any `forecasts`, which are {name: table or CSV file} in
    the shape of forecast.csv with a column `origin`. `origins` is how many to use, or a list of the periods.
    """
    check_sampling(seed, draws)
    given, exclude = named_models(models), timeline.listed(exclude)
    first = next(iter(given.values()))
    table, observed, notes = first.observe(data, until=until, exclude=exclude)
    outcomes = Outcomes.of(first, table, observed).within(_MOST_CELLS, notes)
    if observed["excluded"].any():
        notes.add("Excluded periods are neither fitted nor scored.")
    timeline.future_periods(outcomes.observed, horizon, None)  # refuses what is no horizon
    entrants = with_variants(given) if variants else given
    outside = _read_outside(forecasts or {}, entrants, outcomes, notes)
    chosen = _choose_origins(outcomes, horizon, origins, outside, notes)
    pasts = [Past.at(origin, outcomes.table, exclude, outcomes.after(origin, horizon)) for origin in chosen]
    seen = _fittable(pasts, given, notes)
    pasts = list(seen)
    truth = outcomes.truth(pasts)
    for name, rows in outside.items():
        check_against(name, rows, truth)

    tasks = {
        (name, past.origin): (model, past, outcomes.targets, seed, draws, len(entrants) > 1 and past is pasts[-1])
        for name, model in entrants.items()
        for past in pasts
    }
    results = dict(run_tasks(bayesian_attempt, tasks, jobs=jobs, scheduler=scheduler))
    pasts, fitted = _successes(results, pasts, given, entrants, notes)
    seen = {past: seen[past] for past in pasts}
    simple = _reference(first, seen, outcomes.targets, notes) | _baselines(first, seen, outcomes)
    _pass_on_notes(fitted | simple, notes)

    truth = outcomes.truth(pasts)
    cells = {name: _score(by_origin, truth, outcomes.targets) for name, by_origin in (fitted | simple).items()}
    cells |= {name: scored_cells(rows, truth, outcomes.targets) for name, rows in outside.items()}
    shared = shared_cells(cells, notes)
    if shared.empty:
        raise InputError("No outcome was forecast by every method. Check that their periods, sexes and ages match.")
    last = {name: by_origin[pasts[-1].origin].loo for name, by_origin in fitted.items()}
    methods = _described(entrants, fitted, simple, outside)
    return Backtest(
        cells=shared if "region" in outcomes.history.dims else shared.drop(columns="region"),
        methods={name: method for name, method in methods.items() if (shared["method"] == name).any()},
        targets={target.label: target for target in outcomes.targets if (shared["variable"] == target.label).any()},
        origins=[past.origin for past in pasts],
        horizon=int(horizon),
        loo=loo.compare(last, notes) if len(last) > 1 else pd.DataFrame(columns=loo.COLUMNS),
        data=outcomes.table,
        observed=outcomes.observed,
        notes=notes,
        settings={"seed": seed, "exclude": exclude, "until": until, "draws": draws},
    )


def _read_outside(
    forecasts: Mapping[str, Forecasts], entrants: Mapping[str, Model], outcomes: Outcomes, notes: Notes
) -> dict[str, pd.DataFrame]:
    if not isinstance(forecasts, Mapping):
        raise InputError('Give other forecasts by name, as forecasts={"UN": "un.csv"}.')
    for name in [*forecasts, *entrants]:
        if name in ("reference", *baselines_for(12)) or (name in forecasts and name in entrants):
            raise InputError(f"The name {name!r} is taken by another method of the backtest. Choose another.")
    return {str(name): read_forecasts(name, source, outcomes.targets, notes) for name, source in forecasts.items()}


def _choose_origins(
    outcomes: Outcomes,
    horizon: int,
    origins: int | Iterable[Period],
    outside: Mapping[str, pd.DataFrame],
    notes: Notes,
) -> list[Period]:
    if isinstance(origins, Iterable):
        return named_origins(outcomes.times, timeline.listed(origins))
    if isinstance(origins, bool) or not isinstance(origins, int | np.integer) or origins < 1:
        raise InputError(f"The number of origins must be a whole number, 1 or more, not {origins!r}.")
    if origins > outcomes.times.size and origins in outcomes.times.tolist():
        raise InputError(f"--origins is how many origins to use, such as 5. In Python, origins=[{origins}] names one.")
    if outside:
        theirs = set.intersection(*(set(rows["origin"]) for rows in outside.values()))
        chosen = [time for time in outcomes.times[:-1].tolist() if str(time) in theirs][-origins:]
        if not chosen:
            raise InputError(
                f"The forecasts of {', '.join(outside)} have no origin in common that is a period of the data, from "
                f"{outcomes.times[0]} to before {outcomes.times[-1]}. An origin is the last period that a forecast saw."
            )
        notes.add(f"The origins are those of the forecasts of {', '.join(outside)}.")
        return chosen
    chosen = spaced_origins(outcomes.times, outcomes.known, horizon, origins)
    if len(chosen) < origins:
        notes.add(f"The data have room for only {len(chosen)} of the {origins} origins asked for.")
    return chosen


def _fittable(pasts: Sequence[Past], models: Mapping[str, Model], notes: Notes) -> _Seen:
    """The origins whose data every model accepts, found before anything is compiled."""
    kept, refusal = {}, ""
    for past in pasts:
        try:
            first, *_ = [past.seen_by(model) for model in models.values()]
        except InputError as error:
            refusal = f"The data up to {past.origin} cannot be fitted. {error}"
            notes.add(f"The origin {past.origin} was left out. {error}")
        else:
            kept[past] = first
    if not kept:
        raise InputError(f"{refusal} A shorter horizon leaves more data to fit.")
    return kept


def _successes(
    results: Mapping[tuple[str, Period], Attempt | Failure],
    pasts: Sequence[Past],
    given: Mapping[str, Model],
    entrants: Mapping[str, Model],
    notes: Notes,
) -> tuple[list[Past], _Attempts]:
    """Where a model that the user asked for failed, the origin is dropped; where a variant did, the variant."""
    failures = {
        (name, past.origin): result
        for name in entrants
        for past in pasts
        if isinstance(result := results[name, past.origin], Failure)
    }
    kept = [past for past in pasts if not any((name, past.origin) in failures for name in given)]
    for (name, origin), failure in failures.items():
        message = f"{name} failed at the origin {origin}"
        if not kept:
            raise (InputError if failure.bad_input else RuntimeError)(f"{message}. {failure.message}")
        if name in given:
            notes.warn(f"{message}, which is left out for every method. {failure.message}")
    fitted: _Attempts = {}
    for name in entrants:
        fitted[name] = {past.origin: done for past in kept if isinstance(done := results[name, past.origin], Attempt)}
        if failed := [past.origin for past in kept if past.origin not in fitted[name]]:
            notes.add(f"{name} is left out: it failed at the origin {failed[0]}. {failures[name, failed[0]].message}")
            del fitted[name]
    return kept, fitted


def _reference(model: Model, seen: _Seen, targets: Sequence[Target], notes: Notes) -> _Attempts:
    if not has_reference(model):
        return {}
    attempts = {}
    for past, observed in seen.items():
        try:
            attempts[past.origin] = reference_attempt(model, observed, past, targets)
        except InputError as error:
            notes.add(f"The reference method is left out: it cannot forecast from {past.origin}. {error}")
            return {}
    return {"reference": attempts}


def _baselines(model: Model, seen: _Seen, outcomes: Outcomes) -> _Attempts:
    per_year, step = periods.periods_per_year(outcomes.times[0]), timeline.step_of(outcomes.observed)
    baselines = baselines_for(per_year // step if per_year % step == 0 else 1)
    attempts: _Attempts = {name: {} for name in baselines}
    for past, observed in seen.items():
        # Not a slice of the whole history, which the model may have derived with the help of later data.
        times = outcomes.times[: outcomes.times.tolist().index(past.origin) + 1]
        history = usable_history(model, observed, times)
        targets = [target for target in outcomes.targets if target.is_in(history)]
        for name, baseline in baselines.items():
            attempts[name][past.origin] = baseline_attempt(baseline, history, past.future, targets)
    return attempts


def _pass_on_notes(attempts: _Attempts, notes: Notes) -> None:
    """What each method said of its fits, once, at the first origin where it arose."""
    said = set(notes.warnings)
    for name, by_origin in attempts.items():
        for origin, attempt in by_origin.items():
            for text in attempt.notes.remarks:
                notes.add(text)
            for text in attempt.notes.warnings:
                if text not in said:
                    notes.add(f"{name}, at the origin {origin}: {text}")
                    said.add(text)
        if unconverged := [str(origin) for origin, attempt in by_origin.items() if not attempt.converged]:
            tell = notes.warn if name == next(iter(attempts)) else notes.add
            tell(
                f"The sampler did not converge for {name} at {len(unconverged)} of {len(by_origin)} origins "
                f"({', '.join(unconverged)}). Those forecasts are scored as they came; try more draws (--draws)."
            )


def _score(attempts: Mapping[Period, Attempt], truth: pd.DataFrame, targets: Sequence[Target]) -> pd.DataFrame:
    parts = [scored_cells(attempt.rows.assign(origin=str(at)), truth, targets) for at, attempt in attempts.items()]
    return pd.concat(parts, ignore_index=True)


def _described(
    entrants: Mapping[str, Model], fitted: _Attempts, simple: _Attempts, outside: Iterable[str]
) -> dict[str, Method]:
    methods = {name: Method("model", f"The Bayesian {entrants[name].name} model", entrants[name]) for name in fitted}
    for name, by_origin in simple.items():
        description = list(by_origin.values())[-1].description
        methods[name] = Method("reference" if name == "reference" else "naive", description)
    return methods | {name: Method("outside", "Forecasts supplied as a table") for name in outside}
