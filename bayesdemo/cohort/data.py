"""From a tidy table to closed accounts of the past: populations, rates, and net migration as the residual.

The dataset has two grids. `time` and `age` are the user's, and hold `population`. `year` and `group` are the
projection's: `stock` is the population there, and the rates and flows are of the step that ends in `year`.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.cohort import plausibility, rates
from bayesdemo.cohort.censuses import LOWEST_OPEN_AGE, Censuses, on_lattice, read_censuses
from bayesdemo.cohort.flows import COLUMNS, Flow, read_flows
from bayesdemo.cohort.lattice import LONG_STEP, Lattice, choose_lattice, own_step
from bayesdemo.demography import projection
from bayesdemo.demography.ages import membership, ratio, regroup
from bayesdemo.demography.migrants import mobility
from bayesdemo.demography.projection import SEX_RATIO_AT_BIRTH, SEXES
from bayesdemo.errors import InputError, Notes
from bayesdemo.migration.jumps import find_jumps

# The sex ratio at birth is read from the children of this many years, and held within what countries have recorded.
SEX_RATIO_YEARS = 10
SEX_RATIO_RANGE = (1.02, 1.18)


def prepare_accounts(table: pd.DataFrame, notes: Notes) -> xr.Dataset:
    io.require(table, "year", "sex", "age", "population", purpose="the cohort model")
    censuses = read_censuses(table, notes)
    table_years = np.unique(table["year"])
    shown_step = own_step(censuses, table_years)
    flows = read_flows(table, censuses.years, shown_step, notes)
    origin = _origin(censuses, flows, table_years[-1], shown_step)
    flows = _known_at(origin, flows, censuses, notes)
    lattice = choose_lattice(censuses, flows, shown_step, origin, notes)

    stock = on_lattice(censuses, lattice.years, lattice.ages)
    counted = np.isin(lattice.years, censuses.years)
    if (~counted & ~np.isnan(stock[:, 0, 0])).any():
        notes.add("Between censuses the population was interpolated along cohorts.")
    mortality, mortality_given = _mortality(flows.get("mortality"), stock, lattice, notes)
    survival = projection.survival_ratios(mortality, lattice.ages)
    fertility, fertility_given, births_given = _fertility(flows.get("fertility"), stock, survival, lattice, notes)
    sex_ratio = _sex_ratio(stock, survival, lattice.step)
    if origin > censuses.years[-1]:
        _carry_forward(stock, survival, fertility, flows["migration"], lattice, sex_ratio, notes)
        counted |= lattice.years > censuses.years[-1]
    accounts = projection.reconcile(stock[:-1], stock[1:], survival, fertility, lattice.ages, sex_ratio=sex_ratio)

    plausibility.check_mortality(flows.get("mortality"), mortality, accounts, lattice, notes)
    plausibility.check_fertility(flows.get("fertility"), fertility, accounts, lattice, notes)
    plausibility.compare_migration(flows.get("migration"), accounts, lattice, notes)
    migration = _with_given_migration(accounts.net_migration, flows.get("migration"), stock, lattice, notes)

    # A step tells something new about migration only if it is the last before a census.
    next_census = np.searchsorted(np.union1d(censuses.years, lattice.years[counted]), lattice.years[:-1], side="right")
    steps = {
        "death_rate": (("sex", "group"), mortality),
        "fertility_rate": (("group",), fertility),
        "births": (("sex",), accounts.births),
        "deaths": (("sex", "group"), accounts.deaths),
        "net_migration": (("sex", "group"), migration),
        "mortality_given": ((), mortality_given),
        "fertility_given": ((), fertility_given),
        "migration_given": ((), np.diff(next_census, append=-1) != 0),
        "births_given": ((), births_given),
        "mothers_given": ((), births_given & ("fertility" in flows and not flows["fertility"].is_total)),
        "jump": ((), _jumps(accounts.net_migration, flows.get("migration"), stock, lattice, notes)),
    }
    unit = table.attrs.get("unit", "")
    return _labelled(stock, counted, steps, lattice).assign_attrs(
        step=shown_step,
        sex_ratio_at_birth=sex_ratio,
        unit=unit,
        given_as_rates=[component for component, flow in flows.items() if not flow.is_count],
        counted_in=_counted_in(flows, io.UNIT_SIZES.get(unit, 1)),
        deaths_by_age="mortality" in flows and bool(np.isin(lattice.shown_ages, flows["mortality"].ages).all()),
    )


def included_steps(observed: xr.Dataset) -> np.ndarray:
    """Which steps start outside every excluded period."""
    position = np.searchsorted(observed["time"].values, observed["year"].values[:-1], side="right") - 1
    return ~observed["excluded"].values[np.maximum(position, 0)]


def usable_steps(observed: xr.Dataset, component: str) -> np.ndarray:
    """Which steps tell of mortality, or of fertility. Where no step's deaths were given, all have them inferred."""
    given = observed[f"{component}_given"].values[1:]
    if not (usable := included_steps(observed) & (given | ~given.any())).any():
        raise InputError("Every step with known deaths, or with births, is excluded. Exclude fewer periods.")
    # In a step with a jump, counts are of another population than the one that they are divided by.
    steady = usable & ~observed["jump"].values[1:]
    return steady if steady.any() and component not in observed.attrs["given_as_rates"] else usable


