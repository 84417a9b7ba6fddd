"""Files as people have them, turned into one tidy table, and that table into checked arrays."""

from bayesdemo.io.checks import refuse_rows, require, value_columns
from bayesdemo.io.grid import to_grid
from bayesdemo.io.marks import marked, suppression_limit
from bayesdemo.io.reading import read, tidy
from bayesdemo.io.records import Listing, read_listing
from bayesdemo.io.vocabulary import UNIT_SIZES

__all__ = [
    "UNIT_SIZES",
    "Listing",
    "marked",
    "read",
    "read_listing",
    "refuse_rows",
    "require",
    "suppression_limit",
    "tidy",
    "to_grid",
    "value_columns",
]
