"""Turn a user's file into text, however it was saved."""

import codecs
from pathlib import Path

from lattice_agg.base.errors import InputError

MARKS = (  # the longer marks first, as UTF-32's begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def check_size(path: Path, largest: int) -> None:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    if (size := path.stat().st_size) > largest:
        raise InputError(
            f"{path} is {size / 2**20:,.0f} MiB, and the limit for this kind of file is "
            f"{largest / 2**20:,.0f} MiB. Crop it or coarsen it."
        )


def read_text(path: Path, largest: int) -> str:
    """The text with newlines as \\n. Without a byte-order mark: UTF-16, UTF-8 or Windows-1252."""
    check_size(path, largest)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if raw.startswith(SPREADSHEETS):
        raise InputError(f"{path} is a spreadsheet or an archive. Save the table as CSV.")
    encodings = [name for mark, name in MARKS if raw.startswith(mark)][:1]
    if not encodings and raw[:200].count(0) > len(raw[:200]) // 4:
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    # A wrong guess at the code page can only change letters in names, never a number.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(encoding).rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return (
                text.lstrip("\ufeff")
                .replace("\r\r\n", "\n")
                .replace("\r\n", "\n")
                .replace("\r", "\n")
            )
    raise InputError(f"{path} is not a text file, or is damaged. Save it as UTF-8 text.")
