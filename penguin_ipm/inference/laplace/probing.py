"""Finds the entries of a sparse matrix from a few products with it, knowing nothing of the function behind it.

The columns are dealt at random into a few colours. One product sums each colour's columns, and a second weights each
column by its place in the colour. Where a row has one unknown entry in a colour, the ratio of the two is a whole
number, which names the column. What is found is subtracted, so that more entries stand alone at the next deal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

WIDTH = 8  # products taken at once
NOISE = 1e-12  # of a row's size
MISSED = 1e-9
MOST_COLOURS = 2000


class Seeds(NamedTuple):
    """`WIDTH` directions. The k-th has the `weight` of each entry whose `colour` is k, and zeros elsewhere."""

    colour: np.ndarray
    weight: np.ndarray

    def directions(self) -> np.ndarray:
        return (self.colour == np.arange(WIDTH)[:, None]) * self.weight


Products = Callable[[Seeds], np.ndarray]  # [direction, row]


def units(columns: np.ndarray, size: int) -> Seeds:
    colour = np.full(size, -1)
    colour[columns] = np.arange(len(columns))
    return Seeds(colour, np.ones(size))


def unexplained(products: Products, known: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The rows in which `known` lacks something, and the size of each row."""
    rng, size = np.random.default_rng(0), known.shape[1]
    seeds = Seeds(rng.integers(WIDTH, size=size), rng.uniform(1, 2, size))
    found = products(seeds)
    scale = np.abs(found).max(axis=0)
    missed = np.abs(found.T - known @ seeds.directions().T).max(axis=1)
    return np.flatnonzero(~(missed <= MISSED * scale)), scale


Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


def _standing_alone(
    products: Products, known: sparse.csr_array, rows: np.ndarray, columns: np.ndarray, colours: int, noise: np.ndarray
) -> list[Entries]:
    """One deal of the `columns`, and the entries of the `rows` that it shows."""
    rng, size, part = np.random.default_rng(colours), known.shape[1], known[rows]
    dealt, colour, place = rng.permutation(columns), np.full(size, -1), np.zeros(size)
    place[dealt], colour[dealt] = np.divmod(np.arange(len(dealt)), colours)
    weight, found = rng.uniform(1, 2, size), []
    for first in range(0, colours, WIDTH):
        both = Seeds(colour - first, weight), Seeds(colour - first, weight * (place + 1))
        plain, placed = (products(seeds)[:, rows] - (part @ seeds.directions().T).T for seeds in both)
        direction, row = at = np.nonzero(np.abs(plain) > noise[rows])
        ratio = placed[at] / plain[at] - 1
        position = np.rint(ratio) * colours + first + direction
        is_alone = (np.abs(ratio - np.rint(ratio)) < 1e-7) & (position >= 0) & (position < len(dealt))
        column = dealt[position[is_alone].astype(int)]
        found.append((rows[row[is_alone]], column, plain[at][is_alone] / weight[column]))
    return found


def _whole_columns(products: Products, known: sparse.csr_array, columns: np.ndarray) -> list[Entries]:
    """What a symmetric `known` lacks in these columns."""
    found = []
    for block in np.array_split(columns, max(-(-len(columns) // WIDTH), 1)):
        whole = products(units(block, known.shape[1]))[: len(block)]
        lacking = whole - known[block].toarray()
        direction, row = at = np.nonzero(np.abs(lacking) > NOISE * np.abs(whole).max(axis=1, keepdims=True))
        found.append((row, block[direction], lacking[at]))
    return found


def _matrix(found: list[Entries], shape: tuple[int, int], *, mirrored: bool = False) -> sparse.csr_array:
    row, column, value = map(np.concatenate, zip(*found))
    if mirrored:  # an entry may have been seen from both sides
        row, column, value = np.append(row, column), np.append(column, row), np.tile(value, 2)
        once = np.unique(row * shape[1] + column, return_index=True)[1]
        row, column, value = row[once], column[once], value[once]
    return sparse.csr_array((value, (row, column)), shape)


def typical_entries(products: Products, size: int) -> float:
    """The median number of entries in a few columns."""
    columns = np.random.default_rng(0).choice(size, min(WIDTH, size), replace=False)
    return float(np.median(np.count_nonzero(products(units(columns, size))[: len(columns)], axis=1)))


def symmetric(products: Products, size: int, most_entries: int) -> sparse.csr_array | None:
    """The matrix, or None if it has too many entries. The fullest rows, of shared effects, are read as columns."""
    known, typical = sparse.csr_array((size, size)), typical_entries(products, size)
    (open_, scale), read = unexplained(products, known), np.zeros(0, dtype=int)
    colours = WIDTH * (1 + int(typical) // 4)
    while len(open_):
        if max(known.nnz, typical * size) > most_entries or (colours > MOST_COLOURS and len(open_) > 4 * colours):
            return None
        if len(open_) > 4 * colours:
            found = _standing_alone(products, known, open_, open_, colours, NOISE * scale)
            known = known + _matrix(found, known.shape, mirrored=True)
            entries = np.diff(known.indptr)[open_]
            fullest = open_[np.argsort(-entries)[: min(2 * colours, np.sum(entries > 4 * colours))]]
        else:
            fullest = open_
        if len(fullest):
            known = known + _matrix(_whole_columns(products, known, fullest), known.shape, mirrored=True)
        read, before = np.append(read, fullest), len(open_)
        open_ = np.setdiff1d(unexplained(products, known)[0], read)
        colours += WIDTH * (1 + (len(open_) > before / 2) * colours // (2 * WIDTH))
    return known


def short_rows(products: Products, shape: tuple[int, int]) -> tuple[sparse.csr_array, np.ndarray]:
    """The rows with few entries of any matrix, and the numbers of the other rows, which are incomplete in it."""
    known, colours, before = sparse.csr_array(shape), WIDTH, np.inf
    open_, scale = unexplained(products, known)
    while 2 * colours < len(open_) and (len(open_) < 0.9 * before or colours <= 3 * WIDTH):
        known = known + _matrix(
            _standing_alone(products, known, open_, np.arange(shape[1]), colours, NOISE * scale), shape
        )
        before, open_, colours = len(open_), unexplained(products, known)[0], colours + WIDTH
    return known, open_
