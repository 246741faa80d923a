"""Parameter values by name: ADMB's .par, or a table with `parameter`, `index` and `estimate`."""

import math
import re

from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.source import Source, decode, read_bytes
from penguin_ipm.readers.table import read_table

Starts = dict[str, list[float] | dict[str, float]]


def _read_par(source: Source) -> Starts:
    found: dict[str, list[float]] = {}
    values = None
    for row, line in enumerate(decode(read_bytes(source.file), source.file, source.encoding).split("\n"), start=1):
        if name := re.fullmatch(r"\s*#\s*(\w+):\s*", line):
            if name[1] in found:
                raise InputError(f"{source.file}, row {row}: {name[1]} is given twice. Keep one.")
            values = found[name[1]] = []
        for word in line.partition("#")[0].split():
            number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word, re.ASCII) and math.isfinite(
                float(word)
            )
            if values is None or not number:
                raise InputError(
                    f"{source.file}, row {row}: '{word[:30]}' is not a number under a line such as '# "
                    "alpha:'. Correct it."
                )
            values.append(float(word))
    return dict(found)


def read_starts(source: Source) -> Starts:
    if source.file.suffix.lower() in (".par", ".pin"):
        return _read_par(source)
    table = read_table(source, ["parameter", "index", "estimate"])
    derived = table.text("status") == "derived" if table.has("status") else [False] * len(table)
    found: dict[str, dict[str, float]] = {}
    for name, label, value, skip in zip(
        table.text("parameter", required=True), table.text("index"), table.numbers("estimate"), derived
    ):
        if not skip and math.isfinite(value):
            found.setdefault(name, {})[label] = float(value)
    return dict(found)
