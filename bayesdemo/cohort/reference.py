"""The classical projection: the latest rates and the latest numbers of migrants, held constant."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.cohort import outputs
from bayesdemo.cohort.components import migration_record
from bayesdemo.cohort.latest import Latest
from bayesdemo.core.reference import Reference
from bayesdemo.demography import projection
from bayesdemo.demography.life_columns import LifeColumns
from bayesdemo.demography.projection import SEXES
from bayesdemo.errors import Notes
from bayesdemo.migration.past import Past


def constant_rates(observed: xr.Dataset, future: np.ndarray, notes: Notes) -> Reference:
    latest, migrants = Latest.of(observed), Past(migration_record(observed)).recent
    ages, fertility = latest.ages, latest.tfr * latest.fertility_pattern
    table = LifeColumns(np, latest.death_rates, ages, SEXES)
    survival, sex_ratio = (
        projection.survival_from(np, table.qx, table.ax, ages[1]),
        observed.attrs["sex_ratio_at_birth"],
    )
    steps = [{"population": observed["stock"].values[-1]}]
    for _ in range((future[-1] - int(observed["year"][-1])) // ages[1]):
        start = steps[-1]["population"]
        accounts = projection.advance(start, survival, fertility, ages, net_migration=migrants, sex_ratio=sex_ratio)
        if (accounts.net_migration > migrants).any():
            notes.add(
                "In the constant-rate projection, emigration larger than its cohort was capped at the cohort's size."
            )
        steps.append(outputs.of_step(np, start, vars(accounts), table, fertility))
    paths = {name: np.stack([step[name] for step in steps[1:]]) for name in steps[-1]}

    columns = {"age": ages, "fertility_rate": fertility}
    for name, values in ("death_rate", latest.death_rates), ("survival", survival), ("net_migration", migrants):
        columns |= {f"{name}_{sex}": row for sex, row in zip(SEXES, values, strict=True)}
    tables = {"Rates held constant (survival and migration by age at the end of a step)": pd.DataFrame(columns)}
    method = "Cohort-component projection at constant rates"
    return Reference(method, outputs.labelled(paths, observed, future), tables=tables)
