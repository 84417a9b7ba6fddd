"""PC-Axis and JSON-stat: a description of a cube's dimensions, then its cells with the last varying fastest."""

import json
import math
import re
from collections import Counter
from itertools import product
from typing import Any

import numpy as np

from bayesdemo.errors import InputError, Notes
from bayesdemo.io import limits
from bayesdemo.io.bytes.formats import READABLE
from bayesdemo.io.cells.sheets import Block, Column
from bayesdemo.io.text import clean, counted
from bayesdemo.io.vocabulary import KEY_ROLES
from bayesdemo.io.vocabulary.headings import is_place, understand
from bayesdemo.io.vocabulary.periods import is_period

_ENTRY = re.compile(r'\s*([A-Z][A-Z0-9-]*)(\[[^\]]*\])?(?:\(((?:"[^"]*"|[^")])*)\))?\s*=((?:"[^"]*"|[^";])*);')
_DATA = re.compile(r"(?:^|(?<=;))\s*DATA\s*=", re.MULTILINE)
_CELL = re.compile(r'"[^"]*"|[^\s,;"]+')
# How TLIST's stamps, such as 20151, are written out.
_TIME_SCALES = {"A": "", "H": "-H", "Q": "-Q", "M": "-", "W": "-W"}
_CUT_SHORT = "The file may be cut short: download it again."

type Keywords = dict[tuple[str, str], str]


def _told_apart(labels: list[str], codes: list[str]) -> list[str]:
    """Two places may have one name; their codes differ."""
    uses = Counter(labels)
    if len(codes) != len(labels):
        return labels
    return [f"{label} ({code})" if uses[label] > 1 else label for label, code in zip(labels, codes, strict=True)]


def _columns(dimensions: dict[str, list[str]], units: dict[str, str], source: str) -> list[Column]:
    """A column for each dimension, and one of units if the labels of a dimension have their own."""
    sizes = [len(labels) for labels in dimensions.values()]
    limits.check_cells(source, math.prod(sizes) * (len(sizes) + 1))
    columns = []
    for at, (name, labels) in enumerate(dimensions.items()):
        codes = np.tile(np.repeat(np.arange(sizes[at]), math.prod(sizes[at + 1 :])), math.prod(sizes[:at]))
        columns.append(Column((name,), np.array(labels, dtype=object)[codes]))
        if len({units.get(label) for label in labels}) > 1:
            columns.append(Column(("unit",), np.array([units.get(label, "") for label in labels], dtype=object)[codes]))
    return columns


def _shared(units: dict[str, str]) -> list[str]:
    return list(units.values())[:1] if len(set(units.values())) == 1 else []


def is_pcaxis(text: str) -> bool:
    return bool(_ENTRY.match(text[:5000]) and re.search(r"\b(?:STUB|HEADING)\s*=", text))


def declared_encoding(content: bytes) -> str | None:
    """A PC-Axis file's code page, unless an editor has since saved it as UTF-8."""
    if stated := re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', content[:5000]):
        try:
            content.decode()
        except UnicodeDecodeError:
            return stated[1].decode()
    return None


def _strings(value: str) -> list[str]:
    """A quoted list. Quoted parts with no comma between them are one text, broken over lines."""
    parts = re.findall(r'"([^"]*)"(\s*\n\s*(?="))?', value)
    return [clean(text) for text in "".join(text if broken else f'{text}"' for text, broken in parts).split('"')[:-1]]


