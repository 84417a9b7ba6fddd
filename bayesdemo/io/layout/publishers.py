"""What particular publishers leave unsaid in their files, or say in a way of their own."""

import re
from dataclasses import replace

import numpy as np

from bayesdemo.errors import InputError, Notes
from bayesdemo.io.cells.sheets import Block, Column, Sheet
from bayesdemo.io.text import as_text, distinct, text_of
from bayesdemo.io.vocabulary.periods import is_period
from bayesdemo.io.vocabulary.spelling import words

# A Eurostat download says what it counts by its code alone.
_EUROSTAT = {
    r"demo_(?:r_)?(?:d2jan|pjan(?:group|grp3|broad)?)": "Population on 1 January",
    r"demo_(?:r_)?(?:magec3?|mmonth)": "Deaths",
    r"demo_(?:r_)?(?:fmonth|fasec|fagec3?)": "Live births",
    r"demo_(?:r_)?frate2?": "Fertility rates",
    r"demo_(?:r_)?mlexpec|demo_r_mlifexp": "Life expectancy",
    r"lfs[aq]_argan": "Activity rates",
    r"lfs[aq]_agan": "Active population",
}
_INDICATORS = {"JAN": "Population on 1 January"}
# A time series has up to ten lines of properties before its figures, one of them its identifier.
PROPERTY_ROWS = 12
_SERIES_IDS = {"Series ID", "idBank"}
_GENESIS_VARIABLE = re.compile(r"(\d+)_(?:merkmal|variable)_label")
_GENESIS_CLUTTER = re.compile(r"\d+_\w+|(?:statistik|statistics|zeit|time)_(?:code|label)|value_variable_code|\w+_q")


def _eurostat(block: Block, file_name: str) -> None:
    """The bulk files pack every dimension into the first column: "freq,sex,geo\\TIME_PERIOD"."""
    position = next((at for at, column in enumerate(block.columns) if "\\" in column.heading), 0)
    packed = block.columns[position]
    names = packed.heading.partition("\\")[0].split(",")
    if "\\" in packed.heading and len(names) > 1:
        codes, labels = distinct(packed.cells)
        parts = np.array([(label.split(",") + [""] * len(names))[: len(names)] for label in labels], dtype=object)
        block.columns[position : position + 1] = [
            Column((name.strip(),), parts[codes, at], letter=packed.letter) for at, name in enumerate(names)
        ]
        block.decimal = "." if block.separator == "\t" else None
    for column in block.columns:
        if column.heading == "indic_de":
            column.cells = np.array([_INDICATORS.get(code, code) for code in column.cells], dtype=object)
    flows = [str(column.cells[0]) for column in block.columns if words(column.heading) in ("dataflow", "structure id")]
    for code, title in _EUROSTAT.items():
        if re.search(rf"(?:{code})(?![a-z])", " ".join([file_name, *flows]).lower()):
            block.titles.append(title)


def _human_mortality_database(block: Block, notes: Notes) -> None:
    """Also the Human Fertility Database. The title starts with the country. "1959-" and "1959+" mark a moved border."""
    if not any("Last modified" in title for title in block.titles):
        return
    title, first = block.titles[0], next(column for column in block.columns if column.letter)
    # The country may go on: "France, Total Population, Deaths (period 1x1)".
    if parts := re.match(r"([^,]+, (?:Total|Civilian|National) Population), (.*)", title, re.IGNORECASE):
        country, block.titles[0] = parts[1], re.sub(r"^Death rates", "mx", parts[2])
    else:
        country = title.partition(",")[0].strip()
    if first.heading != "Year":
        return
    years = as_text(first.cells)
    before = np.array([year.endswith("-") for year in years])
    first.cells = np.array([year.removesuffix("+") for year in years], dtype=object)
    if before.any():
        changed = ", ".join(sorted({year[:-1] for year in years[before]}))
        notes.add(f"The territory changed in {changed}; the figures after the change were used.")
        block.keep(~before)
    if re.search(r"\(cohort ", title):
        block.by_cohort = True
        notes.add(f"{block.source} is by cohort: its years are years of birth.")
    if "Population size" in block.titles[0]:
        block.titles.append("Population on 1 January")
    block.add_constant("country", country, implied=True)
    block.decimal = "." if block.separator == " " else None


def _world_population_prospects(block: Block, file_name: str, notes: Notes) -> None:
    if {"locid", "varid", "location"} <= {column.heading.lower() for column in block.columns}:
        revision = re.match(r"wpp(\d{4})", file_name.lower())
        block.titles.append("thousands")
        block.decimal = "." if block.separator == "," else None
        for column in block.columns:
            if column.heading.lower() == "asfr":
                column.levels = (column.heading, "per 1000")
            if column.heading.lower() == "time" and revision and max(distinct(column.cells)[1]) >= revision[1]:
                notes.add(
                    f"From {revision[1]} on, the UN's figures are its own projections. "
                    f"To fit the estimates alone, add --until {int(revision[1]) - 1}."
                )
        # Files of the population by age are of 1 July unless their name says otherwise.
        if any(column.heading.lower() == "poptotal" for column in block.columns):
            block.titles.append("1 January" if "1january" in file_name.lower() else "1 July")


