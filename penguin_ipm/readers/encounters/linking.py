"""Which sighting records belong to one animal."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import header_key

KEYS = ("bird", "animal", "bird_id", "animal_id", "individual")
TAGS = ("tag", "band", "ring", "transponder")
MOST_WARNINGS = 4
_DOUBTFUL = re.compile(
    r"(?i)[?*~()\[\]]|^(unk(nown)?|un(read|banded|ringed|tagged|marked)\w*|not? ?(read|seen|tag|band|ring)\w*"
    r"|none|nil|lost|missing|illegible|partial|x{2,}|0{2,})$"
)
_INESSENTIAL = re.compile(r"[.,]0+$|[\W_]|(?<!\d)0+(?=\d)")


class Identifier(NamedTuple):
    """A column of keys or tags: a code for each record, −1 where none was read, and their texts."""

    name: str
    codes: np.ndarray
    texts: np.ndarray


def check_spellings(table: Table, name: str, codes: np.ndarray, texts: np.ndarray) -> None:
    """Warn of codes that make an animal of their own, but may be another's or nobody's."""

    def row(code: int) -> int:
        return int(table.rows[np.argmax(codes == code)])

    def written(code: int) -> str:
        header = header_key(table.source.columns.get(name, name))
        return str(table.peek(table.names.index(header))[np.argmax(codes == code)])

    plain = pd.Series([_INESSENTIAL.sub("", text).upper() for text in texts], dtype=object)
    doubtful = [code for code, text in enumerate(texts) if _DOUBTFUL.search(text)]
    for code in doubtful[:MOST_WARNINGS]:
        account.warn(
            f"{table.source.file}, row {row(code)}: {name} '{written(code)}' looks doubtful or unread, but counts as "
            f"an animal of its own. Correct it, or drop its records with `missing: ['{written(code)}']`."
        )
    sure = plain.drop(doubtful)
    twins = sure.index[sure.duplicated()]
    for code in twins[:MOST_WARNINGS]:
        first = int((sure == sure[code]).idxmax())
        account.warn(
            f"{table.source.file}, rows {row(first)} and {row(code)}: {name} '{written(first)}' and '{written(code)}' "
            "count as two animals, but differ only in case, spaces, punctuation or zeros. If they are one, spell it "
            "one way."
        )
    if rest := [*doubtful[MOST_WARNINGS:], *twins[MOST_WARNINGS:]]:
        account.warn(f"{table.source.file}: the same goes for {name} {listing(texts[rest])}.")


def identifier(table: Table, name: str, *, is_tag: bool) -> Identifier:
    """Read a column as text. For a tag, 0 and blank mean none, and case does not matter."""
    codes, cells = table.distinct(name)
    table.refuse_errors(name)
    mangled = np.array([("E+" in cell or "e+" in cell) and cell[0].isdigit() for cell in cells])
    table.refuse(
        mangled[codes],
        name,
        "is a code that a spreadsheet has turned into a number. Import the column as text",
    )
    none = ("0", "0.0") if is_tag else ()
    tidied = [None if cell in none or table.is_missing(cell) else cell.upper() if is_tag else cell for cell in cells]
    merged, texts = pd.factorize(np.array(tidied, dtype=object))
    check_spellings(table, name, merged[codes], texts)
    return Identifier(name, merged[codes], texts)


def clash(groups: np.ndarray, values: np.ndarray) -> tuple[int, int] | None:
    """Two records that share a group but differ in value, ignoring −1 in either."""
    at = np.flatnonzero((groups >= 0) & (values >= 0))
    earliest = np.zeros(groups.max(initial=0) + 1, dtype=int)
    earliest[groups[at[::-1]]] = at[::-1]
    differing = at[values[at] != values[earliest[groups[at]]]]
    return (int(earliest[groups[differing[0]]]), int(differing[0])) if len(differing) else None


def _two_animals(table: Table, shared: Identifier, other: Identifier, pair: tuple[int, int]) -> InputError:
    a, b = pair
    return InputError(
        f"{table.source.file}, rows {table.rows[a]} and {table.rows[b]}: {shared.name} "
        f"'{shared.texts[shared.codes[a]]}' is on two animals, with {other.name} '{other.texts[other.codes[a]]}' "
        f"and with '{other.texts[other.codes[b]]}'. Correct the misread code. If one animal was given a new "
        "tag, add a `bird` column that names it."
    )


def link(table: Table, key: Identifier | None, tags: list[Identifier]) -> np.ndarray:
    """An animal number for each record, −1 where nothing identifies it.

    Records are joined through their key and every tag read. With a key, an animal may wear several tags of
    one kind in its life; without one, that cannot be told from a misreading.
    """
    columns = [key, *tags] if key else tags
    unique = [key] if key else tags
    for shared in tags:
        for other in unique:
            if other is not shared and (pair := clash(shared.codes, other.codes)):
                raise _two_animals(table, shared, other, pair)

    offsets = np.cumsum([0, *(len(column.texts) for column in columns)])
    nodes = np.stack([np.where(c.codes >= 0, c.codes + offset, -1) for c, offset in zip(columns, offsets)])
    anchor = nodes.max(axis=0)
    which, record = np.nonzero((nodes >= 0) & (nodes != anchor))
    size = (int(offsets[-1]) + 1,) * 2
    edges = coo_array((np.ones(len(record), dtype=bool), (nodes[which, record], anchor[record])), shape=size)
    animals = np.where(anchor >= 0, connected_components(edges, directed=False)[1][anchor], -1)

    for other in unique:
        if pair := clash(animals, other.codes):
            raise InputError(
                f"{table.source.file}, rows {table.rows[pair[0]]} and {table.rows[pair[1]]}: other tags join "
                f"{other.name} '{other.texts[other.codes[pair[0]]]}' and '{other.texts[other.codes[pair[1]]]}' "
                "into one animal. Correct the misread code among their records."
            )
    return animals
