"""Text split into cells: at commas, semicolons, tabs or bars, or at runs of spaces."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import islice

import numpy as np

from bayesdemo.errors import InputError, check_choice
from bayesdemo.io import limits
from bayesdemo.io.cells.sheets import NoTableError, Sheet
from bayesdemo.io.request import Reading, rows_named
from bayesdemo.io.text import clean, matches
from bayesdemo.io.vocabulary.headings import is_place, same_name
from bayesdemo.io.vocabulary.numbers import is_missing, is_number
from bayesdemo.io.vocabulary.periods import is_period

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# The separator is chosen on the start of the file: enough lines to get past any title, and cells to a line.
LINES_JUDGED, CELLS_JUDGED = 150, 30
MANY_CELLS = 100_000

_LINE = re.compile(r"[^\r\n]*+(?:\r\n|\r|\n)|[^\r\n]+")


class _Cleaned(dict[str, str]):
    """Cleans each distinct text once, and lets the cells that repeat it share one string."""

    def __missing__(self, text: str) -> str:
        self[text] = cleaned = text.strip() if text.isascii() and text.isprintable() else clean(text)
        return cleaned


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _figures_found(lines: list[str], separator: str) -> int:
    try:
        rows = [row for line in lines for row in csv.reader([line], delimiter=separator, skipinitialspace=True)]
    except csv.Error:
        return 0
    figures = [
        sum(is_number(cell) or (cell != "" and is_missing(cell)) or is_period(cell) for cell in row[:CELLS_JUDGED])
        for row in rows
        if len(row) > 1
    ]
    # A comma or two in a title or footnote does not make a comma-separated file.
    return sum(figures) if 4 * len(figures) >= sum(bool(re.search(r"\d", line)) for line in lines) else 0


def _separator(text: str) -> str:
    lines = list(islice(_lines(text), LINES_JUDGED))
    if stated := re.match(r'"?sep=([^\w\r\n"])', text, re.IGNORECASE):
        return stated[1]
    present = [separator for separator in "\t;|," if any(separator in line for line in lines)]
    found = {separator: _figures_found(lines, separator) for separator in present}
    if any(found.values()):
        return max(found, key=found.__getitem__)
    return " " if _figures_found(lines, " ") or not present else present[-1]


def _records(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A heading or a note may run over several lines, but does not hold rows of figures.
            if reader.line_num > line and any(re.search(rf"[\r\n].*[{separator}] ?\d+\S*[\r\n]", c) for c in cells):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, row {line}: a quotation mark is never closed, or the file is not a table. "
            f"Correct that row, or pass over it with --layout skip={line}."
        ) from None


def _aligned_records(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Columns lined up with spaces. Titles and footnotes have spaces too, and stay whole."""
    lines = [(number, line.strip()) for number, line in enumerate(_lines(text), 1) if line.strip()]
    head = [line for _, line in lines[:LINES_JUDGED]]
    # Where every gap between columns is wide, a single space lies within a label or a number.
    figures = [line for line in head if is_number(last := line.split()[-1]) or is_missing(last)]
    wide = Counter(len(re.split(r"\s{2,}", line)) for line in figures).most_common(1)
    spaced_labels = len({len(line.split()) for line in figures[1:]}) > 1 and wide[0][0] > 1
    cell = re.compile(r"\S+(?: \S+)*" if spaced_labels and wide[0][1] >= len(figures) - 1 else r'"[^"]*"|\S+')
    if not figures:
        raise NoTableError(f"{source} holds no table of figures. It needs a row of column names, then rows of numbers.")
    width = Counter(len(cell.findall(line)) for line in figures).most_common(1)[0][0]
    full = [line in figures and len(cell.findall(line)) == width for line in head]
    # A title may happen to have as many words as a row has cells, but two lines in succession do not.
    first = next((at for at in range(len(head)) if all(full[at : at + 2]) or (full[at] and at > 2)), full.index(True))
    for position, (number, line) in enumerate(lines):
        cells = cell.findall(line)
        if position >= first - 1 and len(cells) == width:
            yield number, [text.strip('"') for text in cells] if '"' in line else cells
        elif position >= first - 1 and len(cells) > 1 and cells[0][0].isdecimal() and is_number(cells[-1]):
            raise InputError(
                f"{source}, row {number}: {len(cells)} cells where the other rows have {width}. "
                f"Write . for a missing value, or pass over the row with --layout skip={number}."
            )
        else:
            yield number, [line]


def _sheet(records: Iterable[tuple[int, list[str]]], source: str, separator: str) -> Sheet:
    cleaned = _Cleaned()
    flat: list[str] = []
    numbers, counts = [], []
    for number, cells in records:
        if cells and not cells[0].lower().startswith(("sep=", "```")):
            flat.extend(map(cleaned.__getitem__, cells))
            numbers.append(number)
            counts.append(len(cells))
    fields = np.array(counts, dtype=int)
    width = fields.max(initial=0)
    limits.check_cells(source, len(fields) * int(width))
    grid = np.full((len(fields), width), "", dtype=object)
    grid[np.arange(width) < fields[:, None]] = flat
    return Sheet(source, grid, np.array(numbers, dtype=int), separator, fields)


