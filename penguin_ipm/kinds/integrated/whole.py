"""The objective: a census and every data set that bears on it, under one set of rates."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.inference.aids import Cells, OneValley, SamplingCoordinates, SamplingPrior, ShortWarmUp
from penguin_ipm.kinds.integrated import population, sampling
from penguin_ipm.kinds.integrated.animals import Animals
from penguin_ipm.kinds.integrated.config import IntegratedConfig
from penguin_ipm.kinds.integrated.inputs import read_inputs
from penguin_ipm.kinds.integrated.rates import join_rates
from penguin_ipm.parts.in_states.cohorts import CohortShare, survival_between
from penguin_ipm.parts.likelihoods.census_counts import CensusCounts
from penguin_ipm.parts.likelihoods.productivity import Productivity
from penguin_ipm.parts.likelihoods.yearly import population_types
from penguin_ipm.parts.rates.density import SIZE
from penguin_ipm.study.data_sets import DataSets


class Integrated:
    """Each data set's term has a weight among the data, so that one can be left out with no new compiling."""

    def __init__(self, config: IntegratedConfig) -> None:
        self.config, self.inputs = config, (inputs := read_inputs(config))
        reach, census = join_rates(config, inputs), inputs.census
        self.census, self.rates, self.means = census, census.rates, population.MeanRates(census.rates)
        self.animals = [Animals(config, own, census, reach) for own in inputs.marked]
        self.yearly: list[Any] = [] if inputs.counts is None else [CensusCounts(inputs.counts, census)]
        others = [(own, getattr(config.data, key)) for key, own in population_types().items() if key != "counts"]
        self.yearly += [own(source, census) for own, source in others if source]
        source, table = config.data.productivity, inputs.broods
        self.broods = Productivity(source, table, census) if source and table is not None else None
        self.yearly += filter(None, [self.broods])
        self.data_sets = DataSets([*self.yearly, *self.animals], inputs.times[:-1].astype(int).tolist())
        for name, ages in config.products.items():
            self.rates.add(name, survival_between(self.animals[0].inner, name, ages))
        self.shares = {name: CohortShare(self.animals[0].inner, name, own) for name, own in config.by_cohort.items()}

    def terms(self, p: Values, data: Data) -> Values:
        data = self.census.solved(p, data)
        found = {own.name: own.term(own.expect(p, data), data) for own in self.yearly}
        found |= {own.name: own.term(p, data) for own in self.animals}
        weighted = {name: data["weights"][name] * term for name, term in found.items()}
        return weighted | self.census.terms(p, data) | self.rates.terms(p)

    def cells(self, p: Values, data: Data) -> Array:
        """Demographic noise is left out, so that the counts depend on the rates. A formula's `size` is the rough
        count, since at arbitrary rates the population's own can be absurd.
        """
        data = data | {SIZE: data["rough_sizes"]}
        data = data | {"numbers": self.census.at_known_sizes(p, data)}
        parts = {own.name: own.cells(own.expect(p, data), data) for own in self.yearly}
        parts |= {own.name: [own.cells(p, data)] for own in self.animals}
        return jnp.concatenate([data["weights"][name] * jnp.ravel(part) for name, own in parts.items() for part in own])

    def derived(self, p: Values, data: Data) -> Values:
        data = self.census.solved(p, data)
        found = population.derived(self.census, p, data) | self.means.derived(p, data) | self.rates.derived(p, data)
        if self.shares:
            alive = self.animals[0].inner.alive(self.animals[0].expect(p, data))[0]
            found |= {name: share(alive) for name, share in self.shares.items()}
        return found

    def model(self) -> Model:
        own = [parameter for data_set in self.yearly for parameter in data_set.parameters]
        parameters = [*self.rates.parameters, *own, *population.parameters(self.config, self.inputs)]
        weights = {data_set.name: np.array(1.0) for data_set in self.data_sets.sets}
        shared = {"rates": self.rates.designs, "weights": weights, "rough_sizes": self.inputs.rough_sizes[:-1].T}
        quantities = population.quantities(self.census) | self.means.quantities | self.rates.quantities
        can_fit_exactly = any(parameter.variance for parameter in own)  # the counts, when noise absorbs their error
        return Model(
            apply_settings(parameters, self.config.parameters),
            self.terms,
            self.data_sets.data | self.census.data | shared,
            derived=self.derived,
            years=self.data_sets.years,
            name="integrated",
            quantities=quantities | {name: share.quantity for name, share in self.shares.items()},
            aids=[
                Cells(self.cells),
                ShortWarmUp(),
                *([] if can_fit_exactly else [OneValley()]),
                SamplingPrior(self.rates.sampling_prior),
                SamplingCoordinates(partial(sampling.coordinates, self.census, has_broods=bool(self.broods))),
            ],
        )