def _counted_in(flows: dict[str, Flow], unit: float) -> dict[str, float]:
    """The persons in one unit of each column that is in whole persons. Fractions are of an estimate, or of a unit."""
    counts = {flow.column: unit * np.nan_to_num(flow.values) for flow in flows.values() if flow.is_count}
    return {name: unit for name, values in counts.items() if np.abs(values - values.round()).max() < 1e-6}


def _origin(censuses: Censuses, flows: dict[str, Flow], last_year: int, shown_step: int) -> int:
    """The last census; or, where all rates and the migration go on after it, the last year that they lead to."""
    origin = int(censuses.years[-1])
    if len(flows) < len(COLUMNS) or flows["mortality"].is_count or flows["fertility"].is_count:
        return origin
    step = min(shown_step, LONG_STEP)
    bounds = np.arange(origin, last_year + 1, step)
    known = [~np.isnan(flow.yearly(bounds)).all(axis=(1, 2)) for flow in flows.values()]
    return origin + int(np.logical_and.accumulate(np.all(known, axis=0)).sum()) * step // shown_step * shown_step


def _known_at(origin: int, flows: dict[str, Flow], censuses: Censuses, notes: Notes) -> dict[str, Flow]:
    """The flows before the origin. Later ones are what is to be forecast, and would flatter a backtest."""
    kept = {}
    for component, flow in flows.items():
        if len(censuses.years) == 1 and flow.starts[0] == origin:
            notes.add(f"With one population only, {flow.column} of {origin} was taken as the latest known.")
            flow = flow.before(origin + 1).shifted(origin - flow.ends[0])
        elif flow.starts[-1] >= origin:
            notes.add(f"The forecast starts from the population of {origin}; rates and flows after that were not used.")
        if flow.starts[0] < origin:
            kept[component] = flow.before(origin)
    return kept


def nearest_known(values: np.ndarray) -> np.ndarray:
    """Each NaN row of the first axis replaced by the latest known row before it, or else the first after it."""
    known = np.flatnonzero(~np.isnan(values).reshape(len(values), -1).any(axis=1))
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), side="right") - 1, 0)]]


def mean_population(stock: np.ndarray, flow: Flow | None = None) -> np.ndarray:
    """Of each step. A count needs it exactly, so is confined to the steps that have it."""
    filled = nearest_known(stock)
    exposure = (filled[:-1] + filled[1:]) / 2
    if flow is not None and flow.is_count:
        exposure[:-1][np.isnan(stock[:-2])] = np.nan
    return exposure


