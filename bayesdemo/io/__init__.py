"""Files as people have them, turned into one tidy table, and that table into checked arrays.

    bytes/   what a file is, unpacked and decoded
    cells/   its text and numbers in rows and columns
    layout/  where its tables are and what each part means: data, shown by `bayesdemo inspect` and open to correction
    table/   the tidy table, audited

vocabulary/ holds the words and the parsers of labels that the stages share.
"""

from bayesdemo.io.reading import read, tidy
from bayesdemo.io.records import Listing, read_listing
from bayesdemo.io.table.checks import notes_of, refuse_rows, require, value_columns
from bayesdemo.io.table.grid import to_grid
from bayesdemo.io.table.marks import marked, suppression_limit
from bayesdemo.io.vocabulary import UNIT_SIZES

__all__ = [
    "UNIT_SIZES",
    "Listing",
    "marked",
    "notes_of",
    "read",
    "read_listing",
    "refuse_rows",
    "require",
    "suppression_limit",
    "tidy",
    "to_grid",
    "value_columns",
]
