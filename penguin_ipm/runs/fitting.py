"""From a study to a filled run folder."""

import hashlib
import platform
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.config.shared import Config, Inference
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Model
from penguin_ipm.core.progress import Progress
from penguin_ipm.core.version import __version__
from penguin_ipm.inference import verdict
from penguin_ipm.inference.aids import OneValley, Reweighting
from penguin_ipm.inference.compiling import code_of
from penguin_ipm.inference.estimate import INTERVAL_LEVEL, Estimate
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.restricted import RestrictedFitter
from penguin_ipm.inference.verdict import Verdict
from penguin_ipm.runs import chapters, files, pointwise, posterior, prior_chapter, record, sampling
from penguin_ipm.study.abilities import Likelihood
from penguin_ipm.study.results import BAND_LEVEL, Results
from penguin_ipm.study.study import Findings, Study

Work = Sequence[Callable[[], object]]


def fitter_for(study: Study, config: Config) -> Fitter:
    method, optimiser = config.inference.method, config.inference.optimiser
    if config.restricted and method in ("laplace", "nuts"):
        return RestrictedFitter(study.model, optimiser=optimiser)
    return Fitter(study.model, integrate=method != "mode", optimiser=optimiser)


def judge(estimate: Estimate, options: Inference) -> Verdict:
    """The verdict on an optimum, worded for the results that will be shown."""
    if options.method != "nuts":
        return verdict.of_optimum(estimate)
    return verdict.of_optimum(estimate, "sampled" if options.variances == "sample" else "held")


def needs_scan(model: Model, options: Inference) -> bool:
    is_start_only = options.method == "nuts" and options.variances == "sample"
    return not is_start_only or model.aid(OneValley) is None


def _optimise(study: Study, config: Config, progress: Progress, meanwhile: Work) -> tuple[Estimate, Verdict]:
    fitter = fitter_for(study, config)
    if config.inference.method == "evaluate":
        with progress.stage("evaluate", "Scoring the starting values"):
            estimate = fitter.evaluate()
        return estimate, verdict.of_start(estimate)
    if config.inference.method == "nuts":
        sampling.check_size(fitter.layout, config.inference)
        meanwhile = [partial(sampling.prepare, fitter, config.inference), *meanwhile]
    with progress.stage("compile", "Compiling the model"):
        fitter.prepare(meanwhile)
    name, words = ("laplace", "Fitting by Laplace's approximation") if fitter.layout.n_inner else ("mode", "Fitting")
    with progress.stage(name, words):
        estimate = fitter.fit(fitter.task(scan=needs_scan(study.model, config.inference)))
    return estimate, judge(estimate, config.inference)


def _fixed_effects(model: Model) -> str:
    """Equal for two restricted fits only if they integrate out the same parameters, under the same priors."""
    described = [
        (p.name, p.index, p.prior, [np.where(p.is_fixed, p.starts, end).tolist() for end in (p.lower, p.upper)])
        for p in model.parameters
        if not (p.random or p.variance)
    ]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def scores(study: Study, estimate: Estimate) -> dict[str, Any]:
    """The objective and information criteria. With random effects, −2 ln L is that of the marginal likelihood."""
    k, joint = estimate.n_parameters, sum(estimate.terms.values())
    integrated = (estimate.layout.n_inner > 0 or estimate.restricted) and estimate.is_fitted
    deviance = 2 * (estimate.value - (0.0 if estimate.restricted else estimate.terms.get("priors", 0.0)))
    found: dict[str, Any] = {
        "objective": joint,
        "terms": estimate.terms,
        "marginal_objective": estimate.value if integrated else None,
        "max_gradient": estimate.max_gradient,
        "n_parameters": k,
        "aic": deviance + 2 * k,
        "restricted": estimate.restricted,
        "fixed_effects": _fixed_effects(study.model) if estimate.restricted else None,
    }
    if likelihood := study.can(Likelihood):
        n, undivided = likelihood.sample_size, deviance + 2 * (likelihood.c_hat - 1) * estimate.terms["encounters"]
        found |= {
            "neg2loglik": None if estimate.restricted or (integrated and likelihood.c_hat != 1) else undivided,
            "aicc": deviance + 2 * k + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else None,
            "sample_size": n,
            "c_hat": likelihood.c_hat,
        }
    return found


