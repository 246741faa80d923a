"""The config section that names an input file, and the opening of that file."""

import codecs
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, Literal

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.schema import Section

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class Source(Section):
    """An input file: delimited text or an .xlsx workbook."""

    file: Path
    """The file, relative to the config."""
    simulated: bool = False
    """True if the data are simulated. The terminal, the report and every figure then say so."""
    columns: dict[str, str] = {}
    """The file's own headers, where they differ from ours: `{adults: Adult total}`."""
    missing: list[str] = []
    """Further codes for a missing value, such as -999. Blank, NA and - always are."""
    sheet: str | None = None
    """The sheet of a workbook that has several."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it in doubt."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the file leaves it in doubt."""
    encoding: str | None = None
    """The text encoding, if it is not Unicode or Windows-1252."""

    needs: ClassVar[dict[str, str]] = {
        "sheet": "to a workbook",
        "encoding": "to a text file",
        "decimal": "where a column of numbers is read",
        "date_order": "where a column of dates is read",
    }

    @property
    def is_simulated(self) -> bool:
        """Also if the config forgets to say so, but the file's name or the end of its first line does."""
        if self.simulated or "simulated" in self.file.name.lower():
            return True
        with suppress(OSError), self.file.open("rb") as stream:
            return stream.readline(4000).rstrip().endswith(b",simulated")
        return False


def read_bytes(path: Path, most: int = limits.FILE_BYTES) -> bytes:
    """The contents of a file of at most `most` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        with path.open("rb") as stream:
            content = b"" if path.stat().st_size > most else stream.read(most + 1)
        if path.stat().st_size > most or len(content) > most:
            raise InputError(f"{path} is over the limit of {most:,} bytes. Check that it is the right file.")
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file. Paths in a config are relative to the config; others are relative to "
            "the current folder."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    return content


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    head = content[:400]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for candidate in [encoding] if encoding else _encodings(content):
        try:
            text = content.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"{path}: '{encoding}' is not a text encoding. Try utf-8 or cp1252.") from None
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(
        f"{path} is not text in an encoding that can be recognised. Save it as CSV UTF-8 or as .xlsx, or name "
        "its `encoding` in the config."
    )
