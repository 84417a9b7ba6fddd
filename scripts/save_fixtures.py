"""Saves a small fit of each model in the current format, beside its forecast, for tests/project/test_saved_formats.py.

Fixtures that exist are never replaced: they stand for the files that users have saved.
"""

import warnings
from pathlib import Path

import bayesdemo as bd
from bayesdemo.core.registry import regional
from bayesdemo.core.storage import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "tests" / "project" / "fits" / f"format-{FORMAT_VERSION}"
DRAWS = 25
HORIZON = 2


def small_cases() -> dict[str, tuple[bd.Model, object]]:
    deaths = bd.example("denmark-mortality").query("year >= 2005 and 60 <= age < 70")
    people = bd.example("denmark-population").query("year in (2003, 2008, 2013)")
    censuses = people.groupby(["year", "sex", people["age"].clip(upper=85) // 5 * 5])["population"].sum().reset_index()
    births, world = bd.example("denmark-births").tail(48), bd.example("world").query("year >= 2000")
    regions = bd.example("made-up-regions").query("year >= 2019 and sex == 'female' and 15 <= age < 50")
    return {
        "mortality": (bd.Mortality(), deaths),
        "mortality-lee-carter": (bd.Mortality(form="lee-carter"), deaths),
        "mortality-curve": (bd.MortalityCurve(law="gompertz"), deaths.query("year == 2012")),
        "mortality-curve-spline": (bd.MortalityCurve(), deaths.query("year == 2012")),
        "decomposition": (bd.Decomposition(), births),
        "decomposition-fixed": (bd.Decomposition(form="fixed", cycle=False), births),
        "balance": (bd.Balance(), world),
        "balance-growth": (bd.Balance(form="growth"), world),
        "cohort": (bd.Cohort(), censuses),
        "fertility": (bd.Fertility(), bd.example("denmark-fertility").query("year >= 2005")),
        "migration": (bd.Migration(), bd.example("denmark-population").query("year >= 2008")),
        "regions": (regional(bd.Fertility(), "region"), regions),
        "labour": (bd.Labour(), bd.example("bulgaria-labour").query("year >= 2014")),
    }


def main() -> None:
    warnings.simplefilter("ignore", bd.ForecastWarning)  # so few draws cannot converge
    for name, (model, data) in small_cases().items():
        if not (FOLDER / f"{name}.nc").exists():
            fit = model.fit(data, draws=DRAWS)
            fit.save(FOLDER / f"{name}.nc")
            summary = fit.forecast(HORIZON if model.needs_horizon else None).summary([95])
            main_rows = summary[summary["variable"] == model.scored_variables(fit.observed)[0]]
            main_rows.tail(20).to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.8g")


if __name__ == "__main__":
    main()