def data_digest(study: Study, weights: object = None) -> str:
    """Equal for two studies only if their likelihoods are of the same observations, with the same weights."""
    digest = hashlib.sha256(repr(study.evidence.weights if weights is None else weights).encode())
    for name, (values, _) in sorted(study.evidence.observed.items()):
        rounded = np.nan_to_num(np.asarray(values, dtype=float), nan=-1e300).clip(-1e200).round(9) + 0.0
        digest.update(repr((name, rounded.shape)).encode() + rounded.tobytes())
    return digest.hexdigest()[:16]


def code_digest(model: Model) -> str:
    """Changes when the objective or the derived quantities of a model that was made in Python do."""
    fitter = Fitter(model)
    derived = code_of(fitter.layout.derived, model.start(), model.data)
    starts = [start.tolist() for start in model.start().values()]
    return hashlib.sha256(repr([fitter.identity(fitter.task()), derived, starts]).encode()).hexdigest()


def simulated_inputs(config: Config) -> list[str]:
    return [source.file.name for source in config.sources().values() if source.is_simulated]


def simulated_notice(names: list[str]) -> str:
    return f"SIMULATED DATA: {listing(names)}. These results are no evidence about real animals."


def fit_into(folder: Path, config: Config, study: Study, progress: Progress, meanwhile: Work = ()) -> None:
    """Fit, and write everything but the inputs and the drawn report. Other work can be done during compiling."""
    options, drawn, table, mixing, observations = config.inference, None, None, None, None
    estimate, judged = _optimise(study, config, progress, meanwhile)
    layout, estimates = estimate.layout, estimate.table()
    simulated = simulated_inputs(config)
    if options.method == "nuts" and (sampled := sampling.sample(estimate, options, judged, progress)):
        drawn, table, mixing = sampled
        with progress.stage("posterior", "Scoring and replicating the data"):
            scored = pointwise.evaluate(study, estimate.inputs.data, drawn.draws, options.seed)
            files.write_csv(folder / "posterior.csv", table)
            attributes = {"verdict": judged.lines[0], "simulated_inputs": ", ".join(simulated)}
            posterior.save(folder / "posterior.nc", drawn, layout, study, scored, attributes)
        observations = data_digest(study, study.evidence.likelihood_weights) if scored.log_likelihood else None

    draws = {name: d.reshape(-1, d.shape[-1]) for name, d in drawn.draws.items()} if drawn else None
    results, usable = Results(estimate.table(BAND_LEVEL), draws), bool(np.isfinite(estimate.value))
    found = study.findings(results) if usable else Findings([])
    if judged.converged is not None:
        judged.checks += found.cautions
    files.write_csv(folder / "estimates.csv", estimates)
    if estimate.is_fitted:
        covariance = pd.DataFrame(estimate.own_covariance, columns=layout.names[: len(estimate.covariance)])
        files.write_csv(folder / "covariance.csv", covariance)
    for name, output in (found.files if judged.converged else {}).items():
        files.write_csv(folder / name, output)
    shared = [
        chapters.checks(estimate, drawn, table),
        chapters.numbers(estimate, estimates, table),
        chapters.inputs(study),
    ]
    if usable and estimate.is_fitted:
        shared.append(prior_chapter.chapter(study, estimate, results))
    for order, chapter in enumerate(found.chapters):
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
        "warnings": [*study.warnings, *judged.warnings, *(found.warnings if estimate.is_fitted else [])],
        "cautions": found.cautions if estimate.is_fitted else [],
        "unused": study.unused,
        "simulated_inputs": simulated,
        **scores(study, estimate),
        "optimiser": estimate.route.optimiser,
        "effects_hessian": estimate.route.hessian,
        "interval_level": INTERVAL_LEVEL,
        "sampler": mixing._asdict() | {"variances": options.variances} if mixing else None,
        "data_digest": data_digest(study),
        "observations_digest": observations,
        "dispersion": estimate.inputs.data["dispersion"] if study.model.aid(Reweighting) else None,
        "seconds": progress.seconds,
        "seed": options.seed,
        "versions": {"penguin_ipm": __version__, "python": platform.python_version()}
        | {p: version(p) for p in packages},
    }
    files.write_json(folder / record.SUMMARY, summary)
