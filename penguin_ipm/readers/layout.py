"""Finds the table in a file: its header below any title, its row names, and its rows among any comments."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, islice, takewhile

import numpy as np

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.grid import WORKBOOK, Grid, Row, read_grid
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.table import SECOND_HEADER, Table, is_second_header
from penguin_ipm.readers.usage import check_headers
from penguin_ipm.readers.values import header_key, tidy

HEAD_ROWS = 50
ROW_NAMES = ("", "Unnamed: 0", "...1")  # the header that R and pandas give them
Headerless = Callable[[list[str]], bool] | None


def _filled(row: list[str]) -> int:
    return sum(bool(tidy(cell)) for cell in row)


def _is_comment(row: list[str], width: int | None = None) -> bool:
    """Below the header, which gives the `width`, a row with a full set of cells is data whatever it starts with."""
    if not (row[0].startswith(("# ", "##")) or row == ["#"]):
        return False
    is_overflow = len(row[0]) > 2 and not row[0].strip("#")
    if width is None or len(row) < width or _filled(row[width:]):
        return True
    return _filled(row) == 1 and not (is_overflow and width == 1)


def _find_header(head: list[Row], known: set[str], headerless: Headerless) -> int:
    """The position of the header, below any title: the row with most known names, else the first full one."""
    rows = {i: row for i, (_, row) in enumerate(head) if not _is_comment(row)}
    hits = {i: len(known & set(map(header_key, row))) for i, row in rows.items()}
    if max(hits.values()):
        return max(rows, key=lambda i: (hits[i], _filled(rows[i])))
    usual = Counter(map(_filled, rows.values())).most_common(1)[0][0]

    def is_full(row: list[str]) -> bool:
        over_row_names = _filled(row) == usual - 1 > 1 and (not tidy(row[0]) or len(row) == usual - 1)
        is_lone_column = usual == 2 and tidy(row[-1]) in ("x", "V1", "0") and _filled(row) == 1
        return _filled(row) >= usual or over_row_names or is_lone_column or bool(headerless and headerless(row))

    return next(i for i, row in rows.items() if is_full(row))


def _numbered_columns(header: list[str], below: list[list[str]]) -> int:
    """How many headers are only the numbering that R or pandas gives a matrix: V1, V2 or 0, 1, 2."""
    has_row_names = header[0] in ROW_NAMES
    own = header[has_row_names:]
    if has_row_names and own == ["x"]:
        return 1
    for prefix, first in (("V", 1), ("X", 1), ("", 0), ("", 1)):
        n = len(list(takewhile(bool, (cell == f"{prefix}{i}" for cell, i in zip(own, count(first))))))
        if n and (prefix or has_row_names or (n > 2 and not any(own[n - 1] in row for row in below))):
            return n
    return 0


def _names(
    header: list[str], below: list[list[str]], known: set[str], headerless: Headerless
) -> tuple[list[str], bool]:
    """The columns' names, and whether the row that they come from is a header."""
    header = [tidy(cell) for cell in header]
    if below and header[0] not in ROW_NAMES and all(len(row) == len(header) + 1 for row in below):
        is_row_name = len({row[0] for row in below}) == len(below) and all(tidy(row[-1]) for row in below)
        header = [""] * is_row_name + header  # R's write.table gives row names no header cell
    header = header[: max(i + 1 for i, cell in enumerate(header) if cell)]
    names = ["" if i == 0 and cell in ROW_NAMES else header_key(cell) for i, cell in enumerate(header)]
    if headerless and not known & set(names):
        if n := _numbered_columns(header, below):
            first = int(not names[0])
            names[first : first + n] = [f"column_{i + 1}" for i in range(n)]
        elif headerless(header):
            return [f"column_{i + 1}" for i in range(len(header))], False
    return names, True


def _ragged(source: Source, number: int, row: list[str], width: int, following: list[str]) -> InputError:
    if is_second_header(row, following):
        return InputError(f"{source.file}, row {number} {SECOND_HEADER}.")
    return InputError(
        f"{source.file}, row {number}: {len(row)} cells under {width} headers, starting '{row[0][:40]}'. Give each "
        "row one cell a column, put quotation marks round a value that holds the separator, and remove any rows of "
        "notes."
    )