def _regular_sheet(text: str, source: str, separator: str) -> Sheet | None:
    """The same as `_sheet`, many times faster, for a file whose every line is a row of equally many cells."""
    import pyarrow as pa
    from pyarrow import compute
    from pyarrow import csv as arrow

    names = [str(at) for at in range(len(next(csv.reader(_lines(text), delimiter=separator))))]
    if f'{separator} "' in text or len(names) < 2 or not separator.isascii():
        return None
    try:
        table = arrow.read_csv(
            pa.py_buffer(text.encode()),
            arrow.ReadOptions(column_names=names, use_threads=False),
            arrow.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != text.count("\n") + (text[-1] != "\n"):
        return None
    cells = np.empty(table.shape, dtype=object, order="F")
    for at, column in enumerate(table.columns):
        coded = column.combine_chunks().dictionary_encode()
        labels = coded.dictionary.to_numpy(zero_copy_only=False)
        untidy = compute.match_substring_regex(coded.dictionary, "[^ -~]|^ | $").to_numpy(zero_copy_only=False)
        labels[untidy] = [clean(label) for label in labels[untidy]]
        cells[:, at] = labels[coded.indices.to_numpy()]
    return Sheet(source, cells, np.arange(len(table)) + 1, separator, np.full(len(table), len(names)))


def _chosen_records(
    records: Iterator[tuple[int, list[str]]], where: Mapping[str, list[str]], source: str, size: int
) -> Iterator[tuple[int, list[str]]]:
    """Of a file too large to hold, such as the UN's of all countries, only the places that --where names."""
    head = list(islice(records, LINES_JUDGED))
    tests = [
        (at, cache(lambda label, values=values: any(matches(value, [clean(label)])[0] for value in values)))
        for _, cells in head
        for at, heading in enumerate(cells)
        for name, values in where.items()
        if is_place(heading) and same_name(name, heading)
    ]
    if not tests:
        limits.check_cells(source, size)
    yield from head
    kept = 0
    for number, cells in records:
        # A blank place may repeat one in a row that was passed over, so such a file must be held whole.
        if any(at < len(cells) and not cells[at] for at, _ in tests) and any(cells):
            limits.check_cells(source, size)
        if all(at >= len(cells) or test(cells[at]) for at, test in tests):
            kept += len(cells)
            limits.check_cells(source, kept)
            yield number, cells


def _check_whole(sheet: Sheet, text: str) -> None:
    """Every row of SDMX-CSV has all its cells, so a short one at the end is where a download broke off."""
    if sheet.fields is None or len(sheet.rows) < 2 or text[-1] in "\r\n":
        return
    if "OBS_VALUE" in sheet.cells[0] and sheet.fields[-1] < sheet.fields[-2]:
        raise InputError(
            f"{sheet.source}, row {sheet.rows[-1]}: {sheet.fields[-1]} cells where the other rows have "
            f"{sheet.fields[-2]}. The file may be cut short: download it again."
        )


def split_text(text: str, source: str, reading: Reading) -> Sheet:
    told = reading.told(source)
    if "skip" in told:  # before the text is split, as such a row may be what prevents that
        all_lines = np.array(list(_lines(text)), dtype=object)
        all_lines[rows_named("skip", told["skip"], np.arange(len(all_lines)) + 1)] = "\r\n"
        text = "".join(all_lines)
    start = text[: LINES_JUDGED * limits.MAX_LINE]
    if any(len(line) > limits.MAX_LINE for line in islice(_lines(start), LINES_JUDGED)):
        raise InputError(f"{source} has a line of more than {limits.MAX_LINE:,} characters, so it is not a table.")
    # A spreadsheet that did not know the separator saves each line as one quoted cell.
    if all(re.fullmatch(r'"[^"]*[,;][^"]*"\s*', line) for line in islice(_lines(text), LINES_JUDGED)):
        text = text.replace('"', "")
    names = {name.removesuffix("s"): mark for mark, name in SEPARATORS.items()}
    separator = names.get(told["separator"], told["separator"]) if "separator" in told else _separator(text)
    if len(separator) != 1:
        check_choice("separator", separator, names)
    if separator != ",":
        reading.notes.add(f"Columns are separated by {SEPARATORS.get(separator, repr(separator))}.")
    lines = max(text.count("\n"), text.count("\r"))
    if separator == " ":
        head = [len(line.split()) for line in islice(_lines(text), LINES_JUDGED)]
        limits.check_cells(source, lines * max(int(np.median(head)), 1))
        return _sheet(_aligned_records(text, source), source, separator)
    records, size = _records(text, separator, source), lines + text.count(separator)
    if size > limits.MAX_CELLS:
        records = _chosen_records(records, reading.where, source, size)
    elif size > MANY_CELLS and (regular := _regular_sheet(text, source, separator)):
        return regular
    _check_whole(sheet := _sheet(records, source, separator), text)
    return sheet
