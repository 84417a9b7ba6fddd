"""Tables saved by statistical programs: Parquet, Stata, and R's .rda and .rds."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import pandas as pd

from bayesdemo.errors import InputError
from bayesdemo.io import limits
from bayesdemo.io.cells.frames import frame_block
from bayesdemo.io.cells.sheets import Block
from bayesdemo.io.cells.workbooks import chosen_sheets
from bayesdemo.io.request import Reading


@contextmanager
def _opening(source: str, kind: str) -> Iterator[None]:
    """These libraries meet damaged bytes with whatever exception arises."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source} is a damaged {kind} file ({error}). Download it again, or save it as CSV."
        ) from None


def read_parquet(content: bytes, source: str, reading: Reading) -> list[Block]:
    import pyarrow.parquet as pq

    with _opening(source, "Parquet"):
        file = pq.ParquetFile(BytesIO(content))
        limits.check_cells(source, file.metadata.num_rows * file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        limits.check_bytes(source, sum(group.total_byte_size for group in groups), unpacked=True)
        frame = file.read(use_pandas_metadata=True).to_pandas()
    return [frame_block(frame, source)]


def read_stata(content: bytes, source: str, reading: Reading) -> list[Block]:
    with _opening(source, "Stata"):
        frame = pd.read_stata(BytesIO(content))
    # By way of text, so that 0.1 in single precision does not become 0.10000000149.
    single = {name: frame[name].astype(str).astype(float) for name in frame.select_dtypes("float32")}
    return [frame_block(frame.assign(**single).set_axis(frame.index + 1), source)]


def _r_tables(name: str, value: Any) -> Iterator[tuple[str, pd.DataFrame | pd.Series]]:
    """Data frames, time series and arrays with names, also within lists."""
    if isinstance(value, dict):
        for member, inner in value.items():
            yield from _r_tables(f"{name}${member}".lstrip("$"), inner)
    elif isinstance(value, pd.DataFrame | pd.Series):
        yield name, value
    elif getattr(value, "ndim", 0) > 1 and len(getattr(value, "coords", ())) == value.ndim:
        table = value.to_pandas() if value.ndim == 2 else value.to_series().rename("value")
        yield name, table.rename_axis([None if str(dim).startswith("dim_") else dim for dim in table.index.names])


def _r_series(values: Any, attributes: dict[str, Any]) -> pd.DataFrame:
    start, _, per_year = attributes["tsp"]
    frame = values.to_pandas() if hasattr(values, "to_pandas") else pd.DataFrame({"value": values})
    return frame.set_axis(pd.Index([start + at / per_year for at in range(len(frame))], name="time"))


def read_r(content: bytes, source: str, reading: Reading) -> list[Block]:
    """Each table in the file is taken as a sheet."""
    import rdata

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: pd.to_datetime(days, unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s", utc=True),
        "ts": _r_series,
    }
    with _opening(source, "R"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        tables = dict(_r_tables("", rdata.conversion.convert(parsed, classes, default_encoding="utf-8")))
    if not tables:
        raise InputError(f"{source} holds no data frame, time series or matrix with names. Save one with saveRDS().")
    blocks = []
    for name, where in chosen_sheets(list(tables), source, reading).items():
        blocks.append(frame_block(tables[name], where))
        blocks[-1].tab = name
    return blocks
