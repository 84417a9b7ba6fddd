"""What a file is, whatever its name says: its first bytes tell."""

import re
from typing import Literal

from bayesdemo.errors import InputError

type Format = Literal["workbook", "excel-xml", "parquet", "stata", "r", "json", "text"]

READABLE = "CSV or other delimited text, PC-Axis, JSON-stat, Excel, OpenDocument, Parquet, Stata or R data"
_SIGNATURES: dict[Format, bytes] = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00-\xff]",
    "r": rb"(?:RD[XA][23]\n)?(?:X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6})",
    "excel-xml": rb"(?s)\s*<\?xml.*<(?:\w+:)?Workbook[^>]*office:spreadsheet",
    "json": rb"\s*\[?\s*\{",
}
_OTHERWISE = f"Download or save the data as {READABLE}."
_FOREIGN = {
    rb"%PDF": f"a PDF document, not a table. {_OTHERWISE}",
    rb"\x89HDF": f"an HDF5 or netCDF file, such as a saved fit, not a table. {_OTHERWISE}",
    rb"\x89PNG|\xff\xd8\xff": f"a picture, not a table. {_OTHERWISE}",
    rb"\$FL[23]": "an SPSS file. Save it from SPSS as CSV or for Stata.",
    rb"(?s)\0{12}\xc2\xea\x81|HEADER RECORD\*": "a SAS file. Export it from SAS as CSV.",
    rb"(?is)\s*<.*sdmx": "SDMX in XML. Ask the same service for SDMX-CSV.",
    rb"(?is)\s*<.*<table": "a web page with a table in it. Open it in a spreadsheet, and save it as .xlsx or CSV.",
    rb"(?is)\s*<(?:.*html|head|body)": "a web page, not a table. The download may have failed: try it again.",
    rb"\s*<[?!a-zA-Z]": f"XML, not a table. {_OTHERWISE}",
}
BYTES_JUDGED = 4000


def format_of(content: bytes, source: str) -> Format:
    start = content[:BYTES_JUDGED].removeprefix(b"\xef\xbb\xbf")
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return name
    for signature, kind in _FOREIGN.items():
        if re.match(signature, start):
            raise InputError(f"{source} is {kind}")
    if sum(0 < byte < 8 for byte in start[:2000:2]) > 5 < sum(0 < byte < 8 for byte in start[1:2000:2]):
        raise InputError(f"{source} is not a kind of file that can be read. Save the data as {READABLE}.")
    return "text"
