"""A simulated copy of a study: its data files, a config that fits them, and the truth."""

from pathlib import Path

import numpy as np

from penguin_ipm.runs import files, inputs
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.runs.yaml_file import dump_yaml
from penguin_ipm.study.data_sets import DataSets

TRUTH = "truth_simulated.csv"


def simulate_into(folder: Path, fitted: Fitted, seed: int, *, fresh_effects: bool) -> None:
    data_sets, rng, params = fitted.study.need(DataSets), np.random.default_rng(seed), fitted.params
    if fresh_effects:
        params = fitted.study.fresh_effects(rng, params, fitted.data)
    raw = fitted.config.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude={"title"})
    raw["start"] = None
    if fitted.record.summary["method"] == "evaluate":
        del raw["inference"]["method"]
    simulated = data_sets.files(rng, params, fitted.data)
    for name in simulated:
        raw["data"].pop(name, None)
    inputs.copy_inputs(raw, folder)
    for name, (table, section) in simulated.items():
        raw["data"][name] = {"file": f"data/{name}_simulated.csv", "simulated": True, **section}
        files.write_csv(folder / raw["data"][name]["file"], table)
    raw["title"] = f"Simulated from: {fitted.record.summary['title']}"
    files.write(
        folder / "config.yaml", f"# SIMULATED DATA, with seed {seed}. {TRUTH} has the true values.\n" + dump_yaml(raw)
    )
    truth = fitted.fitter.evaluate(fitted.fitter.layout.pack(params)).table()
    files.write_csv(folder / TRUTH, truth[["parameter", "index", "estimate", "status"]])
