"""The track record, as a section of the report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesdemo.core import figures
from bayesdemo.demography.periods import decimal_years
from bayesdemo.evaluation.track_record import Trace, TrackRecord
from bayesdemo.report.blocks import Block, Checks, Picture, Section, Table
from bayesdemo.report.tables import MISSING, fixed, is_wide, table_of


def record_section(record: TrackRecord, has_scenario: bool) -> Section:
    blocks: list[Block] = []
    if record.tallies:
        blocks = [
            f"The same model was fitted to the data up to {record.origin} alone, and made to forecast {record.hidden}"
            f"{', without the scenario' if has_scenario else ''}. One origin is weak evidence, for or against: its "
            "outcomes tend to miss together, so the check fails only when they miss by far, or more often than the "
            "model's own simulations do. "
            "A backtest (bayesdemo backtest) tries several origins.",
            Checks(record.checks()),
            *([Picture("track-record", _figure(record.traces))] if record.traces else []),
            _table(record),
        ]
    return Section("record", "The track record", [*blocks, *record.remarks])


def _table(record: TrackRecord) -> Table:
    def percent(error: float | None) -> str:
        return f"{fixed(100 * error, 2 if error < 0.01 else 1)}%" if error is not None and error >= 0 else MISSING

    rows = [
        {
            "Quantity": tally.title,
            "Outcomes": f"{tally.outcomes:,}",
            "In the 80% interval": f"{tally.held_80:.0%}",
            "In the 95% interval": f"{tally.held_95:.0%}",
            "Model's error": percent(tally.error),
            "Reference's error": percent(tally.reference_error),
        }
        for tally in record.tallies
    ]
    return table_of("", pd.DataFrame(rows), "An error is the median's average distance from the outcome.")


def _figure(traces: list[Trace]) -> Figure:
    figure, panels = figures.new_figure(1, len(traces), height=3.3)
    for axes, trace in zip(panels, traces, strict=True):
        _panel(axes, trace)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False, fontsize=9
    )
    return figure


def _panel(axes: Axes, trace: Trace) -> None:
    x = np.array(trace.labels) if trace.along == "age" else decimal_years(trace.labels)
    ahead = x[-len(trace.bounds[0]) :]
    marker, width = ("" if len(x) > 50 and trace.along == "time" else "."), 0 if trace.along == "age" else 0.9
    axes.plot(x, trace.observed, marker=marker, linewidth=width, color=figures.INK, label="Observed", zorder=4)
    figures.bounds_band(axes, ahead, trace.bounds)
    if trace.reference:
        axes.plot(ahead, trace.reference, "--" if len(ahead) > 1 else "x", color=figures.VERMILION, label="Reference")
    if trace.along == "time":
        figures.whole_years(axes)
    elif trace.logged and is_wide(median := np.array(trace.bounds[0])) and median.min() > 0:
        figures.log_axis(axes, median.min() / 2)
    figures.finish(axes, trace.title, x="Age" if trace.along == "age" else "", y=trace.units)