def _mortality(flow: Flow | None, stock: np.ndarray, lattice: Lattice, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Death rates for every step, and which steps had them from the user."""
    if flow is not None:
        mortality = rates.death_rates(flow, lattice.years, lattice.ages, mean_population(stock, flow), notes)
        old = lattice.ages >= LOWEST_OPEN_AGE
        deaths = lattice.step * (mortality * mean_population(stock))[..., old].sum(axis=(1, 2))
        lost = (projection.aged(stock[:-1]) - stock[1:])[..., old].sum(axis=(1, 2))
        mortality = plausibility.without_incomplete(flow, mortality, deaths, lost, lattice, notes)
        given = ~np.isnan(mortality[:, 0, 0])
        if given.any():
            if not given.all():
                notes.add(f"{flow.column} is missing in {(~given).sum()} steps, whose accounts use the nearest rates.")
            return nearest_known(mortality), given
    _require_two_populations(stock, "death_rate or deaths")
    notes.warn(
        "There are no death rates or deaths, so mortality is that of a model life table fitted to the survival of the "
        "old between censuses. Deaths, life expectancy and net migration are rougher than their intervals show; the "
        "population depends less on it. Add deaths if you have them."
    )
    return nearest_known(rates.death_rates_from_censuses(stock, lattice.ages)), np.zeros(len(stock) - 1, dtype=bool)


def _fertility(
    flow: Flow | None, stock: np.ndarray, survival: np.ndarray, lattice: Lattice, notes: Notes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fertility rates for every step; which steps' are known, if only from the children counted; and which given."""
    fertility = np.full((len(survival), len(lattice.ages)), np.nan)
    births = (stock[1:, :, 0] / survival[..., 0]).sum(axis=-1) / lattice.step
    if flow is not None:
        fertility = rates.fertility_rates(flow, lattice.years, lattice.ages, mean_population(stock, flow)[:, 0])
        if flow.is_total:
            notes.add("Births were spread over the mothers' ages in the pattern usual at that level of fertility.")
        stated = (fertility * mean_population(stock)[:, 0]).sum(axis=-1)
        fertility = plausibility.without_incomplete(flow, fertility, stated, births, lattice, notes)
    from_user = ~np.isnan(fertility[:, 0])
    wanted = ~from_user & ~np.isnan(stock[:-1, 0, 0] + births)
    if wanted.any():
        notes.add(
            f"In {wanted.sum()} steps without births or fertility rates, they were inferred from the children counted."
        )
        fertility[wanted] = rates.fertility_for_births(births[wanted], mean_population(stock)[wanted, 0], lattice.ages)
    given = ~np.isnan(fertility[:, 0])
    if not given.any():
        _require_two_populations(stock, "fertility_rate or births")
    if not (fertility[given] > 0).any():
        raise InputError("There are no births in any step, so there is no fertility to forecast. Check the data.")
    return nearest_known(fertility), given, from_user


def _require_two_populations(stock: np.ndarray, columns: str) -> None:
    if (~np.isnan(stock[:, 0, 0])).sum() < 2:
        raise InputError(
            f"One population is not enough to forecast from without {columns}. "
            "Add such a column, or a census from five or more years earlier."
        )


def _sex_ratio(stock: np.ndarray, survival: np.ndarray, step: int) -> float:
    girls, boys = np.nansum((stock[1:, :, 0] / survival[..., 0])[-SEX_RATIO_YEARS // step :], axis=0)
    return float(np.clip(ratio(boys, girls, otherwise=SEX_RATIO_AT_BIRTH), *SEX_RATIO_RANGE))


def _given_migrants(flow: Flow, step: int, population: np.ndarray, lattice: Lattice, notes: Notes) -> np.ndarray:
    """The user's net migration in one step, by cohort."""
    groups = np.intersect1d(flow.ages, lattice.ages)
    if len(groups) < len(lattice.ages):
        notes.add("net_migration was spread over ages by the model schedule, which peaks among young adults.")
    counts = (
        lattice.step * np.nan_to_num(flow.yearly(lattice.years[step : step + 2])[0]) @ membership(flow.ages, groups)
    )
    # The newborn are about as many as those before them.
    shares = projection.aged(population, population[..., 0]) * mobility(lattice.ages)
    inside = membership(lattice.ages, groups)
    if flow.is_total:
        return counts * shares / shares.sum(axis=-1 if len(counts) > 1 else None, keepdims=True)
    migrants = (counts @ inside.T) * ratio(shares, shares @ inside @ inside.T, otherwise=1)
    # Half of those who move at an age have reached the next group by the end of the step.
    return (migrants + projection.aged(migrants)) / 2


def _carry_forward(
    stock: np.ndarray,
    survival: np.ndarray,
    fertility: np.ndarray,
    migration: Flow,
    lattice: Lattice,
    sex_ratio: float,
    notes: Notes,
) -> None:
    """Fill in the populations after the last census, by projection with the rates and migration given."""
    first = np.flatnonzero(~np.isnan(stock[:, 0, 0]))[-1]
    start, end = lattice.years[[first, -1]]
    notes.add(f"The population of {start} was carried to {end} with the rates and migration given.")
    for index in range(first, len(survival)):
        migrants = _given_migrants(migration, index, stock[index], lattice, notes)
        step = projection.advance(
            stock[index], survival[index], fertility[index], lattice.ages, net_migration=migrants, sex_ratio=sex_ratio
        )
        if (step.net_migration > migrants).any():
            notes.add("Where the emigration given was larger than its cohort, it was capped at the cohort's size.")
        stock[index + 1] = step.population


def _jumps(residual: np.ndarray, flow: Flow | None, stock: np.ndarray, lattice: Lattice, notes: Notes) -> np.ndarray:
    """The steps in which the population leapt by more than the user's own net migration, if any, explains."""
    unexplained = residual.copy()
    if flow is not None:
        for index in np.flatnonzero(~np.isnan(residual[:, 0, 0])).tolist():
            unexplained[index] -= _given_migrants(flow, index, stock[index], lattice, Notes())
    return find_jumps(stock[1:] - residual, unexplained, lattice.ages, lattice.years[1:], lattice.step, notes)


def _with_given_migration(
    residual: np.ndarray, flow: Flow | None, stock: np.ndarray, lattice: Lattice, notes: Notes
) -> np.ndarray:
    """Before the first census there is no residual, and the user's own figures are all that is known."""
    migration = residual.copy()
    if flow is not None:
        given = ~np.isnan(flow.yearly(lattice.years)).all(axis=(1, 2))
        for index in np.flatnonzero(given & np.isnan(stock[:-1, 0, 0])).tolist():
            migration[index] = _given_migrants(flow, index, nearest_known(stock)[index], lattice, notes)
    if np.isnan(migration).all():
        notes.warn(
            "With one population and no net_migration, migration is centred on 0, with the spread that is "
            "usual in other populations. For a closed population, use the scenario net_migration=0."
        )
    return migration


def _labelled(
    stock: np.ndarray, counted: np.ndarray, steps: dict[str, tuple[tuple[str, ...], np.ndarray]], lattice: Lattice
) -> xr.Dataset:
    population = np.full((len(lattice.shown_years), len(SEXES), len(lattice.shown_ages)), np.nan)
    shown = counted & np.isin(lattice.years, lattice.shown_years)
    population[np.isin(lattice.shown_years, lattice.years[shown])] = regroup(
        stock[shown], lattice.ages, lattice.shown_ages
    )
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "population": (("time", "sex", "age"), population),
        "stock": (("year", "sex", "group"), stock),
    }
    for name, (dims, values) in steps.items():
        # No step ends in the first year.
        none = np.full_like(values[:1], False if values.dtype == bool else np.nan)
        variables[name] = (("year", *dims), np.concatenate([none, values]))
    coords = {"time": lattice.shown_years, "age": lattice.shown_ages, "year": lattice.years, "group": lattice.ages}
    return xr.Dataset(variables, coords | {"sex": list(SEXES)})
