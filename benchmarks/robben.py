"""python benchmarks/robben.py [tmb] [stan]: the Robben Island model against TMB and Stan, side by side.

Needs R with TMB and RStan: on Debian, r-cran-tmb, r-cran-rcppeigen, r-cran-rstan, r-cran-bh and r-base-dev.
"""

import json
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import CORES, ROOT, agree, heading, ours, process, quickest, row

import penguin_ipm
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.runs.config import load_config
from penguin_ipm.runs.inputs import build_study

PEER_REPLICATES = 6 * CORES
# Tighter than ours in places, where nlminb would step onto a singularity.
PEER_BOUNDS = {"eta": (0.02, 0.98), "alpha": (1e-3, 1), "delta": (1e-3, 1)}
# nlminb and Stan's warm-up fail from our neutral start, so the peers start nearer the answer.
PEER_START = {
    "log_n0": 6.8, "sigma_add": 0.02, "sigma_tilde": 0.07, "alpha": 0.1, "delta": 0.05,
    "log_immigration": [6.5, 6, 3, 5.5],
}  # fmt: skip


def as_r(value):
    if isinstance(value, dict):
        return "list(" + ", ".join(f"{key.replace('lambda', 'decline')} = {as_r(v)}" for key, v in value.items()) + ")"
    value = np.asarray(value)
    numbers = "c(" + ", ".join(map(repr, value.ravel().tolist())) + ")"
    return f"matrix({numbers}, {len(value)}, byrow = TRUE)" if value.ndim == 2 else numbers


def write_problem(path, study, start, held_sigma=0.0):
    """The data as we read them, a start and the bounds, as R source."""
    data, encounters = study.model.data, study.need(Encounters)
    second = encounters.seen & (encounters.seen.cumsum(axis=1) <= 2)
    first_releases = encounters.take(slice(None), codes=1 * second, released=second.sum(axis=1) == 1).m_array()
    plain = {name: data[name] for name in ("prey", "moult_cv", "oil_killed", "oil_month", "chicks_oiled", "c_hat")}
    plain |= data["tallies"]._asdict() | {
        "years": len(data["prey"]),
        "intervals": len(data["surveyed"]),
        "log_moulters": data["moult_counts"].log_value,
        "log_juveniles": data["juvenile_proportion"].log_value,
        "first_releases": first_releases,
        "later_releases": encounters.m_array() - first_releases,
        "held_sigma": held_sigma,
    }
    for name in ("immigration", "transient"):
        groups = data[f"{name}_groups"]
        plain[f"{name}_group"] = np.where(groups.any(axis=1), groups.argmax(axis=1), -1)
    bounds = {p.name: PEER_BOUNDS.get(p.name, (p.lower[0], p.upper[0])) for p in study.model.parameters}
    lower, upper = ({name: ends[i] for name, ends in bounds.items()} for i in (0, 1))
    parts = {"data": plain, "start": study.model.start() | start, "lower": lower, "upper": upper}
    path.write_text("".join(f"{name} <- {as_r(part)}\n" for name, part in parts.items()))
    return path


def results(run):
    return np.array([line.split()[1:] for line in run.output.splitlines() if line.startswith("result")], dtype=float)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def study_at(config):
    return build_study(load_config(config))


def whole_processes(home):
    """A first run, and a second after a count is edited. Ours writes its run folder and draws its report."""
    counts = home / "data/robben/moult_counts.csv"
    original = counts.read_text()
    for name, text, limit in (("first run", original, 0.35), ("after an edit", original.replace("3466", "3500"), 1)):
        counts.write_text(text)
        problem = write_problem(home / "problem.R", study_at(home / "robben.yaml"), PEER_START)
        peer = process("Rscript", "tmb.R", problem, cwd=home)
        own = ours("fit", "robben.yaml", "--method", "laplace", "--out", name, cwd=home, cache=home / "cache")
        agree(name, summary(home / name)["marginal_objective"], results(peer)[0, 1], 1e-3)
        row(f"Laplace, whole process, {name}", own.seconds, peer.seconds, "s", at_most=limit)
    counts.write_text(original)


