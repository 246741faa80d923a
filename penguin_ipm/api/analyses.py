"""Analyses of a config or a run. Each takes a run as a `Run` or as its folder."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from penguin_ipm.analyses import comparison, diagnosis, explanation, exporting, goodness, projection, search, simulation
from penguin_ipm.analyses.checks.common import Options
from penguin_ipm.analyses.outcome import Analysis
from penguin_ipm.api.result import Result, write_analysis
from penguin_ipm.api.run import ConfigLike, PathLike, Run, fit, load_run, open_study
from penguin_ipm.batch.running import Spread
from penguin_ipm.core import runtime
from penguin_ipm.core.errors import InputError, check_range
from penguin_ipm.core.model import Model
from penguin_ipm.core.progress import current
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.report import page
from penguin_ipm.runs import files, record
from penguin_ipm.runs.config import keeping_rates
from penguin_ipm.runs.reopening import Fitted, reopen
from penguin_ipm.study.study import Study


def as_run(run: Run | PathLike, allow_python: bool = False) -> Run:
    return run if isinstance(run, Run) else load_run(run, allow_python=allow_python)


def is_run(source: object) -> bool:
    return isinstance(source, Run) or (isinstance(source, str | Path) and Path(source).is_dir())


def fitted(run: Run) -> Fitted:
    return reopen(run, run._model, allow_python=run._allow_python)


def fitted_source(source: Run | ConfigLike, overrides: Mapping[str, Any] | None, allow_python: bool) -> Fitted:
    """A run as it is; or a config, fitted as far as Laplace, or with the method evaluate taken at its starts."""
    if is_run(source):
        if overrides:
            raise InputError("--set and --method change a config, not a finished run. Name the config.")
        run = as_run(source, allow_python)  # type: ignore[arg-type]
    else:
        assert not isinstance(source, Run)
        with open_study(source, overrides, allow_python=allow_python) as (config, _):
            method = config.inference.method
        run = fit(
            source, overrides=overrides, method="laplace" if method == "nuts" else method, allow_python=allow_python
        )
    if run.summary["converged"] is False and run.summary["sampler"] is None:
        raise InputError(f"The fit did NOT converge, so it cannot serve as the truth. {run.summary['verdict'][1]}")
    return fitted(run)


def seed_for(source: Fitted, seed: int | None) -> int:
    check_range("--seed", seed, 0, 2**31)
    return source.config.inference.seed if seed is None else seed


@contextmanager
def _folder(out: PathLike | None, marker: str, overwrite: bool) -> Iterator[Path]:
    if out is None:
        with TemporaryDirectory(prefix="penguin-ipm-") as scratch:
            yield Path(scratch)
    else:
        with files.staged(Path(out), marker, overwrite=overwrite) as folder:
            yield folder


def _saved(make: Callable[[Path], Analysis], out: PathLike | None, marker: str, overwrite: bool) -> Result:
    with _folder(out, marker, overwrite) as folder:
        analysis = make(folder)
        if out is not None:
            write_analysis(analysis, folder)
    return Result(analysis)


def _redraw(run: Run) -> None:
    if (run.folder / "report.html").exists():
        page.write_report(run)


def _with_run(
    run: Run, make: Callable[[Path], Analysis], name: str, marker: str, out: PathLike | None, overwrite: bool
) -> Result:
    """Saved in `out`, or else in the run's folder of this name and in its report."""
    result = _saved(make, out or run.folder / name, marker, overwrite or not out)
    if not out:
        record.save_chapter(run.folder, result._analysis.chapters[0])
        _redraw(run)
    return result


def gof(
    config: ConfigLike, *, bootstrap: int = 0, out: PathLike | None = None, overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False, allow_python: bool = False,
) -> Result:  # fmt: skip
    """Test a config's encounter data against the CJS model, and estimate ĉ. `bootstrap` is a number of refits."""
    check_range("--bootstrap", bootstrap, 0, 100_000)
    with open_study(config, overrides, allow_python=allow_python) as (checked, study):
        return _saved(lambda _: goodness.goodness_of_fit(checked, study, bootstrap), out, "gof.csv", overwrite)


