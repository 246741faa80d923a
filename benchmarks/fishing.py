"""python benchmarks/fishing.py: projects robben_advice.yaml under five catch rules, each with 1,000 simulated
trajectories of 20 years. The time runs from reading the file to the finished report.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from known_truth import RECIPE
from measuring import ROOT, heading, quickest, row

import penguin_ipm as ipm

CATCHES = {f"catch_{share:.0%}": share for share in (0.0, 0.05, 0.1, 0.15, 0.2)}

if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        futures = Path(scratch) / "sardine_futures_simulated.csv"
        RECIPE["sardine"](np.random.default_rng(1), 1000, 20, CATCHES).to_csv(futures, index=False)
        run = ipm.fit(ROOT / "configs/robben_advice.yaml", out=Path(scratch) / "run")
        seconds = quickest(lambda: ipm.project(run, prey=futures, years=20), repeats=3)
    heading()
    row("1,000 trajectories × 20 years × 5 rules, compiled", seconds, None, "s", at_most=10)
