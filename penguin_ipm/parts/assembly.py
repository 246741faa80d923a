"""The model and the study that every kind with formulas for marked animals starts from."""

from collections.abc import Callable, Sequence

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.core import account
from penguin_ipm.core.model import Model, Parameter, Quantity
from penguin_ipm.inference.aids import Cells, SamplingPrior
from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates
from penguin_ipm.parts.likelihoods.live_encounters import LiveEncounters
from penguin_ipm.parts.marked import overdispersion
from penguin_ipm.parts.marked.config import MarkedConfig
from penguin_ipm.parts.marked.findings import rate_table
from penguin_ipm.parts.marked.pools import Pools
from penguin_ipm.parts.marked.summary import add_to_account, overview, tables
from penguin_ipm.readers.values import header_key
from penguin_ipm.study.abilities import FreshEffects, Likelihood, OtherPriors
from penguin_ipm.study.data_sets import DataSet, DataSets
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Evidence, Findings, Study

Animals = LiveEncounters | HiddenStates


def warn_of_animals(config: MarkedConfig, pools: Pools, key: str = "encounters") -> None:
    source = pools.encounters.source
    for setting in ("changing", "unknown"):
        named = {*pools.used, *map(header_key, source.where)}
        for name in (name for name in getattr(source, setting) if header_key(name) not in named):
            account.warn(f"data.{key}.{setting}: {name} changes nothing in this fit, since no formula names it.")
    for warning in pools.warnings:
        account.warn(warning)
    add_to_account(pools.encounters)
    if isinstance(config.c_hat, str):
        for warning in overdispersion.pooled_groups(pools.as_read, pools.used):
            account.warn(warning)


def marked_model(name: str, animals: Animals, more: Sequence[Parameter] = ()) -> Model:
    rates, resighted = (
        animals.rates,
        Quantity(animals.encounters.labels[1:], "log", "Expected resightings", is_minor=True),
    )
    return Model(
        apply_settings([*rates.parameters, *more], animals.config.parameters),
        animals.terms,
        animals.data,
        derived=animals.derived,
        years=animals.years,
        name=name,
        quantities=rates.quantities | {"resighted": resighted},
        aids=[Cells(animals.cells), SamplingPrior(rates.sampling_prior)],
    )


def marked_study(
    model: Model, animals: Animals, findings: Callable[[Results], Findings], others: Sequence[DataSet] = ()
) -> Study:
    """The sample size for AICc is the number of releases before the last occasion."""
    config, rates, encounters, c_hat = animals.config, animals.rates, animals.encounters, float(animals.data["c_hat"])
    warn_of_animals(config, animals.pools)
    for warning in rates.warnings:
        account.warn(warning)
    data_sets, weights = DataSets([animals, *others], animals.years), (c_hat, encounters.alphabet)
    lines = [overview(encounters), *rates.notes, *overdispersion.in_words(config.c_hat, c_hat)]
    likelihood = Likelihood(float(encounters.count @ encounters.releases()[:, :-1].sum(axis=1)), c_hat)
    return Study(
        model,
        Evidence(lines, tables(encounters), data_sets.observed, weights, weights),
        lambda results: findings(results)._replace(files=rate_table(rates)),
        [data_sets, likelihood, encounters, rates, FreshEffects(rates.draw_effects), OtherPriors(rates.priors)],
    )
