"""From a tidy table of regions to their counts, with nobody counted twice or left out, and the table of their sum."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemo import io
from bayesdemo.core.summary import TOTAL
from bayesdemo.demography.ages import ratio
from bayesdemo.errors import InputError, Notes
from bayesdemo.regions import gaps, nesting
from bayesdemo.regions.boundaries import on_latest_boundaries
from bayesdemo.regions.counts import Counts, Places, some

#: Each rate, and the count that it stands for once it is multiplied by the people.
RATES = {"death_rate": "deaths", "mx": "deaths", "fertility_rate": "births"}
REST = "(the rest)"
_COUNTS = ("deaths", "births", "net_migration")
_NAMES_THE_WHOLE = re.compile(r"(grand )?total|all( regions| areas)?|(the )?whole( country)?|national", re.IGNORECASE)
# A row for the whole may differ this much from the sum, for people of unknown residence or separate estimates.
_NEARLY_THE_SUM = 0.02


def read_regions(
    table: pd.DataFrame, column: str, sizes: tuple[str, ...], suppressed_below: float | None, notes: Notes
) -> tuple[Counts, pd.DataFrame, dict[str, list[str]]]:
    """The regions' counts, the table of the whole, and the regions in each province that the table had a row for.

    `sizes` are the columns that may give the regions' sizes, the best first.
    """
    columns = _columns(table, column, sizes)
    places = Places.of(_with_common_ages(table, column, columns, notes), column)
    figures = {name: places.array(places.table[name]) for name in columns}
    counts = replace(places.empty, figures=figures, estimated={name: each < -np.inf for name, each in figures.items()})
    rates = [name for name in columns if name in RATES]
    counts.figures.update({name: figures[name] * gaps.weights_of(counts.sizes) for name in rates})

    counts, whole, provinces = _smallest_regions(counts, notes)
    counts = on_latest_boundaries(counts, notes)
    if len(counts.regions) < 2:
        raise InputError(f"The column {column!r} holds one region, {counts.regions[0]}. Leave out --regions.")
    suppressed = {name: _suppressed(places, name, counts, suppressed_below, notes) for name in columns}
    complete = gaps.filled(counts, suppressed, notes)

    sums = {name: values.sum(axis=1) for name, values in complete.figures.items()}
    for name, given in whole.items():
        sums[name] = np.where(np.isnan(counts.figures[name]).any(axis=1) & np.isfinite(given), given, sums[name])
    sums |= {name: ratio(sums[name], gaps.weights_of(complete.sizes).sum(axis=1)) for name in rates}
    return complete, places.table_of(sums), provinces


def _columns(table: pd.DataFrame, column: str, sizes: tuple[str, ...]) -> list[str]:
    io.require(table, "age", purpose="a fit of regions")
    io.refuse_rows(table, table[column].isna(), column, "the row names no region", "Name it, or remove the row.")
    given = [name for name in io.value_columns(table) if table[name].notna().any()]
    if not set(sizes) & set(given):
        raise InputError(
            f"Regions are weighed by their people, and there is no column for {' or '.join(sizes)}. Add the file that "
            f"has it, name it with --column {sizes[0]}=NAME, or fit each region alone, with --by in place of --regions."
        )
    columns = [name for name in dict.fromkeys([*sizes, "exposure", *_COUNTS, *RATES]) if name in given]
    for name in columns:
        wrong = np.isinf(table[name]) | ((table[name] < 0) & (name != "net_migration"))
        io.refuse_rows(table, wrong, name, "the value is negative or infinite", "Correct it, or leave it empty.")
    return columns


def _suppressed(
    places: Places, name: str, counts: Counts, given: float | None, notes: Notes
) -> tuple[np.ndarray, float | None]:
    marked = io.marked(places.table, "suppressed", name)
    if not marked.any():
        return np.zeros((), dtype=bool), None
    cells = places.array(marked.astype(float).where(marked)) > 0
    kept = pd.Index(places.empty.regions).get_indexer(counts.regions)
    return cells[:, kept] & (kept >= 0)[:, None], io.suppression_limit(places.table, name, given, notes)


def _with_common_ages(table: pd.DataFrame, column: str, columns: list[str], notes: Notes) -> pd.DataFrame:
    """A group that some region does not tell apart is joined to the one below it, in all of them."""
    sizes = table.groupby([column, "age"])[columns[0]].mean().fillna(0).unstack()
    ages, lacking = sizes.columns.to_numpy(), sizes.isna()
    # A village may have no row for an age because it has nobody of that age.
    usual = sizes[lacking.sum(axis=1) == lacking.sum(axis=1).min()].sum()
    lacking &= np.outer(sizes.sum(axis=1), usual / usual.sum()) > 5
    if "age_width" in table:
        for (age, width), names in table.groupby(["age", "age_width"])[column].unique().items():
            if len(names) < len(sizes):
                lacking.loc[names, (ages > age) & (ages < age + width)] = True
    lacking.iloc[:, 0] = False
    if not lacking.any(axis=None):
        return table
    if rates := [name for name in columns if name in RATES]:
        raise InputError(
            f"The age groups of {some(sizes.index[lacking.any(axis=1)])} differ from the others', and {rates[0]} "
            f"cannot be added up over ages. Give {RATES[rates[0]]} in its place, or the same groups for all regions."
        )
    common = ages[~lacking.any().to_numpy()]
    notes.add(
        f"There is no group that starts at {some(ages[lacking.any()].astype(int))} in "
        f"{some(sizes.index[lacking.any(axis=1)])}, so in all regions those ages were joined to the group below."
    )
    group = pd.Series(common[np.searchsorted(common, table["age"], side="right").clip(1, len(common)) - 1], table.index)
    keys = [key for key in ("year", "time", column, "sex", "age") if key in table]
    groups = table.assign(age=group.where(table["age"].notna())).groupby(keys, dropna=False, sort=False)
    joined = groups[columns].sum(min_count=1).join(groups[table.columns.intersection(["age_width"])].sum(min_count=1))
    joined = joined.reset_index()
    joined.attrs = table.attrs
    return joined


def _smallest_regions(counts: Counts, notes: Notes) -> tuple[Counts, dict[str, np.ndarray], dict[str, list[str]]]:
    """Without the rows that are sums of others; with the figures of the whole, if one was, and the provinces' parts."""
    names = counts.regions
    figures = [
        each.swapaxes(0, 1).reshape(len(names), -1) for name, each in counts.figures.items() if name not in RATES
    ]
    sums, is_part = nesting.sums_among(names, figures), np.ones(len(names), dtype=bool)
    last = counts.reported[counts.reported.any(axis=1)][-1]
    for at, members in [*sums.items()]:
        # A sum that outlives its parts is the region that they became.
        if last[at] and not last[members].any():
            is_part[sums.pop(at)] = False
            notes.add(f"{some(names[members])} became {names[at]}, whose own figures are used throughout.")
    is_part[[*sums]] = False
    whole = next((at for at, members in sums.items() if np.isin(np.flatnonzero(is_part), members).all()), None)
    provinces = {str(names[at]): names[members].tolist() for at, members in sums.items() if at != whole}
    if provinces:
        notes.add(
            f"Sums of other regions were not counted again: {some([*provinces])}. A forecast's `group` gives them."
        )

    whole = _nearly_the_whole(counts, is_part) if whole is None else whole
    if whole is None:
        return counts.of_regions(is_part), {}, provinces
    is_part[whole], given = False, {name: values[:, whole].copy() for name, values in counts.figures.items()}
    if _share_covered(counts, is_part, whole) > 1 - _NEARLY_THE_SUM:
        notes.add(f"The rows of {names[whole]} are the whole, and were not counted again. It is forecast as {TOTAL!r}.")
        return counts.of_regions(is_part), given, provinces
    notes.add(f"The rows of {names[whole]} are the whole. What they hold beyond the regions is forecast as {REST!r}.")
    for name, values in counts.figures.items():
        rest = given[name] - values[:, is_part].sum(axis=1)
        values[:, whole] = rest if name == "net_migration" else rest.clip(0)
    is_whole = np.arange(len(names)) == whole
    return replace(counts, regions=np.where(is_whole, REST, names)).of_regions(is_part | is_whole), given, provinces


