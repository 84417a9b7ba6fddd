"""The closing sections of every report: what went in, and how to do it again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core import timeline
from bayesdemo.core.model import Model
from bayesdemo.core.phrases import span_of
from bayesdemo.core.registry import MODELS
from bayesdemo.demography.periods import PERIOD_NAMES, periods_per_year
from bayesdemo.errors import Notes
from bayesdemo.evaluation.methods import vintage_of
from bayesdemo.report.blocks import Block, Bullets, Code, Facts, Folded, Section
from bayesdemo.report.tables import table_of

_SAMPLE_ROWS = 5


def data_section(observed: xr.Dataset, notes: Notes, table: pd.DataFrame | None = None) -> Section:
    facts = {} if table is None else {"Read": f"{len(table):,} rows of {', '.join(map(str, table.columns))}"}
    blocks: list[Block] = [Facts(facts | _extent(observed))]
    if notes.warnings:
        blocks.append(Bullets("Warnings", notes.warnings))
    if notes.remarks:
        blocks.append(Bullets("What was assumed, changed or left out", notes.remarks))
    if table is not None:
        sample = table_of("As they were understood", table.head(_SAMPLE_ROWS).reset_index(drop=True))
        blocks.append(Folded("The first rows", [sample]))
    return Section("data", "The data", blocks)


def _extent(observed: xr.Dataset) -> dict[str, str]:
    times = observed["time"].values
    facts = {"Periods": span_of(times) or "one, undated"}
    if len(times) > 1:
        step, period = timeline.step_of(observed), PERIOD_NAMES[periods_per_year(times[0])]
        facts["Periods"] += f", every {period if step == 1 else f'{step} {period}s'} ({len(times):,} in all)"
    if "sex" in observed.dims:
        facts["Sexes"] = ", ".join(map(str, observed["sex"].values))
    if "age" in observed.dims:
        facts["Ages"] = f"{observed.sizes['age']} groups, starting at {span_of(observed['age'].values)}"
    excluded = np.flatnonzero(observed["excluded"].values)
    runs = np.split(excluded, np.flatnonzero(np.diff(excluded) > 1) + 1)
    return facts | {"Excluded": ", ".join(span_of(times[run]) for run in runs if run.size) or "no periods"}


def repeat_section(command: str | None, python: str, facts: Mapping[str, str], versions: Mapping[str, str]) -> Section:
    """The command that was run or, for work done in Python, the calls."""
    libraries = {"Versions": ", ".join(f"{name} {version}" for name, version in versions.items())}
    return Section(
        "repeat",
        "How to repeat this",
        [
            "The same data, seed and versions give the same numbers (on another kind of processor, very nearly).",
            Code(command or f"import bayesdemo as bd\n\n{python}"),
            Facts({**facts, **libraries}),
        ],
    )


def call(function: str, *arguments: str, **keywords: Any) -> str:
    """A line of Python, without the keywords that were left unset."""
    given = [f"{name}={value!r}" for name, value in keywords.items() if value not in (None, [], {})]
    return f"{function}({', '.join([*arguments, *given])})"


def model_call(model: Model) -> str:
    """Of a model with regions, that of their whole: the fit is given the regions."""
    priors = {name: repr(prior) for name, prior in model.changed_priors.items()}
    model = getattr(model, "whole", model)
    ours = MODELS.get(model.name) == f"{type(model).__module__}:{type(model).__name__}"
    options = [f"{name}={value!r}" for name, value in model.options.items()]
    return call(f"{'bd.' if ours else ''}{type(model).__name__}", *options, priors=priors)


def learned_values(model: Model) -> list[Block]:
    """Which vintage a model's pooled values are of."""
    if not (vintage := vintage_of(model)):
        return []
    lessons = {
        part.capitalize(): f"{lesson.populations:,} populations, up to {lesson.until}"
        for part, lesson in vintage.lessons.items()
    }
    return ["The priors were learned from these data. --learned chooses another vintage, or your own.", Facts(lessons)]


def model_facts(model: Model) -> dict[str, str]:
    options = ", ".join(f"{name} = {value}" for name, value in model.options.items() if value is not None)
    learned = {"Learned values": str(vintage)} if (vintage := vintage_of(model)) else {}
    return {"Model": model.name, "Options": options or "none"} | learned
