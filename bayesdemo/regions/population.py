"""Regional populations: each region's share of every sex and age follows its cohorts, and departs from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesdemo import io
from bayesdemo.cohort import outputs
from bayesdemo.cohort.latest import Latest
from bayesdemo.core.priors import Beta, LogNormal
from bayesdemo.core.process import Arrays, Future
from bayesdemo.demography.projection import SEXES
from bayesdemo.errors import Notes
from bayesdemo.regions import changes
from bayesdemo.regions.counts import Counts
from bayesdemo.regions.departures import Record, common_priors, priors_of
from bayesdemo.regions.forecast import RegionalForecast
from bayesdemo.regions.model import Regional, with_total
from bayesdemo.regions.shares import Ageing, normalised

_DIMS = ("time", "region", "sex", "age")
_STRUCTURE = ("old_age_dependency", "child_dependency", "total_dependency", "median_age")


def step(xp: Any, state: Arrays, ageing: Ageing, now: Arrays) -> Arrays:
    """The regions' people, of (draw, region, sex, age), a step on. They share out the whole's people and flows."""
    start, person = state["population"], ageing.person
    moved, vital = changes.from_modes(xp, now["departure"], start + person, ageing.vital)
    births, deaths = ageing.births(xp, start, vital.get("births", 0)), ageing.deaths(xp, start, vital.get("deaths", 0))
    shares = normalised(xp.exp(ageing.log_shares(xp, start, births, deaths) + ageing.years * moved), axis=1)
    # One more person was counted in each cell, so that an empty one can fill, and is now taken out.
    whole = now["population"][:, None]
    people = xp.maximum(shares * (whole + person * ageing.regions) - person, 1e-9 * shares)
    people = whole * normalised(people, axis=1)

    # Without their births, regions are taken to have had them as they have young children.
    born = now["births"][:, None] * normalised(births[..., None] if "births" in vital else people[..., 0], axis=1)
    died = now["deaths"][:, None] * normalised(deaths.sum(axis=-1), axis=1)
    migrants = (people - start).sum(axis=-1) - born + died
    return {"population": people, "births": born, "deaths": died, "net_migration": migrants}


@dataclass(frozen=True, kw_only=True, repr=False)
class RegionalCohort(Regional):
    # Growth has no character of its own, or regions would drift apart without limit.
    own_priors = (
        priors_of("level", "yearly growth by migration", spread=0.007, persistence=Beta(9, 3), lasts=False)
        | priors_of("age", "yearly migration at a typical age", spread=0.0075, persistence=Beta(8, 2))
        | priors_of("vital", "log fertility and log mortality", spread=0.09, persistence=Beta(11, 1.2))
        | common_priors(chance=LogNormal(0.1, 0.7), likeness=LogNormal(8, 0.5))
    )
    sizes, size_name = ("population",), "Population"
    variables = ("population", *outputs.FLOWS, *_STRUCTURE)
    forecast_type = RegionalForecast

    def departures(self, counts: Counts, national: xr.Dataset, notes: Notes) -> xr.Dataset:
        years, ages = national["time"].values, national["age"].values
        people = counts.on_grid(counts.sizes, years, SEXES, ages)
        people = national["population"].values[:, None] * normalised(people, axis=1)
        estimated = counts.on_grid(counts.estimated["population"], years, SEXES, ages) > 0
        flows = changes.flows_of(counts, years)
        ageing = _ageing(national, len(counts.regions), tuple(flows))
        if len(flows) < 2:
            lacking = " or ".join(name for name in ("births", "deaths") if name not in flows)
            notes.add(
                f"The regions' {lacking} are not given, so what part of their growth is migration is an estimate."
            )

        record = changes.record_of(people, estimated, flows, ageing, national, counts.regions, notes)
        last = np.flatnonzero(np.isfinite(people).all(axis=(1, 2, 3)))[-1]
        latest = people[last]
        if since := int(years[-1] - years[last]):
            whole = self.whole.history(national)["population"].values[-1]
            latest = whole * np.exp(replace(ageing, years=since).expected(latest[None])[0])
        observed = np.where(
            estimated | (counts.on_grid(counts.withheld["population"], years, SEXES, ages) > 0), np.nan, people
        )
        arrays = {"population": (_DIMS, observed), "latest": (_DIMS[1:], latest)}
        arrays |= {name: (_DIMS[:2], shares) for name, shares in flows.items()}
        return record.assign(arrays).assign_coords(age=ages)

    def shared_out(
        self,
        future: Future,
        whole: Arrays,
        record: Record,
        national: xr.Dataset,
        regional: xr.Dataset,
        scenario: Mapping[str, Any],
    ) -> Arrays:
        xp, latest, kept = future.xp, regional["latest"].values, ("population", *outputs.FLOWS)
        ageing = _ageing(national, len(latest), tuple(name for name in ("births", "deaths") if name in regional))
        departure = record.unfold(future, changes.counting(latest, ageing), bursts=True)
        now = {"departure": departure, **{name: whole[name] for name in kept[:3]}}
        paths = future.scan(step, {"population": future.each(latest)}, ageing, now, keep=kept)
        paths = {**paths, **outputs.structure(xp, paths["population"], ageing.ages)}
        return {name: with_total(xp, whole[name], paths[name]) for name in self.variables}

    def regional_history(self, national: xr.Dataset, regional: xr.Dataset) -> Arrays:
        people, whole = regional["population"].values, self.whole.history(national)
        flows = {
            name: regional[name].values[..., None] * whole[name].values[:, None]
            if name in regional
            else np.full(people.shape[:-1], np.nan)
            for name in ("births", "deaths")
        }
        growth = np.diff(people.sum(axis=-1), axis=0, prepend=np.nan)
        flows["net_migration"] = growth - flows["births"] + flows["deaths"]
        return {"population": people, **flows, **outputs.structure(np, people, national["age"].values)}

    def together(self, draws: xr.Dataset, national: xr.Dataset, regional: xr.Dataset) -> Arrays:
        sums = {name: draws[name].values.sum(axis=2, dtype=float) for name in ("population", *outputs.FLOWS)}
        return sums | outputs.structure(np, sums["population"], national["age"].values)


def _ageing(national: xr.Dataset, regions: int, vital: tuple[str, ...]) -> Ageing:
    latest, unit = Latest.of(national), io.UNIT_SIZES.get(national.attrs["unit"], 1)
    groups = (np.arange(latest.ages[-1] + 1) // latest.ages[1]).astype(int)
    by_single_age = latest.death_rates[:, groups], latest.fertility_pattern[groups]
    return Ageing(national["age"].values, national.attrs["step"], *by_single_age, regions, vital, 1 / unit)
