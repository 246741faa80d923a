"""python benchmarks/songbirds.py [FILE]: coverage of the integrated model, on 200 songbird studies of whole animals.

The studies come from data/recipes/whole_animals.py, which shares no code with the package. Each is fitted as
configs/songbird.yaml is, but with two chains. Results are added to FILE as they come, so the same command resumes.
"""

import numpy as np
import pandas as pd
from known_truth import RECIPE, fitted, main
from measuring import ROOT

from penguin_ipm.runs import inputs

INPUTS = {"counts": "counts", "encounters": "histories", "productivity": "broods"}


def read(number):
    """A study's config, its model and its true sizes."""
    files, pairs = RECIPE["songbird"](np.random.default_rng([2, number]))
    changes = {f"data.{key}.file": files[name] for key, name in INPUTS.items()} | {"inference.chains": 2}
    with inputs.opened(ROOT / "configs/songbird.yaml", changes | {"inference.seed": number}) as (config, study):
        return config, study, pairs


def scored(fitter, number):
    (config, study, pairs), true = read(number), RECIPE["SONGBIRD"]
    _, draws, converged = fitted(fitter, config, study)
    truths = {"mean_survival": true["survival"], "mean_fecundity": true["fecundity"], "counted": pairs}
    for name, truth in (truths | {"resighting": [true["resighting"]]}).items():
        low, middle, high = np.quantile(draws[name], [0.025, 0.5, 0.975], axis=(0, 1))
        entry = 0 if name == "counted" else np.arange(len(truth))
        columns = {"study": number, "converged": converged, "quantity": name, "entry": entry}
        yield pd.DataFrame(columns | {"covered": (low <= truth) & (truth <= high), "bias": middle / truth - 1})


if __name__ == "__main__":
    main(read, scored, "songbirds_simulated.csv")
