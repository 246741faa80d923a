"""python benchmarks/colonies.py: sparse Laplace against TMB, on counts of many colonies.

Needs R with TMB, as robben.py does. With PENGUIN_IPM_PUBLIC_DATA set, it also fits the real African penguin counts.
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm, poisson
from measuring import ROOT, agree, heading, process, row

import penguin_ipm as ipm

REAL = Path(os.environ.get("PENGUIN_IPM_PUBLIC_DATA", "none"), "african_penguins/breeding_pairs_1979_2023.csv")


def terms(p, data):
    size = p["log_size"].reshape(data["count"].shape)
    expected = size[:, :-1] + p["drift"][:, None] + p["year"]
    return {
        "drifts": -norm.logpdf(p["drift"], p["mean_drift"], jnp.exp(p["log_sd_drift"])).sum(),
        "years": -norm.logpdf(p["year"], 0, jnp.exp(p["log_sd_year"])).sum(),
        "first_sizes": -norm.logpdf(size[:, 0], 6, 3).sum(),
        "process": -norm.logpdf(size[:, 1:], expected, jnp.exp(p["log_sd_process"])).sum(),
        "counts": -(data["counted"] * poisson.logpmf(data["count"], jnp.exp(size))).sum(),
    }


def fit_twice(path):
    """Prints when the first fit ended, the time of the second once compiled, and the objective."""
    count = pd.read_csv(path, index_col=0).to_numpy(float).T.round()
    starts = {"mean_drift": 0.0, "log_sd_drift": -3.0, "log_sd_year": -2.0, "log_sd_process": -1.0}
    effects = {"drift": np.zeros(len(count)), "year": np.zeros(count.shape[1] - 1)}
    effects["log_size"] = np.repeat(np.log(np.nanmean(count, axis=1) + 1), count.shape[1])
    parameters = [ipm.Parameter(name, start, random=name in effects) for name, start in (starts | effects).items()]
    model = ipm.Model(parameters, terms, {"count": np.nan_to_num(count), "counted": 1.0 * np.isfinite(count)})
    first = ipm.fit(model)
    ended, again = time.time(), ipm.fit(model)
    assert first.converged
    np.savetxt("own_errors.txt", again.estimates["se"])
    print("result", ended, again.summary["seconds"]["laplace"], again.summary["marginal_objective"])


def simulated(folder, colonies, years):
    rng, calm = np.random.default_rng(1), min(1, 45 / years)
    drift = rng.normal(-0.01, 0.03, (colonies, 1)) * calm
    steps = drift + (rng.normal(0, 0.1, years) + rng.normal(0, 0.2, (colonies, years))) * calm**0.5
    counts = rng.poisson(np.exp(rng.normal(6, 1, (colonies, 1)) + steps.cumsum(axis=1)))
    path = folder / f"{colonies}_{years}_simulated.csv"
    pd.DataFrame(np.where(rng.random(counts.shape) < 0.2, np.nan, counts).T).to_csv(path)
    return path


def result(run):
    return map(float, run.output.split("result")[-1].split())


def own_fit(home, path):
    """Seconds to the first answer and for a compiled fit, the objective, and the memory."""
    began, run = time.time(), process(sys.executable, __file__, path, cwd=home, cache="off")
    ended, seconds, objective = result(run)
    return ended - began, seconds, objective, run.gigabytes


def against_tmb(home, name, path, *, compiled, cold):
    for built in home.glob("colonies.*o") if cold else ():
        built.unlink()
    peer = process("Rscript", "colonies.R", path, cwd=home)
    (peer_seconds, peer_objective), (first, seconds, objective, memory) = result(peer), own_fit(home, path)
    agree(name, objective, peer_objective, 1e-4)
    own, theirs = (np.loadtxt(home / file) for file in ("own_errors.txt", "errors.txt"))
    is_inside = np.ones(len(own), dtype=bool)
    if theirs[1] > 100:  # the drifts' SD has run to zero, so its error and theirs depend on where the fit stopped
        is_inside[1] = False
    agree(f"{name}, standard errors", np.abs(own / theirs - 1)[is_inside].max(), 0, 0.01)
    row(f"{name}, compiled", seconds, peer_seconds, "s", at_most=compiled)
    if cold:
        row("  a first run", first, peer.seconds, "s", at_most=0.5)
    return seconds, memory


if __name__ == "__main__" and sys.argv[1:]:
    fit_twice(sys.argv[1])
elif __name__ == "__main__":
    heading()
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        shutil.copytree(ROOT / "benchmarks/peers", home, dirs_exist_ok=True)
        if REAL.exists():
            against_tmb(home, "1,240 effects", REAL.resolve(), compiled=0.5, cold=True)
        seconds, memory = against_tmb(home, "12,004 effects", simulated(home, 260, 45), compiled=0.5, cold=True)
        row("  its memory", memory, None, "GB", at_most=2)
        against_tmb(home, "2,704 effects in long chains", simulated(home, 5, 450), compiled=1, cold=False)
        _, large_seconds, _, large_memory = own_fit(home, simulated(home, 2600, 45))
        row("119,644 effects, against 12,004", large_seconds, seconds, "s", at_most=15)
        row("  their memory", large_memory, memory, "GB", at_most=10)
