"""Bayesian forecasts of mortality, population and the labour force.

The names in `__all__` are the public surface. Each is imported when first used, so that `bayesdemo --help` and life
tables do not wait for PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesdemo.core.caches import choose_folders

if TYPE_CHECKING:
    from bayesdemo.balance.model import Balance
    from bayesdemo.cohort.model import Cohort
    from bayesdemo.core import priors
    from bayesdemo.core.fit import Fit, load
    from bayesdemo.core.forecast import Forecast
    from bayesdemo.core.model import Model
    from bayesdemo.core.points import Replication
    from bayesdemo.core.process import Process, Variable
    from bayesdemo.core.process_model import ProcessModel
    from bayesdemo.core.reference import Reference
    from bayesdemo.decomposition.model import Decomposition
    from bayesdemo.demography.life_table import LifeTable
    from bayesdemo.errors import ForecastWarning, InputError
    from bayesdemo.evaluation.backtesting import backtest
    from bayesdemo.evaluation.results import Backtest
    from bayesdemo.fertility.model import Fertility
    from bayesdemo.io import read
    from bayesdemo.io.examples import example
    from bayesdemo.labour.model import Labour
    from bayesdemo.migration.model import Migration
    from bayesdemo.mortality.curves.model import MortalityCurve
    from bayesdemo.mortality.members import value_members
    from bayesdemo.mortality.model import Mortality
    from bayesdemo.mortality.tables import decrement_table, life_table
    from bayesdemo.report.pages import report_figures, write_report

__all__ = [
    "Backtest",
    "Balance",
    "Cohort",
    "Decomposition",
    "Fertility",
    "Fit",
    "Forecast",
    "ForecastWarning",
    "InputError",
    "Labour",
    "LifeTable",
    "Migration",
    "Model",
    "Mortality",
    "MortalityCurve",
    "Process",
    "ProcessModel",
    "Reference",
    "Replication",
    "Variable",
    "backtest",
    "decrement_table",
    "example",
    "life_table",
    "load",
    "priors",
    "read",
    "report_figures",
    "value_members",
    "write_report",
]

_HOMES = {
    "Backtest": "evaluation.results",
    "Balance": "balance.model",
    "Cohort": "cohort.model",
    "Decomposition": "decomposition.model",
    "Fertility": "fertility.model",
    "Fit": "core.fit",
    "Forecast": "core.forecast",
    "ForecastWarning": "errors",
    "InputError": "errors",
    "Labour": "labour.model",
    "LifeTable": "demography.life_table",
    "Migration": "migration.model",
    "Model": "core.model",
    "Mortality": "mortality.model",
    "MortalityCurve": "mortality.curves.model",
    "Process": "core.process",
    "ProcessModel": "core.process_model",
    "Reference": "core.reference",
    "Replication": "core.points",
    "Variable": "core.process",
    "backtest": "evaluation.backtesting",
    "decrement_table": "mortality.tables",
    "example": "io.examples",
    "life_table": "mortality.tables",
    "load": "core.fit",
    "read": "io",
    "report_figures": "report.pages",
    "value_members": "mortality.members",
    "write_report": "report.pages",
}

choose_folders()


def __getattr__(name: str) -> Any:
    if name == "priors":
        return import_module("bayesdemo.core.priors")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesdemo' has no attribute {name!r}")
    return getattr(import_module(f"bayesdemo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
