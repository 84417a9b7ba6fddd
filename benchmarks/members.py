"""The whole `bayesdemo value` command on 100,000 made-up members, aged 20 to 100 and paid monthly.

python benchmarks/members.py [FIT.nc]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import once

import bayesdemo as bd

MEMBERS = 100_000
BAR_SECONDS = 60
TERMS = "--interest 0.02,0.025,0.03 --escalation 0.02 --guaranteed 5 --per-year 12 --pension-age 65"


def main() -> None:
    rng = np.random.default_rng(1)
    ages, amounts = rng.uniform(20, 100, MEMBERS).round(2), rng.lognormal(9, 0.8, MEMBERS).round(2)
    with tempfile.TemporaryDirectory() as folder:
        members, fit = Path(folder, "members.csv"), Path(sys.argv[1] if sys.argv[1:] else f"{folder}/fit.nc").resolve()
        pd.DataFrame({"age": ages, "sex": rng.choice(["F", "M"], MEMBERS), "amount": amounts}).to_csv(
            members, index=False
        )
        if not sys.argv[1:]:
            bd.Mortality().fit(bd.example("denmark-mortality")).save(fit)
        before = os.times()
        cost = once([sys.executable, "-m", "bayesdemo", "value", fit, members, *TERMS.split()])
    processor = sum(os.times()[2:4]) - sum(before[2:4])
    print(f"{MEMBERS:,} members: {cost}; {processor:.1f} s of processor time. The bar is {BAR_SECONDS} s.")
    sys.exit(cost.seconds > BAR_SECONDS)


if __name__ == "__main__":
    main()
