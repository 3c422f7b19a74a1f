"""ESRI and GRASS ASCII grids, checked and made plain before GDAL sees them."""

import re
from pathlib import Path

from lattice_agg.base.errors import InputError
from lattice_agg.readers.limits import LARGEST_RASTER, check_cells
from lattice_agg.readers.source import Source

_NUMBER = r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?|nan)"
_NUMBERS = re.compile(rf"(?:{_NUMBER}(?:\s+|$))*+")
_HEADER_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s+(\S+)\s*"
)
_GRASS_LINE = re.compile(r"\s*([a-z]+)\s*:\s*(\S+)\s*")


def plain_grid(source: Source) -> bytes:
    """The grid as plain ASCII. GDAL reads a stray word as 0 and ignores surplus values."""
    path, lines = source.path, source.text(LARGEST_RASTER).lower().split("\n")
    lines = _from_grass(path, lines) if source.format == "grass" else lines
    header: dict[str, str] = {}
    body: list[str] = []
    endless: list[str] = []  # an infinite NODATA
    count = 0
    for number, line in enumerate(lines, start=1):
        line = re.sub(r"\bna\b", "nan", line.strip().replace("\u2212", "-"))
        if endless := endless or re.findall(r"nodata_value\s+([+-]?inf\w*)", line):
            line = re.sub(rf"(?<!\S){re.escape(endless[0])}(?!\S)", "nan", line)
        if not line:
            continue
        if not body and (entry := _HEADER_LINE.fullmatch(line)) and re.fullmatch(_NUMBER, entry[2]):
            header[entry[1]] = entry[2]
            if {"nrows", "ncols"} <= header.keys():
                check_cells(path, _shape(path, header))
        elif _NUMBERS.fullmatch(line):
            body.append(line)
            count += len(line.split())
        else:
            word = next(word for word in line.split() if not re.fullmatch(_NUMBER, word))
            raise InputError(
                f"{path}, line {number}: {word[:40]!r} does not belong in an ASCII grid. "
                "Correct or delete it."
            )
    rows, columns = _shape(path, header)
    if count != rows * columns:
        raise InputError(
            f"{path} has {count} values, but its header promises {rows} x {columns}. "
            "Export it again."
        )
    lines = [f"{name} {value}" for name, value in header.items()] + [f" {line}" for line in body]
    return ("\n".join(lines).replace(",", ".") + "\n").encode("ascii", "replace")


def _shape(path: Path, header: dict[str, str]) -> tuple[int, int]:
    sides = [header.get(name, "") for name in ("nrows", "ncols")]
    if not all(side.isdecimal() for side in sides):
        raise InputError(
            f"{path} lacks whole numbers for ncols and nrows. Is it an ESRI ASCII grid?"
        )
    return int(sides[0]), int(sides[1])


def _from_grass(path: Path, lines: list[str]) -> list[str]:
    """The same grid under an ESRI header, with the cells on the lines where they were."""
    found = (_GRASS_LINE.fullmatch(line) for line in lines[:12])
    header = {entry[1]: entry[2] for entry in found if entry}
    try:
        sides = ("north", "south", "east", "west", "rows", "cols")
        north, south, east, west, rows, columns = (float(header[name]) for name in sides)
        entries = [f"ncols {header['cols']}", f"nrows {header['rows']}", f"xllcorner {west}"]
        entries += [
            f"yllcorner {south}",
            f"dx {(east - west) / columns}",
            f"dy {(north - south) / rows}",
        ]
        if float(header.get("multiplier", 1)) != 1:
            raise ValueError
    except (KeyError, ValueError, ZeroDivisionError):
        raise InputError(
            f"{path} is a GRASS grid whose bounds are not plain numbers, or that has a multiplier. "
            "Export it with r.out.gdal."
        ) from None
    null = re.compile(rf"(?<!\S)(\*|{re.escape(header.get('null', '*'))})(?!\S)")
    body = [null.sub("nan", line) for line in lines if not _GRASS_LINE.fullmatch(line)]
    return entries + [""] * (len(header) - len(entries)) + body
