"""Groups the columns of a symmetric pattern, so that one product for each group shows every entry."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penguin_ipm.inference.laplace.probing import WIDTH, Seeds


class Block(NamedTuple):
    """`WIDTH` colours. Their products, as one flat array, hold these `entries` in these `places`."""

    seeds: Seeds
    entries: np.ndarray
    places: np.ndarray


class Colouring(NamedTuple):
    """Each entry is listed once, in the shorter of its two rows."""

    rows: np.ndarray
    columns: np.ndarray
    blocks: list[Block]


def _greedy(conflicts: sparse.csr_array, order: np.ndarray) -> np.ndarray:
    """Each column in turn takes the first colour that none of its conflicts has."""
    colour, n_colours = np.full(len(order), -1), 0
    taken_by, ends = np.full(len(order) + 1, -1), conflicts.indptr.tolist()
    for column in order.tolist():
        taken_by[colour[conflicts.indices[ends[column] : ends[column + 1]]]] = column
        colour[column] = chosen = (taken_by[: n_colours + 1] != column).argmax()
        n_colours = max(n_colours, chosen + 1)
    return colour


def colour(pattern: sparse.csr_array) -> Colouring:
    """`pattern` includes the diagonal. A long row, such as a shared effect's, is read from the short ones."""
    size, order = pattern.shape[0], np.argsort(-np.diff(pattern.indptr), kind="stable")
    rank, every = np.argsort(order), pattern.tocoo()
    is_read = rank[every.col] <= rank[every.row]
    rows, columns = every.row[is_read].astype(int), every.col[is_read].astype(int)
    read = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), pattern.shape)
    conflicts = read.T.tocsr() @ pattern  # a column that is read in a row must differ from all else in that row
    colours = _greedy((conflicts + conflicts.T).tocsr(), order)
    block, direction = np.divmod(colours[columns], WIDTH)
    by_block = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
    weight = np.ones(size)
    blocks = [
        Block(Seeds(colours - i * WIDTH, weight), entries, direction[entries] * size + rows[entries])
        for i, entries in enumerate(by_block)
    ]
    return Colouring(rows, columns, blocks)
