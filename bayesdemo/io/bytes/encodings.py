"""From bytes to text. Unicode says what it is; the Windows code pages are told apart by the words they give.

A general detector has too little text in a table of figures: of 44 short tables in Windows-1250, 1251 and 1252,
charset-normalizer read 24 rightly, and 32 when told of those three pages, where these rules read all.
"""

import codecs
import re
from contextlib import suppress
from itertools import pairwise

from bayesdemo.errors import InputError, Notes
from bayesdemo.io.vocabulary import LISTS

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The letters beyond ASCII of each language that a code page serves. A file is seldom in more than one.
_ALPHABETS = {
    "windows-1252": ("äöüß", "àâçéèêëîïôœùûü", "áéíóúñüºª", "áâãàçéêíóôõú", "åäöé", "æøåé", "áðéíóúýþæö", "àèéìòù"),
    "windows-1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "windows-1251": ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяґєії", "абвгдѓђежзѕијклљмнњопрстќћуфхцчџш"),
}
# Spellings that give a wrong page away, such as "Věk" read as "Vìk", or "Łódź" as "£ódŸ".
_IMPLAUSIBLE = re.compile(
    r"[ìò]\w|^è\w|è[aiíoun]$|è[aioí]|æ$|ø[íeá]|õ(?!e)|[^\W\d_][£³¹¿¾¼¯]|[£³¯¼ºª][^\W\d_]"  # Central European as Western
    r"|[ŕř]$|č[vgr]e"  # Western as Central European
    r"|[a-z][а-џ]|[а-џ][a-z]|^[à-ž]{3,}$"  # Latin as Cyrillic, and the reverse
)
_WORD = re.compile(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*")
_UTF8_LETTERS = re.compile(rb"(?:[\xc3-\xc5][\x80-\xbf])(?=[a-z])|(?:[\xd0\xd1][\x80-\xbf]){3}")
# Enough words to know a language by, and enough bytes to find them in.
WORDS_JUDGED, BYTES_JUDGED = 500, 5_000_000


def decode(content: bytes, source: str, encoding: str | None, notes: Notes) -> str:
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16, cp1250, cp1251 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        page = None if encoding else _eastern_page(content, source, notes)
        if not (page or encoding or _UTF8_LETTERS.search(content)):
            page = _code_page(content, source, notes)
        if page is None:
            raise InputError(
                f"{source}, row {line}: the text is not valid {error.encoding.upper()}. "
                "Name its encoding with --encoding, such as --encoding cp1251, or save the file as UTF-8."
            ) from None
        text = content.decode(page)
    return text.removeprefix("\ufeff")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that pads every digit.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 8 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _eastern_page(content: bytes, source: str, notes: Notes) -> str | None:
    """Japanese or Korean, if so read the text has several of the words known in that language."""
    known = {word for phrases in LISTS.values() for word in re.findall("[\\u3000-\\ud7ff]{2,}", phrases)}
    for page in ("cp932", "cp949"):
        with suppress(UnicodeDecodeError):
            start = content.decode(page)[: BYTES_JUDGED // 100]
            if sum(word in start for word in known) > 1:
                notes.add(f"{source} was read as {page}.")
                return page
    return None


def _is_jumble(word: str) -> bool:
    """What a double-byte encoding looks like in any of these pages: symbols and capitals amid the letters."""
    symbols = len(re.findall(r"[^\w\s«»„“”‘’–—…]", word))
    capitals = sum(a.islower() and b.isupper() and not (a + b).isascii() for a, b in pairwise(word))
    return symbols + capitals > 1 and any(map(str.isalpha, word))


def _misfits(found: list[str], page: str) -> tuple[int, int]:
    """How many words no language would spell so, and how many lie outside the one language that fits best."""
    odd = sum(bool(_IMPLAUSIBLE.search(word.lower())) or _is_jumble(word) for word in found)
    letters = [{letter for letter in word.lower() if letter.isalpha() and not letter.isascii()} for word in found]
    foreign = sum(not used <= set("".join(_ALPHABETS[page])) for used in letters)
    return odd + foreign, min(sum(not used <= set(alphabet) for used in letters) for alphabet in _ALPHABETS[page])


def _code_page(content: bytes, source: str, notes: Notes) -> str | None:
    raw = list(dict.fromkeys(_WORD.findall(content[:BYTES_JUDGED])))[:WORDS_JUDGED]
    present = bytes(byte for byte in range(128, 256) if byte in content)
    readings = {
        page: [word.decode(page) for word in raw]
        for page in _ALPHABETS
        if "\ufffd" not in present.decode(page, errors="replace")
    }
    if not readings:
        return None
    page = min(readings, key=lambda page: _misfits(readings[page], page))
    if _misfits(readings[page], page)[0] > len(raw) / 2:
        return None
    sample = next((word for word in readings[page] if any(map(str.isalpha, word))), None)
    check = f" If {sample!r} is misspelt, name another with --encoding." if sample else ""
    notes.add(f"{source} was read as {page.capitalize()}.{check}")
    return page
