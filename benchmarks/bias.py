"""Bias and coverage of the Robben Island model, on data simulated from a known truth.

    python benchmarks/bias.py FOLDER              runs what is not yet in FOLDER, and prints the tables
    python benchmarks/bias.py FOLDER --tables     prints the tables for what is there

The truth is the paper's Table 9, with fresh year effects and with tags as overdispersed as ĉ says. Every fit starts
from the model's own starting values, and counts whether or not it converged. The priors were chosen with --seed 0.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ROOT

from penguin_ipm.core.progress import Progress
from penguin_ipm.kinds.colony.equations import PREY_LEVELS
from penguin_ipm.parts.life_cycle.future import Projection
from penguin_ipm.runs import fitting, sampling
from penguin_ipm.runs.config import load_config
from penguin_ipm.runs.inputs import build_study
from penguin_ipm.study.abilities import Simulation

TABLE_9 = {
    "log_n0": 6.788, "lambda": 0.205, "sigma_add": 0.0, "eta": 0.51, "alpha": 0.087, "beta": 0.592, "gamma": 0.171,
    "delta": 0.043, "immigrants": np.exp([6.675, 6.030, -3.999, 5.673]),
    "transient": [0.109, 1.262, 0.634, 1.959, 0, 0, 0.684],
}  # fmt: skip
# Route, true σ̃ and replicates. The data sets of one σ̃ are the same for every route.
PLAN = [
    ("sampled", 0.088, 300), ("laplace", 0.088, 300), ("paper", 0.088, 300), ("held", 0.088, 100),
    ("sampled", 0.04, 100), ("laplace", 0.04, 100), ("sampled", 0.15, 100), ("laplace", 0.15, 100),
]  # fmt: skip
ROUTES = {
    "sampled": ("robben_advice", {}),
    "laplace": ("robben_advice", {"inference.method": "laplace"}),
    "held": ("robben_advice", {"inference.variances": "estimate"}),
    "paper": ("robben", {"inference.method": "laplace"}),
}
CURVE_AT = (0.1, 0.25, 0.6)
AHEAD = 5
NO_SPILLS = pd.DataFrame(0.0, range(AHEAD), ["females_killed", "month", "chicks_killed_proportion"])


class Route:
    def __init__(self, name):
        example, overrides = ROUTES[name]
        self.config = load_config(ROOT / f"configs/{example}.yaml", overrides)
        self.study = build_study(self.config)
        self.fitter = fitting.fitter_for(self.study, self.config)
        self.future = self.study.need(Projection).future(None)

    def ahead(self, draws, prey, rng):
        """Moulters five years after the last, under known prey."""
        n = len(draws["eta"])
        return self.future.paths(draws, np.broadcast_to(prey, (n, AHEAD)), NO_SPILLS, rng)[:, -1]


def simulate(world, spread, rng):
    """A data set, the true values of what is estimated, and the prey of the next five years."""
    model, layout = world.study.model, world.fitter.layout
    resighting = pd.read_csv(ROOT / "data/robben/tags_simulated_truth.csv")["resighting"].dropna()
    values = TABLE_9 | {"sigma_tilde": spread, "resighting": resighting}
    params = model.start() | {name: np.array(value, dtype=float) for name, value in values.items()}
    params = world.study.fresh_effects(rng, params, model.data)
    data = world.study.need(Simulation).new_data(rng, params, model.data)
    truth = {name: own.value for name, own in world.fitter.evaluate(layout.pack(params)).reported.items()}
    prey = rng.choice(model.data["prey"], AHEAD)
    truth["ahead"] = world.ahead({name: value[None] for name, value in params.items()}, prey, rng)
    return data, truth, prey


def refit(route, data, prey, rng):
    """Whether the fit converged, and each quantity's lower end, estimate and upper end."""
    fitter, options = route.fitter, route.config.inference
    estimate = fitter.fit(fitter.task(inputs=fitter.layout.inputs._replace(data=data)))
    judged, table = fitting.judge(estimate, options), estimate.table()
    found = {name: rows[["lower", "estimate", "upper"]].to_numpy().T for name, rows in table.groupby("parameter")}
    if options.method == "nuts":
        options = options.model_copy(update={"seed": int(rng.integers(2**31))})
        if sampled := sampling.sample(estimate, options, judged, Progress()):
            draws = {name: own.reshape(-1, own.shape[-1]) for name, own in sampled.sample.draws.items()}
            params = {p.name: draws[p.name].reshape(-1, *p.shape) for p in route.study.model.parameters}
            draws["ahead"] = route.ahead(params, prey, rng)[:, None]
            found = {name: np.quantile(own, [0.025, 0.5, 0.975], axis=0) for name, own in draws.items()}
    return judged, found