def _body(source: Source, grid: Grid, rows: Iterator[Row], width: int) -> tuple[list[str], list[int]]:
    """The cells of all the rows of data, and those rows' numbers."""
    cells: list[str] = []
    numbers, comments, most = [], [], min(limits.ROWS, limits.CELLS // width)  # type: ignore[var-annotated]
    for number, row in rows:
        if len(row) != width or not row[0][:1].isalnum():
            if not _filled(row):
                continue
            if grid.separator == WORKBOOK:
                row = row + [""] * (width - len(row))
            if _is_comment(row, width):
                comments.append(number)
                continue
            if _filled(row[width:]) or len(row) < width:
                raise _ragged(source, number, row, width, [] if numbers else next(rows, (0, []))[1])
            row = row[:width]
        cells += row
        numbers.append(number)
        if len(numbers) > most:
            raise InputError(f"{source.file} has over {most:,} rows, which is the limit. Split it or pool it.")
    if not numbers:
        raise InputError(f"{source.file} has no rows under its header. Check that it is the right file.")
    if comments:
        account.unused(f"{source.file.name}: rows not used, since they are comments: {listing(comments)}.")
    return cells, numbers


def _note_titles(source: Source, above: list[Row], width: int) -> None:
    if above:
        numbers = listing(number for number, _ in above)
        account.unused(f"{source.file.name}: rows not used, since they are above the header: {numbers}.")
    for number, row in above:
        if _filled(row) >= width > 1 and re.search(r"\d", row[-1]) and not _is_comment(row):
            account.warn(
                f"{source.file}, row {number} looks like data, but is above the header. Move it, or delete it."
            )


def _drop_row_numbers(table: Table) -> None:
    """With no header, a first column that counts upwards through the rows is not an occasion."""
    cells = table.peek(0)
    if len(cells) < 5 or len(table.names) < 2 or not all(re.fullmatch(r"0|[1-9]\d{0,8}", cell) for cell in cells):
        return
    if np.all(np.diff(cells.astype(int)) > 0) and (len(cells[0]) == 1 or len(cells[0]) < len(cells[-1])):
        table.names[:] = ["", *table.names[:-1]]


def read_table(source: Source, known: Iterable[str], headerless: Headerless = None) -> Table:
    """Read a table whose header holds some `known` column names.

    If `headerless` accepts the first row as data, the columns are named column_1, column_2 and so on.
    """
    grid, known = read_grid(source), list(known)
    head = list(islice((row for row in grid.rows if _filled(row[1])), HEAD_ROWS))
    while head and all(_is_comment(row) for _, row in head) and (more := list(islice(grid.rows, HEAD_ROWS))):
        head += [row for row in more if _filled(row[1])]
    if all(_is_comment(row) for _, row in head):
        raise InputError(f"{source.file} is empty. Check that it is the right file, and that it was saved.")
    headers = {header_key(source.columns.get(name, name)) for name in known}
    at = _find_header(head, headers, headerless)
    if len(head[at][1]) > limits.COLUMNS:
        raise InputError(f"{source.file} has {len(head[at][1]):,} columns; the limit is {limits.COLUMNS:,}.")
    below = [row for _, row in head[at + 1 :] if not _is_comment(row)]
    names, has_header = _names(head[at][1], below, headers, headerless)
    _note_titles(source, head[:at], len(names))

    first, is_small = at + has_header, grid.text.count("\n") <= min(limits.ROWS, limits.CELLS // len(names))
    if head[first:] and is_small and (plain := grid.plain_rows(head[first][0], len(names))) is not None:
        table = Table(source, names, plain, head[first][0] + np.arange(len(plain)), grid.separator)
    else:
        table = Table(source, names, *_body(source, grid, chain(head[first:], grid.rows), len(names)), grid.separator)
    if not has_header:
        _drop_row_numbers(table)
    else:
        written = [tidy(cell) for cell in head[at][1]]
        table.usage.headers = [""] * (len(names) - len(written)) + written
    if not names[0]:
        table.usage.reasons[0] = "they are row names"
    for doubt in grid.doubts:
        if doubt.row >= head[at][0] + has_header:
            table.usage.faults.setdefault(doubt.column, f"{source.file}: {doubt.problem}.")
    table.usage.asked.update(known)
    if has_header:
        check_headers(source, names)
    return table
