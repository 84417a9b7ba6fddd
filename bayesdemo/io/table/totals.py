"""Totals over sexes, ages and places: checked against their parts, and left out where they would count twice."""

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import OLDEST_AGE, AgeGroup, finest_partition, infer_widths, overlap, years_spanned
from bayesdemo.errors import Notes
from bayesdemo.io import origin
from bayesdemo.io.request import Reading
from bayesdemo.io.table import audit
from bayesdemo.io.table.checks import KEYS
from bayesdemo.io.table.joining import Records, side_by_side
from bayesdemo.io.table.keys import ALL_AGES, OPEN_AGE, UNKNOWN_AGE, note_unknowns
from bayesdemo.io.text import counted, distinct, flag, follows, group_numbers, listing
from bayesdemo.io.vocabulary import COUNTS, TOTALS
from bayesdemo.io.vocabulary.headings import is_remark
from bayesdemo.io.vocabulary.spelling import words

# A projection can use these as totals beside a population by age.
_FLOWS = ("births", "deaths", "net_migration")
# Bare ages further apart than this were picked out, and are not groups. A last one from this age on is open.
WIDEST_BARE_GROUP, OPEN_FROM = 10, 85


def _adds_up(name: str) -> bool:
    return name in COUNTS or name.startswith("deaths_")


def _check(by: audit.Breakdown, records: Records, reading: Reading) -> None:
    for name, figures in records.values.items():
        audit.check_totals(by, figures, records.addresses[name].to_numpy(), _adds_up(name), reading)


def _without_unknowns(records: Records, unknown: np.ndarray, role: str, reading: Reading) -> Records:
    return records.without(unknown, note_unknowns(role, records.values[unknown]), reading) if unknown.any() else records


def settle_sexes(records: Records, reading: Reading) -> Records:
    if "sex" not in records.labels:
        return records
    female, male, total = ((records.labels["sex"] == sex).to_numpy() for sex in ("female", "male", "total"))
    unknown = ~(female | male | total)
    if total.any() and not total.all():
        by = audit.Breakdown("sexes", records.groups("sex"), 1.0 * male, 2.0 - female, female | male, unknown)
        _check(by, records, reading)
    return _without_unknowns(records, unknown, "sex", reading)


def check_places(records: Records, reading: Reading) -> None:
    """A "Total" among the labels of any other column. It stays in the table, as a series of its own."""
    texts = [name for name in records.labels if name not in KEYS and not is_remark(name)]
    for name in texts:
        codes, labels = distinct(records.labels[name].array)
        totals = [code for code, label in enumerate(labels) if words(label) in TOTALS]
        if len(totals) == 1 and len(labels) > 2:
            whole, start = codes == totals[0], 1.0 * codes - (codes > totals[0])
            cell = records.groups(*(other for other in texts if follows(codes, pd.factorize(records.labels[other])[0])))
            ends = np.where(whole, 0, start), np.where(whole, len(labels) - 1, start + 1)
            by = audit.Breakdown(f"parts by {name}", cell, *ends, ~whole, np.zeros_like(whole), may_nest=True)
            _check(by, records, reading)


def _place_open_groups(records: Records, notes: Notes) -> Records:
    """Eurostat's Y_OPEN starts after the last age that has a figure, which differs by country and year."""
    labels = records.labels
    is_open = (labels["age"] == OPEN_AGE).to_numpy()
    if not is_open.any():
        return records
    known = records.values.notna().any(axis=1).to_numpy()
    ends = (labels["age"] + labels["age_width"].fillna(1)).where(
        known & (labels["age"] >= 0) & (labels["age_width"] < np.inf)
    )
    start = ends.groupby(records.groups("age", "age_width")).transform("max")
    labels["age"] = labels["age"].mask(is_open, start.fillna(ALL_AGES)).astype(np.int64)
    notes.add("The open age group was taken to start after the last age with a figure.")
    return records.take(np.flatnonzero(known | ~is_open))


def _without_totals(records: Records, reading: Reading) -> Records:
    labels, values, notes = records.labels, records.values, reading.notes
    total = (labels["age"] == ALL_AGES).to_numpy()
    if total.all():
        notes.add("Every row is of all ages together, so the table has no age.")
        return Records(labels.drop(columns=["age", "age_width"]), values, records.addresses)
    if not total.any():
        return records
    only_total = [name for name in values if values[name][~total].isna().all() and values[name][total].notna().any()]
    flows = [name for name in only_total if name in _FLOWS and "population" in values]
    if lost := [name for name in only_total if name not in flows]:
        notes.add(f"{listing(lost)} is given only for all ages together, and was left out of this table by age.")
    carried = total & values[flows].notna().any(axis=1).to_numpy()
    others = [name for name in values if name not in flows]
    if twice := (total & values[others].notna().any(axis=1)).sum():
        note = f"{counted(twice, 'row')} of all ages together left out, so as not to count twice."
        reading.leave_out(records.addresses[others][total].to_numpy(), note)
    if flows:
        notes.add(f"{listing(flows)} is given for all ages together, and stands on the row of the youngest age.")
        youngest = labels[~total].sort_values(["age", "age_width"]).iloc[0]
        labels.loc[carried, ["age", "age_width"]] = youngest["age"], youngest["age_width"]
        values.loc[carried, others], records.addresses.loc[carried, others] = np.nan, 0
        records.addresses.loc[~total, flows] = 0
    records = records.take(np.flatnonzero(~total | carried))
    records.values = records.values.drop(columns=lost)
    return side_by_side(records) if flows else records


