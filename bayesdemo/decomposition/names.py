"""The results go by the series' own heading, which netCDF and PyMC cannot always take."""

import re
from typing import Any

import xarray as xr

from bayesdemo.decomposition.data import COMPONENTS
from bayesdemo.errors import Notes

_STORABLE = re.compile(r"\w([^/\x00-\x1f\x7f]{0,60}[^\s/\x00-\x1f\x7f])?")
_OF_THE_PROCESS = re.compile(
    r"(level|slope|shock|cycle|cycle_ahead|season|value)_change|onset(_size)?|wandering|wave|error|harmonic|chain"
)


def results(observed: xr.Dataset, values: Any, parts: list[Any]) -> dict[str, Any]:
    """The series and its components. Whatever trend, season and cycle leave is noise."""
    return dict(zip((observed.attrs["variable"], *COMPONENTS), (values, *parts, values - sum(parts)), strict=True))


def storable(heading: str) -> str:
    """The name in the groups of a fit's `idata`."""
    return heading if _STORABLE.fullmatch(heading) and heading not in ("chain", "point") else "value"


def for_pymc(heading: str, posterior: xr.Dataset, notes: Notes) -> str:
    taken = heading in (*posterior.variables, *posterior.dims) or _OF_THE_PROCESS.fullmatch(heading)
    if not (taken or "/" in heading or "::" in heading or heading.strip(":") != heading):
        return heading
    notes.warn(f"PyMC cannot use the name {heading!r} here, so in the predictive model the series is called 'value'.")
    return "value"
