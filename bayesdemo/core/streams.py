"""Random numbers that repeat for the same seed and data, and are unrelated otherwise."""

import hashlib
import zlib

import numpy as np
import xarray as xr


def random_stream(seed: int, model: str, purpose: str, observed: xr.Dataset | None = None) -> np.random.Generator:
    """The data are part of the key, so that two places' draws are independent and may be added up."""
    key = [seed, zlib.crc32(f"{model} {purpose}".encode())]
    return np.random.default_rng(key if observed is None else [*key, _digest(observed)])


def _digest(observed: xr.Dataset) -> int:
    digest = hashlib.blake2b(digest_size=8)
    # A model's parts each have periods of their own.
    excluded = [flags for name, flags in observed.variables.items() if str(name).endswith("excluded")]
    observed = observed.isel({flags.dims[0]: ~flags.values for flags in excluded if flags.ndim == 1})
    for name in sorted(map(str, observed.variables)):
        if (values := observed.variables[name].values).dtype.kind in "biuf":
            # Single precision hides the last bits, which depend on how a figure was read or added up.
            with np.errstate(over="ignore"):
                digest.update(np.nan_to_num(values.astype("<f4") + np.float32(0), nan=-1).tobytes())
    return int.from_bytes(digest.digest())
