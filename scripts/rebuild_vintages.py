"""Learns the vintages that ship with the package.

    python scripts/rebuild_vintages.py DATA_FOLDER [PART ...] [YEAR ...]

scripts/panels/PART.py makes each part's panel from the data, and may list its own `YEARS`.
"""

import sys
from importlib import import_module
from pathlib import Path

from bayesdemo.core import learned
from bayesdemo.core.learning_model import lessons_from
from bayesdemo.errors import Notes

YEARS = (1970, 1980, 1990, 2000, 2010, 2020, 2023)
# A whole comes after its parts, since it learns what they leave.
PARTS = ("mortality", "fertility", "migration", "cohort", "balance", "labour", "decomposition", "regions")


def main(folder: Path, parts: list[str], years: list[int]) -> None:
    for part in parts or [part for part in PARTS if (Path(__file__).parent / "panels" / f"{part}.py").exists()]:
        source = import_module(f"panels.{part}")
        table = source.panel(folder)
        for year in years or getattr(source, "YEARS", YEARS):
            lesson = lessons_from(part, table, "place", year, Notes())[part]
            learned.ship(part, lesson)
            print(f"{part} to {year}: {lesson.populations} populations", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    words = sys.argv[2:]
    main(Path(sys.argv[1]), [word for word in words if not word.isdecimal()], [*map(int, filter(str.isdecimal, words))])
