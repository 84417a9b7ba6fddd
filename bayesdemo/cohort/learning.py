"""A panel of populations teaches each part what its accounts hold of that part. The projection has nothing to learn."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.cohort import components
from bayesdemo.cohort.data import prepare_accounts
from bayesdemo.core.panel import FEWEST_POPULATIONS, Panel
from bayesdemo.core.timeline import mark_excluded
from bayesdemo.errors import Notes
from bayesdemo.fertility.model import Fertility
from bayesdemo.migration.learning import learn_from
from bayesdemo.mortality.model import Mortality


def learn_parts(panel: Panel, notes: Notes) -> dict[str, Mapping[str, Any]]:
    def accounts(table: pd.DataFrame) -> xr.Dataset:
        return mark_excluded(prepare_accounts(io.tidy(table), Notes()), [], Notes())

    places = panel.each(accounts, notes)
    migration = learn_from(map(components.migration_record, places.values()), panel.until, notes)
    learned: dict[str, Mapping[str, Any]] = {"migration": migration}
    parts = (
        (Mortality, components.mortality_table, "mortality_given"),
        (Fertility, components.fertility_table, "births_given"),
    )
    for kind, table_of, given in parts:
        tables = [table_of(observed).assign(place=name) for name, observed in places.items() if observed[given].any()]
        if len(tables) < FEWEST_POPULATIONS:
            notes.add(f"Too few populations give their {kind.name}, so its values stay the package's.")
        else:
            learned |= kind.learn(Panel(pd.concat(tables, ignore_index=True), "place", panel.until), notes)
    return learned
