"""Parts into one table: the same measures one below another, different measures side by side."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemo.demography.ages import infer_widths
from bayesdemo.errors import InputError
from bayesdemo.io.request import Reading
from bayesdemo.io.table.checks import KEYS
from bayesdemo.io.table.keys import ALL_AGES
from bayesdemo.io.table.parts import Part
from bayesdemo.io.text import flag, follows, group_numbers, listing
from bayesdemo.io.vocabulary.headings import is_place, is_remark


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
        renamed = ("age", "age_width") if "age" in apart_from else ("sex",) * ("sex" in apart_from)
        # A key's code, or the number of its series, is one more name for it.
        if keys := [self.labels[name] for name in renamed if name in self.labels]:
            key = group_numbers(keys, len(self.labels))
            names = [name for name in names if name in KEYS or is_place(name) or not follows(self.labels[name], key)]
        return group_numbers((self.labels[name] for name in names), len(self.labels))

    def figures(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The addresses of these rows' figures."""
        return self.addresses[self.values.columns].to_numpy()[rows]

    def without(self, rows: np.ndarray, note: str, reading: Reading) -> "Records":
        reading.leave_out(self.figures(rows), note)
        return self.take(np.flatnonzero(~rows))


def _one_of_them(part: Part) -> str:
    block = part.layout.block
    rows = f"--layout rows={block.rows.min()}-{block.rows.max()}"
    return f"Give one file, or choose a table, as in {flag('sheet', block.tab) if block.tab else rows}"


def _check_periods(parts: list[Part], reading: Reading) -> None:
    def kind(part: Part) -> str:
        if "time" in part.labels:
            return "quarters" if "Q" in part.labels["time"].iloc[0] else "months"
        return "years" if "year" in part.labels else "no period"

    for part in parts:
        if kind(part) != kind(parts[0]):
            raise InputError(
                f"{parts[0].source} has {kind(parts[0])} and {part.source} has {kind(part)}, so they cannot be read "
                f"together. {_one_of_them(parts[0])}"
            )
    cohorts = [part for part in parts if part.layout.block.by_cohort]
    if others := [part for part in parts if cohorts and not part.layout.block.by_cohort]:
        reading.doubt(
            f"{cohorts[0].source} is by year of birth and {others[0].source} by calendar year, so they do not match.",
            "Download both by period, or both by cohort.",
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
    """Give every part the same columns. No sex means both, unless the ages are mothers'; no age means all."""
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
    of_women = {sex for part in parts if "sex" in part.labels for sex in part.labels["sex"].unique()} == {"female"}
    for part in parts:
        by_mother = of_women and "age" in part.labels and set(part.values) <= {"births", "fertility_rate"}
        for name, whole in (("sex", "female" if by_mother else "total"), ("age", ALL_AGES)):
            if name in names and name not in part.labels:
                part.labels[name] = whole


def side_by_side(records: Records) -> Records:
    """Merge the rows that have the same labels and different measures. A cell given twice stays two rows."""
    present = records.figures() > 0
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


def _drop_idle_names(records: Records, parts: list[Part], reading: Reading) -> None:
    """A table that runs on over several sheets, or under several titles, is one series."""
    blocks = [part.layout.block for part in parts]
    numbered = len({re.sub(r"\d+", "", block.tab) for block in blocks}) == 1
    unlike = len({(*part.values, *part.labels.get("sex", [])[:1]) for part in parts}) > 1
    for name in ("section", "sheet") if reading.sheets or numbered or unlike else ("section",):
        if name in reading.implied and name in records.labels and name not in reading.kept_apart.values():
            apart, together = records.groups(), records.groups(name)
            if all(len(pd.unique(apart[has])) == len(pd.unique(together[has])) for has in (records.figures() > 0).T):
                del records.labels[name]


def join(parts: list[Part], reading: Reading) -> Records:
    if {tuple(part.values) for part in parts} >= {("mx",), ("death_rate",)}:
        for part in [part for part in parts if list(part.values) == ["mx"]]:
            part.values, part.addresses = (
                x.rename(columns={"mx": "death_rate"}) for x in (part.values, part.addresses)
            )
    if len(parts) > 1:
        _check_periods(parts, reading)
        _align_ages(parts)
        _align_labels(parts, reading)
    columns = dict.fromkeys(name for part in parts for name in part.addresses)
    records = Records(
        pd.concat([part.labels for part in parts], ignore_index=True),
        pd.concat([part.values for part in parts], ignore_index=True),
        pd.concat([part.addresses.reindex(columns=list(columns), fill_value=0) for part in parts], ignore_index=True),
    )
    if len(parts) > 1:
        _drop_idle_names(records, parts, reading)
    joined = side_by_side(records)
    if len({frozenset(part.values) for part in parts}) > 1:
        _note_join(parts, joined, reading)
    return joined


def _note_join(parts: list[Part], joined: Records, reading: Reading) -> None:
    keys = listing(name for name in joined.labels if name in KEYS[:4])
    partial = int((joined.figures() == 0).any(axis=1).sum())
    unmatched = f"; {partial:,} of {len(joined.values):,} rows are not in all of them" if partial else ""
    sources = listing(dict.fromkeys(part.source for part in parts))
    reading.notes.add(f"{sources} were joined by {keys}{unmatched}.")
    places = [name for name in joined.labels if is_place(name) and joined.labels[name].nunique() > 1]
    if places and len(joined.values) == sum(len(part.values) for part in parts):
        reading.notes.warn(
            f"{sources} have no row in common. Check that they are of the same population: they name "
            f"{listing(map(repr, joined.labels[places[0]].dropna().unique()), 3)}."
        )
