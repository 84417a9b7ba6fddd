"""The report on a Bayesian forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayesdemo.core import phrases
from bayesdemo.core.fit import Fit
from bayesdemo.core.forecast import Forecast
from bayesdemo.core.model import Model
from bayesdemo.evaluation import checks
from bayesdemo.evaluation.track_record import TrackRecord
from bayesdemo.evaluation.verdict import verdict_on
from bayesdemo.report import fit_figures, provenance
from bayesdemo.report.blocks import Block, Checks, Facts, Folded, Page, Picture, Section, SideBySide, Table
from bayesdemo.report.explorer import explorer_of
from bayesdemo.report.forecast_tables import last_period_table, median_and_bounds, view_tables
from bayesdemo.report.record_section import record_section
from bayesdemo.report.reference_page import beside_the_posterior
from bayesdemo.report.tables import fixed, table_of, titled_tables
from bayesdemo.report.views import View, main_variables, steady_draws, views_of

_MOST_PARAMETERS = 30


def forecast_page(
    forecast: Forecast,
    title: str | None,
    command: str | None,
    levels: Sequence[float],
    summary: pd.DataFrame | None = None,
) -> Page:
    """All but the track record, which may still be on its way. `summary` is the forecast's, at these levels."""
    fit, model = forecast.fit, forecast.fit.model
    pictures = [Picture(name, figure) for name, figure in forecast.figures().items()]
    explorer = explorer_of(forecast, forecast.summary(levels) if summary is None else summary)
    figures = [Section("explore", "Explore", [explorer]), Section("detail", "In more detail", pictures[1:])]
    sections = [
        Section("scenario", "The scenario", _scenario(forecast)),
        # All regions at a glance, before any one of them.
        *(reversed(figures) if "region" in forecast.draws.dims else figures),
        beside_the_posterior(forecast),
        _tables_section(forecast, levels),
        _fit_section(fit),
        _priors_section(fit),
        _sampler_section(fit),
        provenance.data_section(fit.observed, forecast.notes, fit.data),
        _repeat_section(forecast, command),
    ]
    fitted, future = (phrases.span_of(values["time"].values) for values in (fit.observed, forecast.draws))
    subtitle = [
        f"Bayesian {model.name} model" + (f", from the data of {fitted}" if fitted else ""),
        f"forecast for {future}" if model.needs_horizon else "",
        "under a scenario" if forecast.scenario else "",
    ]
    main = phrases.title_of(forecast.draws[main_variables(forecast)[0]])
    return Page(
        title or (f"{main}: a forecast to {forecast.draws['time'].values[-1]}" if model.needs_horizon else main),
        " · ".join(filter(None, subtitle)),
        forecast.headline(),
        pictures[0] if pictures else None,
        verdict_on(forecast),
        [section for section in sections if section and section.blocks],
    )


def with_track_record(page: Page, forecast: Forecast, record: TrackRecord) -> Page:
    sections = list(page.sections)
    if (section := record_section(record, bool(forecast.scenario))).blocks:
        sections.insert(1 + [each.name for each in sections].index("explore"), section)
    return replace(page, verdict=verdict_on(forecast, record), sections=sections)


def _tables_section(forecast: Forecast, levels: Sequence[float]) -> Section:
    draws, scored = steady_draws(forecast), main_variables(forecast)
    views = [view for name in dict.fromkeys([*scored, *draws.data_vars]) for view in views_of(draws[name])]
    main = [view for view in views if view.name in scored and (view.along == "age" or draws.sizes["time"] > 1)]
    others = [view for view in views if view not in main]

    def folded(view: View) -> Folded:
        values = view.of(draws)
        tables = [] if values is None else view_tables(view, *median_and_bounds(values, levels))
        return Folded(view.title, [SideBySide(tables)])

    blocks: list[Block] = [
        "The outcome is as likely to fall above the median as below it. "
        f"By the model, it falls inside the {levels[-1]:g}% interval {levels[-1]:g} times in 100. "
        f"The tables show a selection{', for all regions together' if 'region' in draws.dims else ''}; "
        "forecast.csv, or forecast.summary() in Python, has every value."
    ]
    if over_time := [view for view in views if view.along == "time"]:
        last = draws["time"].values[-1]
        blocks.append(last_period_table(f"In {last}" if last else "", draws, over_time, levels))
    blocks += [folded(view) for view in (*main, *(view for view in others if view.along == "age"))]
    return Section("forecast", "The numbers", [*blocks, *titled_tables(forecast.tables())])


def _scenario(forecast: Forecast) -> list[Block]:
    settings = {name: str(value) for name, value in forecast.scenario.items()}
    return ["Every figure in this report holds only under these assumptions:", Facts(settings)] if settings else []


