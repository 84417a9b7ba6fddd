"""The smallest whole model, for testing what stands on Model: with its own `simulate`, and as a process."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo import io
from bayesdemo.core.model import Model, Replication
from bayesdemo.core.priors import LogNormal, Normal
from bayesdemo.core.process import Process, Variable
from bayesdemo.core.process_model import ProcessModel
from bayesdemo.core.reference import Reference


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomWalk(Model):
    drifting: bool = True

    name = "random-walk"
    scored = ("population",)

    def default_priors(self):
        return {
            "drift": Normal(0, 10, about="mean change in a year, in people"),
            "noise": LogNormal(3, 1, about="standard deviation of a year's change, in people"),
        }

    def prepare(self, table, notes):
        io.require(table, "year", "population", purpose="a random walk")
        io.refuse_rows(table, table["population"] < 0, "population", "is negative", "Correct it.")
        return io.to_grid(table, ["population"], ["time"], notes)

    def _changes(self, observed):
        return observed["population"].where(~observed["excluded"]).diff("time").dropna("time").rename("change")

    def build(self, observed):
        import pymc as pm

        with pm.Model() as model:
            changes = pm.Data("changes", self._changes(observed).values)
            drift, noise = (self.priors[name].variable(name) for name in ("drift", "noise"))
            pm.Normal("change", drift * float(self.drifting), noise, observed=changes, shape=changes.shape)
        return model

    def _parameters(self, posterior):
        return posterior["drift"].values[:, None] * self.drifting, posterior["noise"].values[:, None]

    def simulate(self, observed, posterior, future, scenario, rng, notes):
        changes = rng.normal(*self._parameters(posterior), size=(posterior.sizes["draw"], len(future)))
        paths = observed["population"].values[-1] + changes.cumsum(axis=1)
        return xr.Dataset({"population": (("draw", "time"), paths)}, {"time": future})

    def replicate(self, observed, posterior, rng):
        from scipy import stats  # slow to import, and the tests of batches start many processes

        changes = self._changes(observed)
        law = stats.norm(*self._parameters(posterior))
        replicated = law.rvs((posterior.sizes["draw"], changes.size), random_state=rng)
        return Replication(
            changes.to_dataset(),
            xr.Dataset({"change": (("draw", "time"), replicated)}, changes.coords),
            xr.Dataset({"change": (("draw", "time"), law.logpdf(changes.values))}, changes.coords),
        )

    def history(self, observed):
        return observed[["population"]]

    def project_reference(self, observed, future, notes):
        line = observed["population"].values[-1] + float(self._changes(observed).mean()) * np.arange(1, len(future) + 1)
        return Reference("A straight line", xr.Dataset({"population": ("time", line)}, {"time": future}))


def step(xp, state, parameters, shocks):
    return {"population": state["population"] + parameters["drift"] + parameters["noise"] * shocks["change"]}


@dataclass(frozen=True, kw_only=True, repr=False)
class SteppingWalk(ProcessModel, RandomWalk):
    """The same, from a last count that was made with an error."""

    name = "stepping-walk"
    scenarios = ("arrivals",)

    def jump_off(self, observed, posterior, rng):
        return xr.Dataset({"last": ("draw", rng.normal(observed["population"][-1], 0.1, posterior.sizes["draw"]))})

    def tested_years(self, observed):
        return 10

    def process(self, observed, periods, scenario, notes):
        def unfold(future):
            drift = future.posterior["drift"] * float(self.drifting) + scenario.get("arrivals", 0)
            start, shocks = {"population": future.posterior["last"]}, {"change": future.normal("change", "time")}
            parameters = {"drift": drift, "noise": future.posterior["noise"]}
            return future.scan(step, start, parameters, shocks, keep=["population"])

        return Process(unfold, {"population": Variable()}, {"time": periods})


def walk(years=40, drift=5.0, noise=2.0, seed=0):
    changes = np.random.default_rng(seed).normal(drift, noise, years)
    return pd.DataFrame({"year": np.arange(2021 - years, 2021), "population": 1000 + changes.cumsum()})
