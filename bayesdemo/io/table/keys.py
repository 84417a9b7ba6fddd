"""The keys of an unfolded table: read, rid of totals and unknowns, and written as tidy columns."""

import re

import numpy as np
import pandas as pd

from bayesdemo.demography import periods
from bayesdemo.demography.ages import AgeGroup, infer_widths
from bayesdemo.errors import InputError
from bayesdemo.io import origin
from bayesdemo.io.layout.keys import OPEN, TOTAL, UNKNOWN, Key, interpret, unknown_label
from bayesdemo.io.table import audit
from bayesdemo.io.table.unfolding import Unfolded
from bayesdemo.io.table.values import legible
from bayesdemo.io.text import counted, distinct, flag, listing, quoted
from bayesdemo.io.vocabulary import COUNTS, FLOWS, TOTALS, numbers, pattern
from bayesdemo.io.vocabulary.periods import AmbiguousDatesError, label_of, parse_part_of_year, parse_period
from bayesdemo.io.vocabulary.spelling import without_footnote, words

# Stand-ins in the age column until the tables are joined.
ALL_AGES, OPEN_AGE, UNKNOWN_AGE = -1, -2, -3
_AGE_SUMMARIES = pattern("ages.summaries")


def _find_total(table: Unfolded, role: str) -> None:
    """One label that is not understood, such as 999, is the total if its figures are the sums of all the others."""
    key = table.keys[role]
    strange = [code for code, meaning in enumerate(key.meanings) if meaning is None and key.labels[code]]
    if len(strange) != 1 or len(key.labels) < 3 or TOTAL in key.meanings:
        return
    cell, own = table.cells_of(role), key.codes == strange[0]
    if any(audit.are_sums(legible(table, name).to_numpy(), own, cell) for name in table.cells):
        key.meanings[strange[0]] = TOTAL
        table.reading.notes.add(
            f"The {role} {key.labels[strange[0]]!r} was read as the total: the others add up to it."
        )


def read_keys(table: Unfolded) -> None:
    roles = table.layout.roles
    for role, key in table.keys.items():
        heading = roles.keys[role].heading if role in roles.keys else ""
        try:
            key.meanings = interpret(role, key.labels, heading, table.reading)
        except AmbiguousDatesError as error:
            table.refuse(role, key.codes == key.labels.index(error.label), f"{error.label!r} {error}")
    # Beside full dates a column of months adds nothing.
    if "period" in table.keys and any(isinstance(m, str) and m[0].isdigit() for m in table.keys["period"].meanings):
        table.keys = {role: key for role, key in table.keys.items() if role not in ("month", "quarter")}
    elif "period" not in table.keys and (part := table.keys.keys() & {"month", "quarter"}):
        raise InputError(
            f"{table.block.source} has a {part.pop()} but no year. Name the column of years with --column year=NAME, "
            "or give the year with --layout year=2020."
        )
    for role in sorted(table.keys.keys() & {"sex", "age", "month"}):
        _find_total(table, role)


def _says_total(table: Unfolded, key: Key, rows: np.ndarray) -> np.ndarray:
    """A spreadsheet's line of totals has the word in its first column, whichever that is, and sums in the others."""
    found = np.zeros(len(table.rows), dtype=bool)
    first = next(column for column in table.block.columns if not column.implied)
    codes, labels = distinct(first.cells[table.rows[rows]])
    found[rows] = np.array([words(label) in TOTALS for label in labels], dtype=bool)[codes]
    blank = np.array([not label for label in key.labels])[key.codes]
    return found & (blank | (table.rows == len(table.block.rows) - 1))


def _missing(cells: np.ndarray) -> np.ndarray:
    codes, labels = distinct(cells)
    return np.array([numbers.is_missing(label) for label in labels], dtype=bool)[codes]


def _is_empty(table: Unfolded, rows: np.ndarray) -> np.ndarray:
    filled = np.zeros(len(table.block.rows), dtype=bool)
    for cells in table.cells.values():
        filled[table.rows[rows][~_missing(cells[rows])]] = True
    return rows & ~filled[table.rows]


def _blank_as_total(table: Unfolded, role: str) -> None:
    """A measure that never has a sex or an age, such as migration beside a population by age, is a total."""
    key = table.keys[role]
    if "" not in key.labels:
        return
    blank = key.codes == key.labels.index("")
    given = [~_missing(cells) for cells in table.cells.values()]
    if any(has[blank].any() for has in given) and not any(has[blank].any() and has[~blank].any() for has in given):
        key.meanings[key.labels.index("")] = TOTAL
        table.reading.notes.add(f"Rows with a blank {role} were taken as totals.")