def _fit_section(fit: Fit) -> Section:
    variables = checks.replicates_of(fit)
    simulations = variables[0].drawn.sizes["draw"] if variables else 0
    blocks: list[Block] = [
        f"The fitted model was made to simulate the observed periods anew, {simulations:,} times. "
        "If it describes the data, the real values look like one more of those simulations.",
        Checks(checks.predictive_checks(fit)),
    ]
    caption = (
        "Posterior predictive checks. The dots show how far the data lie from the model, in standard deviations, "
        "within the 80% and 95% ranges of its simulations; about one in twenty should fall outside (diamonds). The "
        "last panel gives the share of the data that each interval holds. Below the dashed line the model is too "
        "sure of itself; above it is usual, where the model has seen these data."
    )
    if variables:
        blocks.append(Picture("check-predictive", fit_figures.predictive_figure(variables), caption))
    return Section("fit", "Does the model fit the past?", blocks if variables else [])


def _priors_section(fit: Fit) -> Section:
    scalars = checks.prior_and_posterior(fit)
    caption = (
        "Where the data put each parameter within its prior: the posterior's median and its 50% and 95% intervals. "
        "A bar as wide as the grey one means that the data say little, and the forecast rests on the prior."
    )
    blocks: list[Block] = [*provenance.learned_values(fit.model)]
    if scalars:
        picture = Picture("check-priors", fit_figures.prior_posterior_figure(scalars), caption)
        blocks += [Checks(checks.prior_checks(fit)), picture]
    posterior = {label: phrases.interval(after).replace("95% interval ", "") for label, _, after in scalars}
    sampled = [name for name in fit.model.priors if name in fit.idata["posterior"]]
    if sampled:
        blocks.append(Folded("The priors, and what each means", [_priors_table("", fit.model, sampled, posterior)]))
    if others := [name for name in fit.model.priors if name not in sampled]:
        blocks.append(Folded("Priors that this fit did not sample", [_priors_table("", fit.model, others, {})]))
    return Section("priors", "Priors and posteriors", blocks)


def _priors_table(title: str, model: Model, names: Sequence[str], posterior: Mapping[str, str]) -> Table:
    priors, changed = [model.priors[name] for name in names], model.changed_priors
    columns: dict[str, Sequence[str | None]] = {
        "Parameter": [f"{name} (changed)" if name in changed else name for name in names],
        "Prior": [prior.rounded() for prior in priors],
        "Prior, 95%": [" to ".join(map(phrases.number, prior.interval())) for prior in priors],
    }
    if posterior.keys() & names:
        columns["Posterior median (95%)"] = [posterior.get(name) for name in names]
    return replace(table_of(title, pd.DataFrame(columns)), glosses=[prior.about for prior in priors])


def _sampler_section(fit: Fit) -> Section:
    diagnosis, sizes = fit.diagnose(), fit.idata["posterior"].sizes
    blocks: list[Block] = [
        f"The posterior was explored by {sizes['chain']} independent chains of {sizes['draw']:,} draws. "
        "Its figures can be trusted only if the chains agree.",
        Checks(diagnosis.checks),
        Picture(
            "check-ranks",
            fit_figures.rank_figure(fit),
            "Rank plots of the parameters on which the chains agree least, a line for each chain. "
            "Lines that wander within about 0.1 of zero are healthy; a large arch is a chain that stayed apart.",
        ),
        Picture(
            "check-energy",
            fit_figures.energy_figure(fit),
            "If the dashed curve is much the narrower, the sampler is slow to reach the tails of the posterior.",
        ),
        Folded("Convergence by parameter", [_convergence_table(diagnosis.table)]),
    ]
    return Section("sampler", "Did the sampler converge?", blocks)


def _convergence_table(table: pd.DataFrame) -> Table:
    worst = table.sort_values("r_hat", ascending=False, kind="stable").head(_MOST_PARAMETERS)
    frame = pd.DataFrame(
        {
            "Parameter": worst.index,
            "Median": list(map(phrases.number, worst["median"])),
            "R-hat": [fixed(value, 3) for value in worst["r_hat"]],
            "Effective draws": [fixed(value, 0) for value in worst["ess_bulk"]],
        }
    )
    return table_of(f"{len(worst)} of {len(table):,} parameters, the highest R-hat first", frame)


def _repeat_section(forecast: Forecast, command: str | None) -> Section:
    fit, model = forecast.fit, forecast.fit.model
    to = forecast.draws["time"].values.tolist()[-1] if model.needs_horizon else None
    asked = {name: fit.settings.get(name) for name in ("until", "exclude", "draws")}
    asked["regions"] = model.options.get("regions")
    python = [
        f"model = {provenance.model_call(model)}",
        f"fit = {provenance.call('model.fit', 'data', seed=fit.seed, **asked)}",
        f"forecast = {provenance.call('fit.forecast', to=to, scenario=dict(forecast.scenario))}",
    ]
    facts = provenance.model_facts(model) | {"Seed": str(fit.seed)}
    return provenance.repeat_section(command, "\n".join(python), facts, fit.versions)
