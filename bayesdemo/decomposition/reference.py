"""The paper's forecast and its tables."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.reference import Reference
from bayesdemo.decomposition import data
from bayesdemo.decomposition.scale import bounds_of
from bayesdemo.decomposition.stages import POLYNOMIALS, Stages, Wave, decompose, error_band, noise_statistics
from bayesdemo.errors import InputError, Notes

# The paper's band has no stated probability. It goes in the columns of the wider default interval.
_BAND_LEVEL = 95
# The paper adds one run of random noise to its forecast. A fixed seed keeps that column repeatable.
_NOISE_SEED = 2013
_FEWEST_TO_REFIT = 3


def staged(observed: xr.Dataset, degree: int | None, *, cycle: bool, polynomial: bool = False) -> Stages:
    values = data.filled(observed)
    stages = decompose(values, data.seasons_of(observed), degree=degree, cycle=cycle, polynomial=polynomial)
    if degree and POLYNOMIALS[stages.trend.name] != degree:
        raise InputError(
            f"A trend of degree {degree} needs more than {2 * (degree + 1)} values, and there are "
            f"{np.isfinite(values).sum()}. Choose a lower degree."
        )
    return stages


def project(observed: xr.Dataset, future: np.ndarray, degree: int | None, notes: Notes, *, cycle: bool) -> Reference:
    stages, name = staged(observed, degree, cycle=cycle), observed.attrs["variable"]
    t = observed.sizes["time"] + np.arange(1.0, len(future) + 1)
    if (observed["outlier"] | observed["step"] | observed["crisis"]).any():
        notes.add(
            "The reference method treats outliers, steps and crises as ordinary values; only --exclude removes them."
        )
    least, most = bounds_of(observed)
    if (stages(t) < least).any():
        notes.warn(f"The reference's trend takes {name} below zero in {future[stages(t) < least][0]}; it is held at 0.")
    if (stages(t) > most).any():
        notes.warn(
            f"The reference's trend takes {name} over {most:g} in {future[stages(t) > most][0]}; it is held there."
        )
    forecast = np.clip(stages(t), least, most)

    def dataset(**variables: np.ndarray) -> xr.Dataset:
        return xr.Dataset({key: ("time", values) for key, values in variables.items()}, {"time": future})

    noise = noise_statistics(stages.noise)
    simulated = np.random.default_rng(_NOISE_SEED).normal(noise["mean"], noise["standard deviation"], len(t))
    band = pd.DataFrame(
        {"time": future, "forecast": forecast, "with noise": np.clip(forecast + simulated, least, most)}
    )
    tables, bounds = _tables(stages, noise), {}
    check = _last_year_forecast(observed, degree, cycle=cycle)
    if len(check):
        error = check["error, %"].max()
        lower, upper = np.clip(error_band(forecast, error / 100), least, most)
        bounds[float(_BAND_LEVEL)] = dataset(**{name: lower}), dataset(**{name: upper})
        band, tables["The last year, forecast from those before"] = band.assign(lower=lower, upper=upper), check
        notes.add(
            f"The reference's band is ±{error:.3g}%, its largest error in forecasting the last known year. It stands "
            f"in the {_BAND_LEVEL}% columns, but has no stated probability."
        )
    median = dataset(**{name: forecast}, **stages.components(t))
    return Reference("Staged least squares (Guk 2013)", median, bounds, tables | {"Error band": band})


def _last_year_forecast(observed: xr.Dataset, degree: int | None, *, cycle: bool) -> pd.DataFrame:
    values, seasons = data.usable(observed), data.seasons_of(observed)
    end = np.flatnonzero(np.isfinite(values))[-1] + 1
    start = max(end - seasons, 0)
    if np.isfinite(values[:start]).sum() < _FEWEST_TO_REFIT:
        return pd.DataFrame()
    forecast = decompose(values[:start], seasons, degree=degree, cycle=cycle)(np.arange(start, end) + 1.0)
    check = pd.DataFrame(
        {"time": observed["time"].values[start:end], "observed": values[start:end], "forecast": forecast}
    )
    check = check[check["observed"].abs() > 0].reset_index(drop=True)  # a zero has no relative error
    return check.assign(**{"error, %": 100 * (check["forecast"] / check["observed"] - 1).abs()})


def _tables(stages: Stages, noise: dict[str, float]) -> dict[str, pd.DataFrame]:
    trends = [(trend.name, trend.formula, trend.r_squared, trend is stages.trend) for trend in stages.candidates]
    tables = {"Trend comparison": pd.DataFrame(trends, columns=["trend", "formula", "R squared", "chosen"])}
    for title, wave in (("Harmonics of the season", stages.season), ("Harmonics of the cycle", stages.cycle)):
        if wave.kept.size:
            tables[title] = _harmonics(wave)
    return tables | {"Noise statistics": pd.DataFrame(noise.items(), columns=["statistic", "value"])}


def _harmonics(wave: Wave) -> pd.DataFrame:
    numbers = np.arange(1, wave.kept.size + 1)
    columns = {"harmonic": numbers, "period": wave.period / numbers, "cosine": wave.cosines, "sine": wave.sines}
    table = pd.DataFrame(columns | {"amplitude": wave.amplitudes})
    return table.assign(**{"% of first": 100 * table["amplitude"] / wave.amplitudes[0], "kept": wave.kept})