def _genesis(block: Block) -> None:
    """Destatis's flat files give each dimension four columns, of which one has its name and one its labels."""
    by_name = {column.heading.lower(): column for column in block.columns}
    variables = [(match[1], column) for name, column in by_name.items() if (match := _GENESIS_VARIABLE.fullmatch(name))]
    for number, column in variables:
        labels = by_name.get(f"{number}_auspraegung_label") or by_name.get(f"{number}_variable_attribute_label")
        if labels:
            labels.levels = (str(column.cells[0]),)
    if variables:
        block.columns = [column for column in block.columns if not _GENESIS_CLUTTER.fullmatch(column.heading.lower())]
        for column in block.columns:
            column.levels = (re.sub(r"^[A-Z0-9]+__", "", column.heading).replace("__", ", "),)
    if variables or any("GENESIS" in line or "Destatis" in line for line in block.titles + block.footnotes):
        block.decimal = "," if block.separator == ";" and "time_code" not in by_name else None
        block.dash_is_zero = True


def _sdmx(block: Block) -> None:
    """Its T1 to T3 are thirds of a year, where in French and Spanish T1 to T4 are quarters."""
    for column in block.columns:
        if column.heading.partition(":")[0] == "TIME_PERIOD":
            labels = [label for label in distinct(column.cells)[1] if re.fullmatch(r"\d{4}-T\d", label)]
            if labels and not any(label.endswith("4") for label in labels):
                raise InputError(
                    f"{block.source}: in SDMX, {labels[0]!r} is a third of a year. Download years, quarters or months. "
                    "If quarters are meant, add --label TIME_PERIOD=time"
                )


def _statistics_netherlands(block: Block) -> None:
    """Its open data number their columns: "Overledenen_3"."""
    if any(column.heading in ("Perioden", "Periods") for column in block.columns):
        for column in block.columns:
            column.levels = tuple(re.sub(r"(?<=[a-z])_\d+$", "", text) for text in column.levels)


def _society_of_actuaries(sheet: Sheet) -> Sheet:
    """Properties stand above each table, and "Row\\Column" in place of its headings. Only a table by age is read."""
    names = [text_of(cell) for cell in sheet.cells[:, 0]]
    stated = {name: text_of(cell) for name, cell in zip(names, sheet.cells[:, 1], strict=True)}
    tables = [at for at, name in enumerate(names) if name == "Row\\Column"]
    of_deaths = re.search("Mortality|CSO|Life Table", stated.get("Content Type:", ""))
    if (
        len(tables) != 1
        or (sheet.cells[tables[0], 2:] != "").any()
        or not of_deaths
        or stated.get("Scaling Factor:", "0") != "0"
    ):
        raise InputError(
            f"{sheet.source} is from the Society of Actuaries, but is not one table of mortality by age. Say which "
            f"part to read, as in --layout headings={sheet.rows[tables[-1]]} --layout A=age --layout B=qx"
        )
    sheet.cells[tables[0], :2] = "age", "qx"
    sheet.cells[0, :2] = stated.get("Table Name:", ""), ""
    return sheet.part(np.array([0, *range(tables[0], len(names))]))


def with_plain_headings(sheet: Sheet) -> Sheet:
    """ONS, ABS and INSEE series open with a list of their properties. The name is CDID, or else the first."""
    names = [text_of(cell) for cell in sheet.cells[:PROPERTY_ROWS, :1].ravel()]
    if "Table Identity:" in names and "Row\\Column" in sheet.cells[:, 0] and sheet.cells.shape[1] > 1:
        return _society_of_actuaries(sheet)
    if "CDID" not in names and not (_SERIES_IDS & set(names[1:]) and is_period(text_of(sheet.cells[-1, 0]))):
        return sheet
    heading = names.index("CDID") if "CDID" in names else 0
    kept = np.ones(len(sheet.rows), dtype=bool)
    kept[: len(names)] = [at == heading or is_period(name) for at, name in enumerate(names)]
    cells = sheet.cells[kept]
    cells[0, 0] = "time"
    return replace(sheet, cells=cells, rows=sheet.rows[kept], fields=None)


def apply_conventions(block: Block, file_name: str, notes: Notes) -> None:
    _eurostat(block, file_name)
    _human_mortality_database(block, notes)
    _world_population_prospects(block, file_name, notes)
    _genesis(block)
    _sdmx(block)
    _statistics_netherlands(block)
