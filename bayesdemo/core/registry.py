"""The models by name. They are imported on demand, so that naming one costs nothing."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesdemo.errors import InputError, check_choice

if TYPE_CHECKING:
    from bayesdemo.core.model import Model

MODELS = {
    "mortality": "bayesdemo.mortality.model:Mortality",
    "mortality-curve": "bayesdemo.mortality.curves.model:MortalityCurve",
    "fertility": "bayesdemo.fertility.model:Fertility",
    "migration": "bayesdemo.migration.model:Migration",
    "decomposition": "bayesdemo.decomposition.model:Decomposition",
    "balance": "bayesdemo.balance.model:Balance",
    "cohort": "bayesdemo.cohort.model:Cohort",
    "labour": "bayesdemo.labour.model:Labour",
}

REGIONAL_MODELS = {
    "mortality": "bayesdemo.regions.rates:RegionalMortality",
    "fertility": "bayesdemo.regions.rates:RegionalFertility",
    "cohort": "bayesdemo.regions.population:RegionalCohort",
}

_users_models: dict[str, type["Model"]] = {}


def register(model: type["Model"]) -> None:
    """Remember a user's own model under its own name, so that its saved fits can be loaded."""
    if (name := vars(model).get("name")) and name not in MODELS:
        _users_models[name] = model


def model_named(name: str) -> type["Model"]:
    check_choice("model", name, [*MODELS, *_users_models])
    return _users_models[name] if name in _users_models else _imported(MODELS[name])


def regional(model: "Model", regions: str, priors: Mapping[str, Any] | None = None) -> "Model":
    """The joint model of the regions in a column, with `model` for their sum. `priors` are of their departures."""
    whole = getattr(model, "whole", model)
    names = [vars(kind).get("name") for kind in type(whole).__mro__]
    if not (name := next((name for name in names if name in REGIONAL_MODELS), None)):
        raise InputError(
            f"The {model.name} model does not fit regions together; these do: {', '.join(REGIONAL_MODELS)}. "
            "To fit each region alone, use --by in place of --regions."
        )
    kind: Any = _imported(REGIONAL_MODELS[name])
    return kind(whole=whole, regions=regions, priors=priors or (model.priors if whole is not model else {}))


def _imported(address: str) -> type["Model"]:
    module, _, attribute = address.partition(":")
    return getattr(import_module(module), attribute)
