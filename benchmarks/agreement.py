"""Sets each model, in the form that makes the classical assumptions, beside its deterministic reference.

    python benchmarks/agreement.py [MODEL ...]

It prints the rows of the table in docs/validation.md, from the bundled examples, and exits 1 if a model disagrees.
"""

import sys
import warnings
from dataclasses import dataclass, field

import pandas as pd

import bayesdemo as bd
from bayesdemo.core.summary import KEYS

# The share of the reference's values inside the 95% interval, and the typical gap in standard deviations.
LEAST_INSIDE, MOST_GAP = 0.95, 0.5
# Large forecasts are kept in single precision.
ROUNDING = 1e-6
# The width of a normal distribution's 80% interval, in standard deviations.
NORMAL_80 = 2.563


@dataclass(frozen=True)
class Case:
    model: bd.Model
    data: pd.DataFrame
    variable: str
    horizon: int | None = 10
    scenario: dict[str, str] = field(default_factory=dict)


def cases() -> dict[str, Case]:
    deaths, held = (
        bd.example("denmark-mortality"),
        dict.fromkeys(["tfr", "life_expectancy", "net_migration"], "constant"),
    )
    return {
        # With a long cycle the two differ by design: the reference fits its trend first, and the model all at once.
        "decomposition": Case(
            bd.Decomposition(form="fixed", cycle=False), bd.example("denmark-births").tail(117), "births", 12
        ),
        "mortality": Case(bd.Mortality(form="lee-carter"), deaths.query("age >= 50"), "life_expectancy"),
        "mortality-curve": Case(
            bd.MortalityCurve(law="gompertz"),
            deaths.query("year == 2012 and sex == 'male'"),
            "force_of_mortality",
            None,
        ),
        "fertility": Case(bd.Fertility(), bd.example("denmark-fertility"), "tfr"),
        "balance": Case(bd.Balance(form="growth"), bd.example("world").query("year <= 2010"), "population"),
        "cohort": Case(bd.Cohort(), bd.example("denmark-population"), "population", scenario=held),
        "labour": Case(bd.Labour(form="constant-transitions"), bd.example("bulgaria-labour"), "participation_rate"),
    }


def compared(case: Case) -> tuple[list[str], bool]:
    posterior = case.model.fit(case.data).forecast(case.horizon, scenario=case.scenario).summary()
    reference = case.model.reference(case.data, case.horizon)[[*KEYS, "median"]].rename(columns={"median": "reference"})
    rows = posterior[posterior["variable"] == case.variable].merge(reference, on=KEYS)
    gap = (rows["median"] - rows["reference"]).abs()
    # Under a scenario that fixes everything the interval has no width, and the two should be the same.
    same = gap <= ROUNDING * rows["reference"]
    percent = 100 * gap / rows["reference"]
    deviations = (gap * NORMAL_80 / (rows["upper_80"] - rows["lower_80"])).mask(same, 0)
    inside = (same | rows["reference"].between(rows["lower_95"], rows["upper_95"])).mean()
    cells = [case.variable, f"{len(rows):,}", f"{percent.median():.2g}%", f"{percent.max():.2g}%"]
    return [
        *cells,
        f"{deviations.median():.2f}",
        f"{inside:.0%}",
    ], inside >= LEAST_INSIDE and deviations.median() <= MOST_GAP


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore", bd.ForecastWarning)
    known, failures = cases(), 0
    if set(names) - set(known):
        sys.exit(f"Choose models from {', '.join(known)}.")
    for name in names or known:
        cells, passed = compared(known[name])
        print(f"| {name} | {' | '.join(cells)} | {'passed' if passed else 'FAILED'} |", flush=True)
        failures += not passed
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
