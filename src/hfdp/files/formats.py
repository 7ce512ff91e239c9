"""Tell a file's format from its content, and name those that cannot be read."""

import io
import re
import zipfile
from enum import Enum


class Format(Enum):
    """A format that is read. Its value is its name in messages."""

    TEXT = "text"
    WORKBOOK = "workbook"
    PARQUET = "Parquet"
    ARROW = "Arrow"
    ORC = "ORC"
    ARFF = "ARFF"
    SPSS = "SPSS"
    SPSS_PORTABLE = "SPSS portable"
    STATA = "Stata"
    SAS = "SAS"
    SAS_TRANSPORT = "SAS transport"


ZIP = b"PK\x03\x04"

_OLE = b"\xd0\xcf\x11\xe0"
_HEAD = 4096
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19]")

# These count only in a file with control characters, since a table's first name may start alike.
_BINARY = {
    rb"PAR1": Format.PARQUET,
    rb"ARROW1|FEA1|\xff\xff\xff\xff": Format.ARROW,
    rb"ORC": Format.ORC,
    rb"\$FL[23]": Format.SPSS,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": Format.STATA,
    rb"\x00{12}\xc2\xea\x81\x60": Format.SAS,
}
_TEXTUAL = {
    rb"HEADER RECORD\*{7}LIB": Format.SAS_TRANSPORT,
    rb".{440,480}SPSSPORT": Format.SPSS_PORTABLE,
    rb"(?i:(?:\s|%[^\n]*\n)*+@relation\s)": Format.ARFF,
}

_EXPORT = "Export its table as CSV."
_FROM_PYTHON = "Load it in Python, and save the table as CSV or Parquet."
_COPY = "Copy its table into a spreadsheet, and save that."
_UNPACK = "Unpack it, and name the table inside."

_OTHER_BINARY = {
    rb"Obj\x01": ("an Avro file", "Convert it to Parquet or CSV."),
    rb"RD[ABX][23]\n": ("an RData file", "In R, load() it and save the table with write.csv()."),
    rb"[BX]\n[\x00\x02\x03]\x00\x00": ("an RDS file", "In R, save readRDS(file) with write.csv()."),
    rb"\x80[\x02-\x05]": (
        "a Python pickle",
        "Loading one can run any code. If you trust it, load it in Python and save it as Parquet.",
    ),
    rb"SQLite format 3\x00": ("an SQLite database", _EXPORT),
    rb".{8}DUCK": ("a DuckDB database", _EXPORT),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"[\x03\x30\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": ("a dBase (DBF) file", _EXPORT),
    rb"MATLAB \d": ("a MATLAB file", "In MATLAB, save the table with writetable()."),
    rb"\x89HDF\r\n": ("an HDF5 file", _FROM_PYTHON),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _FROM_PYTHON),
    rb"\x93NUMPY": ("a NumPy array", _FROM_PYTHON),
    rb"PARE": ("an encrypted Parquet file", "Save a copy without encryption."),
    rb".{36}ENCRYPTEDSAV": ("an encrypted SPSS file", "Save a copy without a password."),
    rb"\x00{12}\xc2\xea\x81\x63": ("a SAS catalog of labels", "Name the .sas7bdat file instead."),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"\x1f\x9d": ("a Unix compress (.Z) file", _UNPACK),
    rb"\xff\x06\x00\x00sNaPpY": ("a Snappy file", _UNPACK),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", "Name the file that the table came from."),
}
_OTHER_TEXTUAL = {
    rb"%PDF-": ("a PDF document", _COPY),
    rb"\{\\rtf": ("an RTF document", _COPY),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "In SAS, save it as .sas7bdat or CSV."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the table with git lfs pull."),
    rb"(?i:\s*(<[?!][^>]*>\s*)*+<(html|head|body|table|meta|div|style)\b|\s*<!doctype html)": (
        "an HTML page",
        "If it shows the table, open it in a spreadsheet and save it as CSV.",
    ),
    rb"\s*<(\?xml|[\w:]+( [^<>]*)?>\s*<)": (
        "XML",
        "Open it in a spreadsheet, and save it as CSV.",
    ),
}
# Each is a ZIP archive, known by the name of one of its members.
_OTHER_PACKAGES = {
    r"word/document\.xml": ("a Word document", _COPY),
    r"ppt/presentation\.xml": ("a PowerPoint presentation", _COPY),
    r"(.*/)?Index(/Document\.iwa|\.zip)": ("an Apple Numbers or Pages document", _EXPORT),
    r"0\.npy": ("a saved hfdp model", "Name the table here; hfdp predict takes the model first."),
    r"[^/]*\.npy": ("a NumPy archive", _FROM_PYTHON),
}


def identify(data: bytes) -> Format:
    """The format of unpacked `data`. Raises ValueError, naming it, if it is not one we read."""
    if data.startswith(ZIP):
        return _identify_package(data)
    if data.startswith(_OLE):
        if _has_stream(data, "WordDocument") and not _has_stream(data, "Workbook"):
            raise _refusal("a Word document", _COPY)
        return Format.WORKBOOK
    head = data[: 16 * _HEAD].removeprefix(b"\xef\xbb\xbf")
    is_binary = _CONTROL_CHARACTER.search(head[:_HEAD]) is not None
    for pattern, found in ((_BINARY if is_binary else {}) | _TEXTUAL).items():
        if re.match(pattern, head, re.DOTALL):
            return found
    for pattern, other in ((_OTHER_BINARY if is_binary else {}) | _OTHER_TEXTUAL).items():
        if re.match(pattern, head, re.DOTALL):
            raise _refusal(*other)
    return Format.TEXT


def is_document(members: list[str]) -> bool:
    """Whether a ZIP archive with these members is one document, and no wrapping for a file."""
    office = "[Content_Types].xml" in members or "content.xml" in members
    return office or _other_package(members) is not None


def _other_package(members: list[str]) -> tuple[str, str] | None:
    for pattern, other in _OTHER_PACKAGES.items():
        if any(re.fullmatch(pattern, member) for member in members):
            return other
    return None


def _identify_package(data: bytes) -> Format:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if other := _other_package(archive.namelist()):
            raise _refusal(*other)
    if re.search(rb"opendocument\.(text|presentation)", data[:200]):
        raise _refusal("an OpenDocument text or presentation", _COPY)
    return Format.WORKBOOK


def _has_stream(data: bytes, name: str) -> bool:
    return f"{name}\0".encode("utf-16-le") in data


def _refusal(name: str, way_out: str) -> ValueError:
    return ValueError(f"The file is {name}, which cannot be read as a table. {way_out}")
