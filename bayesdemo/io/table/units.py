"""What headings and titles state about the figures: their unit, the base of a rate, and the day of the count."""

from bayesdemo.io.request import Reading
from bayesdemo.io.table.parts import Part
from bayesdemo.io.text import listing
from bayesdemo.io.vocabulary import COUNTS, DAYS, MEASURES, RATES, UNIT_SIZES


def rates_per_person(part: Part, reading: Reading) -> None:
    """Only for rates by age, which the models take per person. A crude rate is forecast as it is written."""
    for name, meaning in part.meanings.items():
        if name in RATES and meaning.per and "age" in part.labels:
            part.values[name] /= meaning.per
            reading.notes.add(f"{name} is given per {meaning.per:,.0f}, and was divided by that.")


def common_unit(parts: list[Part], reading: Reading) -> str | None:
    """The unit of the counts, if stated. Counts stated in another unit are converted to that of the population."""
    counts = [(part, name) for part in parts for name in part.values if name in COUNTS]
    if not any(name in MEASURES.values() for part in parts for name in part.values):
        counts = [(part, name) for part in parts for name in part.values][:1]
    stated = [(part, name, unit) for part, name in counts if (unit := part.meanings[name].unit)]
    if not stated:
        return None
    common = min(stated, key=lambda entry: entry[1] not in ("population", "exposure"))[2]
    for part, name, unit in stated:
        if unit != common:
            part.values[name] *= UNIT_SIZES[unit] / UNIT_SIZES[common]
            reading.notes.add(f"{name} is given in {unit}, and was converted to {common} to match the other counts.")
    if common == "persons":
        return None
    silent = dict.fromkeys(name for part, name in counts if not part.meanings[name].unit)
    assumed = f" No unit is stated for {listing(silent)}, which was taken to be the same." if silent else ""
    reading.notes.add(f"Counts are in {common}, and results will be too.{assumed}")
    return common


def reference_date(parts: list[Part], reading: Reading) -> str | None:
    """The day on which the population was counted, by its heading or else by the dates of the rows."""
    stated = {part.meanings["population"].reference_date for part in parts if "population" in part.values}
    if not stated or "year" not in parts[0].labels:
        return None
    found = (stated - {None}) or reading.reference_dates
    if len(found) != 1:
        return None
    day = str(next(iter(found)))
    reading.notes.add(f"The population is that of {DAYS[day]}.")
    return day
