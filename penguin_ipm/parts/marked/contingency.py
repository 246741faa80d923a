"""Tests of the CJS model's assumptions (Burnham et al. 1987; Pradel 1993), pooled as in U-CARE."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

TESTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
LEAST_EXPECTED = 2


class Component(NamedTuple):
    """One table's χ². For a 2×2 table, `sign` is that of its first cell's excess over what is expected."""

    statistic: float
    df: int
    sign: float = 0.0


def _expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def independence(table: np.ndarray) -> Component:
    """Test a table of two rows. Sparse columns are pooled, and a sparse 2×2 table gets Fisher's test."""
    from scipy import stats

    if not table.sum(axis=1).all():
        return Component(0.0, 0)
    while table.shape[1] > 2 and _expected(table).min() < LEAST_EXPECTED:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        table = table[:, ::-1] if table[:, 0].sum() < table[:, -1].sum() else table
    if table.shape[1] < 2 or not table.sum(axis=0).all():
        return Component(0.0, 0)
    expected = _expected(table)
    statistic = np.sum((table - expected) ** 2 / expected)
    if expected.min() < LEAST_EXPECTED:
        statistic = stats.chi2.isf(min(stats.fisher_exact(np.round(table).astype(int)).pvalue, 1.0), 1)
    return Component(float(statistic), table.shape[1] - 1, float(np.sign(table[0, 0] - expected[0, 0])))


def components(seen: np.ndarray, count: np.ndarray, released: np.ndarray) -> Iterator[tuple[str, int, Component]]:
    """Each test at each occasion. A positive sign means transients in 3.SR, and trap-happiness in 2.CT."""
    n, following = seen.shape[1], np.full(len(seen), seen.shape[1])
    earlier = np.cumsum(seen, axis=1) > seen
    for at in reversed(range(1, n - 1)):
        following = np.where(seen[:, at + 1], at + 1, following)
        weight, here, old = count * (released | (following < n)), seen[:, at], earlier[:, at]
        new, again, missed = (
            np.bincount(following, weight * group, n + 1)[at + 1 :] for group in (here & ~old, here & old, ~here & old)
        )
        yield "3.SR", at, independence(np.array([[row[-1], row[:-1].sum()] for row in (new, again)]))
        yield "3.Sm", at, independence(np.array([new[:-1], again[:-1]]))
        yield "2.CT", at, independence(np.array([[row[0], row[1:-1].sum()] for row in (new + again, missed)]))
        yield "2.CL", at, independence(np.array([missed[1:-1], (new + again)[1:-1]]))
