from dataclasses import dataclass, replace

import numpy as np
import pytest
import toy
import xarray as xr

from bayesdemo.evaluation.track_record import track_record_of
from bayesdemo.report.pages import forecast_files

AWKWARD = '<script>document.title = "run"</script> & $x^$ Ćирилица'


@dataclass(frozen=True, kw_only=True, repr=False)
class NamedWalk(toy.RandomWalk):
    """The toy model with nothing to compile, and a user's awkward text wherever text can get in."""

    compile_mode = "python"
    tune = 60

    def prepare(self, table, notes):
        notes.add(AWKWARD)
        return super().prepare(table, notes)

    def simulate(self, *arguments):
        draws = super().simulate(*arguments)
        return draws.assign(population=draws["population"].assign_attrs(long_name=AWKWARD, units=AWKWARD))


@pytest.fixture(scope="session")
def awkward():
    return AWKWARD


@pytest.fixture(scope="session")
def walk_forecast():
    return NamedWalk().fit(toy.walk().assign(**{AWKWARD: AWKWARD}), seed=7, exclude=2000).forecast(10)


@pytest.fixture(scope="session")
def walk_files(walk_forecast):
    labels = {"title": AWKWARD, "command": f"bayesdemo forecast {'long' * 60}.csv", "levels": (50, 90)}
    return forecast_files(walk_forecast, record=lambda: track_record_of(walk_forecast.fit), **labels)


@pytest.fixture(scope="session")
def regional(walk_forecast):
    """Makes a forecast by region, sex and age, with a count and a share, of any size."""

    def made(regions, ages=(0, 20, 65), years=10):
        axes = {"region": ["total", *regions], "sex": ["female", "male"], "age": list(ages)}

        def values(**leading):
            coords = leading | axes
            random = np.random.default_rng(0).uniform(0.2, 0.8, tuple(map(len, coords.values())))
            share = xr.DataArray(random, coords).drop_vars("draw", errors="ignore")
            people = (1000 * share).assign_attrs(additive=True, units="$$x$$ thousands")
            return xr.Dataset({"population": people, "working": share.assign_attrs(share=1, long_name=AWKWARD)})

        forecast = replace(walk_forecast, draws=values(draw=range(5), time=range(2021, 2021 + years)))
        vars(forecast)["history"] = values(time=range(2011, 2021))
        return forecast

    return made
