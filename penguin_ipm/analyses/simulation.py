"""A simulated copy of a study: its data files, a config that fits them, and the truth."""

from pathlib import Path

import numpy as np

from penguin_ipm.core.errors import InputError
from penguin_ipm.runs import files, inputs
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.runs.yaml_file import dump_yaml

TRUTH = "truth_simulated.csv"


def simulate_into(folder: Path, fitted: Fitted, seed: int, *, fresh_effects: bool) -> None:
    model, rng, params = fitted.model, np.random.default_rng(seed), fitted.params
    if not fitted.study.simulate_inputs:
        raise InputError(
            "A custom model has no file layout to write. Use `batch --replicates`, or call its own `simulate`."
        )
    if fresh_effects:
        params = model.fresh_effects(rng, params, fitted.data)
    raw = fitted.config.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude={"start", "title"})
    if fitted.record.summary["method"] == "evaluate":
        del raw["inference"]["method"]
    simulated = fitted.study.simulate_inputs(rng, params, fitted.data)
    for name in simulated:
        raw["data"].pop(name, None)
    inputs.copy_inputs(raw, folder)
    for name, (table, section) in simulated.items():
        raw["data"][name] = {"file": f"data/{name}_simulated.csv", "simulated": True} | section
        files.write_csv(folder / raw["data"][name]["file"], table)
    raw["title"] = f"Simulated from: {fitted.record.summary['title']}"
    files.write(
        folder / "config.yaml", f"# SIMULATED DATA, with seed {seed}. {TRUTH} has the true values.\n" + dump_yaml(raw)
    )
    truth = fitted.fitter.evaluate(fitted.fitter.layout.pack(params)).table()
    files.write_csv(folder / TRUTH, truth[["parameter", "index", "estimate", "status"]])
