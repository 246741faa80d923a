"""Parameter values: ADMB's .par and .pin, or a table with `parameter`, `index` and `estimate`."""

import math
import re
from collections.abc import Mapping

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.layout import read_table
from penguin_ipm.readers.source import Source, decode, read_bytes

Starts = dict[str, list[float] | dict[str, float]]
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_HEADING = re.compile(r"\s*(\w+)\s*((?:[\[(][\d, ]+[\])])*)\s*(:?)\s*")  # `name:`, or `name[2]:` for a part of it


def _numbers(text: str, row: int, source: Source) -> list[float]:
    words = text.replace(",", " ").split() if re.search(r",\s|,.*,", text) else text.split()
    values = [float(re.sub("[dD]", "e", word)) if _NUMBER.fullmatch(word) else math.nan for word in words]
    for word, value in zip(words, values):
        if not math.isfinite(value):
            raise InputError(
                f"{source.file}, row {row}: '{word[:30]}' is not a number. Correct it, or put # before it."
            )
    return values


def _blocks(source: Source, sizes: Mapping[str, int]) -> dict[str, list[float]]:
    """Values by the name over them or after them. Those with none are under the empty name."""
    found: dict[str, list[float]] = {}
    name, headings = "", set()
    for row, line in enumerate(decode(read_bytes(source.file), source.file, source.encoding).split("\n"), start=1):
        text, _, comment = line.partition("#")
        heading = _HEADING.fullmatch(comment.lstrip("#"))
        if heading and (heading[3] or heading[1] in sizes or source.file.suffix.lower() == ".pin"):
            if heading[1] + heading[2] in headings and heading[1] in sizes:
                raise InputError(f"{source.file}, row {row}: {heading[1]} is given twice. Keep one.")
            name = heading[1]
            headings.add(heading[1] + heading[2])
        if values := _numbers(text, row, source):
            if list(found)[-1:] != [name] and name in found:  # so that the values keep the file's order
                name += "'"
            found.setdefault(name, []).extend(values)
    return found


def _read_admb(source: Source, sizes: Mapping[str, int]) -> Starts:
    """By name; or if none of the names is the model's, by position, which is how ADMB itself reads them."""
    blocks = _blocks(source, sizes)
    values = [value for block in blocks.values() for value in block]
    is_named = blocks.keys() & sizes.keys() or (source.file.suffix.lower() == ".par" and "" not in blocks)
    if is_named and "" not in blocks:
        return dict(blocks)
    if len(values) != sum(sizes.values()):
        raise InputError(
            f"{source.file} has {len(values):,} values, not all under names of this model's, which has "
            f"{sum(sizes.values()):,}. Put a line such as '# alpha:' over each parameter, or give them all in this "
            f"order: {listing(sizes, 30)}."
        )
    account.warn(f"{source.file} does not name the parameters, so it is read by position: {listing(sizes, 30)}.")
    remaining = iter(values)
    return {name: [next(remaining) for _ in range(size)] for name, size in sizes.items()}


def read_starts(source: Source, sizes: Mapping[str, int] | None = None) -> Starts:
    """`sizes` are the model's parameters in order, with the number of entries in each."""
    if source.file.suffix.lower() in (".par", ".pin"):
        return _read_admb(source, sizes or {})
    table = read_table(source, ["parameter", "index", "estimate"])
    derived = table.text("status") == "derived" if table.has("status") else [False] * len(table)
    found: dict[str, dict[str, float]] = {}
    names, labels = table.text("parameter", required=True), table.text("index")
    for position, (name, label, value) in enumerate(zip(names, labels, table.numbers("estimate"))):
        if label in found.get(name, ()):
            account.refuse(table.error(position, "parameter", "is given twice with this index. Keep one row"))
        if not derived[position] and math.isfinite(value):
            found.setdefault(name, {})[label] = float(value)
    return dict(found)
