"""A block, long or wide, as one run of rows, each cell with its address in the file."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesdemo.errors import InputError
from bayesdemo.io import limits, origin
from bayesdemo.io.cells.sheets import Column
from bayesdemo.io.layout.across import Figures
from bayesdemo.io.layout.description import Layout
from bayesdemo.io.layout.keys import Key
from bayesdemo.io.request import Reading
from bayesdemo.io.text import distinct, follows, group_numbers
from bayesdemo.io.vocabulary.headings import is_place, is_remark
from bayesdemo.io.vocabulary.numbers import DecimalMark


class Unfolded:
    """The block's rows, repeated for each sex, age or period that runs across it."""

    def __init__(self, layout: Layout, reading: Reading) -> None:
        block, roles, figures = layout.block, layout.roles, layout.figures
        self.layout, self.block, self.reading = layout, block, reading
        self.meanings = {each.name: each.meaning for each in reversed(figures)}
        self.decimals: dict[str, DecimalMark] = {}
        slabs: dict[object, list[Figures]] = {}
        for each in figures:
            slabs.setdefault((id(each.rows), each.slot[1]), []).append(each)
        everything = np.arange(len(block.rows))
        subsets = [everything if slab[0].rows is None else slab[0].rows for slab in slabs.values()]
        sizes = [len(rows) for rows in subsets]
        names = dict.fromkeys(each.name for each in figures)
        limits.check_cells(block.source, sum(sizes) * len(names))
        self.rows = np.concatenate(subsets)
        self.keys, self.addresses = {}, {}
        for role, column in roles.keys.items():
            codes, labels = distinct(column.cells)
            self.keys[role] = Key(codes[self.rows], labels)
            self.addresses[role] = layout.addresses(column)[self.rows]
        for facet in figures[0].facets:
            codes, labels = distinct(np.array([slab[0].facets[facet] for slab in slabs.values()], dtype=object))
            self.keys[facet] = Key(np.repeat(codes, sizes), labels)
        numeric = all(each.column.cells.dtype != object for each in figures)
        self.cells = {name: np.full(len(self.rows), np.nan, dtype=float if numeric else object) for name in names}
        self.addresses |= {name: np.zeros(len(self.rows), dtype=np.int64) for name in (*names, *figures[0].facets)}
        for slab, rows, end in zip(slabs.values(), subsets, np.cumsum(sizes), strict=True):
            for each in slab:
                self.cells[each.name][end - len(rows) : end] = each.column.cells[rows]
                for name in (each.name, *each.facets):
                    self.addresses[name][end - len(rows) : end] = origin.address(each.column.place, block.rows[rows])

    def keep(self, kept: np.ndarray) -> None:
        """The rows that the user chose; others go by `leave_out`."""
        if not kept.all():
            self.reading.accounted.append(self.figures(~kept).ravel())
            self.rows = self.rows[kept]
            self.keys = {role: replace(key, codes=key.codes[kept]) for role, key in self.keys.items()}
            self.cells = {name: cells[kept] for name, cells in self.cells.items()}
            self.addresses = {name: addresses[kept] for name, addresses in self.addresses.items()}

    def figures(self, rows: np.ndarray) -> np.ndarray:
        """The addresses of these rows' figures."""
        return np.array([self.addresses[name][rows] for name in self.cells])

    def leave_out(self, rows: np.ndarray, note: str) -> None:
        if rows.any():
            self.reading.notes.add(note)
            self.keep(~rows)

    def cells_of(self, role: str) -> np.ndarray:
        """A number for each set of rows that differ in this key alone."""
        columns = [key.codes for other, key in self.keys.items() if other != role]
        for name, column in self.layout.roles.labels.items():
            labels = distinct(column.cells)[0][self.rows]
            if not is_remark(name) and (is_place(name) or not follows(labels, self.keys[role].codes)):
                columns.append(labels)
        return group_numbers(columns, len(self.rows))

    def text(self, column: Column) -> pd.Series:
        codes, labels = distinct(column.cells)
        return pd.Series(pd.array([label or None for label in labels], dtype="str").take(codes[self.rows]))

    def refuse(self, name: str, bad: np.ndarray, problem: str) -> NoReturn:
        raise InputError(f"{origin.describe(self.reading.places, self.addresses[name][bad])}: {problem}")
