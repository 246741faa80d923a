"""Batches of fits, and power analysis. Both are saved as they go, and the same call resumes them."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from penguin_ipm.analyses.outcome import Analysis, about
from penguin_ipm.analyses.power import trials
from penguin_ipm.analyses.power.closure import PowerConfig
from penguin_ipm.api.analyses import fitted_source, is_run, seed_for
from penguin_ipm.api.result import Result, write_analysis
from penguin_ipm.api.run import ConfigLike, PathLike, Run, open_study
from penguin_ipm.batch.jobs import Spec
from penguin_ipm.batch.kinds import Variants, names_to_keep, pack, replicates_spec
from penguin_ipm.batch.running import Spread, run_job
from penguin_ipm.config.cluster import Cluster
from penguin_ipm.config.shared import Config
from penguin_ipm.core.display import Chapter
from penguin_ipm.core.errors import InputError, check_range, listing, suggest
from penguin_ipm.core.model import Model
from penguin_ipm.core.progress import current
from penguin_ipm.runs import fitting
from penguin_ipm.runs.config import keeping_rates, load_config, read_raw, validate

MOST_VARIANTS = 100_000
MOST_WARNINGS = 5  # in the terminal; the table has all


def _datasets(folder: Path, config: Config, role: str | None) -> dict[str, dict[str, Any]]:
    """A subfolder's files replace the config's of the same names. A file replaces the input that `role` names."""
    sources, found = config.sources(), {}
    for path in sorted(path for path in folder.glob("*") if not path.name.startswith((".", "~"))):
        if path.is_dir():
            own = {
                name: path / source.file.name for name, source in sources.items() if (path / source.file.name).is_file()
            }
            if not own:
                raise InputError(
                    f"{path} has none of the config's files "
                    f"({listing(s.file.name for s in sources.values())}). Rename them, or move the folder."
                )
        elif (name := role or (next(iter(sources)) if len(sources) == 1 else "")) in sources:
            own = {name: path}
        else:
            raise InputError(f"{path}: say which input these files replace, with --input. {suggest(name, sources)}")
        found[path.name] = {f"data.{name}.file": file for name, file in own.items()}
    if not found:
        raise InputError(f"{folder} is not a folder of data sets. Give it a file or a subfolder for each.")
    return found


def _variants(
    source: ConfigLike, overrides: Mapping[str, Any], grid: Mapping[str, Sequence[Any]], datasets: PathLike | None,
    role: str | None, keep: Sequence[str], allow_python: bool,
) -> tuple[Spec, Cluster | None]:  # fmt: skip
    for key, values in grid.items():
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"--grid {key}: expected a list of values, such as {key}=[0.1, 0.2].")
    model, contents, configs, labels = source if isinstance(source, Model) else None, {}, [], []  # type: ignore[var-annotated]
    with open_study(source, overrides, allow_python=allow_python) as (base, study):
        raw, sets = (
            base.model_dump(by_alias=True, exclude_unset=True),
            _datasets(Path(datasets), base, role) if datasets else {"": {}},
        )
        keep = names_to_keep(study.model, keep) if keep else []
        for (name, own), values in product(sets.items(), product(*grid.values())):
            config = load_config(raw, {**own, **keeping_rates(raw, dict(zip(grid, values)))})
            if config.inference.method == "evaluate" or (getattr(config, "python", None) and not allow_python):
                raise InputError(
                    "A batch fits each variant, so its method cannot be evaluate, and Python files need --allow-python."
                )
            if "inference.method" not in {**overrides, **grid} and config.inference.method == "nuts":
                config.inference.method = "laplace"
            configs.append(pack(config, contents))
            shown = {
                key: value if isinstance(value, str | float | int) else str(value) for key, value in zip(grid, values)
            }
            labels.append(
                ({"dataset": name} if datasets else {}) | shown | {"simulated": bool(fitting.simulated_inputs(config))}
            )
            check_range("The number of variants", len(configs), 1, MOST_VARIANTS)
    settings = {"configs": configs, "labels": labels, "keep": keep}
    settings |= {"model": [fitting.code_digest(study.model), fitting.data_digest(study)]} if model else {}
    return Spec(Variants, len(configs), settings, contents, model=model, allow_python=allow_python), base.cluster


def run_batch(
    source: Run | ConfigLike, *, out: PathLike, grid: Mapping[str, Sequence[Any]] | None = None,
    datasets: PathLike | None = None, input: str | None = None, replicates: int | None = None, seed: int | None = None,
    keep: Sequence[str] = (), method: str | None = None, overrides: Mapping[str, Any] | None = None,
    device: str | None = None, vectorise: bool | None = None, scheduler: str | None = None, shard: str | None = None,
    allow_python: bool = False,
) -> "Batch":  # fmt: skip
    """Fit a `grid` of config values, a folder of `datasets`, or `replicates` simulated from a run or a config.

    The method is laplace unless `method` says otherwise. Calling again with the same `out` resumes.
    """
    if bool(grid or datasets) == (replicates is not None) or (replicates is None and is_run(source)):
        raise InputError("Give a config with --grid or --datasets, or else a run or a config with --replicates.")
    if method not in (None, "mode", "laplace", "nuts"):
        raise InputError(f"--method {method}: a batch takes mode, laplace or nuts.")
    check_range("--replicates", replicates, 1, 10_000_000)
    check_range("--seed", seed, 0, 2**31)
    spread = Spread(device, vectorise, scheduler, shard)
    spread.share(0)
    if replicates is not None:
        truth = fitted_source(source, overrides, allow_python)
        spec = replicates_spec(truth, replicates, seed_for(truth, seed), keep, method)
        cluster = truth.config.cluster
        current().note("SIMULATED DATA: every replicate is simulated from the fit.")
    else:
        assert not isinstance(source, Run)
        changes = {**(overrides or {}), **({"inference.method": method} if method else {})}
        spec, cluster = _variants(source, changes, grid or {}, datasets, input, keep, allow_python)
    journal = run_job(spec, Path(out), spread._replace(scheduler=scheduler or cluster), "Fitting")
    journal.settle_table(Path(out) / "results.csv", spec.size)
    keys = ("converged", "simulated", "warnings")
    outcomes = pd.DataFrame([[entry.get(key) for key in keys] for entry in journal.entries(spec.size)], columns=keys)
    failed, simulated = len(outcomes) - int(outcomes["converged"].sum()), bool(outcomes["simulated"].any())
    batch = Batch(Path(out) / "results.csv", spec.size, len(outcomes), failed, simulated)
    for text, n in outcomes["warnings"].value_counts()[:MOST_WARNINGS].items():
        current().note(f"Warning, for {n:,} of the fits: {text}")
    if batch.finished == batch.size and not batch.path.exists():  # another shard has finished since
        journal.write_table(batch.path, spec.size)
    return batch


class Batch:
    """`table` has a row for each fit and quantity. It exists once all `size` fits are `finished`."""

    def __init__(self, path: Path, size: int, finished: int, failed: int, simulated: bool) -> None:
        self.path, self.size, self.finished, self.failed, self.simulated = path, size, finished, failed, simulated

    @property
    def table(self) -> pd.DataFrame:
        if self.finished < self.size:
            raise InputError(repr(self))
        return pd.read_csv(self.path, dtype={"index": str, "problem": str}).fillna({"index": "", "problem": ""})

    def __repr__(self) -> str:
        words = "SIMULATED DATA. " * self.simulated + f"{self.finished:,} of {self.size:,} fits are done"
        words += f", of which {self.failed:,} did NOT converge or failed." if self.failed else ", and all converged."
        return words + " The table is written when the rest are; the same command without --shard finishes them." * (
            self.finished < self.size
        )


def power(
    config: PathLike | Mapping[str, Any], *, out: PathLike | None = None, overrides: Mapping[str, Any] | None = None,
    device: str | None = None, vectorise: bool | None = None, scheduler: str | None = None, shard: str | None = None,
) -> Result:  # fmt: skip
    """The power of a tagging programme to detect the effect of closing fishing near an island."""
    raw, place, lines = read_raw(config, overrides)
    if "model" in raw:
        raise InputError(f"{place} is a model to fit, not a design. `penguin-ipm init island_closure` gives one.")
    design = validate(PowerConfig, raw, place, lines)
    spec = trials.spec_of(design)
    with TemporaryDirectory(prefix="penguin-ipm-") as scratch:
        journal = run_job(
            spec,
            Path(out or scratch),
            Spread(device, vectorise, scheduler or design.cluster, shard),
            "Simulating and refitting",
        )
        if (done := journal.finished(spec.size)) < spec.size:
            waiting = (
                f"{done:,} of {spec.size:,} fits are done. The results are written when the rest are; the "
                "same command without --shard finishes them."
            )
            return Result(
                Analysis([Chapter(name="power", title="Power", findings=[waiting])], {}, about(design.title, []))
            )
        analysis = trials.analyse(design, journal.entries(spec.size))
        if out:
            journal.write_table(Path(out) / "replicates_simulated.csv", spec.size)
            write_analysis(analysis, Path(out))
    return Result(analysis)
