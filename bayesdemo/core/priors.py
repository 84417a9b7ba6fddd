"""Priors as small immutable values, so that a model can print, save and override them without importing PyMC."""

import ast
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np

from bayesdemo.errors import InputError, check_choice

__all__ = ["Beta", "HalfNormal", "LogNormal", "Normal", "Prior"]

_Z_95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, repr=False)
class Prior(ABC):
    """A distribution for one parameter; `about` says what the parameter means, and in which unit."""

    about: str = field(default="", kw_only=True, compare=False)

    support: ClassVar[tuple[float, float]]

    def __post_init__(self) -> None:
        for name, value in self._arguments().items():
            if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
                raise InputError(f"{type(self).__name__} prior: {name} must be a finite number, not {value!r}.")
            if name != "mean" and value <= 0:
                raise InputError(f"{type(self).__name__} prior: {name} must be above zero, not {value!r}.")

    def _arguments(self) -> dict[str, float]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name != "about"}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={float(value)!r}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def rounded(self) -> str:
        """For reading; `repr` is exact, for saving."""
        return f"{type(self).__name__}({', '.join(f'{value:.4g}' for value in self._arguments().values())})"

    def variable(self, name: str, **options: Any) -> Any:
        """Add this prior to the PyMC model being built.

        All priors' numbers go in one shared vector, so that other priors, and other vintages, need no new compiling.
        """
        import pymc as pm
        import pytensor

        model, arguments = pm.modelcontext(None).root, self._pymc_arguments()
        numbers = vars(model).setdefault("_prior_numbers", pytensor.shared(np.zeros(0), "prior_numbers"))
        first = len(numbers.get_value())
        numbers.set_value(np.append(numbers.get_value(), [*arguments.values()]))
        arguments = {key: numbers[first + at] for at, key in enumerate(arguments)}
        return getattr(pm, type(self).__name__)(name, **arguments, **options)

    @abstractmethod
    def _pymc_arguments(self) -> dict[str, float]: ...

    @abstractmethod
    def interval(self) -> tuple[float, float]:
        """The central 95% interval."""


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    mean: float
    sd: float

    support = (-math.inf, math.inf)

    def _pymc_arguments(self) -> dict[str, float]:
        return {"mu": self.mean, "sigma": self.sd}

    def interval(self) -> tuple[float, float]:
        return self.mean - _Z_95 * self.sd, self.mean + _Z_95 * self.sd


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    sd: float

    support = (0, math.inf)

    def _pymc_arguments(self) -> dict[str, float]:
        return {"sigma": self.sd}

    def interval(self) -> tuple[float, float]:
        whole = NormalDist(0, self.sd)
        return whole.inv_cdf(0.5 + 0.025 / 2), whole.inv_cdf(0.5 + 0.975 / 2)


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """`median` is in the parameter's own unit; `log_sd` is the standard deviation of its logarithm."""

    median: float
    log_sd: float

    support = (0, math.inf)

    def _pymc_arguments(self) -> dict[str, float]:
        return {"mu": math.log(self.median), "sigma": self.log_sd}

    def interval(self) -> tuple[float, float]:
        factor = math.exp(_Z_95 * self.log_sd)
        return self.median / factor, self.median * factor


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    alpha: float
    beta: float

    support = (0, 1)

    def _pymc_arguments(self) -> dict[str, float]:
        return {"alpha": self.alpha, "beta": self.beta}

    def interval(self) -> tuple[float, float]:
        from scipy.special import betaincinv

        return float(betaincinv(self.alpha, self.beta, 0.025)), float(betaincinv(self.alpha, self.beta, 0.975))


_FAMILIES = {family.__name__: family for family in (Normal, HalfNormal, LogNormal, Beta)}


def parse_prior(text: str) -> Prior:
    """Read a prior as it prints, such as "LogNormal(0.02, 0.5)". Nothing in the text is executed."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise SyntaxError
        check_choice("distribution", call.func.id, _FAMILIES)
        named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        return _FAMILIES[call.func.id](*map(ast.literal_eval, call.args), **named)
    except InputError:
        raise
    except (SyntaxError, TypeError, ValueError):
        raise InputError(
            f"Cannot read the prior {text!r}. Write one of Normal(mean, sd), HalfNormal(sd), "
            "LogNormal(median, log_sd) or Beta(alpha, beta), with numbers in the brackets."
        ) from None


def override(name: str, default: Prior, given: Prior | str) -> Prior:
    """The user's prior in place of the default, provided it allows no value that the parameter cannot take."""
    prior = given if isinstance(given, Prior) else parse_prior(str(given))
    low, high = default.support
    if prior.support[0] < low or prior.support[1] > high:
        raise InputError(
            f"The prior {prior} does not suit {name!r}, which lies between {low} and {high}. "
            f"Use one like the default, {default}."
        )
    return replace(prior, about=default.about)


def unbounded(prior: Prior, value: Any) -> Any:
    """A value of the prior's parameter on the scale where it has no bounds: itself, its log or its logit."""
    return value if isinstance(prior, Normal) else np.log(value / (1 - value) if isinstance(prior, Beta) else value)


def bounded(prior: Prior, value: Any) -> Any:
    """The inverse of `unbounded`."""
    return (
        value if isinstance(prior, Normal) else 1 / (1 + np.exp(-value)) if isinstance(prior, Beta) else np.exp(value)
    )


def centre_and_spread(prior: Prior, on_scale_of: Prior | None = None) -> tuple[float, float]:
    """The normal distribution, on the unbounded scale, that has the prior's 95% interval."""
    interval = np.array(prior.interval())
    low, high = unbounded(
        on_scale_of or prior, interval.clip(1e-12, 1 - 1e-12) if isinstance(prior, Beta) else interval
    )
    return float(low + high) / 2, float(high - low) / (2 * _Z_95)


def like(prior: Prior, centre: float, spread: float) -> Prior:
    """A prior for the same parameter with about this `centre_and_spread`, to four figures."""
    kind: Any = Normal if isinstance(prior, Normal) else LogNormal
    arguments = [bounded(prior, centre), spread]
    if isinstance(prior, Beta):
        kind, arguments = Beta, [0.5 + (1 + math.exp(sign * centre)) / spread**2 for sign in (1, -1)]
    return kind(*(float(f"{value:.4g}") for value in arguments), about=prior.about)
