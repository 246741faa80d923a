"""A table of text cells that gives checked columns, and errors that name the file, row and value."""

import copy
import re
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.readers import values
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.usage import Usage
from penguin_ipm.readers.values import BadValue, header_key, tidy

SECOND_HEADER = "looks like a second header line. Give each column one header, in one row"


class Table:
    """Columns by name. Each is held as codes into its distinct cells, so a cell is parsed only once."""

    def __init__(self, source: Source, names: list[str], cells: ArrayLike, rows: ArrayLike, separator: str):
        self.source, self.names, self.rows, self.separator = source, names, np.array(rows), separator
        self._missing = values.MISSING | {code.lower() for code in source.missing}
        grid = np.asarray(cells, dtype=object).reshape(len(self.rows), len(names))
        self._columns = [_distinct(column) for column in grid.T]
        self.usage = Usage(source, names, filled=[bool("".join(cells[:2])) for _, cells in self._columns])
        if kept := account.current():
            kept.tables.append(self.usage)

    def __len__(self) -> int:
        return len(self.rows)

    def _holds(self, name: str) -> bool:
        return header_key(self.source.columns.get(name, name)) in self.names

    def has(self, name: str) -> bool:
        return self.first_of(name) is not None and self._holds(name)

    def first_of(self, *names: str) -> str | None:
        """The first of these columns that the table has, preferring one that the config maps."""
        mapped = [name for name in names if name in self.source.columns]
        found = next(iter(mapped or filter(self._holds, names)), None)
        self.usage.sought(names, found=found is not None)
        return found

    def peek(self, position: int) -> np.ndarray:
        """A column's text, without counting it as used."""
        codes, cells = self._columns[position]
        return np.asarray(cells[codes])

    def levels(self, position: int) -> list[str]:
        """A column's distinct values, without counting it as used."""
        return [cell for cell in self._columns[position][1] if not self.is_missing(cell)]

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
        self.usage.use(name, self.names.index(key))
        return self._columns[self.names.index(key)]

    def error(self, position: int, name: str, problem: str) -> InputError:
        codes, cells = self.distinct(name)
        cell, (row, last) = cells[codes[position]], ([own[at[i]] for at, own in self._columns] for i in (position, -1))
        if position == 0 and is_second_header(row, last):
            return InputError(f"{self.source.file}, row {self.rows[0]} {SECOND_HEADER}.")
        if values.TOTALS.fullmatch(row[0]) and name not in ("year", "season"):
            return InputError(
                f"{self.source.file}, row {self.rows[position]}: '{row[0]}' is a row of totals. Remove it."
            )
        if len(cell) > 2 and not cell.strip("#"):
            problem = "is what a spreadsheet shows in a column that is too narrow. Widen it, and copy the data again"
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
        short = (years < 100) & ((years.max() > 1000) | (np.diff(np.unique(years)).max(initial=0) > 50))
        if short.any():
            problem = "has two digits, so its century is in doubt. Write each year with four"
            account.refuse(self.error(int(np.argmax(short)), name, problem))
        elif 50 < years.min() <= years.max() < 100:
            account.warn(f"{self.source.file}: the years have two digits, and are taken as they stand. Write four.")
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


def is_second_header(row: list[str], later: list[str]) -> bool:
    """Whether a row has only words, in columns that hold numbers further down."""
    above_numbers = [cell for cell, below in zip(row, later) if values.mostly_numbers([below]) and tidy(cell)]
    enough = 1 if "" in row else min(len(row) - 1, 2)
    return len(above_numbers) >= max(enough, 1) and not re.search(r"\d", "".join(row))
