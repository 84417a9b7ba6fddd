"""Values learned from a panel of populations, each dated by the last year that it saw.

A file holds the values of one or more parts (mortality, fertility, ...). The package ships a file for each part and
vintage, as PART/learned/YEAR.json.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

from bayesdemo.core.options import to_json
from bayesdemo.errors import InputError, Notes, check_choice
from bayesdemo.files import write_file

FORMAT = "bayesdemo learned values"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Lesson:
    """What was learned of one part, from how many populations, and up to which year."""

    until: int
    populations: int
    values: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Vintage:
    """The learned values that a model works with: `vintage[part]` is a dict.

    `asked` is the year or file that the user named. The parts that it settles are `fixed`; the others follow the data.
    """

    lessons: Mapping[str, Lesson]
    asked: int | str | None = None
    fixed: tuple[str, ...] = ()

    @classmethod
    def chosen(cls, parts: Iterable[str], asked: int | str | None) -> Self:
        latest = {part: shipped(part) for part in parts}
        if asked is None:
            return cls(latest)
        if isinstance(asked, int):
            check_choice("vintage of learned values", asked, sorted({y for part in latest for y in years_of(part)}))
            return cls({part: shipped(part, asked) for part in latest}, asked, tuple(latest))
        found = read(Path(asked).expanduser())
        own = {part: lesson for part, lesson in found.items() if part in latest}
        if not own:
            raise InputError(
                f"{asked} holds values learned for {', '.join(found)}, and this model uses those for "
                f"{', '.join(latest)}. Give a file that `bayesdemo learn` wrote for this model."
            )
        for part, lesson in own.items():
            if missing := set(latest[part].values) - set(lesson.values):
                raise InputError(f"{asked} lacks {', '.join(sorted(missing))} for {part}. Run `bayesdemo learn` again.")
        return cls(latest | own, asked, tuple(own))

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        lessons = {part: Lesson(**lesson) for part, lesson in saved["lessons"].items()}
        return cls(lessons, saved["asked"], tuple(saved["fixed"]))

    def __getitem__(self, part: str) -> Mapping[str, Any]:
        return self.lessons[part].values

    def as_of(self, year: int) -> Self:
        """With the latest shipped values that saw nothing after `year`, wherever the user has not chosen."""
        dated = {part: shipped(part, year) for part in self.lessons if part not in self.fixed}
        return replace(self, lessons={**self.lessons, **dated})

    def settled(self) -> Self:
        """These very values, whatever data they meet."""
        return replace(self, fixed=tuple(self.lessons))

    def note_hindsight(self, year: int, notes: Notes) -> None:
        if (until := max(lesson.until for lesson in self.lessons.values())) > year:
            notes.add(
                f"The priors were learned from other populations up to {until}, later than these data, which end in "
                f"{year}. A test against the years between has some hindsight."
            )

    def __str__(self) -> str:
        return "; ".join(
            f"{part}: {lesson.populations} populations to {lesson.until}" for part, lesson in self.lessons.items()
        )


def folder_of(part: str) -> Path:
    return Path(__file__).parents[1] / part / "learned"


@cache
def years_of(part: str) -> list[int]:
    return sorted(int(path.stem) for path in folder_of(part).glob("*.json"))


def shipped(part: str, year: int | None = None) -> Lesson:
    """The latest vintage no later than `year`, or else the earliest."""
    years = years_of(part)
    return _shipped(part, max((each for each in years if year is None or each <= year), default=years[0]))


@cache
def _shipped(part: str, year: int) -> Lesson:
    return read(folder_of(part) / f"{year}.json")[part]


def ship(part: str, lesson: Lesson) -> None:
    """Make a lesson one of the package's own vintages."""
    write_file(folder_of(part) / f"{lesson.until}.json", to_text({part: lesson}))
    years_of.cache_clear()
    _shipped.cache_clear()


def read(path: Path) -> dict[str, Lesson]:
    remedy = "Give a file that `bayesdemo learn` wrote, or the year of a vintage that comes with bayesdemo."
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["format"] != FORMAT:
            raise KeyError("format")
        newer = content["format_version"] > FORMAT_VERSION
        lessons = {} if newer else {part: Lesson(**lesson) for part, lesson in content["parts"].items()}
    except OSError as error:
        raise InputError(f"Cannot read the learned values {path}: {error.strerror}. {remedy}") from error
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a file of learned values, or is damaged. {remedy}") from error
    if newer:
        raise InputError(f"{path} was written by a newer bayesdemo. Upgrade bayesdemo to use it.")
    return lessons


def to_text(lessons: Mapping[str, Lesson]) -> str:
    """JSON with a line for each value, to six figures."""

    def line(name: str, value: Any) -> str:
        rounded = json.loads(to_json(value), parse_float=lambda text: float(f"{float(text):.6g}"))
        return f"  {json.dumps(name)}: {json.dumps(rounded, allow_nan=False)}"

    parts = [
        f' "{part}": {{"until": {lesson.until}, "populations": {lesson.populations}, "values": {{\n'
        + ",\n".join(line(name, value) for name, value in lesson.values.items())
        + "\n }}"
        for part, lesson in lessons.items()
    ]
    return f'{{"format": "{FORMAT}", "format_version": {FORMAT_VERSION}, "parts": {{\n' + ",\n".join(parts) + "\n}}\n"
