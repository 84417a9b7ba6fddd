"""Everything that decides an analysis, whether it came from flags or from a TOML file."""

import json
import os
import shlex
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_type_hints

import pandas as pd

from bayesdemo.analysis.sources import EXAMPLE_PREFIX, read_files
from bayesdemo.core import timeline
from bayesdemo.core.fitting import DEFAULT_SEED, check_sampling
from bayesdemo.core.model import Model
from bayesdemo.core.options import checked_option
from bayesdemo.core.registry import model_named, regional
from bayesdemo.core.summary import LEVELS, checked_levels
from bayesdemo.errors import InputError, check_choice
from bayesdemo.files import expanded

READING_OPTIONS: dict[str, Any] = {
    "encoding": str | int,
    "decimal": str,
    "date_order": str,
    "sheet": str | int | tuple[str | int, ...],
    "labels": Mapping,
    "layout": Mapping,
    "read_anyway": bool,
}
_PLAIN_FLAGS = ("horizon", "to", "until", "origins", "by", "regions", "learned", "draws")


@dataclass(frozen=True, kw_only=True)
class Specification:
    model: str
    files: tuple[str, ...]
    title: str | None = None
    task: Literal["forecast", "backtest"] = "forecast"
    method: Literal["bayes", "reference"] = "bayes"
    horizon: int | None = None
    to: int | str | None = None
    until: int | str | None = None
    exclude: tuple[int | str, ...] = ()
    seed: int = DEFAULT_SEED
    draws: int | None = None
    levels: tuple[float, ...] = LEVELS
    report: bool = True
    #: Whether the report tests the model on the last years of the data.
    track_record: bool = True
    by: str | None = None
    regions: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    reading: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, str] = field(default_factory=dict)
    #: A file from `bayesdemo learn`, or the year of a shipped vintage.
    learned: int | str | None = None
    scenario: Mapping[str, Any] = field(default_factory=dict)
    #: The cohort forecast that a labour forecast is joined to.
    population: "Specification | None" = None
    #: A backtest's origins, and other people's forecasts to score beside ours.
    origins: int | None = None
    compare: Mapping[str, str] = field(default_factory=dict)
    #: The TOML file, if there was one.
    source: str | None = None

    def __post_init__(self) -> None:
        for name, annotation in get_type_hints(Specification).items():
            object.__setattr__(self, name, checked_option(name, getattr(self, name), annotation))
        for name, value in self.reading.items():
            check_choice("reading option", name, READING_OPTIONS)
            checked_option(name, value, READING_OPTIONS[name])
        if self.learned is not None and "learned" in self.options:
            raise InputError("`learned` is given twice, by itself and as an option. Keep one.")
        check_sampling(self.seed, self.draws)
        checked_levels(self.levels)
        model = self.chosen_model
        if model.needs_horizon and (self.horizon is None) == (self.to is None):
            raise InputError(timeline.HOW_FAR)
        model.check_scenario(self.scenario)
        self._refuse_unused(model)

    def _refuse_unused(self, model: Model) -> None:
        """A setting that would have no effect is a mistake, not something to pass over."""
        if self.task == "backtest":
            unused, context = ["to", "scenario", "population"], "a backtest"
        elif self.method == "reference":
            unused, context = (
                ["origins", "compare", "scenario", "priors", "learned", "population"],
                "the reference method",
            )
        else:
            joins = hasattr(model.forecast_type, "with_population")
            unused, context = ["origins", "compare", *([] if joins else ["population"])], f"a {self.model} forecast"
        for name in unused:
            if getattr(self, name):
                raise InputError(f"The setting {name!r} does not apply to {context}. Leave it out.")

    @cached_property
    def chosen_model(self) -> Model:
        """Kept, so that it travels to a worker, which may not know a user's own model by name."""
        kind = model_named(self.model)
        if self.horizon is None and self.to is None and kind.without_horizon:
            kind = model_named(kind.without_horizon)
        if self.learned is not None and not kind._learns_values:
            raise InputError(
                f"The {kind.name} model has no values learned from other populations. Leave out --learned."
            )
        learned = {} if self.learned is None else {"learned": self.learned}
        priors = {name: prior for name, prior in self.priors.items() if name not in self._regional_priors}
        return kind(priors=priors, **self.options, **learned)

    def model_for(self, table: pd.DataFrame) -> Model:
        """The chosen model or, with regions, its joint form. `table` is what `read` gave, or a group of it."""
        if not self.regions:
            return self.chosen_model
        return regional(self.chosen_model, table.attrs["regions"], self._regional_priors)

    @property
    def _regional_priors(self) -> dict[str, Any]:
        return {name: prior for name, prior in self.priors.items() if self.regions and name.startswith("regional_")}

    def read(self) -> pd.DataFrame:
        options = {name: _as_read(name, value) for name, value in self.reading.items()}
        options |= {"regions": self.regions} if self.regions else {}
        return read_files(self.files, where=self.where, columns=self.columns, by=self.by, **options)

    @cached_property
    def population_table(self) -> pd.DataFrame | None:
        """The data of the joined forecast. Kept, so that it travels to a worker, which cannot open the files."""
        return self.population.read() if self.population else None

    def inputs(self) -> list[str]:
        """Every file that the analysis reads."""
        named = [*self.files, *self.compare.values(), self.source, self.learned_file()]
        return [name for name in named if name] + (self.population.inputs() if self.population else [])

    def learned_file(self) -> str | None:
        learned = self.options.get("learned", self.learned)
        return learned if isinstance(learned, str) else None

    def of_group(self, by: str, group: str) -> "Specification":
        """The analysis of one group alone, which gives what the batch gives for it."""
        title = f"{self.title}: {group}" if self.title else group
        return replace(self, by=None, where={**self.where, by: group}, title=title)

    def overridden(self, *, draws: int | None, no_report: bool, no_track_record: bool = False) -> "Specification":
        """With the flags of `bayesdemo run` in place of the file's own settings."""
        population = self.population and self.population.overridden(draws=draws, no_report=no_report)
        draws = self.draws if draws is None else draws
        report, track_record = self.report and not no_report, self.track_record and not no_track_record
        return replace(self, draws=draws, report=report, track_record=track_record, population=population)

    def command(self) -> str:
        """The command line that repeats this analysis. Bytes of a file's name that are not text are spelt out."""
        return os.fsencode(shlex.join(self._words())).decode(errors="backslashreplace")

    def _words(self) -> list[str]:
        switches = [] if self.track_record or self.task == "backtest" else ["--no-track-record"]
        if self.source:
            draws = ["--draws", str(self.draws)] if self.draws else []
            return ["bayesdemo", "run", self.source, *draws, *switches]
        reading = dict(self.reading)
        switches += ["--read-anyway"] if reading.pop("read_anyway", False) else []
        named = {"where": self.where, "column": self.columns, "compare": self.compare}
        named |= {"label": reading.pop("labels", {}), "layout": reading.pop("layout", {})}
        words = ["bayesdemo", self.task, self.model, *self.files]
        flags = {name: getattr(self, name) for name in _PLAIN_FLAGS}
        flags |= {"exclude": ",".join(map(str, self.exclude)) or None, **reading}
        flags |= {"method": self.method} if self.method == "reference" else {"seed": self.seed}
        pairs = [(name.replace("_", "-"), item) for name in flags for item in _several(flags[name]) if item is not None]
        pairs += [("level", f"{level:g}") for level in self.levels if self.levels != LEVELS]
        for flag, given in named.items():
            pairs += [(flag, f"{name}={item}") for name, items in given.items() for item in _several(items)]
        for flag, given in (("option", self.options), ("prior", self.priors), ("scenario", self.scenario)):
            pairs += [(flag, f"{name}={_as_typed(value)}") for name, value in given.items()]
        return [*words, *(word for flag, value in pairs for word in (f"--{flag}", str(value))), *switches]