def _search(config: ConfigLike, folder: Path, overrides: Mapping[str, Any], allow_python: bool) -> Analysis:
    notes = ["Choosing among many models on one data set flatters the winner: its intervals are too narrow."]
    warnings: list[list[str]] = []
    with open_study(config, overrides, allow_python=allow_python) as (checked, _):
        raw = checked.model_dump()
        if checked.restricted:
            overrides = {**overrides, "inference.restricted": False}
            notes.append("The candidates were fitted without `restricted`, since AIC could not then compare them.")

    def changes(choice: Mapping[str, Any]) -> dict[str, Any]:
        return {**overrides, **keeping_rates(raw, choice), "inference.method": "laplace"}

    def build(choice: Mapping[str, Any]) -> Study:
        with open_study(config, changes(choice), allow_python=allow_python) as (_, study):
            warnings.append(list(study.warnings))
            return study

    def fit_choice(choice: Mapping[str, Any]) -> Run:
        out = folder / "runs" / str(len(list(folder.glob("runs/*"))) + 1)
        return fit(config, out=out, overrides=changes(choice), report=False, allow_python=allow_python)

    with open_study(config, overrides, allow_python=allow_python) as (checked, study):
        runs = search.search(search.candidates_of(checked, study, build), checked.search, fit_choice)
    analysis = comparison.compare(runs, notes)
    analysis.about["warnings"] += search.worth_repeating(warnings, checked.candidates)
    ranking = analysis.tables["comparison"]
    ranking["folder"] = [f"runs/{runs[name].folder.name}" for name in ranking["run"]]
    return analysis


def compare(
    *sources: Run | ConfigLike, out: PathLike | None = None, overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False, allow_python: bool = False,
) -> Result:  # fmt: skip
    """Rank runs on the same data, by LOO if all were sampled; or fit and rank the `candidates` of one config."""
    if len(sources) == 1 and not is_run(config := sources[0]):
        assert not isinstance(config, Run)
        return _saved(
            lambda folder: _search(config, folder, overrides or {}, allow_python), out, "comparison.csv", overwrite
        )
    if len(sources) < 2 or overrides or any(isinstance(source, Mapping | Model) for source in sources):
        raise InputError("Name two or more runs with no --set, or one config that lists `candidates`.")
    runs = [as_run(source) for source in sources]  # type: ignore[arg-type]
    names = [own.summary["title"] if isinstance(source, Run) else str(source) for source, own in zip(sources, runs)]
    names = [f"{name} ({i + 1})" if names.count(name) > 1 else name for i, name in enumerate(names)]
    return _saved(lambda _: comparison.compare(dict(zip(names, runs))), out, "comparison.csv", overwrite)


def simulate(
    source: Run | ConfigLike, *, out: PathLike, seed: int | None = None, keep_effects: bool = False,
    overrides: Mapping[str, Any] | None = None, overwrite: bool = False, allow_python: bool = False,
) -> Path:  # fmt: skip
    """Write a data set simulated from a run or a config, and return the config that fits it.

    Random effects are drawn afresh unless `keep_effects`.
    """
    with files.staged(Path(out), simulation.TRUTH, overwrite=overwrite) as folder:
        truth = fitted_source(source, overrides, allow_python)
        simulation.simulate_into(folder, truth, seed_for(truth, seed), fresh_effects=not keep_effects)
    return Path(out) / "config.yaml"


