"""python benchmarks/trends.py [FILE]: coverage of the trend model, on 200 simulated sets of eight colonies.

They come from data/recipes/whole_animals.py, which shares no code with the package. Each is fitted as
configs/red_list.yaml is, but with two chains. Results are added to FILE as they come, so the same command resumes.
"""

import numpy as np
import pandas as pd
from known_truth import RECIPE, fitted, main
from measuring import ROOT

from penguin_ipm.runs import inputs

COUNTED, AHEAD, SPAN = 36, 10, 30  # years


def read(number):
    """A study's config, its model and its true sizes [year, colony], which go on past the last count."""
    counts, sizes = RECIPE["islands"](np.random.default_rng([3, number]), COUNTED + AHEAD)
    changes = {"data.counts.file": counts[:COUNTED], "inference.chains": 2, "inference.seed": number}
    with inputs.opened(ROOT / "configs/red_list.yaml", changes) as (config, study):
        return config, study, sizes


def truths(sizes):
    """For each thing scored: the quantity that holds it, its entries there, and their true values."""
    units = np.column_stack([sizes.sum(axis=1), sizes[:, :4].sum(axis=1), sizes[:, 4:].sum(axis=1), sizes]).T
    ends = COUNTED - 1 + np.arange(AHEAD + 1)
    left = units[:, ends] / units[:, ends - SPAN]
    entries = np.arange(left.size).reshape(left.shape)
    changes = {"A2, total": np.s_[:1, 0], "A2, regions": np.s_[1:3, 0], "A2, colonies": np.s_[3:, 0]}
    found = {
        name: ("remaining", entries[at], left[at]) for name, at in (changes | {"A4, total": np.s_[:1, -1]}).items()
    }
    return found | {"yearly totals": ("total", np.arange(COUNTED), units[0, :COUNTED])}


def scored(fitter, number):
    config, study, sizes = read(number)
    estimate, draws, converged = fitted(fitter, config, study)
    table = estimate.table().set_index("parameter")
    for name, (quantity, entries, truth) in truths(sizes).items():
        routes = {
            "NUTS": np.quantile(draws[quantity], [0.025, 0.5, 0.975], axis=(0, 1)),
            "Laplace": table.loc[quantity, ["lower", "estimate", "upper"]].to_numpy().T,
        }
        for route, ends in routes.items():
            low, middle, high = ends[:, entries]
            columns = {"study": number, "converged": converged, "quantity": name, "entry": route}
            yield pd.DataFrame(columns | {"covered": (low <= truth) & (truth <= high), "bias": middle / truth - 1})


if __name__ == "__main__":
    main(read, scored, "trends_simulated.csv")
