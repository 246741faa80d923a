"""python benchmarks/integrated.py [peregrines] [cormorants] [red_list]: cold starts, and mixing against JAGS.

It needs the folder of outside data in PENGUIN_IPM_PUBLIC_DATA, and for the peregrines JAGS and R's rjags.
"""

import os
import sys
import tempfile
from pathlib import Path

from measuring import ROOT, agree, heading, ours, process, row

import penguin_ipm

PUBLIC = Path(os.environ["PENGUIN_IPM_PUBLIC_DATA"]).resolve()
SECONDS = {"peregrines": 120, "cormorants": 600, "red_list": 120}


def cold_fit(name, home):
    text = (ROOT / f"tests/configs/{name}.yaml").read_text("utf-8")
    (home / "config.yaml").write_text(text.replace("file: ", f"file: {PUBLIC}/"), "utf-8")
    seconds = ours("fit", home / "config.yaml", "--out", home / "run", cache=home / "cache").seconds
    if not (run := penguin_ipm.load_run(home / "run")).converged:
        sys.exit(f"The {name} fit did not converge, so its time means nothing.\n{run}")
    row(f"{name}, from a cold start to the report", seconds, None, "s", at_most=SECONDS[name])
    return run


def against_jags(run):
    peer = process("Rscript", ROOT / "benchmarks/peers/peregrines.R", PUBLIC / "peregrines", 10_000)
    seconds, ess, survival = map(float, peer.output.split()[-3:])
    agree("Adult survival", run.posterior.query("parameter == 'mean_survival'")["mean"].iloc[1], survival, 0.016)
    own = run.summary["sampler"]["min_ess_bulk"] / run.summary["seconds"]["nuts"]
    row("  smallest ESS a second, with warm-up, against JAGS", own, ess / seconds, "/s", at_least=100)


if __name__ == "__main__":
    heading()
    for name in sys.argv[1:] or SECONDS:
        with tempfile.TemporaryDirectory() as scratch:
            fitted = cold_fit(name, Path(scratch))
            if name == "peregrines":
                against_jags(fitted)
