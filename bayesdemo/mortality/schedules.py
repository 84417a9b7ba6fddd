"""One population's mortality by age in one period, from whichever columns it came in, made into a life table."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayesdemo.demography import old_age
from bayesdemo.demography.decrements import DecrementTable
from bayesdemo.demography.heaping import note_heaping
from bayesdemo.demography.life_table import RADIX, LifeTable, from_rates
from bayesdemo.demography.open_group import last_group_width
from bayesdemo.demography.survivors import from_probabilities, probabilities_from_expectancies, rates_from_probabilities
from bayesdemo.errors import InputError, Notes
from bayesdemo.io.text import listing

# From this age a cell may be empty by chance, and is pooled; below it, an empty cell is a fault in the data.
THIN_FROM = 85
# An open group's rate this far below those of the ten years before it is chance, and 1/m would magnify it.
ERRATIC_RATIO, ERRATIC_SPAN = 0.2, 10
# Below this age, enough people are still alive for the closing of the table to matter to every e(x).
LONG_EXTRAPOLATION_BELOW = 80
# In no population do those who reach any age go on, on average, more than a few years past this one.
LONGEST_MEAN_LIFE, SHORTEST_DOUBTFUL_SPAN = 100, 6
# A doubt about the open group is raised only if it could move life expectancy at the first age by this much.
NOTICEABLE_YEARS = 0.05
# Published tables start their open group at a multiple of five, and at this age or later.
YOUNGEST_OPEN_AGE = 50
# A table that stops with this share of its lives left was cut short, unless it is a mere extract or reaches this age.
MANY_LEFT, EXTRACT_ROWS, CLOSING_AGE = 0.005, 10, 95


@dataclass(frozen=True, eq=False)
class Schedule:
    """Columns by age. `last_width` is inf where the last group is marked open, and NaN where nothing says."""

    ages: np.ndarray
    columns: dict[str, np.ndarray]
    sex: str = "total"
    last_width: float = np.nan
    deaths_by_cause: dict[str, np.ndarray] = field(default_factory=dict)

    def column(self, name: str) -> np.ndarray:
        return self.columns.get(name, np.full(len(self.ages), np.nan))

    def first(self, count: int, last_width: float) -> Self:
        """The youngest `count` groups."""
        return replace(
            self,
            ages=self.ages[:count],
            columns={name: values[:count] for name, values in self.columns.items()},
            deaths_by_cause={cause: values[:count] for cause, values in self.deaths_by_cause.items()},
            last_width=last_width,
        )

    def pooled(self, count: int) -> Self:
        """`count` groups, the last of them open and holding the counts of all above it."""

        def pool(values: np.ndarray) -> np.ndarray:
            return np.append(values[: count - 1], values[count - 1 :][known].sum())

        known = ~np.isnan(self.column("deaths") + self.column("exposure"))[count - 1 :]
        kept = self.first(count, np.inf)
        counts = {name: pool(self.columns[name]) for name in ("deaths", "exposure") if name in self.columns}
        causes = {cause: pool(values) for cause, values in self.deaths_by_cause.items()}
        return replace(kept, columns=kept.columns | counts, deaths_by_cause=causes)

    @property
    def rates(self) -> np.ndarray:
        """NaN where there is no exposure."""
        if "mx" in self.columns:
            return self.columns["mx"]
        return self.columns["deaths"] / np.where(self.columns["exposure"] > 0, self.columns["exposure"], np.nan)


def build(
    schedule: Schedule, notes: Notes, *, extend_to: int | None, radix: float | None, a0: float | None
) -> tuple[LifeTable, DecrementTable | None]:
    """The life table, and its split by cause where deaths have causes."""
    schedule = _with_checked_ax(schedule, a0, notes)
    if "dx" in schedule.columns:
        schedule = _with_survivors(schedule, radix, notes)
    elif schedule.columns.keys() == {"ex", "ax"}:
        schedule = _with_probabilities(schedule, notes)
    if "qx" in schedule.columns or "lx" in schedule.columns:
        return _from_survival(schedule, notes, extend_to, radix), None
    for name, what in (("deaths", "deaths"), ("exposure", "exposures")):
        note_heaping(schedule.ages, schedule.column(name), what, notes)
    if not np.isnan(schedule.rates).any():
        schedule = _with_last_width(schedule, notes, extend_to)
    schedule = _without_thin_ages(schedule, notes)
    table = _from_rates(schedule, notes, extend_to, radix or RADIX)
    return table, _by_cause(schedule, table) if schedule.deaths_by_cause else None


def _with_checked_ax(schedule: Schedule, a0: float | None, notes: Notes) -> Schedule:
    ages, ax = schedule.ages, schedule.column("ax").copy()
    if a0 is not None and ages[0] == 0:
        ax[0] = a0
    elif a0 is not None:
        notes.warn(f"a0 was not used: the table starts at age {ages[0]}.")
    outside = (ax[:-1] < 0) | (ax[:-1] > np.diff(ages))
    if outside.any():
        raise InputError(
            f"ax lies outside its age group at age {listing(ages[:-1][outside].tolist())}. "
            "Give the years lived in the group by those who die in it, from 0 to its width."
        )
    return replace(schedule, columns=schedule.columns | {"ax": ax})


def _with_survivors(schedule: Schedule, radix: float | None, notes: Notes) -> Schedule:
    """From dx. They add up to the radix, unless the table was cut short."""
    ages, dx = schedule.ages, schedule.columns["dx"]
    _refuse_missing("dx", ages, dx)
    lx = np.cumsum(dx[::-1])[::-1]
    whole = lx[0] > 0 and (np.isinf(schedule.last_width) or abs((np.log10(lx[0]) + 0.5) % 1 - 0.5) < 1e-3)
    if not whole and dx[-1] > MANY_LEFT * lx[0]:
        if radix is not None and radix > lx[0]:
            return replace(schedule, columns=schedule.columns | {"qx": dx / (lx + radix - lx[0])})
        notes.warn(
            f"dx add up to {lx[0]:,g}, which is taken for the survivors at age {ages[0]}. If some outlive age "
            f"{ages[-1]}, life expectancy is too low: give the true survivors at age {ages[0]} with --radix."
        )
    return replace(schedule, columns=schedule.columns | {"lx": lx})


def _with_probabilities(schedule: Schedule, notes: Notes) -> Schedule:
    """From ex, the complete expectation of life. Whatever the last row's label, its ex covers all older ages."""
    if schedule.columns["ex"][-1] == 0 and len(schedule.ages) > 1:
        schedule = schedule.first(len(schedule.ages) - 1, np.nan)
    ages, ex = schedule.ages, schedule.columns["ex"]
    _refuse_missing("ex", ages, ex)
    if (wrong := (np.diff(ages + ex, prepend=0) < -1e-9) | (ex > old_age.HIGHEST_AGE) | (ex == 0)).any():
        raise InputError(
            f"ex cannot be life expectancy at age {listing(ages[wrong].tolist())}: age + ex never falls with age, and "
            f"ex lies between 0 and {old_age.HIGHEST_AGE}. If it is the exposure, add --column exposure=NAME."
        )
    if np.allclose(ex, ex.round(2), rtol=0, atol=1e-9):
        notes.add("ex is rounded, so the qx worked out from it are rough where they are small.")
    qx = probabilities_from_expectancies(ex, ages, sex=schedule.sex, ax=schedule.columns["ax"][:-1])
    return replace(schedule, columns=schedule.columns | {"qx": np.append(qx, 1)}, last_width=np.inf)