def _stamps(timeval: str) -> list[str]:
    """The periods of TIMEVAL, which lists them or gives the first and the last."""
    scale, stamps = re.search(r"TLIST\(\s*([AHQMW])1", timeval), re.findall(r"(?<!\w)\d{4,6}", timeval)
    if not scale or not stamps:
        return []
    per_year = {"A": 1, "H": 2, "Q": 4, "M": 12, "W": 52}[scale[1]]
    periods = [(int(stamp[:4]), int(stamp[4:] or 1)) for stamp in stamps]
    if len(stamps) == 2 and re.search(r'\d"?\s*-\s*"?\d', timeval):
        first, last = (year * per_year + part - 1 for year, part in periods)
        periods = [(at // per_year, at % per_year + 1) for at in range(first, last + 1)]
    return [f"{year}{_TIME_SCALES[scale[1]]}{f'{part:02d}' if per_year > 1 else ''}" for year, part in periods]


def _variable(keywords: Keywords, name: str, source: str) -> tuple[str, list[str]]:
    """Its heading and its labels."""
    labels, codes = (_strings(keywords.get((key, name), "")) for key in ("VALUES", "CODES"))
    stamps = _stamps(keywords.get(("TIMEVAL", name), ""))
    if stamps and len(labels) in (0, len(stamps)):
        heading = name if understand(name).key in KEY_ROLES[:4] else "time"
        return heading, labels if labels and all(map(is_period, labels)) else stamps
    if not labels:
        raise InputError(f"{source} lists no VALUES for its variable {name!r}. Download the file again.")
    return name, _told_apart(labels, codes)


def _filled_out(
    keywords: Keywords, keyed: list[str], cells: np.ndarray, lines: np.ndarray, source: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Under KEYS each row starts with its own values, or their codes, and rows of zeros are left out."""
    keys = [_strings(keywords.get((keywords.get(("KEYS", name), "VALUES").strip(), name), "")) for name in keyed]
    position = {key: at for at, key in enumerate(product(*keys))}
    full = np.full((len(position), cells.shape[1] - len(keyed)), "0", dtype=object)
    rows = np.full(full.shape, lines.max(initial=0))
    for row, line in zip(cells, lines, strict=True):
        if (at := position.pop(tuple(map(clean, row[: len(keyed)])), None)) is None:
            problem = f"the key {', '.join(row[: len(keyed)])} is repeated, or is not among those that the file lists"
            raise InputError(f"{source}, row {line[0]}: {problem}. Download the file again.")
        full[at], rows[at] = row[len(keyed) :], line[len(keyed) :]
    if position:
        notes.add(f"{counted(len(position), 'row')} that {source} leaves out hold zeros, as PC-Axis means it.")
    return full, rows


def read_pcaxis(text: str, source: str, notes: Notes) -> Block:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not (start := _DATA.search(text)):
        raise InputError(f"{source} is a PC-Axis file without its DATA. {_CUT_SHORT}")
    entries = _ENTRY.findall(text[: start.start()])
    keywords = {(key, "".join(_strings(of))): value for key, language, of, value in entries if not language}
    stub, heading = (_strings(keywords.get((key, ""), "")) for key in ("STUB", "HEADING"))
    variables = [_variable(keywords, name, source) for name in stub + heading]
    units: dict[str, str] = {}
    for (key, content), value in keywords.items():
        if content and (key == "UNITS" or (key == "REFPERIOD" and understand(content).measure == "population")):
            units[content] = "; ".join(filter(None, [units.get(content), *_strings(value)]))
    columns = _columns(dict(variables), units, source)

    keyed = stub if any(key == "KEYS" for key, _ in keywords) else []
    width = math.prod(len(labels) for _, labels in variables[len(keyed) :]) + len(keyed)
    first_row, data = text.count("\n", 0, start.end()) + 1, text[start.end() :]
    lines = [_CELL.findall(line) for line in data.split("\n")]
    cells = np.array([cell.strip('"') for line in lines for cell in line], dtype=object)
    rows: np.ndarray = np.repeat(np.arange(len(lines)) + first_row, [len(line) for line in lines])
    if len(cells) % width if keyed else len(cells) != width:
        raise InputError(
            f"{source}, row {first_row}: DATA holds {len(cells):,} cells where its variables call for {width:,}"
            f"{' a row' if keyed else ''}. {_CUT_SHORT}"
        )
    # Without the semicolon, the last figure is known to be whole only if a space follows it.
    if not data.rstrip("\x1a \t\n").endswith(";") and (keyed or not data[-1].isspace()):
        raise InputError(f"{source}, row {first_row + len(lines) - 1}: DATA has no closing semicolon. {_CUT_SHORT}")
    if keyed:
        cells, rows = _filled_out(keywords, keyed, cells.reshape(-1, width), rows.reshape(-1, width), source, notes)
    stated = [_strings(keywords.get((key, ""), "")) for key in ("CONTENTS", "TITLE", "UNITS", "REFPERIOD")]
    titles = [*_shared(units), *(title for texts in stated for title in texts)]
    columns.append(Column(("OBS_VALUE",), cells.ravel()))
    return Block(source, columns, rows.ravel(), titles, decimal=".", dash_is_zero=True)


def _cube_cells(given: Any, size: int) -> np.ndarray:
    """Values or flags: a list, one for all cells, or some of them by their positions."""
    cells = np.full(size, None, dtype=object)
    if isinstance(given, dict):
        cells[[int(at) for at in given]] = list(given.values())
    else:
        cells[:] = given
    return np.array(["" if cell is None else cell if isinstance(cell, str) else float(cell) for cell in cells], object)


def _dataset(dataset: dict[str, Any], source: str) -> Block:
    described = dataset if "id" in dataset else dataset["dimension"]  # version 1 nests these
    dimensions, units = {}, {}
    for code in described["id"]:
        dimension = dataset["dimension"][code]
        category = dimension["category"]
        index, names = category.get("index") or list(category["label"]), category.get("label", {})
        codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
        labels = _told_apart([clean(names.get(each, each)) for each in codes], codes)
        for each, label in zip(codes, labels, strict=True):
            if unit := category.get("unit", {}).get(each):
                power = f" (x {10 ** unit['multiplier']})" if unit.get("multiplier") else ""
                units[label] = unit.get("label", unit.get("base", "")) + power
        name = dimension.get("label", code)
        if code in described.get("role", {}).get("time", ()) and not understand(name).key:
            name = "time"
        elif not (understand(name).key or is_place(name)) and (understand(code).key or is_place(code)):
            name = code
        dimensions[name if name not in dimensions else code] = labels
    columns = _columns(dimensions, units, source)
    size = len(columns[0].cells)
    if isinstance(dataset["value"], list) and len(dataset["value"]) != size:
        raise ValueError(f"it holds {len(dataset['value']):,} values where its dimensions call for {size:,}")
    columns.append(Column(("OBS_VALUE",), _cube_cells(dataset["value"], size)))
    if dataset.get("status"):
        columns.append(Column(("status",), _cube_cells(dataset["status"], size)))
    return Block(source, columns, np.arange(size) + 1, [*_shared(units), dataset.get("label", "")], decimal=".")


def read_jsonstat(text: str, source: str) -> list[Block]:
    """Version 2, or a bundle of version 1."""
    try:
        document = json.loads(text)
        members = [document, *document.values()] if isinstance(document, dict) else []
        datasets = [each for each in members if isinstance(each, dict) and {"dimension", "value"} <= each.keys()]
        if not datasets:
            raise InputError(f"{source} is JSON, but not a JSON-stat dataset. Download or save the data as {READABLE}.")
        return [_dataset(dataset, source) for dataset in datasets]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{source} is damaged JSON ({error}). {_CUT_SHORT}") from None
