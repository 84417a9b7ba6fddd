"""The saved fit: one netCDF file, laid out as docs/output.md describes. Nothing in it is ever executed."""

import json
import re
import sys
import unicodedata
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from platform import python_version
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.chosen_priors import ChosenPriors
from bayesdemo.core.learned import Vintage
from bayesdemo.core.options import to_json
from bayesdemo.core.priors import parse_prior
from bayesdemo.core.registry import model_named, regional
from bayesdemo.errors import InputError, Notes
from bayesdemo.files import expanded, write_file

if TYPE_CHECKING:
    from bayesdemo.core.fit import Fit

FORMAT = "bayesdemo fit"
FORMAT_VERSION = 2

_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
_WORTH_COMPRESSING = 2_000_000
_TABLE_ATTRIBUTES = ("source", "notes", "unit", "reference_date", "marks", "regions")
_OWN_GROUPS = ("constant_data", "table")
_REQUIRED_GROUPS = ("posterior", "sample_stats", "prior", "observed_data", "posterior_predictive")
# What netCDF takes as a name, and gives back unchanged. Its limit is 256 bytes.
_NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f\x7f\ud800-\udfff]{0,62}(?<!\s)")
_LIBRARIES = ("bayesdemo", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "pandas", "xarray")


@cache
def installed_versions() -> Mapping[str, str]:
    return {"python": python_version()} | {name: version(name) for name in _LIBRARIES}


def specification_of(model: Any) -> dict[str, Any]:
    """All the priors, not only the changed ones, so that a later change of defaults leaves a saved fit as it was."""
    if hasattr(model, "whole"):
        own = {name: prior for name, prior in model.priors.items() if name not in model.whole.priors}
        return specification_of(model.whole) | {"regions": {"column": model.regions, "priors": _texts(own)}}
    specification = {"model": model.name, "options": model.options, "priors": _texts(model.priors)}
    if model._learns_values:
        specification |= {"given_priors": _texts(model.priors.given), "vintage": model.vintage}
    return specification


def _texts(priors: Mapping[str, Any]) -> dict[str, str]:
    return {name: repr(prior) for name, prior in priors.items()}


def _model_from(specification: Mapping[str, Any]) -> Any:
    kind, options, priors = model_named(specification["model"]), specification["options"], specification["priors"]
    if regions := specification.get("regions"):
        return regional(_model_from({**specification, "regions": None}), regions["column"], regions["priors"])
    if not kind._learns_values:
        return kind(priors=priors, **options)
    if "vintage" in specification:
        options = options | {"learned": Vintage.restored(specification["vintage"])}
    model = kind(priors=specification["given_priors"] if "vintage" in specification else _changed(priors), **options)
    about = {name: model.priors[name].about if name in model.priors else "" for name in priors}
    saved = {name: replace(parse_prior(text), about=about[name]) for name, text in priors.items()}
    object.__setattr__(model, "priors", cast(ChosenPriors, model.priors).as_saved(saved))
    return model


def _changed(priors: Mapping[str, str]) -> dict[str, str]:
    """Format 1 does not say which priors the user set: they are those that differ from its defaults."""
    defaults = Path(__file__).with_name("format_1_priors.txt").read_text(encoding="utf-8").splitlines()
    return {name: text for name, text in priors.items() if f"{name} ~ {text}" not in defaults}


def to_bytes(fit: "Fit") -> bytes:
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "specification": to_json(specification_of(fit.model) | {"seed": fit.seed, "settings": fit.settings}),
        "fitted_in_format": fit.format_version,
        "notes": to_json(vars(fit.notes)),
        "versions": to_json(fit.versions),
    }
    groups = {name: node.to_dataset() for name, node in fit.idata.children.items()}
    groups |= {"constant_data": _packed(fit.observed), "table": _columns(fit.data)}
    awkward = {str(name) for group in groups.values() for name in (*group.variables, *group.dims) if not _fits(name)}
    stand_ins = {name: f"renamed_{position}" for position, name in enumerate(sorted(awkward))}
    header |= {"names": to_json({stand_in: name for name, stand_in in stand_ins.items()})} if awkward else {}
    groups = {name: _with_plain_text(_renamed(group, stand_ins)) for name, group in groups.items()}
    tree = xr.DataTree.from_dict(groups | {"/": xr.Dataset(attrs=header)})
    encoding = {
        node.path: {name: _COMPRESSED for name, array in node.data_vars.items() if array.nbytes > _WORTH_COMPRESSING}
        for node in tree.children.values()
    }
    # The C library writes many small variables six times faster than h5netcdf. It goes through a file because
    # what it builds in memory loses the order of the variables.
    with _off_the_cluster(), TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        tree.to_netcdf(path, engine="netcdf4", encoding=encoding)
        return path.read_bytes()


def _fits(name: Any) -> bool:
    """A variable may be named after a user's heading, such as "% change"."""
    return bool(_NETCDF_NAME.fullmatch(str(name))) and unicodedata.is_normalized("NFC", str(name))


