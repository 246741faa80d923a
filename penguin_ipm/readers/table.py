"""A table of text cells that gives checked columns, and errors that name the file, row and value."""

import copy
import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.readers import values
from penguin_ipm.readers.grid import WORKBOOK, Row, read_grid
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.values import BadValue, header_key, tidy

HEAD_ROWS = 50


class Table:
    """Columns by name. Each is held as codes into its distinct cells, so a cell is parsed only once."""

    def __init__(self, source: Source, names: list[str], cells: ArrayLike, rows: ArrayLike, separator: str):
        self.source, self.names, self.rows, self.separator = source, names, np.array(rows), separator
        self._missing = values.MISSING | {code.lower() for code in source.missing}
        grid = np.asarray(cells, dtype=object).reshape(len(self.rows), len(names))
        self._columns = [_distinct(column) for column in grid.T]

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return header_key(self.source.columns.get(name, name)) in self.names

    def first_of(self, *names: str) -> str | None:
        """The first of these columns that the table has, preferring one that the config maps."""
        return next((name for name in names if name in self.source.columns), None) or next(
            (name for name in names if self.has(name)), None
        )

    def distinct(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column as codes, and the cells that they stand for."""
        header = self.source.columns.get(name, name)
        key = header_key(header)
        if key not in self.names:
            raise InputError(
                f"{self.source.file} has no column '{header}'. {suggest(key, filter(None, self.names))} "
                f"To use another header, add `columns: {{{name}: ITS HEADER}}` to this input in the config."
            )
        if self.names.count(key) > 1:
            raise InputError(f"{self.source.file} has two columns headed '{header}'. Rename or remove one.")
        return self._columns[self.names.index(key)]

    def error(self, position: int, name: str, problem: str) -> InputError:
        codes, cells = self.distinct(name)
        cell = cells[codes[position]]
        shown = f"'{cell[:60]}'" if cell else "the blank cell"
        header = self.source.columns.get(name, name)
        return InputError(f"{self.source.file}, row {self.rows[position]}, column {header}: {shown} {problem}.")

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        """Raise for the first row where `bad` holds."""
        if np.any(bad):
            raise self.error(int(np.argmax(bad)), name, problem)

    def blanking(self, name: str, codes: Iterable[str]) -> "Table":
        """A view of the table in which these codes of one column are blank. 0 also stands for 0.0."""
        positions, cells = self.distinct(name)
        unknown = {code.lower() for code in codes}
        blank = [cell.lower() in unknown or re.sub(r"[.,]0+$", "", cell) in unknown for cell in cells]
        view = copy.copy(self)
        view._columns = [(c, np.where(blank, "", cells)) if c is positions else (c, t) for c, t in self._columns]
        return view

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in self._missing

    def _parse(self, name: str, parser: Callable[[str], Any], blank: Any) -> list[Any]:
        """Each distinct cell parsed. A missing one becomes `blank`, or is an error if that is None."""
        codes, cells = self.distinct(name)
        parsed = []
        for code, cell in enumerate(cells):
            try:
                if self.is_missing(cell) and blank is None:
                    raise BadValue("is missing, but every row needs it. Fill it in or remove the row")
                parsed.append(blank if self.is_missing(cell) else parser(cell))
            except BadValue as problem:
                raise self.error(int(np.argmax(codes == code)), name, str(problem)) from None
        return parsed

    def refuse_errors(self, name: str) -> None:
        """As a name, a spreadsheet's error would join rows that have nothing else in common."""
        codes, cells = self.distinct(name)
        broken = pd.Index(cells, dtype=object).isin(values.SPREADSHEET_ERRORS)
        self.refuse(broken[codes], name, "is a spreadsheet's error. Mend the formula, or leave the cell blank")

    def text(self, name: str, *, required: bool = False) -> np.ndarray:
        """Cells as text, empty where missing."""
        self.refuse_errors(name)
        return np.array(self._parse(name, str, None if required else ""), dtype=object)[self.distinct(name)[0]]

    def numbers(self, name: str, *, required: bool = False, count: bool = False) -> np.ndarray:
        """Cells as numbers, NaN where missing. A `count` is of animals or tonnes, so is rarely fractional."""
        codes, cells = self.distinct(name)
        decimal = self.source.decimal or self._decimal(cells, count)
        parsed = self._parse(name, lambda cell: values.parse_number(cell, decimal), None if required else np.nan)
        return np.array(parsed, dtype=float)[codes]

    def _decimal(self, cells: np.ndarray, count: bool) -> str | None:
        """The decimal mark that this column shows, else the one that the table shows, else None."""
        if len(own := values.decimal_marks(cells)) == 1:
            return own.pop()
        shown = values.decimal_marks(chain.from_iterable(other[:500] for _, other in self._columns))
        if count:  # 3,466 birds are thousands unless the table's decimals say otherwise
            grouping = {mark for cell in cells if values.in_doubt(cell) for mark in ".," if mark in cell}
            usable = len(grouping) == 1 and not grouping & shown and (grouping == {","} or shown)
            return ({".", ","} - grouping).pop() if usable else None
        if len(shown) == 1:
            return shown.pop()
        return "." if not shown and self.separator != ";" and not any("," in cell for cell in cells) else None

    def flags(self, name: str) -> np.ndarray:
        """Cells as yes or no. A blank is no."""
        meanings = dict.fromkeys(["1", "y", "yes", "true", "x", name], True) | dict.fromkeys(
            ["0", "n", "no", "false", "alive"], False
        )

        def parse(cell: str) -> bool:
            if (key := re.sub(r"[.,]0+$", "", cell.lower())) not in meanings:
                raise BadValue("is not understood. Allowed codes: yes, no, 1, 0 or blank")
            return meanings[key]

        return np.array(self._parse(name, parse, False), dtype=bool)[self.distinct(name)[0]]

    def column(self, name: str) -> np.ndarray:
        """Numbers if most distinct cells are, else text."""
        cells = [cell for cell in self.distinct(name)[1] if not self.is_missing(cell)]
        return self.numbers(name) if values.mostly_numbers(cells) else self.text(name)

    def frame(self) -> pd.DataFrame:
        """Every column: years as years, numbers as numbers with NaN for a blank, and the rest as text."""
        names = [*filter(None, self.names), *self.source.columns]
        return pd.DataFrame({name: self.years(unique=False) if name == "year" else self.column(name) for name in names})

    def years(self, name: str = "year", *, unique: bool = True) -> np.ndarray:
        years = np.array(self._parse(name, values.parse_year, None), dtype=int)[self.distinct(name)[0]]
        if unique and np.any(repeated := pd.Series(years).duplicated().to_numpy()):
            again = int(np.argmax(repeated))
            earlier = self.rows[np.argmax(years == years[again])]
            raise self.error(again, name, f"is given twice, here and in row {earlier}. Keep one row a year")
        return years

    def dates(self, name: str = "date") -> np.ndarray:
        """Dates, in the one order of day, month and year that suits the whole column."""
        codes, _ = self.distinct(name)
        readings = self._parse(name, values.date_orders, None)
        orders = [self.source.date_order] if self.source.date_order else ["dmy", "mdy", "ymd"]
        for code, reading in enumerate(readings):
            if not any(order in reading for order in orders):
                problem = f"is not in the order of the column's other dates ({' or '.join(orders)}). Correct it"
                self.refuse(codes == code, name, problem)
            orders = [order for order in orders if order in reading]
        for code, reading in enumerate(readings):
            if len({reading[order] for order in orders}) > 1:
                options = " or ".join(f"{reading[order]} (`date_order: {order}`)" for order in orders)
                self.refuse(codes == code, name, f"could be {options}. Give the order in the config")
        return np.array([reading[orders[0]] for reading in readings], dtype="datetime64[D]")[codes]


def _distinct(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    codes, cells = pd.factorize(column)
    merged, cells = pd.factorize(np.array([tidy(cell) for cell in cells], dtype=object))
    return merged[codes].astype(np.int32), cells


def _is_empty(row: list[str]) -> bool:
    return not tidy("".join(row)) or row[0].startswith(("# ", "##")) or row == ["#"]


def _filled(row: list[str]) -> int:
    return sum(bool(tidy(cell)) for cell in row)


def _find_header(head: list[Row], known: set[str], headerless: Callable[[list[str]], bool] | None) -> int:
    """The position of the header, below any title: the row with most known names, else the first full one."""
    hits = [len(known & set(map(header_key, row))) for _, row in head]
    if max(hits):
        return max(range(len(head)), key=lambda i: (hits[i], _filled(head[i][1])))
    usual = Counter(_filled(row) for _, row in head).most_common(1)[0][0]
    return next(i for i, (_, row) in enumerate(head) if _filled(row) >= usual or (headerless and headerless(row)))


def read_table(source: Source, known: Iterable[str], headerless: Callable[[list[str]], bool] | None = None) -> Table:
    """Read a table whose header holds some `known` column names.

    If `headerless` accepts the first row as data, the columns are named column_1, column_2 and so on.
    """
    grid = read_grid(source)
    rows, separator = grid.rows, grid.separator
    head = list(islice((row for row in rows if not _is_empty(row[1])), HEAD_ROWS))
    if not head:
        raise InputError(f"{source.file} is empty. Check that it is the right file, and that it was saved.")
    at = _find_header(head, {header_key(source.columns.get(name, name)) for name in known}, headerless)
    header = head[at][1]
    if len(header) > limits.COLUMNS:
        raise InputError(f"{source.file} has {len(header):,} columns; the limit is {limits.COLUMNS:,}.")
    needed = max(i + 1 for i, cell in enumerate(header) if tidy(cell))
    if headerless and headerless(header):
        names = [f"column_{i + 1}" for i in range(needed)]
    else:
        names, at = [header_key(cell) for cell in header[:needed]], at + 1

    cells: list[str] = []
    numbers: list[int] = []
    most = min(limits.ROWS, limits.CELLS // needed)
    if head[at:] and grid.text.count("\n") <= most and (plain := grid.plain_rows(head[at][0], needed)) is not None:
        return Table(source, names, plain, head[at][0] + np.arange(len(plain)), separator)
    for number, row in chain(head[at:], rows):
        if len(row) != needed or not row[0][:1].isalnum():
            if _is_empty(row):
                continue
            if _filled(row[needed:]) or (len(row) < needed and separator != WORKBOOK):
                raise InputError(
                    f"{source.file}, row {number}: {len(row)} cells under {needed} headers, starting "
                    f"'{row[0][:40]}'. Give each row one cell a column, put quotation marks round a value "
                    "that holds the separator, and remove any rows of notes."
                )
            row = row[:needed] + [""] * (needed - len(row))
        cells += row
        numbers.append(number)
        if len(numbers) > most:
            raise InputError(f"{source.file} has over {most:,} rows, which is the limit. Split it or pool it.")
    if not numbers:
        raise InputError(f"{source.file} has no rows under its header. Check that it is the right file.")
    return Table(source, names, cells, numbers, separator)