def _drop_other_groups(table: Unfolded) -> None:
    """Where the ages understood leave none out, regular rows such as "Working age" can be no further group."""
    key = table.keys["age"]
    uses = np.bincount(key.codes, minlength=len(key.labels))
    groups = {m: uses[code] for code, m in enumerate(key.meanings) if isinstance(m, AgeGroup) and uses[code]}
    reached = 0.0
    for group in sorted(groups):
        if group.lower <= reached:
            reached = max(reached, group.lower + 1 if np.isnan(group.width) else group.upper)
    others = [
        code
        for code, label in enumerate(key.labels)
        if key.meanings[code] is None and label and not re.search(r"\d", without_footnote(label))
    ]
    if reached == np.inf and (others := [code for code in others if uses[code] >= min(groups.values())]):
        shown = listing((quoted(key.labels[code]) for code in others), 3)
        table.leave_out(np.isin(key.codes, others), f"Every age has its row, so rows such as {shown} were left out.")


def _months_covered(label: str, meaning: object, role: str) -> tuple[float, float]:
    """From which month to which; NaN for a total of all the others."""
    if isinstance(meaning, tuple):
        return meaning[1], meaning[1] + meaning[0]
    if role != "period":
        ends = [parse_part_of_year(end) for end in re.split(r"\s*[-–]\s*", label)]
        return (ends[0][1], ends[-1][1] + ends[-1][0]) if ends[0] and ends[-1] else (1, 13)
    if meaning in (TOTAL, UNKNOWN, None):
        moment = parse_period(label)
        # A figure for several years may well be their average.
        start, months = (12 * moment.year + moment.month - 1, moment.months) if moment else (np.nan, 0)
        return start, start + months * (months <= 12)
    months = 12 // periods.periods_per_year(str(meaning))
    return periods.ordinal(str(meaning)) * months, (periods.ordinal(str(meaning)) + 1) * months


def _check_period_totals(table: Unfolded, role: str) -> None:
    key = table.keys[role]
    start, end = np.array([_months_covered(*pair, role) for pair in zip(key.labels, key.meanings, strict=True)]).T
    is_part = key.test(lambda meaning: meaning not in (TOTAL, UNKNOWN, None))
    if is_part.any():
        start, end = np.nan_to_num(start, nan=np.nanmin(start)), np.nan_to_num(end, nan=np.nanmax(end))
        unknown = ~is_part & key.test(lambda meaning: meaning != TOTAL)
        by = audit.Breakdown("periods", table.cells_of(role), start[key.codes], end[key.codes], is_part, unknown)
        for name in table.cells:
            audit.check_totals(by, legible(table, name), table.addresses[name], name in FLOWS, table.reading)


def _check_order(table: Unfolded) -> None:
    key = table.keys["period"]
    codes = [code for code in pd.unique(key.codes) if key.meanings[code] != UNKNOWN]
    if found := audit.out_of_order([key.meanings[code] for code in codes]):
        label, where = key.labels[codes[found[0]]], table.addresses["period"][key.codes == codes[found[0]]]
        table.reading.doubt(
            f"{origin.describe(table.reading.places, where)}: {label!r} is out of order, where {found[1]} is due.",
            f"If that is meant, add {flag('label', f'{label}={found[1]}')}; years need all four digits.",
        )


