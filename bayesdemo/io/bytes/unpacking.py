"""The content of a file, out of any archive or compression."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from bayesdemo.errors import InputError
from bayesdemo.io import limits
from bayesdemo.io.text import listing

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_ZIP = b"PK\x03\x04"
_CHUNK = 2**24


def _load(path: Path) -> bytes:
    try:
        limits.check_bytes(str(path), path.stat().st_size)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            content = file.read() if path.is_file() else file.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the file's name and folder.") from None
    limits.check_bytes(str(path), len(content))
    return content


def _unzip(content: bytes, source: str) -> bytes:
    """A workbook as it is, or the one table in an archive."""
    with zipfile.ZipFile(BytesIO(content)) as archive:
        limits.check_bytes(source, sum(member.file_size for member in archive.infolist()), unpacked=True)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return content
        names = [name for name in archive.namelist() if not name.endswith("/")]
        tables = [name for name in names if not re.search("metadata|^__macosx|readme", name.lower())]
        if len(tables) != 1:
            raise InputError(f"{source} holds {len(names)} files ({listing(names)}). Unpack it and name those to read.")
        return archive.read(tables[0])


def content_of(path: Path, source: str) -> bytes:
    content = _load(path)
    try:
        for magic, opener in _COMPRESSED.items():
            if re.match(magic, content):
                unpacked = BytesIO()
                with opener(BytesIO(content), "rb") as stream:
                    while unpacked.write(stream.read(_CHUNK)):
                        limits.check_bytes(source, unpacked.tell(), unpacked=True)
                content = unpacked.getvalue()
        return _unzip(content, source) if content.startswith(_ZIP) else content
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is damaged or cut short ({error}). Download it again.") from None