def _as_read(option: str, value: Any) -> Any:
    """TOML takes the encoding 1251, or the label 0, for a number, where the reader wants text."""
    if isinstance(value, Mapping):
        return {name: ",".join(map(str, _several(item))) for name, item in value.items()}
    return str(value) if option == "encoding" else list(value) if isinstance(value, tuple) else value


def _several(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _as_typed(value: Any) -> str:
    """As TOML, which is how the command line reads a value."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(str(key))} = {json.dumps(item)}" for key, item in value.items()) + "}"
    return value if isinstance(value, str) else json.dumps(value)


def read_specification(path: Path, *, joined: bool = False) -> Specification:
    """Paths in the file are relative to the file itself."""
    try:
        settings = tomllib.loads(expanded(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the specification {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}. The files in models/ show the form.") from error
    try:
        return _from_settings(settings, path, joined)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _from_settings(settings: dict[str, Any], path: Path, joined: bool) -> Specification:
    def beside(name: object) -> str:
        return str(path.parent / expanded(str(name)))

    for name in settings:
        check_choice(
            "setting", name, ["example", *(item.name for item in fields(Specification) if item.name != "source")]
        )
    if "model" not in settings or ("example" in settings) == ("files" in settings):
        raise InputError('A specification needs model = "...", and either files = ["..."] or example = "...".')
    if "example" in settings:
        settings["files"] = [f"{EXAMPLE_PREFIX}{settings.pop('example')}"]
    else:
        settings["files"] = [beside(name) for name in checked_option("files", settings["files"], tuple[str, ...])]
    others = checked_option("compare", settings.get("compare", {}), Mapping)
    settings["compare"] = {name: beside(file) for name, file in others.items()}
    for holder in (settings, settings.get("options")):
        if isinstance(holder, dict) and isinstance(learned := holder.get("learned"), str):
            holder["learned"] = int(learned) if learned.isdecimal() else beside(learned)
    if "population" in settings:
        if joined:
            raise InputError("A specification that serves as `population` cannot name a population of its own.")
        population = read_specification(Path(beside(settings["population"])), joined=True)
        if (population.model, population.task, population.method, population.by) != (
            "cohort",
            "forecast",
            "bayes",
            None,
        ):
            raise InputError("`population` must name the specification of one Bayesian cohort forecast.")
        settings["population"] = population
    return Specification(**settings, source=str(path))
