"""python benchmarks/sea_lions.py: the sea lion fit from a cold start, and its cost at ten times the animals."""

import tempfile
from pathlib import Path

import jax
import pandas as pd
from measuring import ROOT, heading, ours, quickest, row

import penguin_ipm
from penguin_ipm.inference.layout import Layout
from penguin_ipm.runs.config import load_config
from penguin_ipm.runs.inputs import build_study


def gradient_cost(config):
    study = build_study(load_config(config))
    layout = Layout(study.model)
    gradient = jax.jit(jax.grad(layout.objective))
    return quickest(lambda: gradient(layout.start, layout.inputs).block_until_ready(), 30), len(
        study.evidence.observed["frequency"].values
    )


if __name__ == "__main__":
    heading()
    with tempfile.TemporaryDirectory() as scratch:
        home, config = Path(scratch), ROOT / "configs/sea_lions.yaml"
        usual = ours("fit", config, "--out", home / "usual", cache=home / "cache")
        row("Sea lions from a cold start, with standard errors and the report", usual.seconds, None, "s", at_most=60)
        row("  its memory", usual.gigabytes, None, "GB", at_most=2)

        design = pd.read_csv(ROOT / "data/recipes/sea_lions_design_simulated.csv")
        more = {"data.encounters.file": design.assign(freq=10 * design["freq"])}
        larger = penguin_ipm.simulate(ROOT / "data/recipes/sea_lions.yaml", overrides=more, out=home / "larger")
        (cost, histories), (usual_cost, usual_histories) = gradient_cost(larger), gradient_cost(config)
        growth = round(histories / usual_histories, 2)
        print(f"| Distinct histories at ten times the animals | {histories} | {usual_histories} | {growth} | | |")
        row("  a gradient", 1e3 * cost, 1e3 * usual_cost, "ms", at_most=growth)
        tenfold = ours("fit", larger, "--out", home / "tenfold", cache=home / "cache")
        row("  the whole fit", tenfold.seconds, usual.seconds, "s", at_most=growth)
        row("  its memory", tenfold.gigabytes, usual.gigabytes, "GB", at_most=growth)
        assert all(penguin_ipm.load_run(home / name).converged for name in ("usual", "tenfold"))
