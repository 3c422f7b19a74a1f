"""A user's file: where it is, what format its bytes are in, and its text."""

import codecs
import dataclasses
import functools
import gzip
import warnings
import zlib
from pathlib import Path

from lattice_agg.base import journal
from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.base.types import PathLike
from lattice_agg.readers.numerals import DECIMAL_MARKS

MARKS = (  # the longer marks first, as UTF-32's begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
SIGNATURES = {
    "npy": (b"\x93NUMPY",),
    "geotiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "netcdf": (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "workbook": (b"PK\x03\x04",),
}
UNREADABLE = {
    (b"\xd0\xcf\x11\xe0",): "an old Excel workbook. Save it as .xlsx or CSV",
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf"): "an archive. Unpack it first",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"): "an R data file. Export it with write.csv",
    (b"PAR1", b"ARROW1"): "a Parquet or Arrow file. Export it as CSV",
    (b"SQLite format", b"\0\0\x27\x0a"): "a GeoPackage or shapefile. Export CSV or GeoTIFF",
}
SUFFIXES = {".npy": "npy", ".tif": "geotiff", ".tiff": "geotiff", ".asc": "esri", ".agr": "esri"}
OPENING = 400  # bytes


@dataclasses.dataclass(frozen=True)
class Source:
    """`part` is a sheet or a variable, given as FILE#PART. The rest are the user's options."""

    path: Path
    part: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(
        cls,
        name: PathLike,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> "Source":
        path, part = Path(name).expanduser(), None
        if not path.is_file() and "#" in path.name:
            stem, _, part = path.name.rpartition("#")
            path = path.with_name(stem or path.name)
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check the path.")
        mark = decimal and DECIMAL_MARKS[one_of("decimal mark", decimal, DECIMAL_MARKS)]
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"There is no encoding {encoding!r}. Name one such as utf-8, cp1251 or shift_jis."
            ) from None
        source = cls(path, part, mark, encoding, sheet)
        if part and source.format not in ("workbook", "netcdf", "geotiff"):
            raise InputError(f"{path} has no sheets, variables or bands. Leave out #{part}.")
        return source

    @functools.cached_property
    def format(self) -> str:
        """One of `SIGNATURES`, "esri", "grass" or "text"."""
        opening = self._read(OPENING)
        for signatures, kind in UNREADABLE.items():
            if opening.startswith(signatures):
                raise InputError(f"{self.path} is {kind}.")
        words = opening.replace(b"\0", b"").lower()
        found = [name for name, signatures in SIGNATURES.items() if opening.startswith(signatures)]
        found += ["esri"] * (b"ncols" in words and b"nrows" in words)
        found += ["grass"] * all(word in words for word in (b"north:", b"south:", b"cols:"))
        return found[0] if found else SUFFIXES.get(self.path.suffix.lower(), "text")

    @functools.cached_property
    def gzipped(self) -> bool:
        try:
            with open(self.path, "rb") as file:
                return file.read(2) == b"\x1f\x8b"
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None

    def check_size(self, size: int, largest: int) -> None:
        if size > largest:
            raise InputError(
                f"{self.path} is too large{' once unpacked' * (size != self.path.stat().st_size)}: "
                f"the limit for this kind of file is {largest / 2**20:,.0f} MiB. "
                "Crop it or coarsen it."
            )

    def content(self, largest: int) -> bytes:
        self.check_size(self.path.stat().st_size, largest)
        if self.gzipped:  # its last bytes state the size, but may wrap round or lie
            with open(self.path, "rb") as file:
                file.seek(max(0, self.path.stat().st_size - 4))
                stated = int.from_bytes(file.read(), "little")
            if stated <= 1100 * self.path.stat().st_size:  # else the file is cut short
                self.check_size(stated, largest)
        raw = self._read(largest + 1)
        self.check_size(len(raw), largest)
        return raw

    def text(self, largest: int) -> str:
        """With newlines as \\n."""
        raw = self.content(largest)
        journal.heed("encoding")
        known = [name for mark, name in MARKS if raw.startswith(mark)][:1]
        known = known or ([self.encoding] if self.encoding else [])
        if not known and raw[:200].count(0) > len(raw[:200]) // 4:
            known = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
        for encoding in known or ["utf-8", "cp1252", "latin-1"]:
            try:
                text = raw.decode(encoding).rstrip("\x1a\0").lstrip("\ufeff")
            except UnicodeError:
                continue
            if "\0" not in text:
                if not known and encoding != "utf-8":
                    self._warn_of_code_page(encoding)
                return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if self.encoding:
            raise InputError(f"{self.path} is not in {self.encoding}. Give another --encoding.")
        raise InputError(f"{self.path} is not a text file, or is damaged. Save it as UTF-8 text.")

    def _warn_of_code_page(self, encoding: str) -> None:
        journal.tell(self.path, f"assumed to be in {encoding}")
        warnings.warn(
            f"{self.path} is not in UTF-8, so the Western code page {encoding} is assumed. "
            "If names come out wrong, give --encoding, such as cp1250 or cp1251.",
            stacklevel=3,
        )

    def _read(self, count: int) -> bytes:
        try:
            with (gzip.open if self.gzipped else open)(self.path, "rb") as file:
                return file.read(count if self.gzipped or count <= OPENING else -1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.path} cannot be read ({one_line(error)}). Copy or pack it again."
            ) from None
