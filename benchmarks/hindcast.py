"""python benchmarks/hindcast.py [N]: how often the hindcast check fails a model that is right.

N data sets are simulated from the Laplace fit of robben_advice.yaml, and each is refitted and checked.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from measuring import ROOT

import penguin_ipm


def hindcast(run):
    result = penguin_ipm.diagnose(run, "hindcast")
    scores = result.tables["hindcast"].groupby("series")["mase"].first()
    return {**scores.round(3).to_dict(), "verdict": result.tables["verdicts"]["verdict"].item()}


if __name__ == "__main__":
    run, found = penguin_ipm.fit(ROOT / "configs/robben_advice.yaml", method="laplace"), []
    print("The bundled data:", own := hindcast(run), flush=True)
    with TemporaryDirectory() as scratch:
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 30):
            config = penguin_ipm.simulate(run, out=Path(scratch, str(seed)), seed=seed)
            found.append(hindcast(penguin_ipm.fit(config, method="laplace")))
            print(seed, found[-1], flush=True)
    scores = pd.DataFrame(found)
    verdicts = scores.pop("verdict")
    print(f"A MASE over 1 in some series: {(scores > 1).any(axis=1).sum()} of {len(scores)}")
    print("At least as high as in the bundled data:", {name: int((scores[name] >= own[name]).sum()) for name in scores})
    print("Verdicts:", verdicts.value_counts().to_dict())
