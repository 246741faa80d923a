"""A sparse factorisation L·D·Lᵀ, and the entries of the inverse on its pattern (Takahashi's recursion).

Effects that share no entry can be eliminated at once, by a few operations on long arrays. Each level takes such a
set from among those with the fewest neighbours, which keeps L sparse: a chain roughly halves at each level. What is
left when that stops paying, such as the shared effects, is a dense core for LAPACK.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from penguin_ipm.core import limits

SMALL_CORE = 60
DENSE_SPEED = 45  # operations of LAPACK's that take as long as one scattered update
LEVEL_COST = 40_000  # updates that take as long as the calls for one more level


class TooFull(Exception):
    """The factor would pass the limits."""


def _independent(graph: sparse.csr_array, rng: np.random.Generator) -> np.ndarray:
    """Vertices with few neighbours, of which no two are neighbours. Each vertex is listed as its own."""
    degree = np.diff(graph.indptr)
    priority = np.where(degree <= 1.3 * np.quantile(degree, 0.3) + 2, degree + rng.random(len(degree)), np.inf)
    chosen = np.zeros(len(degree), dtype=bool)
    for _ in range(4):
        chosen |= np.isfinite(priority) & (priority == np.minimum.reduceat(priority[graph.indices], graph.indptr[:-1]))
        priority[graph @ chosen] = np.inf
    return chosen


def _plan(graph: sparse.csr_array) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]:
    """The vertices of each level and then of the core; and for each level, their numbers and lists of neighbours."""
    names, rng, updates = np.arange(graph.shape[0]), np.random.default_rng(0), 0.0
    vertices, counts, neighbours = [], [], []
    while len(names) > SMALL_CORE:
        chosen = _independent(graph, rng)
        links = graph[chosen][:, ~chosen]
        cost = np.sum(np.diff(links.indptr) ** 2.0) / 2
        if len(names) <= limits.PARAMETERS and DENSE_SPEED * (cost + LEVEL_COST) > chosen.sum() * len(names) ** 2:
            break
        if (updates := updates + cost) > limits.UPDATES:
            raise TooFull
        vertices.append(names[chosen])
        names = names[~chosen]
        counts.append(np.diff(links.indptr))
        neighbours.append(names[links.indices])
        graph = (graph[~chosen][:, ~chosen] + links.T.tocsr() @ links).tocsr()
    return [*vertices, names], counts, neighbours


class Level(NamedTuple):
    """Its entries of L, column by column, and every pair of entries in one column, with the later one first."""

    columns: slice
    entries: slice
    ends: np.ndarray  # of each column's entries
    owner: np.ndarray  # each entry's column
    rows: np.ndarray
    pair_ends: np.ndarray  # of each entry's pairs
    second: np.ndarray  # each pair's earlier entry
    target: np.ndarray  # the place of the entry that joins the pair's two rows


class Elimination:
    """All that depends on the pattern alone. A matrix is one array: its diagonal, then its entries under it."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        vertices, counts, neighbours = _plan(pattern)
        self.size, self.order = pattern.shape[0], np.concatenate(vertices)
        self.position, self.first_of_core = np.argsort(self.order), self.size - len(vertices[-1])
        self.in_core = ~np.tri(len(vertices[-1]), dtype=bool)
        columns = np.repeat(np.arange(self.first_of_core), np.concatenate([*counts, []]).astype(int))
        keys = np.sort(columns * self.size + self.position[np.concatenate([*neighbours, []]).astype(int)])
        core = (np.argwhere(self.in_core) + self.first_of_core) @ [self.size, 1]
        self._keys, self.first_core_entry = np.concatenate([keys, core, [self.size**2]]), self.size + len(keys)
        self.length, self.levels, column, entry = self.size + len(keys) + len(core), [], 0, 0
        for own in counts:
            self.levels.append(self._level(column, entry, own))
            column, entry = column + len(own), entry + int(own.sum())

    def _level(self, column: int, entry: int, counts: np.ndarray) -> Level:
        ends, owner = np.append(0, np.cumsum(counts)), np.repeat(np.arange(len(counts)), counts)
        rows = self._keys[entry : entry + ends[-1]] % self.size
        pairs = np.arange(len(rows)) - ends[owner] + 1
        pair_ends = np.append(0, np.cumsum(pairs))
        second = np.arange(pair_ends[-1]) - np.repeat(pair_ends[:-1] - ends[owner], pairs)
        target = self._places(rows[second], np.repeat(rows, pairs))
        entries = slice(self.size + entry, self.size + entry + len(rows))
        return Level(slice(column, column + len(counts)), entries, ends, owner, rows, pair_ends, second, target)

    def _places(self, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        keys = earlier * self.size + later
        at = np.searchsorted(self._keys, keys)
        return np.where(earlier == later, earlier, np.where(self._keys[at] == keys, self.size + at, -1))

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries are in a matrix's array, or −1 if they are outside the factor's pattern."""
        rows, columns = self.position[rows], self.position[columns]
        return self._places(np.minimum(rows, columns), np.maximum(rows, columns))

    def factorise(self, matrix: np.ndarray) -> "Factor | None":
        """None if the matrix is not positive definite. The matrix's array becomes the factor's."""
        for level in self.levels:
            pivots, entries = matrix[level.columns], matrix[level.entries]
            if not np.all(pivots > 0):
                return None
            scaled = entries / pivots[level.owner]
            updates = np.repeat(scaled, np.diff(level.pair_ends))
            updates *= entries[level.second]
            np.subtract.at(matrix, level.target, updates)
            matrix[level.entries] = scaled
        core = np.diag(matrix[self.first_of_core : self.size])
        core[self.in_core] = matrix[self.first_core_entry :]
        try:
            return Factor(self, matrix, linalg.cholesky(core.T, lower=True, overwrite_a=True))
        except (linalg.LinAlgError, ValueError):
            return None


class Factor:
    """`values` has D and L outside the core, and `core` is the core's lower Cholesky factor."""

    def __init__(self, plan: Elimination, values: np.ndarray, core: np.ndarray) -> None:
        self.plan, self.values, self.core = plan, values, core
        self.half_log_det = np.sum(np.log(values[: plan.first_of_core])) / 2 + np.sum(np.log(np.diag(core)))
        self._steps = []
        for level in plan.levels:
            arrays = (values[level.entries], level.rows - level.columns.stop, level.ends)
            shape = (len(level.ends) - 1, plan.size - level.columns.stop)
            self._steps.append((level.columns, sparse.csc_array(arrays, shape[::-1]), sparse.csr_array(arrays, shape)))

    def times(self, columns: np.ndarray) -> np.ndarray:
        """The inverse times a vector or a matrix."""
        x, first = columns[self.plan.order], self.plan.first_of_core
        for own, down, _ in self._steps:
            x[own.stop :] -= down @ x[own]
        x[:first] = (x[:first].T / self.values[:first]).T
        if first < len(x):
            x[first:] = self._in_core(self._in_core(x[first:], "N"), "T")
        return self._back(x)

    def _in_core(self, x: np.ndarray, trans: str) -> np.ndarray:
        return np.asarray(linalg.solve_triangular(self.core, x, trans, lower=True, check_finite=False))

    def _back(self, x: np.ndarray) -> np.ndarray:
        for own, _, up in reversed(self._steps):
            x[own] -= up @ x[own.stop :]
        return np.asarray(x[self.plan.position])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A normal vector whose covariance is the inverse."""
        z, first = rng.normal(size=self.plan.size), self.plan.first_of_core
        return self._back(np.append(z[:first] / np.sqrt(self.values[:first]), self._in_core(z[first:], "T")))

    @cached_property
    def inverse(self) -> np.ndarray:
        """Its entries on the factor's pattern, from the core back through the levels."""
        plan, found = self.plan, np.empty(self.plan.length)
        core = linalg.lapack.dpotri(self.core, lower=True)[0].T if self.core.size else self.core
        found[plan.first_of_core : plan.size], found[plan.first_core_entry :] = np.diag(core), core[plan.in_core]
        for level in reversed(plan.levels):
            scaled, pivots = self.values[level.entries], self.values[level.columns]
            arrays, shape = (found[level.target], level.second, level.pair_ends), (len(scaled),) * 2
            product = sparse.csr_array(arrays, shape) @ scaled + sparse.csc_array(arrays, shape) @ scaled
            found[level.entries] = entries = found[level.rows] * scaled - product  # the diagonal was counted twice
            found[level.columns] = 1 / pivots - np.bincount(level.owner, scaled * entries, len(pivots))
        return found

    def between(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the inverse. NaN where only a solve could give them."""
        places = self.plan.places(rows, columns)
        return np.where(places >= 0, self.inverse[places], np.nan)