def _stranded(given: list[AgeGroup], kept: list[AgeGroup]) -> AgeGroup | None:
    """A group that is neither a subtotal nor a detail of those kept: leaving it out would lose some ages."""
    for group in sorted(set(given) - set(kept)):
        shared = [min(group.upper, other.upper, OLDEST_AGE + 1) - max(group.lower, other.lower) for other in kept]
        holds_one = any(group.lower <= other.lower and other.upper <= group.upper for other in kept)
        if not holds_one and sum(years for years in shared if years > 0) < years_spanned(group):
            return group
    return None


def _finest(
    records: Records, cell: np.ndarray, codes: np.ndarray, groups: list[AgeGroup], name: str, reading: Reading
) -> np.ndarray:
    """For each cell and age group, whether it is among the finest groups that have figures."""
    known = records.values[name].notna().to_numpy() & (codes >= 0)
    given = np.zeros((cell.max() + 1, len(groups)), dtype=bool)
    given[cell[known], codes[known]] = True
    pattern_of_cell = group_numbers(np.packbits(given, axis=1).T, len(given))
    kept = []
    for first in np.unique(pattern_of_cell, return_index=True)[1]:
        present = [groups[at] for at in np.flatnonzero(given[first])]
        partition = finest_partition(present)
        if lost := _stranded(present, partition):
            rows = known & (pattern_of_cell[cell] == pattern_of_cell[first]) & (codes == groups.index(lost))
            other = next(group for group in partition if overlap([group, lost]))
            reading.doubt(
                f"{origin.describe(reading.places, records.addresses[name].to_numpy()[rows])}: the ages {lost} overlap "
                f"{other}, and are no total of other groups.",
                f"Correct a label with --label TEXT=MEANING, or choose groups, as in {flag('where', f'age={lost}')}.",
                f"{lost} was left out.",
            )
        kept.append(np.isin(np.arange(len(groups)), [groups.index(group) for group in partition]))
    return np.array(kept)[pattern_of_cell]


def _breakdown(labels: pd.DataFrame, cell: np.ndarray, is_part: np.ndarray) -> audit.Breakdown:
    ages = labels["age"].to_numpy()
    bounds, position = np.unique(ages.clip(min=0), return_inverse=True)
    inferred = infer_widths(bounds)
    inferred = np.where(inferred <= WIDEST_BARE_GROUP, inferred, 1)
    inferred[-1] = np.inf if bounds[-1] >= OPEN_FROM else 1
    widths = np.where(ages < 0, np.inf, labels["age_width"].fillna(pd.Series(inferred[position])))
    ends = np.minimum(bounds[position] + widths, OLDEST_AGE + 1)
    return audit.Breakdown("ages", cell, 1.0 * bounds[position], ends, is_part, ages == UNKNOWN_AGE)


def _without_subtotals(records: Records, reading: Reading) -> Records:
    """Check every total over ages. Then, within each period, sex and measure, keep the finest groups."""
    labels = records.labels
    real, widths = (labels["age"] >= 0).to_numpy(), labels["age_width"].fillna(1).to_numpy()
    codes, ages = np.full(len(real), -1), labels["age"].to_numpy()
    codes[real] = group_numbers([ages[real], widths[real]], real.sum())
    firsts = np.flatnonzero(real)[np.unique(codes[real], return_index=True)[1]]
    groups = [AgeGroup(int(ages[row]), widths[row]) for row in firsts]
    if not groups or (real.all() and not overlap(groups)):
        return records
    cell, used = records.groups("age", "age_width"), np.array(False)
    for name, figures in records.values.items():
        kept = _finest(records, cell, codes, groups, name, reading) if overlap(groups) else None
        is_part = real if kept is None else real & kept[cell, codes]
        addresses = records.addresses[name].to_numpy()
        audit.check_totals(_breakdown(labels, cell, is_part), figures, addresses, _adds_up(name), reading)
        if kept is not None:
            used = used | kept
            if (gone := real & ~is_part & figures.notna().to_numpy()).any():
                shown = listing(sorted(groups[code] for code in np.unique(codes[gone])))
                note = f"Age groups that overlap others were left out: {shown}. To use one, add --where age=GROUP."
                reading.leave_out(addresses[gone], note)
                records.values.loc[gone, name] = np.nan
    if not overlap(groups):
        return records
    # An empty row stays, as a missing value, unless it overlaps a group in use beside it.
    clashes = np.array([[a != b and overlap([a, b]) for b in groups] for a in groups])
    idle = ~used & ((used @ clashes) | (~used.any(axis=0) & clashes.any(axis=0)))
    return records.take(np.flatnonzero(~(real & idle[cell, codes])))


def settle_ages(records: Records, reading: Reading) -> Records:
    if "age" not in records.labels or records.labels.index.empty:
        return records
    records = _place_open_groups(records, reading.notes)
    # With --by age, each group will be a series of its own, so they may overlap.
    if reading.kept_apart.get("by") != "age":
        records = _without_subtotals(records, reading)
    records = _without_unknowns(records, (records.labels["age"] == UNKNOWN_AGE).to_numpy(), "age", reading)
    records = _without_totals(records, reading)
    if "age" in records.labels and records.labels["age_width"].isna().all():
        return Records(records.labels.drop(columns="age_width"), records.values, records.addresses)
    return records
