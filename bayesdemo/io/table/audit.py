"""Checks that every reading must pass, whatever rule made it. A misreading seldom adds up."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesdemo.demography import periods
from bayesdemo.io import origin
from bayesdemo.io.layout.description import Layout
from bayesdemo.io.request import Reading
from bayesdemo.io.text import counted, flag, group_numbers, listing, text_of
from bayesdemo.io.vocabulary import KEY_ROLES, MEASURES
from bayesdemo.io.vocabulary.numbers import is_number

# A total may miss its parts by this share, for people of unknown age; and by this many a part, for random rounding.
OWN_GAP, ROUNDING_NOISE = 0.03, 3
# A misreading spoils many totals. Fewer than this share of them are slips in a large table, and draw a warning.
STRAY_SHARE = 0.02
# So many different figures, all multiples of one number, were rounded to it.
ROUNDED_FIGURES = 12
# So many periods at equal steps show what the step is.
REGULAR_RUN = 5


@dataclass
class Breakdown:
    """How the rows of each `cell` divide it: each covers the stretch of ages, months or sexes from `start` to `end`."""

    name: str
    cell: np.ndarray
    start: np.ndarray
    end: np.ndarray
    is_part: np.ndarray  # the others are totals or subtotals
    is_unknown: np.ndarray  # which a total may or may not include
    may_nest: bool = False  # places may lie within others, or be left out


def _rounding(figures: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """How far rounding alone can part a total from so many parts."""
    if (figures % 1).any():
        return 0.05 * (parts + 1)
    step = np.gcd.reduce(figures.astype(np.int64), axis=None)
    rounded = step > 1 and len(pd.unique(figures.ravel())) >= ROUNDED_FIGURES
    return (step if rounded else 1) * (parts + 1) / 2


def _gaps(by: Breakdown, figures: np.ndarray) -> pd.DataFrame:
    """For each total: its row, the sum of its parts, and how far it lies outside what they allow."""
    known = ~np.isnan(figures)
    whole = known & ~by.is_part & ~by.is_unknown
    rows = np.flatnonzero(known & np.isin(by.cell, by.cell[whole]) & np.isin(by.cell, by.cell[known & by.is_part]))
    cell = pd.factorize(by.cell[rows])[0]
    span = group_numbers([by.start[rows], by.end[rows]], len(rows))
    start, end = (ends[rows][np.unique(span, return_index=True)[1]] for ends in (by.start, by.end))
    parts, given = np.zeros((2, cell.max(initial=-1) + 1, len(start)))
    own = by.is_part[rows]
    np.add.at(given, (cell[own], span[own]), 1)
    parts[cell[own], span[own]] = figures[rows][own]
    unknown = np.bincount(cell, np.where(by.is_unknown[rows], figures[rows], 0))

    # A part given twice is the matter of another check.
    totals = whole[rows] & (given.max(axis=1, initial=0) == 1)[cell]
    which, spans = pd.factorize(span[totals])
    shared = (np.minimum(end[:, None], end[spans]) - np.maximum(start[:, None], start[spans])).clip(min=0)
    inside, at = shared == (end - start)[:, None], (cell[totals], which)
    total, least, count = figures[rows][totals], (parts @ inside)[at], (given @ inside)[at]
    most = (parts @ (shared > 0))[at] + unknown[at[0]]
    noise = _rounding(parts, count)
    # Parts that do not cover a total only bound it, unless they are seen to make it up.
    complete = (given @ shared)[at] >= (end - start)[spans][which]
    fullest = count == pd.Series(count).groupby(which).transform("max").to_numpy()
    equal = pd.Series(np.abs(total - least) <= noise)
    complete |= fullest & (equal.groupby([which, fullest]).transform("mean").to_numpy() >= 0.5) & (count > 1)
    signed = (parts < 0).any()
    excess, shortfall = np.minimum(least, most) - total, total - np.maximum(least, most)
    gap = np.maximum(np.where(complete | ~signed, excess, 0), np.where(complete, shortfall, 0))
    allowed = noise + OWN_GAP * np.maximum(np.abs(total), (np.abs(parts) @ inside)[at])
    allowed += 0 if (parts % 1).any() else ROUNDING_NOISE * np.sqrt(count + 1)
    found = {"row": rows[totals], "total": total, "parts": least, "agrees": complete & (gap <= noise) & (count > 1)}
    return pd.DataFrame(found | {"differs": gap > noise, "fails": gap > allowed, "gap": gap})[count > 0]


def are_sums(figures: np.ndarray, whole: np.ndarray, cell: np.ndarray) -> bool:
    """Whether in every cell the figure of the `whole` is the sum of several others."""
    known = ~np.isnan(figures)
    total, parts, count = (
        np.bincount(cell, np.where(known, x, 0)) for x in (figures * whole, figures * ~whole, ~whole)
    )
    compared = (total > 0) & (count > 1)
    agree = np.abs(total - parts) <= _rounding(figures[known], count) * (total > 100) + 1e-9
    return bool(compared.any() and agree[compared].all())


def check_totals(by: Breakdown, figures: pd.Series, addresses: np.ndarray, adds_up: bool, reading: Reading) -> None:
    """Places, and figures of an unknown kind, are held to their totals if most of them add up."""
    values, name = figures.to_numpy(dtype=float), str(figures.name)
    if (by.is_part | by.is_unknown).all() or not by.is_part.any() or (name in MEASURES.values() and not adds_up):
        return
    gaps = _gaps(by, values)
    if not gaps["differs"].any() or not ((adds_up and not by.may_nest) or gaps["agrees"].mean() >= 0.5):
        return
    failing = gaps[gaps["fails"]]
    shown = (failing if len(failing) else gaps[gaps["differs"]].nlargest(1, "gap")).iloc[0]
    example = f"{text_of(shown['total'])} against {text_of(round(shown['parts'], 6))}"
    if not len(failing):
        where = origin.describe(reading.places, addresses[[int(shown["row"])]])
        reading.notes.add(
            f"Totals of {name} differ a little from the sum of their {by.name}, as with rounding or unknowns: "
            f"at most {example} ({where})."
        )
        return
    where = origin.describe(reading.places, addresses[failing["row"]])
    problem = (
        f"{where}: the total of {name} is not the sum of its {by.name} ({'first ' * (len(failing) > 1)}{example})."
    )
    if len(failing) < STRAY_SHARE * len(gaps):
        reading.notes.warn(f"{problem} Most other totals agree, so check these figures with their publisher.")
    else:
        reading.doubt(problem, "Rows or columns may have been misread: see `bayesdemo inspect`, and --layout.")


def single_values(
    labels: pd.DataFrame, values: pd.DataFrame, addresses: pd.DataFrame, reading: Reading
) -> np.ndarray | None:
    """Check that no key has two values. Gives the rows to keep, if some must go."""
    cell = group_numbers((labels[name] for name in labels), len(labels))
    if cell.max() + 1 == len(cell) or not any(name in labels for name in KEY_ROLES):
        return None
    clashes = values.groupby(cell).transform("min") < values.groupby(cell).transform("max")
    if not clashes.any(axis=None):
        return None
    # A column of codes among the figures, such as a district's number, may be what tells the rows apart.
    for name in [name for name in values if name not in MEASURES.values() and values.shape[1] > 1]:
        codes = values[name]
        apart = group_numbers([cell, codes], len(cell)).max() + 1 == len(cell)
        if apart and (codes % 1 == 0).all() and codes.nunique() <= np.bincount(cell).max():
            reading.notes.add(f"Only {name} tells some rows apart: add {flag('by', name)}, or choose with --where.")
            return None
    name = clashes.any().idxmax()
    rows = (cell == cell[clashes[name].argmax()]) & values[name].notna().to_numpy()
    key = ", ".join(f"{role} {labels[role][rows].iloc[0]}" for role in KEY_ROLES[:-1] if role in labels)
    own = addresses[name].to_numpy()[rows]
    reading.doubt(
        f"{origin.describe(reading.places, own)}: the same {'period' if 'age' not in labels else 'cell'} has "
        f"different values of {name} ({key}: {listing(map(text_of, values[name][rows]), 3)}).",
        "If they are separate series, put rows in a section, as in --layout 2-9=North, and add --by or --where. "
        f"If one is wrong, pass over it, as in --layout skip={origin.row_of(own)[-1]}.",
        "The first was used, wherever that is so.",
    )
    later = pd.Series(cell).duplicated().to_numpy() & clashes.any(axis=1).to_numpy()
    reading.accounted.append(addresses[values.columns].to_numpy()[later].ravel())
    return np.flatnonzero(~later)


def out_of_order(listed: list) -> tuple[int, periods.Period] | None:
    """Among periods in the file's order, one that breaks an otherwise even run, and the one expected there.

    Rows may come in any order. But a run that is even but for one period shows a slip, or a wrong century.
    """
    if len(listed) < REGULAR_RUN or len(set(listed)) < len(listed):
        return None
    counts, per_year = periods.ordinals(listed), periods.periods_per_year(listed[0])
    steps = np.diff(counts)
    step = int(np.median(steps))
    odd = np.flatnonzero(steps != step)
    slip = any(b == a + 1 and steps[a] * steps[b] < 0 and steps[a] + steps[b] == 2 * step for a, b in pairwise(odd))
    if not ((len(odd) == 2 and slip) or (len(odd) == 1 and abs(steps[odd[0]] - step) == 100 * per_year)):
        return None
    return int(odd[0]) + 1, periods.label(counts[odd[0]] + step, per_year)


def check_nothing_lost(layouts: list[Layout], kept: np.ndarray, reading: Reading) -> None:
    """Each figure in a table's area is in the result, or a note has said why not."""
    accounted = np.sort(origin.without_marks(np.concatenate([kept.ravel(), *reading.accounted])))
    for layout in layouts:
        lost = []
        for column in layout.roles.figures:
            addresses = layout.addresses(column)
            absent = accounted.take(np.searchsorted(accounted, addresses), mode="clip") != addresses
            lost += [at for at, cell in zip(addresses[absent], column.cells[absent], strict=True) if is_number(cell)]
        if lost:
            reading.doubt(
                f"{origin.describe(reading.places, np.array(lost))}: {counted(len(lost), 'figure')} found no place "
                "in the table.",
                "Say what such a column is with --layout LETTER=MEANING, or leave it out with --layout LETTER=ignore.",
                "They were left out.",
            )
