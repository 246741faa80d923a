"""The smallest rise in each rate that would stop a decline."""

import numpy as np
import pandas as pd

from penguin_ipm.analyses.summaries import in_words, quantiles
from penguin_ipm.core.model import Values
from penguin_ipm.parts.life_cycle.future import MOST_AT_ONCE, Future
from penguin_ipm.parts.life_cycle.levers import Changes

LARGEST = 10.0  # the factor beyond which a remedy counts as none
MOST_CLASSES = 4


def _factor(future: Future, draws: Values, prey: np.ndarray, changes: Changes | None, raised: Values) -> np.ndarray:
    """1 for a draw that does not decline, and ∞ for one that the rate cannot save."""
    low, high = np.ones(len(prey)), np.full(len(prey), LARGEST)
    needless, enough = (future.growth(draws, prey, changes, raised, end) >= 1 for end in (low, high))
    for _ in range(14 * bool(np.any(enough & ~needless))):
        middle = np.sqrt(low * high)
        grows = future.growth(draws, prey, changes, raised, middle) >= 1
        low, high = np.where(grows, low, middle), np.where(grows, middle, high)
    return np.select([needless, enough], [1.0, high], np.inf)


def remedies(future: Future, draws: Values, level: float, changes: Changes | None) -> pd.DataFrame:
    """For each rate, and each class of one that has a few, the factor that brings long-run growth to 1."""
    n, rows = 400 if future.stages.size <= MOST_AT_ONCE else 40, []
    draws = {name: own[:n] for name, own in draws.items()}
    prey = np.full(len(next(iter(draws.values()))), level)
    for name, lever in future.levers.items():
        if lever.staying is not None or lever.is_number or lever.classes.max() < 0:
            continue
        classes = dict(zip(lever.labels, lever.members)) if len(lever.members) <= MOST_CLASSES else {}
        for label, cells in ({"": lever.classes >= 0} | classes).items():
            factor = _factor(future, draws, prey, changes, {name: cells})
            rows.append({"rate": name, "index": label} | quantiles(factor) | {"p_enough": np.isfinite(factor).mean()})
    return pd.DataFrame(rows, columns=["rate", "index", "q05", "median", "q95", "p_enough"])


def remedy_in_words(scenario: str, rows: pd.DataFrame) -> str:
    best = rows.sort_values("median", kind="stable").iloc[0]
    if best["median"] == 1:
        return f"{scenario}: in the long run, and with no noise, the population more likely than not holds its own."
    if np.isinf(best["median"]):
        return f"{scenario}: no rise in any one rate is likely to stop the decline."
    rate, rise = f"{best['rate']}, {best['index']}".rstrip(", "), 100 * (best[["q05", "median", "q95"]] - 1)
    words = in_words(rise, digits=2, unit="%").replace("to –%", "to more than is possible")
    return f"{scenario}: the smallest change that stops the decline is in {rate}, which must rise by {words} of itself."
