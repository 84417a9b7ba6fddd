"""The matrix models as a forecast: the last step's matrices, applied again and again."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.reference import Reference
from bayesdemo.demography.ages import interpolation, ratio
from bayesdemo.errors import InputError, Notes
from bayesdemo.labour import matrices
from bayesdemo.labour.ageing import Ageing
from bayesdemo.labour.ages import WorkingAges
from bayesdemo.labour.changes import Record, usable
from bayesdemo.labour.data import flow_columns
from bayesdemo.labour.workforce import from_own_table

type Matrix = Literal[1, 2, 3]

_METHODS = {
    1: "The first labour-force matrix model: constant participation rates",
    2: "The second labour-force matrix model: constant transitions of the active",
    3: "The third labour-force matrix model: constant moves between active and inactive",
}


def project(
    observed: xr.Dataset, future: np.ndarray, matrix: Matrix | None, learned: Mapping[str, Any], notes: Notes
) -> Reference:
    """Unless one is chosen: the third model where there are gross flows, else the second, or failing that the first."""
    ages, known = WorkingAges.of(observed), usable(observed["participation_rate"])
    obstacle = _obstacle(known, ages)
    if obstacle and matrix in (2, 3):
        raise InputError(f"Matrix model {matrix} needs {obstacle}. Use --option matrix=1.")
    if obstacle and matrix is None:
        notes.add(f"The reference holds the rates constant, since its transitions need {obstacle}.")
    matrix = matrix or (1 if obstacle else 3 if flow_columns(observed) else 2)

    tables = {}
    if matrix == 1:
        last = Record.of(observed).latest()[0]
        rates = np.broadcast_to(last, (future.size, *last.shape))
    else:
        origin, width = int(known["time"][-1]), int(ages.widths[0])
        years = np.arange(origin, future[-1] + width, width)
        steps = [_LastStep.of(observed.sel(sex=sex, time=[origin - width, origin]), ages) for sex in observed["sex"]]
        paths = np.stack([step.repeated(years.size - 1, matrix) for step in steps], axis=1)
        if (paths > 1 + 1e-9).any():
            notes.add("The reference's constant transitions would give rates above 100%, so they were capped there.")
        rates = np.einsum("ksa,kt->tsa", paths.clip(max=1), interpolation(years, future))
        parts = [step.table().assign(sex=sex) for step, sex in zip(steps, observed["sex"].values, strict=True)]
        table = pd.concat(parts, ignore_index=True)
        tables[f"Transitions from {origin - width} to {origin}, by age at the end"] = table[
            ["sex", *table.columns[:-1]]
        ]

    population = Ageing.of(observed).central(future, learned) if "population" in observed else None
    return Reference(_METHODS[matrix], from_own_table(observed, future, rates, population), tables=tables)


def _obstacle(known: xr.DataArray, ages: WorkingAges) -> str:
    """What transitions would need, that the data lack."""
    widths = ages.widths[:-1] if ages.open else ages.widths
    if np.ptp(widths):
        return "age groups of one width"
    origin = int(known["time"][-1])
    earlier = origin - int(widths[0])
    return f"every rate in {earlier} and {origin}" if known.reindex(time=[earlier, origin]).isnull().any() else ""


@dataclass(frozen=True, eq=False)
class _LastStep:
    """One sex's rates and population of (start or end, age), and the moves between them."""

    ages: WorkingAges
    rates: np.ndarray
    people: np.ndarray
    moves: matrices.Moves

    @classmethod
    def of(cls, step: xr.Dataset, ages: WorkingAges) -> "_LastStep":
        rates = step["participation_rate"].values
        people = step["population"].sel(group=ages.lower).values if "population" in step else np.full(1, np.nan)
        flows = {name: step[name].values[0] for name in flow_columns(step)}
        if flows and (np.isnan(people).any() or all(np.isnan(flow).all() for flow in flows.values())):
            start, end = step["time"].values
            raise InputError(
                f"Gross flows are read from the rows of {start}, for the step to {end}, and need the population in "
                "both years. Give them there, or leave the columns of entries and exits out."
            )
        if np.isnan(people).any():
            people = np.array([ages.stationary] * 2)
        gather = matrices.cohort_matrix(ages.lower.size, closed=not ages.open)[:, 1:]
        flows = {name.removeprefix("exits_"): gather @ np.nan_to_num(flow) for name, flow in flows.items()}
        entries = flows.pop("entries", None)
        start, end = np.hstack([rates * people, (1 - rates) * people])
        # The entrants are counted as they arrive, so nothing is assumed of ages that the data do not cover.
        state = np.append(people[1, 0], start)
        moves = matrices.observed_moves(state, end, exits=flows, entries=entries, closed=not ages.open)
        return cls(ages, rates, people, moves)

    def active_matrix(self) -> np.ndarray:
        return matrices.active_matrix(self.people[1, 0], *(self.rates * self.people), closed=not self.ages.open)

    def repeated(self, count: int, matrix: Matrix) -> np.ndarray:
        """The rates now and after each step. They hardly depend on the number of entrants, which is held."""
        entrants, path = self.people[1, 0], [self.rates[1]]
        people, both, alone = self.people[1], self.moves.matrix(), self.active_matrix()
        for _ in range(count):
            before = matrices.participation_matrix(np.minimum(path[-1], 1)) @ people
            active, inactive = np.reshape(both @ np.concatenate([[entrants], before, people - before]), (2, -1))
            people = active + inactive
            path.append(ratio(active if matrix == 3 else alone @ np.append(entrants, before), people, otherwise=0))
        return np.array(path)

    def table(self) -> pd.DataFrame:
        exits = {cause if "exit" in cause else f"exit: {cause}": share for cause, share in self.moves.exits.items()}
        ratios = {"age": self.ages.labels, "active ratio": self.active_matrix().diagonal(), "entry": self.moves.entry}
        return pd.DataFrame(ratios | exits)