def _with_last_width(schedule: Schedule, notes: Notes, extend_to: int | None) -> Schedule:
    ages, own = schedule.ages, Notes()
    width = last_group_width(ages, schedule.last_width, schedule.rates, schedule.columns.get("exposure"), own)
    for text in own.remarks:
        notes.add(text)
    # An extension replaces a doubtful open group, and an early one gets a warning of its own.
    for text in own.warnings if extend_to is None and ages[-1] >= LONG_EXTRAPOLATION_BELOW else []:
        notes.warn(text)
    return replace(schedule, last_width=width)


def _refuse_missing(name: str, ages: np.ndarray, values: np.ndarray) -> None:
    if (missing := np.isnan(values)).any():
        raise InputError(f"{name} is missing at age {listing(ages[: len(values)][missing].tolist())}. Fill it in.")


def _without_thin_ages(schedule: Schedule, notes: Notes) -> Schedule:
    """Lower the open age until every group has a rate and the open one has a believable rate."""
    ages, undefined = schedule.ages, np.isnan(schedule.rates)
    young = undefined & (ages < THIN_FROM)
    if young.any() or undefined[0]:
        raise InputError(
            f"There is no death rate at age {listing(ages[young if young.any() else undefined].tolist())}: a value is "
            "missing, or the exposure is zero. Fill it in, or use wider age groups."
        )
    if not undefined.any() and (np.isfinite(schedule.last_width) or _believable_end(schedule)):
        return schedule
    for count in range(int(undefined.argmax()) + 1 if undefined.any() else len(ages), 0, -1):
        pooled = schedule.pooled(count)
        if _believable_end(pooled):
            break
        if ages[count - 1] < THIN_FROM and "mx" in schedule.columns:
            raise InputError(f"The death rate is 0 from age {ages[count - 1]} on, so nobody would ever die. Check it.")
    else:
        raise InputError("There are no deaths at any age, so there is no life table. Pool several years or places.")
    age = pooled.ages[-1]
    if "mx" in schedule.columns:
        notes.add(f"Rates above age {age} are missing or near zero; the rate at {age} stands for the open group.")
    else:
        say = notes.add if age >= LONG_EXTRAPOLATION_BELOW else notes.warn
        say(f"Ages from {age} were pooled into one open group, for lack of exposure or of deaths.")
    return pooled


