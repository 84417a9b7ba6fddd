"""What a backtest found."""

from typing import TYPE_CHECKING

from bayesdemo.evaluation import findings
from bayesdemo.evaluation.comparison import Comparison
from bayesdemo.files import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Backtest(Comparison):
    """The scores of each method, as tables, words and figures. `cells` has every forecast beside its outcome."""

    def headline(self) -> list[str]:
        """The findings in a few plain sentences."""
        return findings.headline(self)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, the main one first."""
        from bayesdemo.evaluation.figures import backtest_figures

        return backtest_figures(self)

    def files(self) -> dict[str, bytes]:
        """Each table that has rows, as CSV, by file name."""
        tables = {
            "scores.csv": self.scores,
            "scores_by_age.csv": self.by_age,
            "scores_by_region.csv": self.by_region,
            "differences.csv": self.differences,
            "loo.csv": self.loo,
            "cells.csv": self.cells,
        }
        return {name: csv_text(table).encode() for name, table in tables.items() if len(table)}

    def __repr__(self) -> str:
        return "\n".join(self.headline())
