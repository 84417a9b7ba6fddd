"""Comparing labels whatever their letter case, accents and punctuation."""

import re
import unicodedata
from collections.abc import Iterable

# Longer text is a sentence, and not worth searching.
LONGEST_LABEL = 200

_WORD = re.compile(r"\d+|[^\W\d_]+")
_FOOTNOTE_MARK = re.compile(r"(?<=\S)(?:\s*+(?:\*++|[⁰¹²³⁴⁵⁶⁷⁸⁹]++[)⁾]?|[†‡]|\(\w{1,2}\)|\[[^\]]*\])|\s\d\))+$")
_GLUED_MARK = re.compile(r"(?:(?<=\d{4})|(?<=[^\d\s]))(?:\d\),?)+$")


def fold(text: str) -> str:
    """Lower case without accents, and one kind of dash."""
    if text.isascii():
        return text.lower().strip()
    letters = unicodedata.normalize("NFKD", text).casefold()
    plain = unicodedata.normalize("NFC", "".join(letter for letter in letters if not unicodedata.combining(letter)))
    return re.sub("[‐-―−~〜]", "-", plain).strip()


def words(text: str) -> str:
    """The words and numbers alone: "Pop_1Jan." gives "pop 1 jan"."""
    return " ".join(_WORD.findall(fold(text)))


def spellings(listed: str) -> frozenset[str]:
    """A comma-separated list, in the form that `words` gives."""
    return frozenset(words(spelling) for spelling in listed.split(","))


def any_of(phrases: Iterable[str]) -> str:
    """A pattern for any of the phrases as whole words, the longest tried first."""
    longest_first = sorted(phrases, key=lambda phrase: (-len(phrase), phrase))
    return rf"\b(?:{'|'.join(longest_first)})\b"


def without_footnote(text: str) -> str:
    """A label less the mark that points to its footnote: "2020*", "2020 (p)", "85+ ¹", "20201)"."""
    if len(text) >= LONGEST_LABEL:
        return text
    return _FOOTNOTE_MARK.sub("", _GLUED_MARK.sub("", text.strip()) if not re.search(r"[(\[]", text) else text.strip())
