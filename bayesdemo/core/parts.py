"""One model as a part of another, as mortality is of a population's projection."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.learning_model import LearningModel
from bayesdemo.core.model import Model
from bayesdemo.core.points import Replication
from bayesdemo.core.priors import Prior
from bayesdemo.core.process import Process
from bayesdemo.errors import Notes


def priors_of_parts(whole: LearningModel, *kinds: type[LearningModel]) -> dict[str, Prior]:
    """The parts' default priors, under the names that they have in the whole: `noise` becomes `fertility_noise`."""
    parts = [kind(learned=whole.vintage.settled()) for kind in kinds]
    return {f"{part.name}_{name}": prior for part in parts for name, prior in part.priors.items()}


@dataclass(frozen=True)
class Part:
    """Every method takes and gives the whole's arrays, in which the part's own stand under its name."""

    model: Any

    @classmethod
    def of(cls, whole: LearningModel, kind: type[LearningModel], **options: Any) -> Self:
        """With the whole's learned values, and those of the user's priors that are the part's."""
        plain = kind(learned=whole.vintage.settled(), **options)
        names = {f"{kind.name}_{name}": name for name in plain.priors}
        priors = {names[name]: prior for name, prior in whole.changed_priors.items() if name in names}
        return cls(kind(learned=plain.vintage, priors=priors, **options))

    @property
    def prefix(self) -> str:
        return f"{self.model.name}_"

    def observe(self, whole: xr.Dataset, table: pd.DataFrame, notes: Notes, exclude: Iterable[Any] = ()) -> xr.Dataset:
        """`whole` with the part's own arrays added, from the part's own tidy table. Call it in `refine`."""
        # The whole says whether its learned values have hindsight: a part would date them by its last step's start.
        return self.stored_in(whole, Model._observed(self.model, table, [str(period) for period in exclude], notes))

    def stored_in(self, whole: xr.Dataset, own: xr.Dataset) -> xr.Dataset:
        return packed(whole, own, self.prefix)

    def observed(self, whole: xr.Dataset) -> xr.Dataset:
        """The part's arrays, as it would have them alone."""
        return unpacked(whole, self.prefix)

    def posterior(self, whole: xr.Dataset) -> xr.Dataset:
        return _under(whole, self.prefix)

    def build(self, observed: xr.Dataset) -> None:
        """Add the part's priors and likelihood to the PyMC model being built."""
        self.model.build(self.observed(observed), prefix=self.prefix)

    def jump_off(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        states = self.model.jump_off(self.observed(observed), self.posterior(posterior), rng)
        return _renamed(states, lambda name: name if name == "draw" else self.prefix + name)

    def replicate(self, observed: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator) -> Replication:
        """The variables take the part's prefix, and so do their dimensions but for `time` and `sex`."""
        own = self.model.replicate(self.observed(observed), self.posterior(posterior), rng)

        def renamed(group: xr.Dataset) -> xr.Dataset:
            group = group.reset_coords(drop=True)
            return _renamed(group, lambda name: name if name in ("draw", "time", "sex") else self.prefix + name)

        likelihood = None if own.log_likelihood is None else renamed(own.log_likelihood)
        return Replication(renamed(own.observed), renamed(own.replicated), likelihood)

    def rates(self, observed: xr.Dataset, periods: np.ndarray, scenario: Mapping[str, Any], notes: Notes) -> Process:
        """The part's process of underlying rates, ready to be unfolded on the whole's future."""
        own = self.model.rates(self.observed(observed), periods, scenario, notes)
        return replace(own, unfold=lambda future: own.unfold(future.within(self.prefix, own.coords)))


def packed(whole: xr.Dataset, own: xr.Dataset, prefix: str) -> xr.Dataset:
    """`whole` with other arrays inside it, under names and dimensions that cannot meet its own."""
    renamed = _renamed(own, lambda name: f"{prefix}_{name}")
    return whole.merge(renamed, combine_attrs="override").assign_attrs({prefix: dict(own.attrs)})


def unpacked(whole: xr.Dataset, prefix: str) -> xr.Dataset:
    return _under(whole, f"{prefix}_").drop_attrs(deep=False).assign_attrs(whole.attrs[prefix])


def joined(replications: Iterable[Replication]) -> Replication:
    """Several parts' replications as one."""
    groups = zip(*((item.observed, item.replicated, item.log_likelihood) for item in replications), strict=True)
    return Replication(*(xr.merge([item for item in group if item is not None], join="outer") for group in groups))


def _renamed(arrays: xr.Dataset, rename: Callable[[str], str]) -> xr.Dataset:
    """Variables and dimensions alike."""
    variables = {
        rename(str(name)): xr.Variable([rename(str(dim)) for dim in item.dims], item.values, item.attrs)
        for name, item in arrays.variables.items()
    }
    coords = {rename(str(name)) for name in arrays.coords}
    return xr.Dataset(
        {name: item for name, item in variables.items() if name not in coords},
        {name: item for name, item in variables.items() if name in coords},
    )


def _under(whole: xr.Dataset, prefix: str) -> xr.Dataset:
    others = [name for name in whole.variables if not str(name).startswith(prefix)]
    return _renamed(whole.drop_vars(others), lambda name: name.removeprefix(prefix))
