"""The sheets of an Excel or OpenDocument workbook."""

import datetime as dt
import re
import zipfile
from collections.abc import Collection
from io import BytesIO
from xml.etree import ElementTree

import numpy as np

from bayesdemo.errors import InputError, Notes, check_choice
from bayesdemo.io import limits
from bayesdemo.io.cells.sheets import Sheet, letter_of, position_of
from bayesdemo.io.request import Reading
from bayesdemo.io.text import clean, listing

# An error such as #DIV/0!, or a formula whose result was never stored. The library gives both as empty.
_NO_VALUE = re.compile(
    rb'<c r="(\w+)"(?:[^>]* t="e"|(?![^>]* t="str")[^>/]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>)'
)


def _cell(value: object) -> str | float:
    """Text, but for a fraction: the workbook knows its value, which no decimal mark should put in doubt."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    return value.strftime("%Y-%m-%d") if isinstance(value, dt.date) else clean(str(value))


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _survey(content: bytes, source: str) -> dict[str, list[str]]:
    """The cells of each .xlsx sheet that have no value to give.

    A sheet is loaded as a full rectangle, so one stray cell far out would fill the memory: that is refused here.
    """
    if not zipfile.is_zipfile(BytesIO(content)):
        return {}
    faulty = {}
    with zipfile.ZipFile(BytesIO(content)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml := archive.read(name))
                width = max((position_of(column.decode()) + 1 for column in {column for column, _ in cells}), default=0)
                limits.check_cells(source, width * int(cells[-1][1]) if cells else 0)
                if found := _NO_VALUE.findall(xml):
                    faulty[name.rpartition("/")[2]] = [cell.decode() for cell in found]
        if not faulty:
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        files = {link.get("Id"): link.get("Target", "").rpartition("/")[2] for link in links}
        sheets = map(_attributes, ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"))
        return {sheet["name"]: faulty.get(files[sheet["id"]], []) for sheet in sheets}


def chosen_sheets(names: list[str], source: str, reading: Reading, hidden: Collection[str] = ()) -> dict[str, str]:
    """The names of the sheets to read, each with what messages call it."""
    chosen = []
    for wanted in map(str.strip, reading.sheets):
        named = [name for name in names if name.strip().casefold() == wanted.casefold()]
        if not named and not (wanted.isdecimal() and 1 <= int(wanted) <= len(names)):
            check_choice("sheet", wanted, names)
        chosen += named or [names[int(wanted) - 1]]
    if hidden and not chosen:
        reading.notes.add(f"Hidden sheets of {source} were passed over: {listing(hidden)}. --sheet NAME reads one.")
    chosen = chosen or [name for name in names if name not in hidden]
    return {name: f"{source}, sheet {name!r}" if len(names) > 1 else source for name in chosen}


def _note_faulty(cells: list[str], source: str, notes: Notes) -> None:
    if cells:
        notes.add(
            f"{source}: cells that hold an error, or a formula with no stored result, were read as empty: "
            f"{listing(cells)}. --layout {cells[0]}=VALUE gives one a value."
        )


def read_workbook(content: bytes, source: str, reading: Reading) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    sheets, size = [], 0
    try:
        faulty = _survey(content, source)
        workbook = CalamineWorkbook.from_filelike(BytesIO(content))
        hidden = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible]
        for name, where in chosen_sheets(workbook.sheet_names, source, reading, hidden).items():
            stored = workbook.get_sheet_by_name(name)
            size += stored.height * stored.width
            limits.check_cells(source, size)
            top, left = stored.start or (0, 0)
            cells = np.array([[_cell(value) for value in row] for row in stored.to_python()], dtype=object)
            cells = cells if cells.ndim == 2 else np.empty((0, 0), object)
            sheets.append(Sheet(where, cells, np.arange(len(cells)) + top + 1, tab=name, left=left))
            _note_faulty(faulty.get(name, []), where, reading.notes)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(
            f"{source} cannot be opened as a workbook ({error}). Download it again, or save it as CSV."
        ) from None
    return sheets


def _xml_sheet(worksheet: ElementTree.Element, source: str, name: str, notes: Notes) -> Sheet:
    found: dict[tuple[int, int], str | float] = {}
    number, faulty = 0, []
    for row in worksheet.iterfind(".//{*}Row"):
        number, position = int(_attributes(row).get("Index", number + 1)), 0
        for cell in row.iterfind("{*}Cell"):
            position = int(_attributes(cell).get("Index", position + 1))
            for data in cell.iterfind("{*}Data"):
                kind, text = _attributes(data).get("Type"), "".join(data.itertext())
                if kind == "Error":
                    faulty.append(f"{letter_of(position - 1)}{number}")
                else:
                    found[number - 1, position - 1] = _cell(float(text) if kind == "Number" and text else text)
            position += int(_attributes(cell).get("MergeAcross", 0))
        number += int(_attributes(row).get("Span", 0))
    height, width = (max((place[axis] + 1 for place in found), default=0) for axis in (0, 1))
    limits.check_cells(source, height * width)
    cells = np.full((height, width), "", dtype=object)
    for place, value in found.items():
        cells[place] = value
    _note_faulty(faulty, source, notes)
    return Sheet(source, cells, np.arange(height) + 1, tab=name)


def read_excel_xml(content: bytes, source: str, reading: Reading) -> list[Sheet]:
    """Excel 2003's XML, which no maintained library reads."""
    try:
        if b"<!ENTITY" in content:
            raise ValueError("it defines entities")
        root = ElementTree.fromstring(content.lstrip())
        sheets = {_attributes(sheet).get("Name", ""): sheet for sheet in root.iterfind("{*}Worksheet")}
        hidden = [name for name, sheet in sheets.items() if "Hidden" in sheet.findtext(".//{*}Visible", "")]
        chosen = chosen_sheets(list(sheets), source, reading, hidden)
        return [_xml_sheet(sheets[name], where, name, reading.notes) for name, where in chosen.items()]
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, IndexError) as error:
        raise InputError(f"{source} is an Excel 2003 XML workbook, but damaged ({error}). Download it again.") from None
