"""Trends of many colonies, from their counts alone."""

from functools import partial

import numpy as np

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Model
from penguin_ipm.inference.aids import OverDraws, SamplingPrior, ShortWarmUp
from penguin_ipm.kinds.trend import equations
from penguin_ipm.kinds.trend.config import TrendConfig
from penguin_ipm.kinds.trend.findings import findings
from penguin_ipm.kinds.trend.red_list import RedList
from penguin_ipm.readers.colonies import read_colonies
from penguin_ipm.study.abilities import FreshEffects, OtherPriors
from penguin_ipm.study.data_sets import DataSets
from penguin_ipm.study.study import Evidence, Study


def build(config: TrendConfig) -> Study:
    is_whole = config.counts.distribution != "lognormal"
    table = read_colonies(config.data.counts, config.colonies, whole=is_whole)
    counts, years = equations.ColonyCounts(config, table), table.index.to_numpy()
    red_list, data_sets = RedList(config, years, counts.colonies), DataSets([counts], years.tolist())
    first = table.bfill().iloc[0].to_numpy()
    model = Model(
        apply_settings(equations.parameters(config, table, red_list.ahead), config.parameters),
        partial(equations.terms, config, counts),
        counts.data | {"log_first_count": np.log(np.where(first > 0, first, 0.5))},
        derived=red_list.derived,
        years=years.tolist(),
        name="trend",
        quantities=red_list.quantities,
        aids=[
            ShortWarmUp(),
            *[SamplingPrior(equations.gamma_precisions), OverDraws(red_list.corrected)] * red_list.is_jara,
        ],
    )
    overview = [
        f"{table.count().sum():,} counts of {table.shape[1]} colonies, {years[0]}–{years[-1]}: {listing(table, 40)}."
    ]
    not_uniform = dict.fromkeys(["process_sd", "year_sd", "count_sd"] * red_list.is_jara)
    return Study(
        model,
        Evidence(overview, [], data_sets.observed, (is_whole,), (is_whole,)),
        partial(findings, red_list, table),
        [data_sets, FreshEffects(equations.fresh_sizes), OtherPriors(not_uniform)],
    )
