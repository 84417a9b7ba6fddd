"""The source paper's method: as a report of its own, and as a section beside the posterior."""

from collections.abc import Iterator, Sequence

import xarray as xr

from bayesdemo.core import phrases
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.model import Model
from bayesdemo.core.reference import Reference
from bayesdemo.core.storage import installed_versions
from bayesdemo.core.summary import quantiles
from bayesdemo.errors import InputError, Notes
from bayesdemo.evaluation.methods import has_reference
from bayesdemo.evaluation.verdict import Verdict
from bayesdemo.report import provenance
from bayesdemo.report.blocks import Block, Bullets, Folded, Page, Picture, Section, SideBySide, Table
from bayesdemo.report.forecast_tables import view_tables
from bayesdemo.report.reference_figures import reference_figure
from bayesdemo.report.tables import table_of, titled_tables
from bayesdemo.report.views import View, by_sex, steady_draws, views_of

_MOST_VIEWS = 4
# Two figures side by side need a digit more than one alone.
_DIGITS = 4


def reference_page(
    model: Model, observed: xr.Dataset, reference: Reference, notes: Notes, title: str | None, command: str | None
) -> Page:
    names = [name for name in model.scored_variables(observed) if name in reference.median]
    views = _views(reference.median, reference, names or list(map(str, reference.median.data_vars)))
    times = reference.median["time"].values
    python = provenance.call(
        f"{provenance.model_call(model)}.reference", "data", to=times.tolist()[-1] if model.needs_horizon else None
    )
    picture = Picture("reference", reference_figure(views, reference, model.history(observed))) if views else None
    sections = [
        Section("forecast", "The forecast", [SideBySide(_tables(view, reference)) for view in views]),
        Section("workings", "The method's workings", titled_tables(reference.tables)),
        provenance.data_section(observed, notes),
        provenance.repeat_section(command, python, provenance.model_facts(model), installed_versions()),
    ]
    return Page(
        title or f"{views[0].title if views else model.name}: the reference method",
        " · ".join(filter(None, [reference.method, phrases.span_of(times)])),
        [
            f"{label}: {phrases.number(float(value), _DIGITS, unit=view.units)}."
            for view in views
            for label, _, value in _ends(view, reference)
        ]
        or [f"{reference.method}."],
        picture,
        _verdict(reference, notes),
        [section for section in sections if section.blocks],
    )


def _verdict(reference: Reference, notes: Notes) -> Verdict:
    reason = (
        "Its bounds come from the method's own formula, and hold only as far as its assumptions do."
        if reference.bounds
        else "It gives one path, and does not say how far from that the outcome may fall."
    )
    return Verdict(
        "warning",
        "The classical method: use it for comparison",
        (
            reason,
            "The Bayesian model (--method bayes) allows for more of what is uncertain.",
            *notes.warnings,
        ),
        "how well this method fits or forecasts. A backtest (bayesdemo backtest) scores it beside the Bayesian model.",
    )


def beside_the_posterior(forecast: Forecast) -> Section | None:
    """None for a model that has no reference method."""
    model, observed, notes = forecast.fit.model, forecast.fit.observed, Notes()
    if not has_reference(model):
        return None
    blocks: list[Block]
    try:
        reference = model.project_reference(observed, forecast.draws["time"].values, notes)
    except InputError as error:
        blocks = [f"The reference method cannot be run on these data. {error}"]
    else:
        blocks = _comparison(forecast, reference, notes)
    return Section("reference", "Beside the reference method", blocks)


def _comparison(forecast: Forecast, reference: Reference, notes: Notes) -> list[Block]:
    draws = steady_draws(forecast)
    views = _views(draws, reference, forecast.fit.model.scored_variables(forecast.fit.observed))
    scenario = " It takes no account of this forecast's scenario." if forecast.scenario else ""
    blocks: list[Block] = [
        f"{reference.method.rstrip('.')}. This is the classical method that the model builds on. "
        f"A gap between the two shows how much the choice of method matters, not which is right.{scenario}"
    ]
    if views:
        blocks.append(Picture("reference", reference_figure(views, reference, forecast.history, draws)))
        gaps = [sentence for view in views for sentence in _gaps(view, reference, draws)]
        blocks.append(Bullets("How they compare", gaps))
    if said := notes.warnings + notes.remarks:
        blocks.append(Bullets("Notes on the reference", said))
    if reference.tables:
        blocks.append(Folded("The reference's workings", [table_of(*item) for item in reference.tables.items()]))
    return blocks


def _views(values: xr.Dataset, reference: Reference, names: Sequence[str]) -> list[View]:
    views = [view for name in names if name in values for view in views_of(values[name])]
    held = [view for view in views if (part := view.of(reference.median)) is not None and part.notnull().any()]
    dated = [view for view in held if view.along == "age" or values.sizes["time"] > 1]
    # Life expectancies by age fall along one line whatever the method; the one at birth shows the difference.
    followed = {view.name for view in dated if view.along == "time" and not view.additive}
    return [view for view in dated or held if view.along == "time" or view.name not in followed][:_MOST_VIEWS]


def _ends(view: View, reference: Reference) -> Iterator[tuple[str, str | None, xr.DataArray]]:
    """The label, the sex and the last value of each path, which may stop before the forecast does."""
    median = view.of(reference.median)
    if median is not None and view.along == "time":
        for sex, path in by_sex(median.dropna("time", how="all")).items():
            last = path["time"].values[-1]
            yield f"{view.title}{f', {sex},' if sex else ''}{f' in {last}' if last else ''}", sex, path[-1]


def _gaps(view: View, reference: Reference, draws: xr.Dataset) -> Iterator[str]:
    posterior, median = view.of(draws), view.of(reference.median)
    assert posterior is not None
    assert median is not None
    if view.along == "age":
        low, high, median = xr.align(*quantiles(posterior, [0.025, 0.975]), median)
        inside = int(((median >= low) & (median <= high)).sum())
        yield f"{view.title}: {inside} of the reference's {int(median.count())} values lie in the model's 95% interval."
    for label, sex, value in _ends(view, reference):
        if (paths := by_sex(posterior).get(sex)) is not None:
            ours = phrases.interval(paths.sel(time=value["time"]), unit=view.units)
            theirs = phrases.number(float(value), _DIGITS, unit=view.units)
            yield f"{label}: the reference gives {theirs}, and the model {ours}."


def _tables(view: View, reference: Reference) -> list[Table]:
    median = view.of(reference.median)
    assert median is not None
    sides = {level: (view.of(low), view.of(high)) for level, (low, high) in reference.bounds.items()}
    bounds = {level: (low, high) for level, (low, high) in sides.items() if low is not None and high is not None}
    return view_tables(view, median, bounds, "Reference")
