"""Parts into one table: the same measures one below another, different measures side by side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import infer_widths
from bayesdemo.errors import InputError
from bayesdemo.io.blocks import Reading, listing
from bayesdemo.io.checks import KEYS
from bayesdemo.io.headings import is_place, is_remark
from bayesdemo.io.labels import ALL_AGES
from bayesdemo.io.parts import Part


@dataclass
class Records:
    """Three frames with the same rows."""

    labels: pd.DataFrame
    values: pd.DataFrame
    addresses: pd.DataFrame

    def take(self, rows: np.ndarray) -> "Records":
        return Records(
            *(frame.iloc[rows].reset_index(drop=True) for frame in (self.labels, self.values, self.addresses))
        )

    def groups(self, *apart_from: str) -> np.ndarray:
        """A number for each set of rows that agree in every label but these and the remarks."""
        names = [name for name in self.labels if name not in apart_from and not is_remark(name)]
        if "age" in apart_from and "age" in self.labels:
            names = [name for name in names if not self._follows_age(name)]
        if not names:
            return np.zeros(len(self.labels), dtype=int)
        return self.labels.groupby(names, sort=False, dropna=False).ngroup().to_numpy()

    def _follows_age(self, name: str) -> bool:
        """Whether a column is one more name for the age, such as its code or the number of its series."""
        if name in KEYS or is_place(name):
            return False
        groups = self.labels[[name, "age", "age_width"]] if "age_width" in self.labels else self.labels[[name, "age"]]
        return not groups.drop_duplicates().duplicated(name).any()


def _check_periods(parts: list[Part]) -> None:
    def kind(part: Part) -> str:
        if "time" in part.labels:
            return "quarters" if "Q" in part.labels["time"].iloc[0] else "months"
        return "years" if "year" in part.labels else "no period"

    for part in parts:
        if kind(part) != kind(parts[0]):
            raise InputError(
                f"{parts[0].source} has {kind(parts[0])} and {part.source} has {kind(part)}, so they cannot be read "
                "together. Give one of them, or choose a sheet with --sheet."
            )


def _align_ages(parts: list[Part]) -> None:
    """Without widths, five-year groups in one file would be matched with single ages in another."""
    aged = [part.labels for part in parts if "age" in part.labels]
    if len({tuple(np.unique(labels["age"])) for labels in aged}) > 1 or any(x["age_width"].notna().any() for x in aged):
        for labels in aged:
            bounds = np.unique(labels["age"][labels["age"] >= 0])
            inferred = labels["age"].map(dict(zip(bounds, infer_widths(bounds), strict=True)))
            labels["age_width"] = labels["age_width"].fillna(inferred)
        last = pd.concat(aged).groupby("age")["age_width"].max()
        for labels in aged:
            # A last group of unknown width is the other file's, unless that is narrower than the groups before it.
            theirs = labels["age"].map(last)
            widest = labels["age_width"][labels["age_width"] < np.inf].max()
            labels["age_width"] = labels["age_width"].fillna(theirs.mask(theirs < widest, np.inf))


def _align_labels(parts: list[Part], reading: Reading) -> None:
    """Give every part the same columns. A table with no sex is of both, and one with no age of all."""
    names = dict.fromkeys(name for part in parts for name in part.labels)
    side_by_side = len({frozenset(part.values) for part in parts}) > 1
    for name in [name for name in names if name not in KEYS and side_by_side and not is_remark(name)]:
        having = [part for part in parts if name in part.labels]
        varying = [part for part in having if part.labels[name].nunique() > 1]
        lacking = [part for part in parts if name not in part.labels]
        if varying and lacking:
            raise InputError(
                f"{varying[0].source} has several values of {name!r} ({listing(varying[0].labels[name].unique(), 3)}) "
                f"and {lacking[0].source} has no such column, so they cannot be joined. Add --where {name}=VALUE."
            )
        constants = {part.labels[name].iloc[0] for part in having}
        if len(constants) > 1 and not varying and not is_place(name) and name not in reading.kept_apart.values():
            for part in having:
                del part.labels[name]
        elif len(constants) == 1:
            for part in lacking:
                part.labels[name] = having[0].labels[name].iloc[0]
    for part in parts:
        for name, whole in (("sex", "total"), ("age", ALL_AGES)):
            if name in names and name not in part.labels:
                part.labels[name] = whole


def side_by_side(records: Records) -> Records:
    """Merge the rows that have the same labels and different measures. A cell given twice stays two rows."""
    present = records.addresses[records.values.columns].to_numpy() > 0
    if present.all():
        return records
    group = records.groups()
    repeat = np.zeros(len(group), dtype=int)
    for has in present.T:
        repeat[has] = np.maximum(repeat[has], pd.Series(group[has]).groupby(group[has]).cumcount().to_numpy())
    slot, _ = pd.factorize(group * (repeat.max() + 1) + repeat)
    # Two rows that repeat one measure but not another could still meet in a slot; those are left unmerged.
    if any(np.bincount(slot[has], minlength=1).max() > 1 for has in present.T):
        return records
    labels = records.labels.groupby(slot).first()
    return Records(labels, records.values.groupby(slot).first(), records.addresses.groupby(slot).max())


def join(parts: list[Part], reading: Reading) -> Records:
    if len(parts) > 1:
        _check_periods(parts)
        _align_ages(parts)
        _align_labels(parts, reading)
    columns = dict.fromkeys(name for part in parts for name in part.addresses)
    records = Records(
        pd.concat([part.labels for part in parts], ignore_index=True),
        pd.concat([part.values for part in parts], ignore_index=True),
        pd.concat([part.addresses.reindex(columns=list(columns), fill_value=0) for part in parts], ignore_index=True),
    )
    joined = side_by_side(records)
    if len({frozenset(part.values) for part in parts}) > 1:
        _note_join(parts, joined, reading)
    return joined


def _note_join(parts: list[Part], joined: Records, reading: Reading) -> None:
    keys = listing(name for name in joined.labels if name in KEYS[:4])
    partial = int((joined.addresses[joined.values.columns] == 0).any(axis=1).sum())
    unmatched = f"; {partial:,} of {len(joined.values):,} rows are not in all of them" if partial else ""
    reading.notes.add(f"{listing(dict.fromkeys(part.source for part in parts))} were joined by {keys}{unmatched}.")