def _renamed(group: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    return group.rename({old: new for old, new in names.items() if old in group.variables or old in group.dims})


def _with_plain_text(group: xr.Dataset) -> xr.Dataset:
    """A label taken from a file's name may hold bytes that are not text."""
    group = group.copy()
    holders: list[Any] = [group, *group.variables.values()]
    for holder in holders:
        texts = {name: value for name, value in holder.attrs.items() if isinstance(value, str)}
        holder.attrs |= {name: text.encode(errors="backslashreplace").decode() for name, text in texts.items()}
    return group


def _off_the_cluster() -> AbstractContextManager[Any]:
    """Beside a Dask client, xarray would ask the cluster for a lock on a file that is ours alone."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()


def write(fit: "Fit", path: str | PathLike[str]) -> None:
    write_file(path, to_bytes(fit))


def read(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the `Fit` in a file."""
    tree = _open(expanded(path))
    try:
        specification = json.loads(tree.attrs["specification"])
        model = _model_from(specification)
        names = json.loads(tree.attrs.get("names", "{}"))
        groups = {name: _renamed(_with_text_labels(node.to_dataset()), names) for name, node in tree.children.items()}
        if missing := [name for name in _REQUIRED_GROUPS if name not in groups]:
            raise KeyError(missing[0])
        return {
            "model": model,
            "data": _frame(groups["table"]),
            "observed": _unpacked(groups["constant_data"]),
            "idata": xr.DataTree.from_dict({name: group for name, group in groups.items() if name not in _OWN_GROUPS}),
            "seed": specification["seed"],
            "notes": Notes(**json.loads(tree.attrs["notes"])),
            "settings": specification["settings"],
            "versions": json.loads(tree.attrs["versions"]),
            "format_version": int(tree.attrs.get("fitted_in_format", 1)),
        }
    except InputError as error:
        raise InputError(
            f"{path} holds a model that is not known here. {error} Import your own model first."
        ) from error
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged fit: {error} is missing or unreadable. Fit the model again.") from error


def _open(path: Path) -> xr.DataTree:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the fit.nc that `bayesdemo forecast` wrote.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf", phony_dims="access")
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be opened as a saved fit: it is truncated, damaged, or not a netCDF-4 file. "
            "Copy it again, or give the fit.nc that `bayesdemo forecast` wrote."
        ) from error
    found = tree.attrs.get("format_version")
    if tree.attrs.get("format") != FORMAT or not isinstance(found, int | np.integer):
        raise InputError(
            f"{path} is a netCDF file, but not a bayesdemo fit. Give the fit.nc that `bayesdemo forecast` wrote."
        )
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} was saved by a newer bayesdemo (format version {found}; this one reads up to {FORMAT_VERSION}). "
            "Upgrade bayesdemo to open it."
        )
    return tree


def _packed(observed: xr.Dataset) -> xr.Dataset:
    """netCDF attributes cannot hold booleans, None or nested values, so they travel as JSON."""
    attributes = {"": observed.attrs} | {str(name): variable.attrs for name, variable in observed.variables.items()}
    return observed.drop_attrs().assign_attrs(attributes=to_json(attributes))


def _unpacked(stored: xr.Dataset) -> xr.Dataset:
    attributes = json.loads(stored.attrs["attributes"])
    observed = stored.drop_attrs().drop_encoding().assign_attrs(attributes[""])
    for name, variable in observed.variables.items():
        variable.attrs = attributes.get(name, {})
    return observed


def _columns(table: pd.DataFrame) -> xr.Dataset:
    """Columns go by position, since a heading may hold characters that a netCDF name cannot."""
    columns = {}
    for position, (name, column) in enumerate(table.items()):
        values = column.to_numpy()
        if values.dtype.kind not in "biuf":
            texts = column.astype(object).where(column.notna(), "").to_numpy(dtype=str)
            values = np.char.encode(texts, "utf-8", "backslashreplace")
        columns[f"column_{position}"] = xr.Variable("row", values, {"heading": str(name)})
    stated = {name: table.attrs[name] for name in _TABLE_ATTRIBUTES if name in table.attrs}
    return xr.Dataset(columns, attrs={"attributes": to_json(stated)})


def _frame(stored: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame()
    for position in range(len(stored.data_vars)):
        column = stored[f"column_{position}"]
        is_text = column.dtype.kind == "S"
        values = pd.Series(np.char.decode(column.values, "utf-8")).replace("", None) if is_text else column.values
        table[column.attrs["heading"]] = values
    table.attrs = json.loads(stored.attrs["attributes"])
    return table


def _with_text_labels(group: xr.Dataset) -> xr.Dataset:
    """Text comes back from netCDF as Python objects."""
    return group.assign_coords(
        {name: labels.astype(str) for name, labels in group.coords.items() if labels.dtype == object}
    )
