"""The tables among a file's cells, each with the corrections and conventions that hold for it."""

import re
from collections.abc import Sequence

from bayesdemo.errors import InputError
from bayesdemo.io.cells.sheets import Block, NoTableError, Sheet
from bayesdemo.io.layout import corrections, publishers, sections, titles
from bayesdemo.io.layout.areas import find_tables
from bayesdemo.io.request import Reading
from bayesdemo.io.text import counted, listing, quoted
from bayesdemo.io.vocabulary import listed
from bayesdemo.io.vocabulary.spelling import words

_NOTES_SHEETS = listed("text.notes_sheets")


def _tables_on(sheet: Sheet | Block, reading: Reading) -> list[Block]:
    told = reading.told(sheet.source, sheet.tab)
    if isinstance(sheet, Block):
        sheet.told = told
        return [corrections.corrected_block(sheet, reading)]
    sheet = corrections.corrected_sheet(sheet, told, reading)
    if not told.keys() & {"headings", "rows"}:
        sheet = publishers.with_plain_headings(sheet)
    blocks = find_tables(sheet, told, reading.notes)
    named = titles.share_titles(blocks) if len(blocks) > 1 else {}
    found = []
    for whole in blocks:
        for block in [whole] if any(map(str.isupper, told)) else sections.side_by_side(whole):
            sections.spell_out(block, reading.notes)
            if whole in named:
                block.add_constant("section", named[whole], implied=True)
            found.append(block)
    return found


def _note_surroundings(block: Block, reading: Reading) -> None:
    ends = (("above", block.titles), ("below", block.footnotes))
    if passed := [f"{counted(len(lines), 'line')} {side} it ({quoted(lines[0])})" for side, lines in ends if lines]:
        reading.notes.add(f"The table in {block.source} has {' and '.join(passed)}, not read as data.")


def tables_in(sheets: Sequence[Sheet | Block], source: str, file_name: str, reading: Reading) -> list[Block]:
    of_notes = [sheet.tab for sheet in sheets if words(sheet.tab) in _NOTES_SHEETS and not reading.sheets]
    blocks, skipped = [], of_notes if len(of_notes) < len(sheets) else []
    for sheet in [sheet for sheet in sheets if sheet.tab not in skipped]:
        try:
            blocks += _tables_on(sheet, reading)
        except NoTableError:
            if len(sheets) == 1 or reading.sheets:
                raise
            skipped.append(sheet.tab)
    if not blocks:
        raise InputError(
            f"{source} has no table of figures on any sheet ({listing(skipped)}). Name one with --sheet to learn why."
        )
    if skipped:
        reading.notes.add(f"Sheets of {source} that hold notes, or no table, were passed over: {listing(skipped)}.")
    if len(blocks) == 1 and blocks[0].heading_rows:
        _note_surroundings(blocks[0], reading)
    several_sheets = len({block.tab for block in blocks}) > 1
    for block in blocks:
        block.name = block.tab if several_sheets else re.sub(r"\.\w+$", "", file_name).replace(".", ",")
        corrections.correct_meanings(block, reading)
        publishers.apply_conventions(block, file_name, reading.notes)
        sections.turn_places(block)
        titles.add_stated(block, several_sheets)
    return blocks
