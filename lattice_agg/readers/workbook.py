"""One sheet of an Excel workbook, as rows of text."""

import datetime
import io
import warnings
import zipfile
from typing import TYPE_CHECKING

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.readers.source import Source
from lattice_agg.readers.table_layout import Row

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet as Sheet

MOST_CELLS = 5_000_000


def sheet_rows(source: Source, largest: int) -> list[Row]:
    import openpyxl

    raw = source.content(largest)
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings(action="ignore"):
            source.check_size(sum(part.file_size for part in archive.infolist()), largest)
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            filled = [sheet.title for sheet in formulas.worksheets if _has_cells(sheet)]
            name = _chosen(source, filled)
            return _rows(source, values[name], formulas[name])
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source.path} is an archive, or a workbook that cannot be read ({one_line(error)}). "
            "Save the table as CSV or .xlsx."
        ) from None


def _has_cells(sheet: "Sheet") -> bool:
    sheet.reset_dimensions()  # some programs state them wrongly
    return any(cell is not None for row in sheet.iter_rows(values_only=True) for cell in row)


def _chosen(source: Source, names: list[str]) -> str:
    journal.heed(*["sheet"] * (not source.part))
    wanted = source.part or source.sheet
    found = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
    if not found and wanted and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        found = [names[int(wanted) - 1]]
    if len(found) != 1:
        raise InputError(
            f"{source.path} has the sheets: {', '.join(names) or 'none with any cell'}. "
            "Choose one with --sheet, or as FILE#SHEET."
        )
    journal.tell(source.path, f"sheet {found[0]}")
    return found[0]


def _rows(source: Source, values: "Sheet", formulas: "Sheet") -> list[Row]:
    values.reset_dimensions()
    rows, width = [], 0
    both = zip(*(sheet.iter_rows(values_only=True) for sheet in (values, formulas)), strict=True)
    for line, (cells, typed) in enumerate(both, start=1):
        if any(a is None and str(b)[0] == "=" for a, b in zip(cells, typed, strict=True) if b):
            raise InputError(
                f"{source.path}, row {line}: a formula has no stored value. "
                "Open the workbook in a spreadsheet program, and save it."
            )
        rows.append((line, [_text(cell, source.decimal or ".") for cell in cells]))
        if line * (width := max(width, len(cells))) > MOST_CELLS:
            raise InputError(f"{source.path} has over {MOST_CELLS:,} cells. Crop it.")
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return (f"{cell:.0f}" if cell % 1 == 0 else f"{cell:.17e}").replace(".", decimal)
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return "" if cell is None else str(cell).strip()
