"""python benchmarks/tenfold.py: time and memory of whole runs from a cold start, at the usual size and at ten times
it.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from measuring import ROOT, heading, ours, row

import penguin_ipm


def colony(home, times):
    """23 years, or 230, simulated from a steady colony with the sardine series repeated."""
    years = 1500 + np.arange(23 * times)
    prey = np.resize(pd.read_csv(ROOT / "data/robben/sardine.csv")["west_of_agulhas_t"], len(years))
    design = {
        "moult_counts": pd.DataFrame({"year": years, "adults": 8000, "adults_cv": 0.05, "juvenile_proportion": 0.2}),
        "prey": pd.DataFrame({"year": years, "biomass": prey}),
    }
    curve = {"alpha": 0.1, "beta": 0.3, "gamma": 0.2, "delta": 0.05}
    config = {
        "model": "colony",
        "data": {name: {"file": table, "simulated": True} for name, table in design.items()},
        "mortality": {"effect_sd": "exact"},
        "parameters": {name: {"fixed": value} for name, value in curve.items()},
        "inference": {"method": "evaluate"},
    }
    return penguin_ipm.simulate(config, out=home / f"colony{times}")


def copies(name, key, change):
    """An example with its one input repeated, each copy changed so as to be new."""

    def make(home, times):
        config = yaml.safe_load((ROOT / f"configs/{name}.yaml").read_text())
        table = pd.read_csv(ROOT / "configs" / config["data"][key]["file"], dtype=str)
        config["data"][key]["file"] = f"{name}{times}_simulated.csv"
        pd.concat([change(table, copy) for copy in range(times)]).to_csv(
            home / config["data"][key]["file"], index=False
        )
        (home / f"{name}{times}.yaml").write_text(yaml.safe_dump(config))
        return home / f"{name}{times}.yaml"

    return make


def other_birds(table, copy):
    return table.assign(
        **{tag: table[tag].where(table[tag] == "0", f"{copy}-" + table[tag]) for tag in ("band", "transponder")}
    )


def more_visits(table, copy):
    return table.assign(date=pd.to_datetime(table["date"]) - pd.Timedelta(days=copy - 5))


CASES = {
    "Colony, 230 years against 23": colony,
    "Double tags, 24,830 birds against 2,483": copies("little_penguins", "encounters", other_birds),
    "Moult curves, 6,000 counts against 600": copies("moult_curve", "counts", more_visits),
}

if __name__ == "__main__":
    heading()
    with tempfile.TemporaryDirectory() as scratch:
        for title, make in CASES.items():
            usual, large = (ours("fit", make(Path(scratch), times), cwd=scratch, cache="off") for times in (1, 10))
            row(
                title + " (NOT converged)" * ("did NOT" in usual.output + large.output),
                large.seconds,
                usual.seconds,
                "s",
                at_most=10,
            )
            row("  its memory", large.gigabytes, usual.gigabytes, "GB", at_most=10)