def scores(truth, found):
    """An estimate with no interval does not cover."""
    chosen = {name: (name, slice(None)) for name in ("survival", "moulters", "ahead", "sigma_tilde") if name in found}
    chosen |= {f"curve at {b}": ("mortality_by_prey", [np.argmin(np.abs(PREY_LEVELS - b))]) for b in CURVE_AT}
    result = {}
    for label, (name, at) in chosen.items():
        (low, middle, high), true = found[name][:, at], truth[name][at]
        result[label] = {
            "covered": np.mean((low <= true) & (true <= high)),
            "square": np.mean((middle - true) ** 2),
            "estimate": np.mean(middle),
            "truth": np.mean(true),
        }
    return result


def read(folder):
    return [json.loads(line) for path in sorted(folder.glob("*.jsonl")) for line in path.read_text().splitlines()]


def run(folder, seed, share, only):
    done = {(entry["route"], entry["spread"], entry["number"]) for entry in read(folder)}
    routes = {name: Route(name) for name in ROUTES}
    for name, spread, replicates in PLAN:
        for number in range(round(replicates * share) if name in only else 0):
            if (name, spread, number) in done:
                continue
            rng = np.random.default_rng([seed, round(1000 * spread), number])
            data, truth, prey = simulate(routes["sampled"], spread, rng)
            judged, found = refit(routes[name], data, prey, rng)
            entry = {"route": name, "spread": spread, "number": number, "converged": judged.converged}
            entry |= {"failures": judged.failures, "scores": scores(truth, found)}
            with (folder / f"{name}.jsonl").open("a") as journal:
                journal.write(json.dumps(entry) + "\n")


def show(folder):
    """Monte Carlo errors are over replicates, since the years of one replicate are not independent."""
    print("| Route | σ̃ | Converged | Quantity | 95% coverage | RMSE | Median estimate | Mean truth |")
    print("|---" * 8 + "|")
    entries = read(folder)
    for route, spread, _ in PLAN:
        own = [entry for entry in entries if (entry["route"], entry["spread"]) == (route, spread)]
        converged = f"{sum(entry['converged'] for entry in own)} of {len(own)}"
        for name in own[0]["scores"] if own else ():
            rows = pd.DataFrame([entry["scores"][name] for entry in own if name in entry["scores"]])
            covered, rmse = rows["covered"].reindex(range(len(own)), fill_value=0.0), rows["square"].mean() ** 0.5
            print(
                f"| {route} | {spread} | {converged} | {name} | {covered.mean():.1%} ± {covered.sem():.1%} | "
                f"{rmse:.4g} ± {rows['square'].sem() / (2 * rmse):.1g} | {rows['estimate'].median():.4g} | "
                f"{rows['truth'].mean():.4g} |"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--share", type=float, default=1.0, help="the share of the replicates to run")
    parser.add_argument("--routes", nargs="+", default=list(ROUTES), choices=list(ROUTES))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if not arguments.tables:
        run(arguments.folder, arguments.seed, arguments.share, arguments.routes)
    show(arguments.folder)
