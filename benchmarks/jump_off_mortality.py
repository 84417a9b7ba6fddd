"""What it costs to draw the mortality model's states from 4 filters, and not from one for each draw of the scales.

    python benchmarks/jump_off_mortality.py

The same Danish posterior and the same future shocks are given states from 4 filters, twice, and from the filters of 64
single draws, each of which then stands for its scales exactly. The two runs with 4 differ by chance alone.
"""

import numpy as np
import pandas as pd

import bayesdemo as bd
from bayesdemo.core import fast_path
from bayesdemo.core.posterior import parameters_of, pooled
from bayesdemo.errors import Notes
from bayesdemo.mortality.filter import states

DISTINCT, COPIES, HORIZON = 64, 32, 10


def main() -> None:
    fit = bd.Mortality().fit(bd.example("denmark-mortality"))
    scales = pooled(parameters_of(fit.idata["posterior"].to_dataset()))
    scales = scales.isel(draw=np.linspace(0, scales.sizes["draw"] - 1, DISTINCT).astype(int).repeat(COPIES))
    process = fit.model.process(fit.observed, fit.model.future(fit.observed, HORIZON, None), {}, Notes())
    rows = {}
    for seed, (name, halvings) in enumerate({"4 filters": 2, "4 again": 2, "a filter each": 6}.items()):
        states.HALVINGS = halvings
        posterior = scales.merge(fit.model.jump_off(fit.observed, scales, np.random.default_rng(seed)))
        expectancy = fast_path.run(process, posterior, np.random.default_rng(0))["life_expectancy"].isel(time=-1, age=0)
        rows[name] = expectancy.quantile([0.025, 0.5, 0.975], "draw").to_series()
    print(pd.DataFrame(rows).round(2))


if __name__ == "__main__":
    main()
