"""An .xlsx workbook as rows of text cells, as they look in a spreadsheet."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.readers.source import Source

# A formula whose result was never stored. One whose result is empty text has t="str".
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?r="([A-Z]+[0-9]+)"[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_MERGED = re.compile(rb'<mergeCell [^>]*?ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')


class Doubt(NamedTuple):
    """A cell that looks filled but reads as blank. It matters only if its column is used."""

    row: int
    column: int  # from 0
    problem: str


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        # A true number 1.234 gains a zero, so that it cannot be taken for 1,234.
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return str(value)


def _sheet(content: bytes, source: Source) -> Any:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"{source.file} unpacks to over {limits.WORKBOOK_BYTES:,} bytes. Save the sheet as CSV.")
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    filled = [s.title for s in book.worksheets if any(map(any, islice(s.iter_rows(values_only=True), 200)))]
    if source.sheet is not None and source.sheet not in filled:
        raise InputError(f"{source.file} has no sheet '{source.sheet}' with data. {suggest(source.sheet, filled)}")
    if source.sheet is None and len(filled) > 1:
        raise InputError(f"{source.file} has several sheets ({listing(filled)}). Name one with `sheet`.")
    if kept := account.current():
        kept.sheets[source.file] = filled
    return book[source.sheet or filled[0]] if filled else book.worksheets[0]


def _sheet_rows(sheet: Any, doubts: list[Doubt]) -> Iterator[tuple[int, list[str]]]:
    """A cell that is merged down a column fills it. One merged across columns belongs to none of the later ones."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    with sheet._get_source() as stream:  # a read-only sheet shows neither formulas nor merged cells
        markup = stream.read()
    for cell in map(bytes.decode, _UNCALCULATED.findall(markup)):
        row, column = coordinate_to_tuple(cell)
        problem = f"cell {cell} is a formula with no stored result. Open the workbook in a spreadsheet and save it"
        doubts.append(Doubt(row, column - 1, problem))
    merged: dict[int, list[tuple[str, Any]]] = {}
    for span in map(bytes.decode, _MERGED.findall(markup)):
        merged.setdefault(range_boundaries(span)[1], []).append((span, range_boundaries(span)))

    carried: dict[int, tuple[str, int]] = {}  # by column: the text, and the last row that it fills
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), limits.ROWS), start=1):
        cells = [_cell_text(value) for value in values]
        for column, (text, last) in carried.items():
            if number <= last:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        for span, (left, _, right, bottom) in merged.get(number, ()):
            if text := "".join(cells[left - 1 : left]):
                carried[left - 1] = (text, bottom)
                problem = f"the cells {span} are merged across columns. Unmerge them, and fill each in"
                doubts += [Doubt(number, column, problem) for column in range(left, min(right, limits.COLUMNS))]
        yield number, cells


def read_rows(content: bytes, source: Source, doubts: list[Doubt]) -> Iterator[tuple[int, list[str]]]:
    """Adds to `doubts` as it goes."""
    try:
        yield from _sheet_rows(_sheet(content, source), doubts)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML parser meets
        raise InputError(f"{source.file} is not a readable .xlsx workbook ({error}). Save it again.") from None
