"""What a page is made of. templates/page.html lays out each kind; a plain string is a paragraph."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from bayesdemo.core.diagnostics import Check
from bayesdemo.evaluation.verdict import Verdict
from bayesdemo.report.rendering import explorer_scripts, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Sharp in print and on dense screens, at about 100 kB a figure.
_DPI = 160


@dataclass(frozen=True)
class Picture:
    name: str
    figure: "Figure"
    caption: str = ""

    @cached_property
    def png(self) -> bytes:
        from bayesdemo.core.figures import painted

        return painted(self.figure, _DPI)

    @property
    def base64(self) -> str:
        return b64encode(self.png).decode()

    @property
    def description(self) -> str:
        """For a reader who cannot see the picture."""
        titles = [axes.get_title(side) for axes in self.figure.axes for side in ("left", "center")]
        return "; ".join(filter(None, [self.figure.get_suptitle(), *titles])) or self.name


@dataclass(frozen=True)
class Column:
    name: str
    style: Literal["label", "number", "prose"]


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]
    note: str = ""
    #: For each row, a line of explanation to stand beneath it.
    glosses: Sequence[str] = ()


@dataclass(frozen=True)
class SideBySide:
    tables: Sequence[Table]


@dataclass(frozen=True)
class Folded:
    """Tables that open on a click, and are always printed."""

    title: str
    tables: Sequence[Table | SideBySide]


@dataclass(frozen=True)
class Bullets:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    values: Mapping[str, str]


@dataclass(frozen=True)
class Checks:
    checks: Sequence[Check]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Explorer:
    """`data` is for templates/explorer.js; `note` says what it lacks."""

    data: Mapping[str, Any]
    note: str


type Block = str | Picture | Explorer | Table | SideBySide | Folded | Bullets | Facts | Checks | Code


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """Every report opens alike: the answer's first sentence, the main figure and the verdict."""

    title: str
    subtitle: str
    answer: Sequence[str]
    main_picture: Picture | None
    verdict: Verdict
    sections: Sequence[Section]

    @property
    def pictures(self) -> list[Picture]:
        blocks = [self.main_picture, *(block for section in self.sections for block in section.blocks)]
        return [block for block in blocks if isinstance(block, Picture)]

    def html(self) -> str:
        explores = any(isinstance(block, Explorer) for section in self.sections for block in section.blocks)
        return render("page.html", explorer_scripts() if explores else (), title=self.title, page=self)

    def files(self) -> dict[str, bytes]:
        # A figure may be named after a column of the user's, which could hold anything.
        figures = {f"figures/{re.sub(r'[^\w-]', '_', picture.name)}.png": picture.png for picture in self.pictures}
        return {"report.html": self.html().encode(), **figures}