def _nearly_the_whole(counts: Counts, is_part: np.ndarray) -> int | None:
    """A row that is named as the whole, or that keeps close to the sum of all the others in every cell."""
    sizes, positions = np.nan_to_num(counts.sizes), np.arange(len(is_part))
    named = [at for at in positions[is_part] if _NAMES_THE_WHOLE.fullmatch(counts.regions[at].strip())]
    largest = named[0] if named else int((sizes.sum(axis=(0, 2)) * is_part).argmax())
    others = is_part & (positions != largest)
    if named and (share := _share_covered(counts, others, largest)) > 1 + _NEARLY_THE_SUM:
        raise InputError(
            f"The regions add up to {share:.2f} times the rows of {counts.regions[largest]}, so some lie within "
            "others, and the figures do not show which. Keep one level, with --where or by removing the larger units."
        )
    gap = np.abs(sizes[:, others].sum(axis=1) - sizes[:, largest]).sum()
    return largest if named or (others.sum() > 2 and gap < _NEARLY_THE_SUM * sizes[:, largest].sum()) else None


def _share_covered(counts: Counts, parts: np.ndarray, whole: int) -> float:
    """In the period in which the regions cover most of the whole."""
    sizes = np.nansum(counts.sizes, axis=-1)
    return float(ratio(sizes[:, parts].sum(axis=1), sizes[:, whole], 0).max())
