"""Whether the sampler converged, in numbers and in words."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemo.core.posterior import parameters_of

CHAINS = 4
# The thresholds of Vehtari et al. (2021) for four chains, and Betancourt's (2016) for energy.
MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3


@dataclass(frozen=True)
class Check:
    """One question asked of a fit: what was found, and, should it fail, what that means and what to try."""

    name: str
    passed: bool
    finding: str
    advice: str


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    checks: tuple[Check, ...]
    table: pd.DataFrame

    @property
    def converged(self) -> bool:
        return all(check.passed for check in self.checks)

    def __repr__(self) -> str:
        if self.converged:
            return f"The sampler converged: {'; '.join(check.finding for check in self.checks)}."
        failures = " ".join(
            f"{check.name}: {check.finding}. {check.advice}" for check in self.checks if not check.passed
        )
        return f"The sampler did NOT converge, so do not rely on this forecast. {failures}"


def diagnose(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Diagnosis:
    # ArviZ's array layer gives the figures of its `diagnose` at a fraction of the cost.
    from arviz_stats.base import array_stats

    names, values = scalar_draws(posterior)
    rhat, ess = _rhat_and_ess(values.tobytes(), values.shape)
    with np.errstate(all="ignore"):
        bfmi = np.min(array_stats.bfmi(sample_stats["energy"].values, chain_axis=0, draw_axis=1))
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], axis=(1, 2))
    table = pd.DataFrame(
        {"median": median, "lower_95": low, "upper_95": high, "r_hat": rhat, "ess_bulk": ess},
        index=pd.Index(names, name="parameter"),
    )
    divergences = int(sample_stats["diverging"].sum())
    checks = (
        Check(
            "R-hat",
            bool(np.max(rhat) <= MAX_RHAT),
            f"R-hat at most {np.max(rhat):.3f}",
            f"Above {MAX_RHAT} the chains disagree, here most about {names[np.argmax(rhat)]}. "
            "Try more draws (--draws), or exclude unusual periods (--exclude).",
        ),
        Check(
            "Effective sample size",
            bool(np.min(ess) >= MIN_ESS),
            f"at least {np.min(ess):.0f} effective draws",
            f"Under {MIN_ESS} the bounds move from seed to seed. Try more draws (--draws).",
        ),
        Check(
            "Divergences",
            divergences == 0,
            f"{divergences or 'no'} divergence{'' if divergences == 1 else 's'}",
            "The sampler could not enter part of the posterior, so the intervals may be too narrow. "
            "Look for errors or breaks in the data, or set tighter priors (--prior).",
        ),
        Check(
            "Energy",
            bool(bfmi >= MIN_BFMI),
            f"E-BFMI at least {bfmi:.2f}",
            f"Under {MIN_BFMI} the sampler explores the tails too slowly. Try tighter priors on the scales (--prior).",
        ),
    )
    return Diagnosis(checks, table)


@lru_cache(maxsize=1)
def _rhat_and_ess(draws: bytes, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Kept, because the sampler asks and then the fit asks again."""
    from arviz_stats.base import array_stats

    values, axes = np.frombuffer(draws).reshape(shape), {"chain_axis": -2, "draw_axis": -1}
    with np.errstate(all="ignore"):
        return array_stats.rhat(values, **axes), array_stats.ess(values, method="bulk", **axes)


def scalar_draws(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Every scalar that varies, named, as an array of (scalar, chain, draw)."""
    names, values = [], []
    for name, variable in parameters_of(posterior).data_vars.items():
        dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
        draws = variable.transpose(*dims, "chain", "draw").values
        labels = [variable[dim].values for dim in dims]
        for index in np.ndindex(draws.shape[:-2]):
            if np.ptp(draws[index]) != 0:
                where = ", ".join(str(axis[position]) for axis, position in zip(labels, index, strict=True))
                names.append(f"{name}[{where}]" if where else str(name))
                values.append(draws[index])
    return names, np.array(values, dtype=float)
