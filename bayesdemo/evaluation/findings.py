"""A backtest's numbers in words: the headline, and the verdict on the first method."""

import numpy as np
import pandas as pd

from bayesdemo.core import timeline
from bayesdemo.core.phrases import in_sentence, listed, number
from bayesdemo.demography import periods
from bayesdemo.evaluation.comparison import Comparison
from bayesdemo.evaluation.verdict import Verdict

# Outcomes from one origin fail together, so a handful of origins leaves coverage loose by some 15 points. A 95%
# interval that holds less than the first share deserves a warning; less than the second, it is no guide at all.
_DOUBTFUL_COVERAGE = 0.8
_USELESS_COVERAGE = 0.5
# 80% intervals that hold more than this are probably wider than they need be.
_LAVISH_COVERAGE = 0.97
# Where the outcomes fill fewer whole horizons than this, one surprise decides the result.
_FEWEST_HORIZONS = 3
_MOST_SENTENCES = 3
_RELATIONS = {"worse": "clearly beat", "tie": "was within chance of", "better": "clearly lost to"}


def design(result: Comparison) -> str:
    """How far ahead, and from when."""
    origins = result.origins
    length = int(result.cells["horizon"].max()) * timeline.step_of(result.observed)
    ahead = f"{length} {periods.PERIOD_NAMES[periods.periods_per_year(origins[0])]}{'' if length == 1 else 's'}"
    when = f"{len(origins)} origins, {origins[0]} to {origins[-1]}" if len(origins) > 1 else f"one origin, {origins[0]}"
    return f"up to {ahead} ahead from {when}"


def _own_scores(result: Comparison) -> pd.DataFrame:
    return result.overall[result.overall["method"] == next(iter(result.methods))].set_index("variable")


def _named(result: Comparison, label: str) -> str:
    return in_sentence(result.targets[label].title)


def _trial_name(result: Comparison) -> str:
    name = next(iter(result.methods))
    return "the model" if name == "bayes" else name


def headline(result: Comparison) -> list[str]:
    name = _trial_name(result)
    sentences = []
    scores = _own_scores(result)
    for label, own in scores[:_MOST_SENTENCES].iterrows():
        target = result.targets[label]
        percent = np.isfinite(own["mape"])
        error = f"{number(own['mape'], 2)}%" if percent else number(own["mae"])
        sentences.append(
            f"{target.title}: {name} was off by {error} on average, and its 80% and 95% intervals held "
            f"{own['cover_80']:.0%} and {own['cover_95']:.0%} of the outcomes.{_standing(result, label)}"
        )
    if len(rest := scores[_MOST_SENTENCES:]):
        shares = listed(f"{own['cover_95']:.0%} for {_named(result, label)}" for label, own in rest.iterrows())
        sentences.append(f"Its 95% intervals also held {shares}.")
    return [f"Forecasts were made {design(result)}, and compared with what happened.", *sentences]


def _standing(result: Comparison, label: str) -> str:
    rivals = result.differences[result.differences["variable"] == label].dropna(subset="wis_ratio")
    if rivals.empty:
        return ""
    rank = f" It ranked {1 + int((rivals['wis_ratio'] < 1).sum())} of {len(rivals) + 1} methods"
    clauses = [
        f"{relation} {listed(names)}"
        for reading, relation in _RELATIONS.items()
        if (names := rivals.loc[rivals["result"] == reading, "method"].tolist())
    ]
    return f"{rank}: it {'; it '.join(clauses)}." if clauses else f"{rank}, which from one origin may be chance."


def doubts_about_backtest(result: Comparison) -> list[str]:
    """What the verdict rests on, so that the terminal and an index page tell the same."""
    return [*_too_narrow(result, _own_scores(result)), *_beaten(result), *result.notes.warnings]


def verdict_on_backtest(result: Comparison) -> Verdict:
    own, doubts = _own_scores(result), doubts_about_backtest(result)
    thin = _thin_evidence(result)
    caveats = [*_too_wide(result, own), *thin]
    unchecked = (
        "whether the future will be as forecastable as this past. The fits saw today's revised figures, which "
        "forecasters at the time did not have."
    )
    if own["cover_95"].min() < _USELESS_COVERAGE:
        return Verdict("failed", "The intervals did not hold on these data", (*doubts, *caveats), unchecked)
    if doubts:
        return Verdict("warning", "Use this model with caution on these data", (*doubts, *caveats), unchecked)
    reasons = (
        f"The 95% intervals held {own['cover_95'].min():.0%} of the outcomes{' at worst' if len(own) > 1 else ''}.",
        "No naive rule was clearly better.",
    )
    title = "The model held up, on thin evidence" if thin else "The model held up on these data"
    return Verdict("ok", title, (*reasons, *caveats), unchecked)


def _too_narrow(result: Comparison, own: pd.DataFrame) -> list[str]:
    short = own[own["cover_95"] < _DOUBTFUL_COVERAGE]
    if short.empty:
        return []
    shares = listed(f"{share:.0%} for {_named(result, label)}" for label, share in short["cover_95"].items())
    return [
        f"The 95% intervals held too few outcomes: {shares}. Read them as too narrow. If a war or an epidemic caused "
        "the misses, exclude it (--exclude) to see how the model does in ordinary times."
    ]


def _beaten(result: Comparison) -> list[str]:
    winners = result.differences[result.differences["result"] == "better"]
    return [
        f"A naive rule ({row.method}) forecast {_named(result, row.variable)} clearly better, "
        f"with {row.wis_ratio:.2f} of the model's score. Try another form of the model (--option)."
        for row in winners.itertuples()
        if result.methods[row.method].kind == "naive"
    ]


def _too_wide(result: Comparison, own: pd.DataFrame) -> list[str]:
    wide = [_named(result, label) for label in own.index[own["cover_80"] > _LAVISH_COVERAGE]]
    text = "Even the 80% intervals held nearly every outcome for {}, so they may be wider than they need be."
    return [text.format(listed(wide))] if wide else []


def _thin_evidence(result: Comparison) -> list[str]:
    horizons = result.cells["time"].nunique() / result.cells["horizon"].max()
    if horizons >= _FEWEST_HORIZONS:
        return []
    return [
        f"The outcomes fill the horizon only {f'{horizons:.1f} times' if horizons > 1 else 'once'}, so one surprise, "
        "or the lack of one, decides the result. A shorter horizon or more origins (--origins) would say more."
    ]