def compiled_fits(home):
    """Fits of the counts with a little noise added, each from the usual start."""
    counts, fitter = home / "data/robben/moult_counts.csv", Fitter(study_at(home / "robben.yaml").model)
    original, rng, own, peer = pd.read_csv(counts), np.random.default_rng(1), [], []
    for _ in range(3):
        original.assign(adults=original["adults"] * rng.lognormal(0, 0.02, len(original))).to_csv(counts, index=False)
        study = study_at(home / "robben.yaml")
        task = fitter.task(inputs=fitter.layout.inputs._replace(data=study.model.data))
        ((seconds, objective),) = results(
            process("Rscript", "tmb.R", write_problem(home / "new.R", study, PEER_START), cwd=home)
        )
        agree("new data", fitter.fit(task).value, objective, 1e-3)
        own.append(quickest(lambda task=task: fitter.fit(task).table(), repeats=1))
        peer.append(seconds)
    original.to_csv(counts, index=False)
    row("Laplace with standard errors, compiled, new data", np.mean(own), np.mean(peer), "s", at_most=0.05)


def refits(home):
    """Both sides start each replicate from the values that it was simulated from. TMB's rate is from a few."""
    fitted = penguin_ipm.load_run(home / "first run")
    estimated = fitted.estimates.query("status != 'derived'").groupby("parameter")["estimate"]
    start = {name: values.to_numpy() for name, values in estimated} | {"sigma_add": 0.02}
    problems = []
    for seed in range(PEER_REPLICATES):
        config = penguin_ipm.simulate(fitted, out=home / f"replicate{seed}", seed=seed)
        problems.append(write_problem(home / f"replicate{seed}.R", study_at(config), start))
    with ThreadPoolExecutor(CORES) as pool:
        runs = list(pool.map(lambda i: process("Rscript", "tmb.R", *problems[i::CORES], cwd=home), range(CORES)))
    peer_rate = CORES / np.mean([results(run)[:, 0] for run in runs])
    few, many = (
        ours("batch", "first run", "--replicates", n, "--out", f"batch{n}", cwd=home, cache=home / "cache")
        for n in (200, 1000)
    )
    row("1,000 simulate-and-refit runs", 1000 / many.seconds, peer_rate, "fits/s", at_least=15)
    row("  their memory", many.gigabytes, None, "GB", at_most=2)
    row("  their memory, against 200 runs", many.gigabytes, few.gigabytes, "GB", at_most=1.1)


def sampling(home):
    own = ours("fit", "robben.yaml", "--out", "default", cwd=home, cache=home / "cold")
    run = penguin_ipm.load_run(home / "default")
    sigma = run.estimates.set_index("parameter").loc["sigma_tilde", "estimate"]
    problem = write_problem(home / "problem.R", study_at(home / "robben.yaml"), PEER_START, sigma)
    ((compiling, seconds, ess, *medians),) = results(process("Rscript", "stan.R", problem, CORES, cwd=home))
    for name, median in zip(("alpha", "gamma", "eta"), medians):
        posterior = run.posterior.set_index("parameter").loc[name]
        agree(name, posterior["median"], median, 5 * posterior["sd"] / np.sqrt(min(ess, 1000)))
    row(
        "Default run from a cold start, against Stan's compile and run",
        own.seconds,
        compiling + seconds,
        "s",
        at_most=1,
    )
    row("  its memory", own.gigabytes, None, "GB", at_most=2)
    rate = run.summary["sampler"]["min_ess_bulk"] / run.summary["seconds"]["nuts"]
    row("Smallest bulk ESS a second, warm-up included", rate, ess / seconds, "/s", at_least=5)


if __name__ == "__main__":
    heading()
    with tempfile.TemporaryDirectory() as scratch:
        home, wanted = Path(scratch), sys.argv[1:] or ["tmb", "stan"]
        shutil.copytree(ROOT / "benchmarks/peers", home, dirs_exist_ok=True)
        ours("init", "robben", home)
        for part in [whole_processes, compiled_fits, refits] * ("tmb" in wanted) + [sampling] * ("stan" in wanted):
            part(home)
