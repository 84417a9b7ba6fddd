"""Laws ranked by leave-one-out cross-validation over the age groups."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdemo.core.fit import Fit


def rank(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Best first. `behind` is the gap in expected log predictive density; within twice its error, laws are tied.

    `unreliable_cells` counts those with too high a Pareto k: ages, such as infancy, that alone fix a parameter.
    """
    rows, pointwise = {}, {}
    for law, fit in fits.items():
        loo = _loo(fit)
        pointwise[law] = loo.elpd_i.values
        rows[law] = {
            "elpd_loo": loo.elpd,
            "effective_parameters": loo.p,
            "unreliable_cells": int((loo.pareto_k > loo.good_k).sum()),
            "converged": fit.diagnose().converged,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd_loo", ascending=False)
    gaps = np.array([pointwise[table.index[0]] - pointwise[law] for law in table.index])
    table.insert(1, "behind", gaps.sum(axis=1))
    table.insert(2, "behind_se", np.sqrt(gaps.shape[1] * gaps.var(axis=1)))
    return table.rename_axis("law")


def _loo(fit: Fit) -> Any:
    from arviz_stats import loo

    with warnings.catch_warnings():
        # The table reports high Pareto k itself.
        warnings.filterwarnings("ignore", message="Estimated shape parameter of Pareto")
        return loo(fit.idata, pointwise=True)
