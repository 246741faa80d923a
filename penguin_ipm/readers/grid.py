"""An input, split into rows of text cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError
from penguin_ipm.readers import workbook
from penguin_ipm.readers.source import Source, decode, read_bytes

WORKBOOK = "workbook"
LONG_TEXT = 100_000
Row = tuple[int, list[str]]


class Grid(NamedTuple):
    """Rows with their numbers in the file, and the separator (or `WORKBOOK`) that split them."""

    rows: Iterator[Row]
    separator: str
    text: str = ""
    doubts: Sequence[workbook.Doubt] = ()

    def plain_rows(self, first: int, width: int) -> np.ndarray | None:
        """The cells from row `first` on, by pandas' faster parser, if the text is long and has no irregular row."""
        if len(self.text) < LONG_TEXT or self.separator == " ":
            return None
        body = (self.text.split("\n", first - 1)[-1].rstrip("\n") + "\n").encode()
        characters = np.frombuffer(body, dtype=np.uint8)
        ends = np.flatnonzero(characters == ord("\n"))
        widths = np.diff(np.searchsorted(np.flatnonzero(characters == ord(self.separator)), ends), prepend=0) + 1
        if b'"' in body or np.any(widths != width) or not characters[np.append(0, ends[:-1] + 1)].tobytes().isalnum():
            return None
        cells = pd.read_csv(io.BytesIO(body), sep=self.separator, header=None, dtype=object, na_filter=False)
        return np.asarray(cells.to_numpy())


def read_grid(source: Source) -> Grid:
    content = read_bytes(source.file)
    if content.startswith(b"PK\x03\x04"):
        doubts: list[workbook.Doubt] = []
        return Grid(workbook.read_rows(content, source, doubts), WORKBOOK, doubts=doubts)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.file} is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    text = decode(content, source.file, source.encoding)
    if declared := re.match(r'"?sep=([,;\t|])"?\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text)
    return Grid(_text_rows(text, separator, source), separator, text)


def _separator(text: str) -> str:
    """The separator that splits most of the first lines into one number of fields."""
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip() and not line.startswith("#")]
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]

    def agreement(separator: str) -> int:
        counts = Counter(len(line.split()) - 1 if separator == " " else line.count(separator) for line in unquoted)
        return max((lines for count, lines in counts.items() if count), default=0)

    best = max("\t;|,", key=agreement)  # on a tie the comma loses: it is then a decimal mark
    one_column = any(line.strip().lower() in ("ch", "history") for line in lines[:5])  # its codes may have spaces
    return " " if 2 * agreement(best) < len(lines) < 2 * agreement(" ") and not one_column else best


def _text_rows(text: str, separator: str, source: Source) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            line += 1
            if reader.line_num != line:
                _check_quotes(row, separator, line, source)
            yield line, row
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{source.file}, row {line + 1}: {error}. Look for a quotation mark left open.") from None


def _check_quotes(row: list[str], separator: str, line: int, source: Source) -> None:
    """A cell may span lines, but one that holds whole rows has swallowed them through a stray quote."""
    for cell in row:
        swallowed = cell.split("\n")[1:]
        if any(part.count(separator) >= max(len(row) - 1, 1) for part in swallowed) and separator != " ":
            raise InputError(
                f"{source.file}, row {line}: a quotation mark is left open, so the rows below it would be "
                "lost. Close it or remove it."
            )
