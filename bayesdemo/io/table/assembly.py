"""Parts into the finished table: joined, audited, put in order, and given its attributes."""

import numpy as np
import pandas as pd

from bayesdemo.errors import InputError
from bayesdemo.io import origin
from bayesdemo.io.request import Reading
from bayesdemo.io.table import audit, marks, units
from bayesdemo.io.table.checks import KEYS
from bayesdemo.io.table.joining import Records, join
from bayesdemo.io.table.parts import Part, yearly_stocks
from bayesdemo.io.table.totals import check_places, settle_ages, settle_sexes


def _in_order(records: Records) -> Records:
    """By series as they first appear, then period, sex and age, so that every layout gives the same table."""
    keys = [pd.factorize(records.labels[name], sort=True)[0] for name in KEYS if name in records.labels]
    series = records.groups(*KEYS)
    # A column of remarks that is not known as such differs on most rows, and would undo the order.
    if 2 * series.max() >= len(series):
        series = np.zeros_like(series)
    return records.take(np.lexsort([*reversed(keys), series]))


def _columns_in_order(records: Records, reading: Reading) -> pd.DataFrame:
    labels = records.labels
    idle = {
        name
        for name in reading.implied - set(reading.kept_apart.values())
        if name in labels and labels[name].nunique() < 2
    }
    names = [name for name in labels if name not in KEYS and name not in idle]
    names += [name for name in KEYS if name in labels]
    clashing = {name: f"{name}_label" for name in names if name in records.values}
    return pd.concat([labels[names].rename(columns=clashing), records.values], axis=1)


def _audited(parts: list[Part], reading: Reading) -> Records:
    records = settle_ages(settle_sexes(join(parts, reading), reading), reading)
    if records.labels.index.empty:
        raise InputError(f"{parts[0].source} has only unknowns in the rows chosen, and no series.")
    check_places(records, reading)
    # A DataFrame's repeated rows are left to the model, which knows which columns it will use.
    if reading.of_files:
        if (kept := audit.single_values(records.labels, records.values, records.addresses, reading)) is not None:
            records = records.take(kept)
        audit.check_nothing_lost([part.layout for part in parts], records.figures(), reading)
    return records


def assemble(parts: list[Part], reading: Reading) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tidy table, and the addresses of its cells."""
    if any("time" in part.labels for part in parts) and any(part.whole_years for part in parts):
        reading.notes.add("Totals of whole years were left out.")
        parts = [part for part in parts if not part.whole_years]
    yearly_stocks(parts, reading)
    for part in parts:
        units.rates_per_person(part, reading)
    stated = {"unit": units.common_unit(parts, reading), "reference_date": units.reference_date(parts, reading)}
    records = _in_order(_audited(parts, reading))
    table = _columns_in_order(records, reading)
    table.index = pd.RangeIndex(len(table), name=origin.INDEX_NAME)
    for option, name in reading.kept_apart.items():
        stated[option] = ("year" if "year" in table else "time") if name == "period" else name
        if stated[option] not in table:
            raise InputError(f"--{option} {reading.apart[option]}: no rows are left that differ in it.")
    bits = {name: origin.marks_of(records.addresses[name].to_numpy()) for name in records.values}
    addresses = origin.without_marks(records.addresses)
    marks.note_unfinished(table, bits, reading.notes)
    stated["marks"] = marks.pack(table, bits, reading.limits)
    table.attrs = {
        "notes": reading.notes.remarks,
        **{name: value for name, value in (stated | {"warnings": reading.notes.warnings}).items() if value},
        "columns": {name: dtype.kind for name, dtype in table.dtypes.items()},
        "origin": origin.pack(reading.places, addresses),
    }
    return table, addresses