def _believable_end(schedule: Schedule) -> bool:
    ages, rates = schedule.ages, schedule.rates
    before = rates[:-1][ages[:-1] >= ages[-1] - ERRATIC_SPAN]
    floor = ERRATIC_RATIO * np.minimum(before, 1).mean() if before.size and ages[-1] >= THIN_FROM else 0
    return bool(rates[-1] > floor)


def _from_rates(schedule: Schedule, notes: Notes, extend_to: int | None, radix: float) -> LifeTable:
    ages, rates, ax = schedule.ages, schedule.rates, schedule.column("ax")
    if (high := (rates > 1) & (ages < LONG_EXTRAPOLATION_BELOW)).any():
        notes.warn(f"The death rate is above 1 at age {listing(ages[high].tolist())}. Is it per thousand?")
    if (capped := (ax * rates)[:-1] > 1).any():
        notes.add(f"ax was lowered to 1/mx at age {listing(ages[:-1][capped].tolist())}, where qx would exceed 1.")
    if np.isfinite(schedule.last_width) or extend_to is not None:
        return _extended(schedule, notes, extend_to, radix)
    table = from_rates(rates, ages, sex=schedule.sex, ax=ax, radix=radix)
    age, left = ages[-1], table.ex[-1]
    doubtful_years = min(age + left - LONGEST_MEAN_LIFE, left - SHORTEST_DOUBTFUL_SPAN)
    if age < LONG_EXTRAPOLATION_BELOW or doubtful_years * table.lx[-1] / radix > NOTICEABLE_YEARS:
        notes.warn(
            f"The last group is taken as open, {age}+, with e = 1/m: a long extrapolation, which overstates life "
            "expectancy if the group is really closed or its population young. --extend-to 110 fits a curve instead."
        )
    return table


def _extended(schedule: Schedule, notes: Notes, extend_to: int | None, radix: float) -> LifeTable:
    """Kannisto's law above the last closed group: to `extend_to`, or else as one open group."""
    closed = np.isfinite(schedule.last_width)
    known = len(schedule.ages) - (not closed)
    end = int(schedule.ages[-1] + (schedule.last_width if closed else 0))
    rates, ages = old_age.extend(
        schedule.rates,
        schedule.ages,
        to=end if extend_to is None else extend_to,
        last_width=schedule.last_width if closed else np.inf,
        exposure=schedule.columns.get("exposure"),
    )
    if end < LONG_EXTRAPOLATION_BELOW:
        notes.warn(f"Mortality from age {end} is a long extrapolation: life expectancy may be out by a year or more.")
    else:
        notes.add(f"Mortality from age {end} is extrapolated by Kannisto's law.")
    ax = np.append(schedule.column("ax")[:known], np.full(len(ages) - known, np.nan))
    return from_rates(rates, ages, sex=schedule.sex, ax=ax, radix=radix)


