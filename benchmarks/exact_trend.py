"""python benchmarks/exact_trend.py: coverage of the total ten years on, by the trend model's exact posterior.

The colonies are those of trends.py, but their sizes and the SD of their growth are known, so each drift's posterior
is normal. Nothing is fitted by the package: what shows here is a property of the model.
"""

import numpy as np
from known_truth import RECIPE
from trends import AHEAD, COUNTED

SETS, DRAWS = 2000, 2000
PROCESS_SD, DRIFT_SD = 0.12, 0.25


def scored(rng):
    """Whether the 95% interval covers the true total, and the median's bias."""
    _, sizes = RECIPE["islands"](rng, COUNTED + AHEAD)
    first, last = np.log(sizes[[0, COUNTED - 1]])
    variance = 1 / ((COUNTED - 1) / PROCESS_SD**2 + 1 / DRIFT_SD**2)
    drifts = rng.normal(variance * (last - first) / PROCESS_SD**2, np.sqrt(variance), (DRAWS, len(last)))
    later = rng.normal(last + AHEAD * drifts, PROCESS_SD * np.sqrt(AHEAD))
    low, middle, high = np.quantile(np.exp(later).sum(axis=1), [0.025, 0.5, 0.975])
    truth = sizes[-1].sum()
    return low <= truth <= high, middle / truth - 1


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    covered, bias = np.mean([scored(rng) for _ in range(SETS)], axis=0)
    print(f"SIMULATED DATA. Of {SETS} sets, {covered:.0%} are covered, with a bias of {bias:+.0%}.")
