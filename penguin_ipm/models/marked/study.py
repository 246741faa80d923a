"""The parts of a study that all models of marked animals fill alike."""

from collections.abc import Callable
from functools import partial

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.display import Chapter
from penguin_ipm.core.model import Data, Model, Values
from penguin_ipm.models import encounter_summary, overdispersion
from penguin_ipm.models.marked.config import MarkedConfig
from penguin_ipm.models.marked.pools import Pools
from penguin_ipm.models.marked.present import rate_table
from penguin_ipm.models.marked.rates import Rates
from penguin_ipm.models.results import Results
from penguin_ipm.models.study import Likelihood, Simulated, Study
from penguin_ipm.readers.values import header_key


def _check_columns(config: MarkedConfig, rates: Rates) -> None:
    pools, source = rates.pools, config.data.encounters
    for key in ("changing", "unknown"):
        named = {*pools.used, *map(header_key, source.where)}
        for name in (name for name in getattr(source, key) if header_key(name) not in named):
            account.warn(f"data.encounters.{key}: {name} changes nothing in this fit, since no formula names it.")
    if isinstance(config.c_hat, str):
        for warning in overdispersion.pooled_groups(pools.as_read, pools.used):
            account.warn(warning)


def marked_study(
    model: Model,
    config: MarkedConfig,
    pools: Pools,
    rates: Rates,
    present: Callable[[Results], list[Chapter]],
    simulate_inputs: Callable[[np.random.Generator, Values, Data], dict[str, Simulated]],
) -> Study:
    """The sample size for AICc is the number of releases before the last occasion."""
    encounters, c_hat = pools.encounters, float(model.data["c_hat"])
    _check_columns(config, rates)
    return Study(
        model,
        present,
        overview=[encounter_summary.overview(encounters), *rates.notes, *overdispersion.in_words(config.c_hat, c_hat)],
        tables=encounter_summary.tables(encounters),
        warnings=[*pools.warnings, *encounter_summary.silent_years(encounters), *rates.warnings],
        likelihood=Likelihood(float(encounters.count @ encounters.releases()[:, :-1].sum(axis=1)), c_hat),
        encounters=encounters,
        rates=rates,
        unused=encounter_summary.dropped(encounters),
        observed=encounter_summary.distinct_histories(encounters),
        axes=encounter_summary.history_axes(encounters),
        weighting=(c_hat, encounters.alphabet),
        priors=rates.priors,
        outputs=partial(rate_table, rates),
        simulate_inputs=simulate_inputs,
    )
