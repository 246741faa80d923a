"""The moult-curve model: every curve in one objective."""

from functools import partial

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Model, Quantity
from penguin_ipm.inference.aids import Reweighting, StartSearch
from penguin_ipm.kinds.moult_curve.config import MoultCurveConfig
from penguin_ipm.kinds.moult_curve.curves import MoultCurves
from penguin_ipm.kinds.moult_curve.findings import findings
from penguin_ipm.study.data_sets import DataSets
from penguin_ipm.study.study import Evidence, Study


def build(config: MoultCurveConfig) -> Study:
    curves = MoultCurves(config)
    model = Model(
        curves.parameters,
        curves.terms,
        curves.data,
        derived=curves.derived,
        years=curves.years.tolist(),
        name="moult_curve",
        quantities={"total": Quantity(curves.labels, "log", "Birds that moulted in the season", headline=True)},
        aids=[StartSearch(curves.starts), None if config.dispersion else Reweighting(curves.reweight)],
    )
    if len(sparse := np.array(curves.labels)[~curves.enough]):
        account.warn(
            "Six parameters need at least seven counts, three of them above zero. These have too few, so get "
            f"no curve: {listing(sparse)}."
        )
    overview = (
        f"Counts of {' and '.join(curves.plumages)} on {len(curves.table):,} days in {len(curves.years)} "
        f"seasons; {curves.table['excluded'].sum()} days are excluded."
    )
    evidence = Evidence([overview], [], curves.observed(), (), ())
    return Study(model, evidence, partial(findings, curves), [DataSets([curves], curves.years.tolist())])
