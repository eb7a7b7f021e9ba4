"""Stream the wind units out of the MaStR bulk export: EinheitenWind.xml, or the whole zip."""

import re
import zipfile
from typing import IO
from xml.parsers import expat

from windshed.catalogs.tables import Table
from windshed.catalogs.tables.grid import check_size
from windshed.core.storage import archives
from windshed.core.storage.faults import explained
from windshed.core.storage.files import is_web, locate, redact
from windshed.errors import InputError, listed

MAX_BYTES = 2 * 2**30  # of the wind units' XML; the zip around them may be any size
MAX_DEPTH = 20

_UNIT = "EinheitWind"
_FIELDS = (
    *("EinheitMastrNummer", "EinheitBetriebsstatus", "WindAnLandOderAufSee", "Lage"),
    *("Breitengrad", "Laengengrad", "Nettonennleistung", "Bruttoleistung"),
    *("Nabenhoehe", "Rotordurchmesser", "Inbetriebnahmedatum", "DatumEndgueltigeStilllegung"),
)
_WIND_FILE = re.compile(r"(.*/)?EinheitenWind[^/]*\.xml", re.IGNORECASE)
_BLOCK_BYTES = 2**22


def read_bulk_export(location: str) -> list[Table]:
    """The tables of an XML file, or of a zip with XML in it. For any other file, none."""
    name = redact(location)
    fs, path = locate(location)
    if is_web(location) and not re.search(r"(?i)\.(xml|zip)\b", path):
        return []  # a look at its first bytes would download a table twice
    try:
        with fs.open(path, "rb") as file:
            return _tables_in(file, name)
    except InputError:
        raise
    except (OSError, ValueError) as error:  # ValueError: the server cannot send parts of a file
        raise explained(error, location) or InputError(
            f"{name}: cannot be read ({type(error).__name__}). Give a local copy of the file."
        ) from None


def _tables_in(file: IO[bytes], name: str) -> list[Table]:
    start = file.read(256)
    if re.match(rb"[\xef\xbb\xbf\xff\xfe\x00\s]*<", start):
        archives.check_bytes(getattr(file, "size", None) or 0, name, MAX_BYTES)
        return [_read_xml(file, name, start)]
    if not start.startswith(archives.ZIP_SIGNATURE):
        return []
    with archives.open_zip(file, name) as archive:
        members = _wind_files(archive, name)
        archives.check_expansion(members, name, MAX_BYTES)
        return [_read_xml(archive.open(part), f"{name}/{part.filename}") for part in members]


def _wind_files(archive: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
    if "[Content_Types].xml" in archive.namelist():  # a workbook
        return []
    xml = [file for file in archives.files_in(archive) if file.filename.lower().endswith(".xml")]
    wind = [file for file in xml if _WIND_FILE.fullmatch(file.filename)]
    if len(xml) > 1 and not wind:
        found = listed(file.filename for file in xml)
        raise InputError(f"{name}: holds no EinheitenWind.xml, only {found}.")
    return wind or xml


class _UnitCollector:
    """Expat's handlers. They keep the few fields that a fleet needs, and build no tree."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.columns: dict[str, list[str]] = {field: [] for field in _FIELDS}
        self.count = self.depth = 0
        self.open_column: list[str] | None = None

    def start(self, tag: str, _: object) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"{self.name}: is nested deeper than the limit of {MAX_DEPTH}.")
        if tag == _UNIT:
            self.count += 1
            check_size(self.name, cells=self.count * len(_FIELDS))
            for column in self.columns.values():
                column.append("")
        self.open_column = self.columns.get(tag)

    def text(self, text: str) -> None:
        if self.open_column and len(self.open_column[-1]) < 1000:
            self.open_column[-1] += text

    def end(self, _: str) -> None:
        self.depth -= 1
        self.open_column = None

    def doctype(self, *_: object) -> None:
        raise InputError(f"{self.name}: declares a DOCTYPE or entities, which MaStR never does.")


def _read_xml(file: IO[bytes], name: str, start: bytes = b"") -> Table:
    units = _UnitCollector(name)
    block = start + file.read(_BLOCK_BYTES)
    # An editor that saves the export as UTF-8 leaves its declaration of UTF-16 in place. The
    # fields that are kept are ASCII, so any encoding of single bytes reads them.
    parser = expat.ParserCreate(None if b"\0" in block[:4] else "iso-8859-1")
    block = block.removeprefix(b"\xef\xbb\xbf")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = units.start, units.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = units.text, units.doctype
    try:
        while block:
            parser.Parse(block, False)
            archives.check_bytes(file.tell(), name, MAX_BYTES)
            block = file.read(_BLOCK_BYTES)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(f"{name}: the XML is cut off or damaged ({error}).") from None
    if not units.count:
        raise InputError(f"{name}: has no <{_UNIT}>. Give EinheitenWind.xml of the MaStR export.")
    return Table.from_columns({k: v for k, v in units.columns.items() if any(v)}, name, "unit")