def project(
    run: Run | PathLike, *, prey: Sequence[float | str | Path] = (), catch: Sequence[float] = (), years: int = 20,
    spills: PathLike | None = None, threshold: float | None = None, draws: int = 2000, seed: int | None = None,
    options: PathLike | Mapping[str, Any] | None = None, out: PathLike | None = None, overwrite: bool = False,
) -> Result:  # fmt: skip
    """Project a run. Each of `prey` is a relative level, "history" or a file, and each `catch` a share taken from it.

    `options` are management options, as a YAML file or a dictionary. Sizes and `threshold` are female moulters, or
    for a multistate or an integrated model the animals counted.
    Without `out`, the projection joins the run's own folder and report, in place of any earlier one.
    """
    own = as_run(run)
    check_range("--threshold", threshold, 1e-9, 1e12)
    sources = [prey] if isinstance(prey, str | float | int | Path) else prey
    model, events = fitted(own), Path(spills) if spills else None
    plan = projection.Plan(sources, catch, years, events, threshold, draws, seed_for(model, seed), options)
    return _with_run(own, lambda _: projection.project(model, plan), "projection", "projection.csv", out, overwrite)


def explain(
    run: Run | PathLike, *, seed: int | None = None, out: PathLike | None = None, overwrite: bool = False
) -> Result:
    """Growth at the mean rates, how it responds to each rate, and what made it change from year to year.

    Without `out`, the explanation joins the run's own folder and report.
    """
    own = as_run(run)
    model = fitted(own)
    return _with_run(
        own,
        lambda _: explanation.explain(model, seed_for(model, seed)),
        "explanation",
        "life_cycle.csv",
        out,
        overwrite,
    )


def diagnose(
    run: Run | PathLike, *checks: str, parameters: Sequence[str] = (), replicates: int | None = None, peels: int = 5,
    seed: int | None = None, device: str | None = None, scheduler: str | None = None,
) -> Result:  # fmt: skip
    """Check a run, and add each check to its report. With none named, all are run.

    The checks are profile, jitter, retrospective, hindcast, self_test, laplace, predictive, priors and conflict.
    """
    own = as_run(run)
    check_range("--replicates", replicates, 2, 1_000_000)
    model, names = fitted(own), [parameters] if isinstance(parameters, str) else parameters
    spread = Spread(device, scheduler=scheduler or model.config.cluster)
    options = Options(names, replicates, peels, seed_for(model, seed), spread)
    with runtime.on_device(None if spread.scheduler else device):
        try:
            return Result(diagnosis.diagnose(model, checks, options))
        finally:
            _redraw(own)


def export(run: Run | PathLike, *formats: str, out: PathLike | None = None) -> list[Path]:
    """Write `admb` (.par, .std and .cor) or `inp` (MARK) files; by default all that apply, in the run's export/.

    `draws` writes the posterior as a CSV file, for R.
    Their names say if the data were simulated or the fit did not converge.
    """
    own = as_run(run)
    model, stamp = fitted(own), record.stamp(own.summary)
    texts: dict[str, str] = {}
    for name in set(formats) - {"admb", "inp", "draws"}:
        raise InputError(f"There is no format '{name}'. Choose from: admb, inp, draws.")
    if "inp" in formats and not model.study.can(Encounters):
        raise InputError("This run has no encounter histories to write as .inp. Export admb.")
    stem = own.summary["model"] + "_simulated" * bool(own.summary["simulated_inputs"])
    state = {True: "", False: "_NOT_CONVERGED", None: "_NOT_FITTED"}[own.summary["converged"]]
    if "draws" in formats:
        texts[f"{stem}{state}_draws.csv"] = exporting.draws_file(model)
    if "admb" in (formats or ["admb"]):
        texts |= {f"{stem}{state}.{suffix}": text for suffix, text in exporting.admb_files(model).items()}
    if "inp" in (formats or ["inp"]) and model.study.can(Encounters) is not None:
        texts[f"{stem}.inp"], loss = exporting.inp_file(model.study, stamp)
        if loss:
            current().note(f"Warning: {loss}")
    paths = {Path(out or own.folder / "export", name): text for name, text in texts.items()}
    for path, text in paths.items():
        if out and path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path} exists and differs, so nothing was written. Choose another --out.")
    for path, text in paths.items():
        files.write(path, text)
    return list(paths)