def _from_survival(schedule: Schedule, notes: Notes, extend_to: int | None, radix: float | None) -> LifeTable:
    """From qx or lx, which give no rate for an open group, so that the table's end has to be worked out."""
    radix = radix or (float(schedule.columns["lx"][0]) if "lx" in schedule.columns else RADIX)
    schedule, extinct = _as_probabilities(schedule, notes)
    ages, qx, ax = schedule.ages, schedule.columns["qx"], schedule.column("ax")
    width = schedule.last_width if np.isfinite(schedule.last_width) else np.diff(ages, prepend=ages[0] - 1)[-1]
    marked_open = np.isinf(schedule.last_width)
    if qx[-1] < 1 and not marked_open and np.sum(ages >= old_age.AGEING_STARTS) < 2:
        notes.warn(
            f"The table is too young to extrapolate, so it is closed at age {ages[-1] + 2 * width:g}: ex is too low."
        )
        ages = np.append(ages, ages[-1] + int(width))
        return from_probabilities(np.append(qx, 1), ages, sex=schedule.sex, ax=np.append(ax, np.nan), radix=radix)
    if qx[-1] < 1 and not marked_open:
        rates, lived = rates_from_probabilities(qx, np.append(ages, ages[-1] + width), sex=schedule.sex, ax=ax)
        return _extended(Schedule(ages, {"mx": rates, "ax": lived}, schedule.sex, width), notes, extend_to, radix)

    left = next((value for value in (schedule.column("ex")[-1], ax[-1]) if value > 0), np.nan)
    looks_open = np.isnan(schedule.last_width) and ages[-1] >= YOUNGEST_OPEN_AGE and (left > width or ages[-1] % 5 == 0)
    if extend_to is None and (extinct or not (marked_open or looks_open)):
        if not extinct:
            say = notes.add if ages[-1] >= LONG_EXTRAPOLATION_BELOW else notes.warn
            say(f"The table is closed at age {ages[-1] + width:g}: everyone alive at {ages[-1]} dies before it.")
        ax = np.append(ax[:-1], left if left <= width else np.nan)
        return from_probabilities(qx, ages, sex=schedule.sex, ax=ax, radix=radix, last_width=width)

    rates, lived = rates_from_probabilities(qx[:-1], ages, sex=schedule.sex, ax=ax[:-1])
    opened = Schedule(ages, {"mx": np.append(rates, 1 / left), "ax": np.append(lived, left)}, schedule.sex, np.inf)
    if extend_to is None and left > 0:
        return from_rates(opened.rates, ages, ax=opened.columns["ax"], radix=radix)
    return _extended(opened, notes, extend_to, radix)


def _as_probabilities(schedule: Schedule, notes: Notes) -> tuple[Schedule, bool]:
    """A schedule of qx that stops where nobody is left, and whether the data show that nobody is."""
    ages = schedule.ages
    name = "lx" if "lx" in schedule.columns else "qx"
    values = schedule.columns[name]
    ends = np.flatnonzero(values[1:] == 0 if name == "lx" else values[:-1] == 1)
    if ends.size:
        schedule = schedule.first(ends[0] + 1, float(ages[ends[0] + 1] - ages[ends[0]]))
        ages, values = schedule.ages, schedule.columns[name]
        notes.add(f"Nobody reaches age {ages[-1] + schedule.last_width:g}, so the table ends before it.")
    _refuse_missing(name, ages, values if name == "lx" else values[:-1])
    if name == "lx":
        if (rising := np.diff(values) > 0).any():
            raise InputError(f"lx rises at age {listing(ages[1:][rising].tolist())}, but survivors can only fall.")
        if values[0] == 0:
            raise InputError(f"lx is 0 at the first age, {ages[0]}. Start the table with some survivors.")
        left, values = values[-1] / values[0], np.abs(np.diff(values, append=0)) / values
        young = np.isfinite(schedule.last_width) and ages[-1] < LONG_EXTRAPOLATION_BELOW
        cut = left > MANY_LEFT and len(ages) > EXTRACT_ROWS and YOUNGEST_OPEN_AGE <= ages[-1] < CLOSING_AGE
        if (young or cut) and not ends.size and "dx" not in schedule.columns:
            # Survivors to the start of a last group such as 60-64, or to age 89, say nothing of how many leave it.
            schedule = replace(schedule, last_width=np.inf)
    return replace(schedule, columns=schedule.columns | {"qx": np.nan_to_num(values, nan=1)}), bool(ends.size)


def _by_cause(schedule: Schedule, table: LifeTable) -> DecrementTable:
    """Groups added by extension, and an open group, take their causes from the oldest deaths observed."""
    deaths = schedule.columns["deaths"]
    source = np.minimum(np.arange(len(table.ages)), len(deaths) - 1)
    source[len(deaths) - 1 :] = np.where(table.mx[len(deaths) - 1 :] > 0, np.flatnonzero(deaths)[-1], len(deaths) - 1)
    divisor = np.where(deaths > 0, deaths, 1)
    return DecrementTable(table, {cause: (part / divisor)[source] for cause, part in schedule.deaths_by_cause.items()})
