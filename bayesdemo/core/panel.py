"""The populations that values are learned from, cut off at a year."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesdemo.core import timeline
from bayesdemo.core.progress import announce
from bayesdemo.errors import InputError, Notes

# The spread between populations cannot be told from fewer.
FEWEST_POPULATIONS = 5
# These are of the step that starts in their row's year, which may run past the cut-off.
_FLOWS = ("deaths", "births", "exposure", "net_migration", "death_rate", "mx", "qx", "fertility_rate")


class Panel(dict[str, pd.DataFrame]):
    """A tidy table for each population, none of which reaches past the year `until`."""

    def __init__(self, table: pd.DataFrame, by: str, until: int) -> None:
        self.until = until
        cut = {str(name): _until(rows.drop(columns=by), until) for name, rows in table.groupby(by, sort=True)}
        super().__init__({name: rows for name, rows in cut.items() if len(rows)})
        self.used = len(self)
        self._require(self.used, f"have data up to {until}")

    def each[Result](self, function: Callable[[pd.DataFrame], Result], notes: Notes) -> dict[str, Result]:
        """`function` of every population's table. One that it refuses is left out, with a note of why."""
        results, refusals = {}, []
        for done, (name, table) in enumerate(self.items()):
            announce("Preparing the populations", done / len(self))
            try:
                results[name] = function(table)
            except InputError as error:
                refusals.append(f"{name} is left out. {error}")
                notes.add(refusals[-1])
        self.used = len(results)
        self._require(self.used, " ".join(["can be used", *(f"({text})" for text in refusals[:1])]))
        return results

    @staticmethod
    def _require(count: int, which: str) -> None:
        if count < FEWEST_POPULATIONS:
            raise InputError(
                f"The panel is too small to learn from: that takes at least {FEWEST_POPULATIONS} populations, and only "
                f"{count} {which}. Add populations, choose a later --until, or use the values that come with bayesdemo."
            )


def _until(table: pd.DataFrame, until: int) -> pd.DataFrame:
    ordinals, per_year = timeline.row_ordinals(table)
    years = ordinals // per_year
    table, kept = table.copy(), years <= until
    for column in table.columns.intersection(_FLOWS):
        starts = np.unique(years[table[column].notna()])
        if starts.size > 1 and (step := np.diff(starts).min()) > 1:
            table[column] = table[column].where(years + step - 1 <= until)
    figures = table.columns.difference(["year", "time", "sex", "age", "age_width"])
    return table[kept].dropna(subset=figures, how="all")
