"""From a study to a filled run folder."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Model
from penguin_ipm.core.progress import Progress
from penguin_ipm.core.version import __version__
from penguin_ipm.inference import nuts, verdict
from penguin_ipm.inference.estimate import INTERVAL_LEVEL, Estimate
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.verdict import Verdict
from penguin_ipm.models.results import BAND_LEVEL, Results
from penguin_ipm.models.schema import Config, Inference
from penguin_ipm.models.study import Study
from penguin_ipm.runs import chapters, files, posterior, record


def fitter_for(study: Study, method: str) -> Fitter:
    return Fitter(study.model, integrate=method != "mode")


def _optimise(study: Study, method: str, progress: Progress) -> tuple[Estimate, Verdict]:
    fitter = fitter_for(study, method)
    if method == "evaluate":
        with progress.stage("evaluate", "Scoring the starting values"):
            estimate = fitter.evaluate()
        return estimate, verdict.of_start(estimate)
    with progress.stage("compile", "Compiling the model"):
        fitter.prepare()
    name, words = ("laplace", "Fitting by Laplace's approximation") if fitter.layout.n_inner else ("mode", "Fitting")
    with progress.stage(name, words):
        estimate = fitter.fit()
    return estimate, verdict.of_optimum(estimate)


def sample(estimate: Estimate, options: Inference, judged: Verdict, progress: Progress) -> nuts.Sample | None:
    settings = nuts.Settings(
        options.seed, options.chains, options.warmup, options.draws, options.target_accept, options.max_tree_depth,
        hold_variances=options.variances == "estimate",
    )  # fmt: skip
    try:
        if not np.isfinite(estimate.value):
            raise nuts.SamplerFailure("the fit that it starts from failed")
        with progress.stage("compile_nuts", "Compiling the sampler"):
            sampler = nuts.Sampler(estimate, settings)
            sampler.prepare()
        with progress.stage("nuts", f"Sampling {options.chains} chains", options.warmup + options.draws):
            return sampler.sample(progress)
    except nuts.SamplerFailure as failure:
        judged.fail(f"NUTS could not start: {failure}. Use the method laplace, or change `parameters`.")
        return None


def scores(study: Study, estimate: Estimate) -> dict[str, Any]:
    """The objective and information criteria. With random effects, −2 ln L is that of the marginal likelihood."""
    k, joint = estimate.n_parameters, sum(estimate.terms.values())
    integrated = estimate.layout.n_inner > 0 and estimate.evaluations > 0
    found: dict[str, Any] = {
        "objective": joint,
        "terms": estimate.terms,
        "marginal_objective": estimate.value if integrated else None,
        "max_gradient": estimate.max_gradient,
        "n_parameters": k,
        "aic": 2 * estimate.value + 2 * k,
    }
    if likelihood := study.likelihood:
        n, deviance = likelihood.sample_size, 2 * (estimate.value - estimate.terms.get("priors", 0.0))
        found |= {
            "neg2loglik": deviance * likelihood.c_hat if likelihood.c_hat == 1 or not integrated else None,
            "aic": deviance + 2 * k,
            "aicc": deviance + 2 * k + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else None,
            "sample_size": n,
            "c_hat": likelihood.c_hat,
        }
    return found


def data_digest(study: Study) -> str:
    """Equal for two studies only if their likelihoods are of the same observations, with the same weights."""
    digest = hashlib.sha256(repr(study.weighting).encode())
    for name, values in sorted(study.observed.items()):
        rounded = np.nan_to_num(np.asarray(values, dtype=float), nan=-1e300).clip(-1e200).round(9) + 0.0
        digest.update(repr((name, rounded.shape)).encode() + rounded.tobytes())
    return digest.hexdigest()[:16]


def code_digest(model: Model) -> str:
    """Changes when the objective of a model that was made in Python does."""
    fitter = Fitter(model)
    return fitter.identity(fitter.task())


def simulated_inputs(config: Config) -> list[str]:
    return [source.file.name for source in config.sources().values() if source.is_simulated]


def simulated_notice(names: list[str]) -> str:
    return f"SIMULATED DATA: {listing(names)}. These results are no evidence about real animals."


def fit_into(folder: Path, config: Config, study: Study, progress: Progress) -> None:
    """Fit, and write everything but the inputs and the drawn report."""
    options, drawn, table, mixing = config.inference, None, None, None
    estimate, judged = _optimise(study, options.method, progress)
    layout, estimates = estimate.layout, estimate.table()
    if options.method == "nuts":
        drawn = sample(estimate, options, judged, progress)
    simulated = simulated_inputs(config)
    if drawn:
        with progress.stage("posterior", "Checking the chains"):
            table, mixing = posterior.summarise(drawn, layout)
            verdict.add_mixing(judged, mixing)
            files.write_csv(folder / "posterior.csv", table)
            attributes = {"verdict": judged.lines[0], "simulated_inputs": ", ".join(simulated)}
            posterior.save(folder / "posterior.nc", drawn, layout, study, attributes)

    draws = {name: d.reshape(-1, d.shape[-1]) for name, d in drawn.draws.items()} if drawn else None
    results, usable = Results(estimate.table(BAND_LEVEL), draws), bool(np.isfinite(estimate.value))
    files.write_csv(folder / "estimates.csv", estimates)
    if estimate.evaluations:
        covariance = pd.DataFrame(estimate.covariance, columns=layout.names)
        files.write_csv(folder / "covariance.csv", covariance)
    for name, output in (study.outputs(results) if judged.converged else {}).items():
        files.write_csv(folder / name, output)
    shared = [
        chapters.checks(estimate, drawn, table),
        chapters.numbers(estimate, estimates, table),
        chapters.inputs(study),
    ]
    for order, chapter in enumerate(study.present(results) if usable else []):
        record.save_chapter(folder, chapter.model_copy(update={"order": order}))
    for chapter in shared:
        record.save_chapter(folder, chapter)

    packages = ["jax", "numpy", *(["numpyro", "arviz"] if drawn else [])]
    summary = {
        "format_version": record.FORMAT_VERSION,
        "model": config.model,
        "title": config.title or f"{study.model.name.replace('_', ' ').capitalize()} model",
        "method": options.method,
        "converged": judged.converged,
        "verdict": judged.lines,
        "warnings": [
            *study.warnings,
            *judged.warnings,
            *(study.review(results) if usable and estimate.evaluations else []),
        ],
        "simulated_inputs": simulated,
        **scores(study, estimate),
        "interval_level": INTERVAL_LEVEL,
        "sampler": mixing._asdict() | {"variances": options.variances} if mixing else None,
        "data_digest": data_digest(study),
        "dispersion": estimate.inputs.data["dispersion"] if study.model.hooks.reweight else None,
        "seconds": progress.seconds,
        "seed": options.seed,
        "versions": {"penguin_ipm": __version__, "python": platform.python_version()}
        | {p: version(p) for p in packages},
    }
    files.write_json(folder / record.SUMMARY, summary)
