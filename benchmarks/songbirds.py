"""python benchmarks/songbirds.py [FILE]: coverage of the integrated model, on 200 songbird studies of whole animals.

The studies come from data/recipes/whole_animals.py, which shares no code with the package. Each is fitted as
configs/songbird.yaml is, but with two chains. Results are added to FILE as they come, so the same command resumes.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT

from penguin_ipm.core.progress import Progress
from penguin_ipm.runs import fitting, inputs, sampling

STUDIES = 200
RECIPE = runpy.run_path(str(ROOT / "data/recipes/whole_animals.py"))
INPUTS = {"counts": "counts", "encounters": "histories", "productivity": "broods"}


def read(number):
    """A study's config, its model and its true sizes."""
    files, pairs = RECIPE["songbird"](np.random.default_rng([2, number]))
    changes = {f"data.{key}.file": files[name] for key, name in INPUTS.items()} | {"inference.chains": 2}
    with inputs.opened(ROOT / "configs/songbird.yaml", changes | {"inference.seed": number}) as (config, study):
        return config, study, pairs


def scored(fitter, number):
    (config, study, pairs), true = read(number), RECIPE["SONGBIRD"]
    estimate = fitter.fit(fitter.task(inputs=fitter.layout.inputs._replace(data=study.model.data)))
    verdict = fitting.judge(estimate, config.inference)
    draws = sampling.sample(estimate, config.inference, verdict, Progress()).sample.draws
    truths = {"mean_survival": true["survival"], "mean_fecundity": true["fecundity"], "counted": pairs}
    for name, truth in (truths | {"resighting": [true["resighting"]]}).items():
        low, middle, high = np.quantile(draws[name], [0.025, 0.5, 0.975], axis=(0, 1))
        entry = 0 if name == "counted" else np.arange(len(truth))
        columns = {"study": number, "converged": verdict.converged, "quantity": name, "entry": entry}
        yield pd.DataFrame(columns | {"covered": (low <= truth) & (truth <= high), "bias": middle / truth - 1})


if __name__ == "__main__":
    path = Path(sys.argv[1] if sys.argv[1:] else "songbirds_simulated.csv")
    done, (config, study, _) = set(pd.read_csv(path)["study"]) if path.exists() else set(), read(STUDIES)
    fitter = fitting.fitter_for(study, config)  # one more study gives the starts and priors, so all compile once
    for number in sorted(set(range(STUDIES)) - done):
        pd.concat(scored(fitter, number)).to_csv(path, mode="a", header=not path.exists(), index=False)
    table = pd.read_csv(path)
    print(
        f"SIMULATED DATA. {table.groupby('study')['converged'].first().sum()} of {STUDIES} fits converged; all count."
    )
    print(table.groupby(["quantity", "entry"])[["covered", "bias"]].mean().round(3))
