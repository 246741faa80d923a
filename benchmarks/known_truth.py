"""Fits many simulated studies of one design with one compilation, and prints how often their intervals cover."""

import runpy
import sys
from pathlib import Path

import pandas as pd
from measuring import ROOT

from penguin_ipm.core.progress import Progress
from penguin_ipm.runs import fitting, sampling

STUDIES = 200
RECIPE = runpy.run_path(str(ROOT / "data/recipes/whole_animals.py"))


def fitted(fitter, config, study):
    """The Laplace fit, the draws of NUTS, and whether they converged."""
    estimate = fitter.fit(fitter.task(inputs=fitter.layout.inputs._replace(data=study.model.data)))
    verdict = fitting.judge(estimate, config.inference)
    draws = sampling.sample(estimate, config.inference, verdict, Progress()).sample.draws
    return estimate, draws, verdict.converged


def main(read, scored, default_file):
    """Results are added to the file as they come, so the same command resumes."""
    path = Path(sys.argv[1] if sys.argv[1:] else default_file)
    done = set(pd.read_csv(path)["study"]) if path.exists() else set()
    config, study, _ = read(STUDIES)  # one more study gives the starts and priors
    fitter = fitting.fitter_for(study, config)
    for number in sorted(set(range(STUDIES)) - done):
        pd.concat(scored(fitter, number)).to_csv(path, mode="a", header=not path.exists(), index=False)
    table = pd.read_csv(path)
    converged = table.groupby("study")["converged"].first().sum()
    print(f"SIMULATED DATA. {converged} of {STUDIES} fits converged; all count.")
    by_study = table.groupby(["quantity", "entry", "study"])[["covered", "bias"]].mean()
    print(by_study.groupby(["quantity", "entry"]).agg(["mean", "sem"]).round(3))
