"""The report on a backtest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemo.core.storage import installed_versions
from bayesdemo.evaluation import findings
from bayesdemo.evaluation.comparison import Method
from bayesdemo.evaluation.results import Backtest
from bayesdemo.report import provenance
from bayesdemo.report.blocks import Facts, Folded, Page, Picture, Section, Table
from bayesdemo.report.tables import MISSING, fixed, large_unit, number_texts, places_for, table_of

_CAPTIONS = {
    "comparison": (
        "Left: each method's score as a multiple of the model's, with a 95% interval; one that crosses the line is "
        "a tie. Right: the share of outcomes inside its intervals, which should be near the dotted lines."
    ),
    "forecasts": "Each forecast saw only the data up to its origin.",
    "by-horizon": "The weighted interval score and the coverage, by how far ahead the forecast looked.",
    "by-age": "The same by age, over all horizons.",
}
_GLOSSARY = {
    "Score": (
        "The weighted interval score: the error of the median, plus the width of the intervals, plus a penalty for "
        "outcomes outside them. Lower is better. A forecast without intervals scores its absolute error, so it pays "
        "for saying nothing of its uncertainty: to compare medians alone, read Error."
    ),
    "Relative": "The score as a multiple of the first method's, with a 95% interval.",
    "CRPS": "The continuous ranked probability score: like the score, but of the whole distribution.",
    "Held": "The share of outcomes inside the 80% and the 95% interval.",
    "Bias": "The mean of the median less the outcome: positive where forecasts were too high.",
    "Error": "The mean absolute error of the median, as a percentage of the outcome. Outcomes of zero are left out.",
}


def backtest_page(result: Backtest, title: str | None, command: str | None) -> Page:
    main, *pictures = (Picture(name, figure, _CAPTIONS[name]) for name, figure in result.figures().items())
    introduction, *answer = result.headline()
    scores = [_score_table(result, label) for label in result.targets]
    others = [Folded(table.title, [replace(table, title="")]) for table in scores[1:]]
    by_horizon = Folded("Scores by horizon", [_horizon_table(result, label) for label in result.targets])
    methods = Facts({name: _description(method) for name, method in result.methods.items()})
    sections = [
        Section("detail", "The forecasts and their errors", pictures),
        Section("scores", "The scores", [scores[0], *others, by_horizon, Facts(_GLOSSARY)]),
        _loo_section(result),
        Section("methods", "The methods", [methods]),
        provenance.data_section(result.observed, result.notes, result.data),
        _repeat_section(result, command),
    ]
    return Page(
        title or f"{next(iter(result.targets.values())).title}: a backtest",
        introduction,
        answer,
        main,
        findings.verdict_on_backtest(result),
        [section for section in sections if section],
    )


def _percents(shares: pd.Series) -> list[str]:
    return [MISSING if np.isnan(share) else f"{share:.0%}" for share in shares]


def _score_table(result: Backtest, label: str) -> Table:
    target = result.targets[label]
    scores = result.overall[result.overall["variable"] == label].sort_values("wis", kind="stable")
    rivals = result.differences[result.differences["variable"] == label].set_index("method").reindex(scores["method"])
    divisor, multiple = large_unit(scores["wis"].to_numpy()[:1])
    places = places_for(scores["wis"].min() / divisor, 3)
    sizes = {
        name: [fixed(value / divisor, places) for value in scores[name]] for name in ("wis", "crps", "width_95", "bias")
    }
    frame = {
        "Method": scores["method"].tolist(),
        "Score": sizes["wis"],
        "Relative": [_ratio(row.wis_ratio, row.lower_95, row.upper_95) for row in rivals.itertuples()],
        "Result": rivals["result"].fillna("").tolist(),
        "CRPS": sizes["crps"],
        "Held, 80%": _percents(scores["cover_80"]),
        "Held, 95%": _percents(scores["cover_95"]),
        "Width, 95%": sizes["width_95"],
        "Bias": sizes["bias"],
        "Error": [text if text == MISSING else f"{text}%" for text in number_texts(scores["mape"], 3)],
    }
    units = " of ".join(filter(None, [multiple, target.units])) or "the unit of the data"
    scale = "on the log scale, where 0.01 is about 1%" if target.logged else f"in {units}"
    note = f"{scores['n'].iloc[0]:,} outcomes. Scores, width and bias are {scale}."
    return table_of(target.title, pd.DataFrame(frame), note)


def _ratio(ratio: float, low: float, high: float) -> str:
    ratio_text, *ends = (fixed(value, min(2, places_for(value, 3))) for value in (ratio, low, high))
    return ratio_text if np.isnan(low) else f"{ratio_text} ({' to '.join(ends)})"


def _horizon_table(result: Backtest, label: str) -> Table:
    rows = result.scores[result.scores["variable"] == label]
    wide = rows.pivot(index="horizon", columns="method", values="wis")[rows["method"].unique()]
    return table_of(result.targets[label].title, wide.rename_axis("Steps ahead"))


def _loo_section(result: Backtest) -> Section | None:
    if result.loo.empty:
        return None
    frame = {
        "Method": result.loo["method"],
        "Log score (ELPD)": [fixed(value, 1) for value in result.loo["elpd"]],
        "Difference": [fixed(value, 1) for value in result.loo["difference"]],
        "Standard error": [fixed(value, 1) for value in result.loo["standard_error"]],
        "Doubtful values": _percents(result.loo["doubtful_share"]),
        "Result": result.loo["result"],
    }
    text = (
        "How well each model predicts one past value from all the others; higher is better. This measures the fit "
        "within the data, not skill at forecasting: where the two disagree, believe the scores above. "
        "A result is unreliable where too many values have a doubtful estimate (a high Pareto k)."
    )
    table = table_of(f"Fitted to the data up to {result.origins[-1]}", pd.DataFrame(frame))
    return Section("loo", "Leave-one-out comparison", [text, table])


def _description(method: Method) -> str:
    if method.model:
        return f"{method.description}: {provenance.model_call(method.model)}"
    return method.description + (", with intervals from its own past errors" if method.kind == "naive" else "")


def _repeat_section(result: Backtest, command: str | None) -> Section:
    models = [
        f"    {name!r}: {provenance.model_call(method.model)},"
        for name, method in result.methods.items()
        if method.model
    ]
    outside = {name: f"{name}.csv" for name, method in result.methods.items() if method.kind == "outside"}
    options = {"horizon": result.horizon, "origins": list(result.origins), **result.settings}
    call = provenance.call("bd.backtest", "models", "data", **options, variants=False, forecasts=outside)
    facts = {"Origins": ", ".join(map(str, result.origins)), "Seed": str(result.settings["seed"])}
    python = "\n".join(["models = {", *models, "}", f"result = {call}"])
    return provenance.repeat_section(command, python, facts, installed_versions())
