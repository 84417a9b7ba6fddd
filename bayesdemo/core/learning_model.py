"""A model whose priors and constants are learned from other populations."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from bayesdemo.core import timeline
from bayesdemo.core.learned import Lesson, Vintage
from bayesdemo.core.panel import Panel
from bayesdemo.core.process_model import ProcessModel
from bayesdemo.core.registry import model_named
from bayesdemo.core.threads import one_thread
from bayesdemo.errors import InputError, Notes


@dataclass(frozen=True, kw_only=True, repr=False)
class LearningModel(ProcessModel):
    """`learned` is the year of a shipped vintage, or a file from `bayesdemo learn`.

    Left out, a fit takes the latest vintage that saw nothing after the end of its own data.
    """

    learned: int | str | PathLike[str] | Vintage | None = None

    #: The parts whose learned values the model reads, as `self.vintage[part]`.
    learns: ClassVar[tuple[str, ...]]
    _learns_values = True

    def __post_init__(self) -> None:
        asked: Any = fspath(self.learned) if isinstance(self.learned, PathLike) else self.learned
        if isinstance(asked, bool) or not isinstance(asked, int | str | Vintage | None):
            raise InputError(f"The option learned takes the year of a vintage or a file's name, not {asked!r}.")
        if not isinstance(asked, Vintage):
            asked = Vintage.chosen(self.learns, int(str(asked)) if str(asked).isdecimal() else asked)
        object.__setattr__(self, "learned", asked.asked)
        object.__setattr__(self, "_vintage", asked)
        super().__post_init__()

    @property
    def vintage(self) -> Vintage:
        """The values in use: the latest, until the model has met its data."""
        return vars(self)["_vintage"]

    def with_options(self, **options: Any) -> Self:
        return super().with_options(**{"learned": self.vintage} | options)

    def _dated(self, table: pd.DataFrame) -> Self:
        return self.with_options(learned=self.vintage.as_of(timeline.last_whole_year(table)))

    def _observed(self, table: pd.DataFrame, exclude: list[str], notes: Notes) -> xr.Dataset:
        observed = super()._observed(table, exclude, notes)
        self.vintage.note_hindsight(timeline.last_whole_year(table), notes)
        return observed

    @classmethod
    @abstractmethod
    def learn(cls, panel: Panel, notes: Notes) -> Mapping[str, Mapping[str, Any]]:
        """One hierarchical fit to the panel: for each part that it can inform, values that are fit for JSON."""


@one_thread()
def lessons_from(name: str, table: pd.DataFrame, by: str, until: int | None, notes: Notes) -> dict[str, Lesson]:
    """What the model of this name learns from the populations in a tidy table, up to a year."""
    kind = model_named(name)
    if not issubclass(kind, LearningModel):
        raise InputError(f"The {name} model has no values that are pooled over populations, so it has none to learn.")
    panel = Panel(table, by, timeline.last_whole_year(table) if until is None else until)
    return {part: Lesson(panel.until, panel.used, values) for part, values in kind.learn(panel, notes).items()}
