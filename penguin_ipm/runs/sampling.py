"""Runs NUTS from a fit as the config asks, and judges the chains."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from penguin_ipm.config.shared import Inference
from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.progress import Progress
from penguin_ipm.inference import verdict
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.layout import Layout
from penguin_ipm.inference.sample import nuts
from penguin_ipm.inference.verdict import Verdict
from penguin_ipm.runs import posterior


class Sampled(NamedTuple):
    sample: nuts.Sample
    table: pd.DataFrame
    mixing: verdict.Mixing


def _settings(options: Inference) -> nuts.Settings:
    return nuts.Settings(
        options.seed, options.chains, options.warmup, options.draws, options.target_accept, options.max_tree_depth,
        hold_variances=options.variances == "estimate",
    )  # fmt: skip


def check_size(layout: Layout, options: Inference) -> None:
    derived = jax.eval_shape(layout.derived, layout.model.start(), layout.inputs.data)
    entries = sum(own.size for own in (*layout.model.parameters, *derived.values()))
    if (values := entries * options.chains * (options.max_draws or options.draws)) > limits.DRAWN_VALUES:
        raise InputError(
            f"NUTS would keep {values:,} values, for {entries:,} quantities; the limit is {limits.DRAWN_VALUES:,}. "
            "Lower inference.draws or inference.max_draws, or use the method laplace."
        )


def prepare(fitter: Fitter, options: Inference) -> None:
    """The sampler's programs take the fit only as numbers, so they can be compiled beside the optimiser's."""
    with np.errstate(all="ignore"):
        nuts.Sampler(fitter.evaluate(), _settings(options)).prepare()
    posterior.load_arviz()


def _may_have_mixed(drawn: nuts.Sample, layout: Layout) -> bool:
    """A quick look at the parameters that are not random effects, which are few and mostly the slowest."""
    few = {own.name: drawn.draws[own.name] for own in layout.model.parameters if own.size and not own.random}
    if not any(np.ptp(own, axis=1).any() for own in few.values()):
        return True
    return not posterior.summarise(replace(drawn, draws=few), layout)[1].needs_more_draws


def _until_mixed(sampler: nuts.Sampler, drawn: nuts.Sample, most: int, progress: Progress) -> Sampled:
    while True:
        with progress.stage("posterior", "Checking the chains"):
            more = min(sampler.settings.draws, most - drawn.settings.draws)
            if more <= 0 or _may_have_mixed(drawn, sampler.space.layout):
                table, mixing = posterior.summarise(drawn, sampler.space.layout)
                if more <= 0 or not mixing.needs_more_draws:
                    return Sampled(drawn, table, mixing)
        with progress.stage("nuts", "Drawing more, since the chains have not yet mixed", more):
            drawn = sampler.draw(more, progress)


def sample(estimate: Estimate, options: Inference, judged: Verdict, progress: Progress) -> Sampled | None:
    """Adds the outcome to the verdict. With `max_draws`, chains that mix badly or diverge get a second chance."""
    try:
        if not np.isfinite(estimate.value):
            raise nuts.SamplerFailure("the fit that it starts from failed")
        with progress.stage("compile_nuts", "Preparing the sampler"):
            sampler = nuts.Sampler(estimate, _settings(options))
            sampler.prepare()
        with progress.stage("nuts", f"Sampling {options.chains} chains", options.warmup + options.draws):
            sampler.start(progress)
            drawn = sampler.draw(options.draws, progress)
    except nuts.SamplerFailure as failure:
        judged.fail(f"NUTS could not start: {failure}. Use the method laplace, or change `parameters`.")
        return None
    sampled = _until_mixed(sampler, drawn, options.max_draws or 0, progress)
    if options.max_draws and sampled.mixing.diverged:
        judged.checks.append(f"{sampled.mixing.divergences} of the first draws diverged, so NUTS halved its step.")
        sampler.restart_with_shorter_steps()
        with progress.stage("nuts", "Drawing again with shorter steps, since too many diverged", options.draws):
            drawn = sampler.draw(options.draws, progress)
        sampled = _until_mixed(sampler, drawn, options.max_draws, progress)
    verdict.add_mixing(judged, sampled.mixing)
    return sampled
