"""Numbers, years and dates as people type them. Each parser raises `BadValue` with the remedy."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—", "."})
SPREADSHEET_ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")
TOTALS = re.compile(r"(?i)(grand |sub ?|column )?(totals?|sums?)\b.*")
SENTINELS = (-99.0, -999.0, -9999.0, -99999.0)

_EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
_POINT = re.compile(rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[, ']\d{{3}})+|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}", re.ASCII)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SWAP = str.maketrans(".,", ",.")
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(r"[T ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AaPp][Mm])? ?(Z|UTC|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class BadValue(Exception):
    """Completes the sentence "'value' ...". The table adds the file, row and column."""


def tidy(text: str) -> str:
    """A cell without surrounding blanks, invisible marks or a spreadsheet's text guards."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\ufeff]", "", text))
        text = re.sub("[\u00a0\u2009\u202f]", " ", text).translate(_FULL_WIDTH)
    text = text.strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and not text.endswith("'") else text


def header_key(text: str) -> str:
    """A header in lower case with underscores, so that `Adults CV` matches `adults_cv`."""
    return re.sub(r"[\W_]+", "_", tidy(text).lower()).strip("_")


def _readings(text: str) -> dict[str, float]:
    """The value of a number under each decimal mark that it could be using."""
    text = text.replace("−", "-").replace("’", "'")
    forms = {".": text, ",": text.translate(_SWAP)}
    if re.search("[eE]", text):  # a number with an exponent has no thousands to group
        forms = {mark: form for mark, form in forms.items() if "," not in form}
    return {mark: float(re.sub("[, ']", "", form)) for mark, form in forms.items() if _POINT.fullmatch(form)}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell shows beyond doubt."""
    readings = (_readings(cell) for cell in cells if "." in cell or "," in cell)
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def in_doubt(text: str) -> bool:
    """True for a number such as 1.234 or 1,234, whose value depends on the decimal mark."""
    return len(set(_readings(text).values())) == 2


def parse_number(text: str, decimal: str | None) -> float:
    """A number, with thousands separators, a decimal comma or a percent sign."""
    percent = text.endswith("%")
    readings = _readings(text.removesuffix("%").strip())
    if not readings:
        raise BadValue("is not a number. Correct it, or leave the cell blank if the value is unknown")
    if len(set(readings.values())) == 2:
        if decimal is None:
            raise BadValue(
                f"could be {readings['.']:g} or {readings[',']:g}. Give the file's decimal mark in the "
                "config, as `decimal: '.'` or `decimal: ','`"
            )
        readings = {decimal: readings[decimal]}
    value = next(iter(readings.values()))
    if not math.isfinite(value):
        raise BadValue("is too large to be a measurement. Correct it")
    if value in SENTINELS:
        raise BadValue(f"looks like a code for a missing value. If it is, add `missing: [{text}]` to the config")
    return value / 100 if percent else value


def mostly_numbers(cells: list[str]) -> bool:
    """Whether a column is one of numbers, in which anything else is a typing slip."""
    return not cells or 2 * sum(bool(_readings(cell.removesuffix("%").strip())) for cell in cells) > len(cells)


def parse_year(text: str) -> int:
    """A year, or a season such as 1988/89, which is filed under the year in which it starts."""
    if season := re.fullmatch(r"(\d{4}) ?[/–-] ?(\d{2}|\d{4})", text, re.ASCII):
        if int(season[2]) not in (int(season[1]) + 1, (int(season[1]) + 1) % 100):
            raise BadValue("is not a season of two successive years. Write it as 1988/89 or 1988")
        return int(season[1])
    if year := re.fullmatch(r"(\d{1,4})(?:[.,]0{1,2})?|([12])[,. '](\d{3})(?:[.,]00?)?", text, re.ASCII):
        return int(year[1] or year[2] + year[3])
    raise BadValue("is not a year. Write it as 1988 or 1988/89, and remove any rows of totals or notes")


def _date_parts(text: str) -> list[str]:
    text = _WEEKDAY.sub("", _CLOCK.sub("", text).lower())
    if re.fullmatch(r"\d{8}", text, re.ASCII):
        return [text[:4], text[4:6], text[6:]]
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise BadValue("looks like a spreadsheet's day number. Format the column as dates and save it again")
    parts = re.findall(r"[0-9]+|[^\W0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3 or any(len(part) > 4 and part.isdigit() for part in parts):
        raise BadValue("is not a date. Write it as 2004-07-15")
    return parts


def date_orders(text: str) -> dict[str, datetime.date]:
    """The date under each order of day, month and year that makes it a real one."""
    parts, dates = _date_parts(text), {}
    for order in ("dmy", "mdy", "ymd"):
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        named = [i for i, name in enumerate(_MONTHS.split(), 1) if len(month) > 2 and name.startswith(month)]
        if len(year) not in (2, 4) or len(day) > 2 or (named and order == "ymd" and len(year) == 2):
            continue
        try:
            full = int(year)
            if len(year) == 2:  # the latest such year that is not in the future
                full += 2000 if 2000 + full <= datetime.date.today().year else 1900
            dates[order] = datetime.date(full, named[0] if named else int(month), int(day))
        except ValueError:
            continue
        if named or (order == "ymd" and len(year) == 4):
            return dict.fromkeys(("dmy", "mdy", "ymd"), dates[order])
    if not dates:
        raise BadValue("is not a real date. Write it as 2004-07-15")
    return dates
