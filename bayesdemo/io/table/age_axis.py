"""One set of age groups for a whole grid, where periods or sexes may each have had their own."""

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import AgeGroup, infer_widths, merge_overlapping, overlap, years_spanned
from bayesdemo.errors import Notes
from bayesdemo.io.table.checks import refuse
from bayesdemo.io.text import listing
from bayesdemo.io.vocabulary import COUNTS

# This many ages, all multiples of five, are five-year groups even if other periods have single ages.
ABRIDGED_EVIDENCE = 5


def _widths(table: pd.DataFrame, cell: np.ndarray) -> np.ndarray:
    """Each row's width: as stated, else the step to the next age."""
    ages = table["age"].to_numpy()
    bounds, position = np.unique(ages, return_inverse=True)
    widths = infer_widths(bounds)[position]
    odd = np.bincount(cell, (ages % 5 > 0) & (ages > 1))
    if odd.any():
        for abridged in np.flatnonzero((odd == 0) & (np.bincount(cell) >= ABRIDGED_EVIDENCE)):
            own, place = np.unique(ages[cell == abridged], return_inverse=True)
            if len(own) >= ABRIDGED_EVIDENCE:
                widths[cell == abridged] = np.nan_to_num(infer_widths(own), nan=np.inf)[place]
    stated = table["age_width"].to_numpy(dtype=float) if "age_width" in table else np.nan
    return np.where(np.isnan(stated), widths, stated)


def _pool(
    table: pd.DataFrame, values: list[str], cell: np.ndarray, own: list[AgeGroup], codes: np.ndarray, notes: Notes
) -> pd.DataFrame:
    """Add up counts into the groups that every period can fill. A pooled group with a part missing is missing."""
    merged = merge_overlapping(own)
    targets = [next(group for group in reversed(merged) if group.lower <= part.lower) for part in own]
    changed = np.array([part != target for part, target in zip(own, targets, strict=True)])[codes]
    pooled = sorted({targets[code] for code in codes[changed]})
    if rates := [name for name in values if name not in COUNTS and not name.startswith("deaths_")]:
        problem = f"the age groups within {listing(pooled)} differ from row to row, and only counts can be added up"
        refuse(table[changed], rates[0], problem, "Use the same groups throughout, or choose periods with --where.")
    notes.add(f"The age groups are not the same throughout, so counts were added up into {listing(pooled)}.")
    lowers, widths = (np.array(part)[codes] for part in zip(*targets, strict=True))
    spans, needed = (np.array([years_spanned(group) for group in groups])[codes] for groups in (own, targets))
    table = table.assign(age=lowers, age_width=widths)
    for name in values:
        covered = pd.Series(spans * table[name].notna().to_numpy()).groupby([cell, lowers]).transform("sum").to_numpy()
        if (covered > needed).any():
            refuse(table[covered > needed], name, "age groups overlap", "Keep one set of groups, or add --where.")
        sums = table[name].groupby([cell, lowers]).transform("sum")
        table[name] = sums.where(covered == needed)
    return table[~pd.DataFrame({"cell": cell, "age": lowers}).duplicated().to_numpy()]


def with_common_ages(table: pd.DataFrame, values: list[str], cell: np.ndarray, notes: Notes) -> pd.DataFrame:
    """The table with `age_width` filled, and no two groups that overlap. `cell` numbers its periods and sexes."""
    table = table.assign(age_width=_widths(table, cell))
    codes, pairs = pd.factorize(pd.MultiIndex.from_arrays([table["age"], table["age_width"].fillna(-1)]))
    groups = [AgeGroup(int(lower), width if width > 0 else np.inf) for lower, width in pairs]
    if not overlap(groups):
        return table
    known = table[values].notna().any(axis=1).to_numpy()
    present, codes = np.unique(codes[known], return_inverse=True)
    groups = [groups[code] for code in present]
    return _pool(table[known], values, cell[known], groups, codes, notes) if overlap(groups) else table[known]


def age_coordinate(table: pd.DataFrame, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Lower bounds and widths, with a group put in wherever the table skips some ages."""
    stated = table.groupby("age")["age_width"].max()
    widths = dict(stated.items())
    skipped: list[AgeGroup] = []
    for (lower, width), following in zip(stated.items(), stated.index[1:], strict=False):
        starts = range(int(lower + width), following, max(int(width), 1))
        skipped += [AgeGroup(start, min(width, following - start)) for start in starts]
    if skipped:
        notes.add(f"Ages that have no rows are treated as missing: {listing(skipped)}.")
    ages, spans = zip(*sorted((widths | dict(skipped)).items()), strict=True)
    return np.array(ages, dtype=int), np.array(spans, dtype=float)