def settle_keys(table: Unfolded) -> None:
    """Set aside totals and unknowns, and refuse any other label that was not understood."""
    for role in [role for role in table.keys if role in ("period", "month", "quarter")]:
        key = table.keys[role]
        if role != "period" and not key.test(lambda meaning: meaning != TOTAL).any():
            del table.keys[role]
            continue
        totals = key.test(lambda meaning: meaning == TOTAL)
        shown = listing([key.labels[code] for code in pd.unique(key.codes[totals])], 3)
        if totals.any():
            _check_period_totals(table, role)
        table.leave_out(totals, f"Totals over several periods ({shown}) were left out.")
    if ages := table.keys.get("age"):
        summaries = np.array([bool(_AGE_SUMMARIES.search(words(label))) for label in ages.labels])[ages.codes]
        table.leave_out(
            summaries & ages.test(lambda meaning: meaning is None), "Rows of mean or median ages were left out."
        )
    for role in sorted(table.keys.keys() & {"sex", "age"}):
        _blank_as_total(table, role)
    for role in table.keys:
        bad = table.keys[role].test(lambda meaning: meaning is None)
        if bad.any():
            totals = _says_total(table, key := table.keys[role], bad)
            if role == "age" and "" in key.labels and (totals == (key.codes == key.labels.index(""))).all():
                key.meanings[key.labels.index("")] = TOTAL
            else:
                table.leave_out(totals, "Rows of totals were left out.")
            bad = table.keys[role].test(lambda meaning: meaning is None)
            empty = _is_empty(table, bad)
            lines = listing(pd.unique(table.block.rows[table.rows[empty]]))
            table.leave_out(
                empty, f"Rows of {table.block.source} with no figures and no {role} ({lines}) were left out."
            )
            if role == "age":
                _drop_other_groups(table)
        key = table.keys[role]
        if (bad := key.test(lambda meaning: meaning is None)).any():
            label = key.labels[key.codes[bad.argmax()]]
            row = table.block.rows[table.rows[bad.argmax()]]
            letter = table.layout.roles.keys[role].letter if role in table.layout.roles.keys else ""
            fill = f"Fill it with --layout {letter}{row}=MEANING, or pass" if letter else "Pass"
            blank = f"an empty cell is no {role}. {fill} over its row with --layout skip={row}"
            table.refuse(role, bad, unknown_label(label, role) if label else blank)
    if "period" in table.keys:
        _check_order(table)


def note_unknowns(role: str, values: pd.DataFrame) -> str:
    name = values.columns[0]
    amount = f", holding {values[name].sum():,.0f} in {name}," if name in COUNTS else ""
    return f"{counted(len(values), 'row')} of unknown {role}{amount} had to be left out."


def unknown_periods(table: Unfolded, values: pd.DataFrame) -> pd.DataFrame:
    """Leave them out. Unknown sexes and ages stay until their totals have been checked."""
    for role in [role for role in table.keys if role not in ("sex", "age")]:
        if (unknown := table.keys[role].test(lambda meaning: meaning == UNKNOWN)).any():
            table.leave_out(unknown, note_unknowns(role, values[unknown]))
            values = values[~unknown].reset_index(drop=True)
    return values


def _time_column(keys: dict[str, Key]) -> tuple[str, object]:
    period, part = keys["period"], keys.get("month") or keys.get("quarter")
    pairs = period.codes * (len(part.labels) if part else 1) + (part.codes if part else 0)
    _, first, codes = np.unique(pairs, return_index=True, return_inverse=True)
    labels: list = [period.meanings[period.codes[row]] for row in first]
    if part:
        parts: list = [part.meanings[part.codes[row]] for row in first]
        labels = [label_of(year, *within) for year, within in zip(labels, parts, strict=True)]
    if all(isinstance(label, int) for label in labels):
        return "year", np.array(labels, dtype=np.int64)[codes]
    return "time", pd.array(labels, dtype="str").take(codes)


def _age_columns(keys: dict[str, Key]) -> dict[str, np.ndarray]:
    key = keys["age"]
    stand_ins = {OPEN: AgeGroup(OPEN_AGE, np.inf), UNKNOWN: AgeGroup(UNKNOWN_AGE, np.nan)}
    groups = [m if isinstance(m, AgeGroup) else stand_ins.get(str(m), AgeGroup(ALL_AGES, np.nan)) for m in key.meanings]
    lowers, widths = (
        np.array([g.lower for g in groups], dtype=np.int64),
        np.array([g.width for g in groups], dtype=float),
    )
    if "age_width" in keys:
        stated = np.array(keys["age_width"].meanings, dtype=float)[keys["age_width"].codes]
        return {"age": lowers[key.codes], "age_width": np.where(np.isnan(widths[key.codes]), stated, widths[key.codes])}
    # Among labelled groups a bare number is as wide as the step to the next.
    if not np.isnan(widths).all():
        bounds = np.unique(lowers[lowers >= 0])
        inferred = dict(zip(bounds, infer_widths(bounds), strict=True))
        widths = np.where(np.isnan(widths), [inferred.get(lower, np.nan) for lower in lowers], widths)
    return {"age": lowers[key.codes], "age_width": widths[key.codes]}


def label_columns(table: Unfolded) -> pd.DataFrame:
    columns: dict[str, object] = {name: table.text(column) for name, column in table.layout.roles.labels.items()}
    if "period" in table.keys:
        name, periods = _time_column(table.keys)
        columns[name], table.addresses[name] = periods, table.addresses["period"]
    if key := table.keys.get("sex"):
        columns["sex"] = pd.array(key.meanings, dtype="str").take(key.codes)
    if "age" in table.keys:
        columns |= _age_columns(table.keys)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table.rows)))
