"""Quantities that follow each cohort of marked animals."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core.display import Figure, Panel
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Quantity
from penguin_ipm.parts.in_states.config import Share
from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates
from penguin_ipm.parts.marked.findings import rate_findings
from penguin_ipm.parts.marked.rates import Product
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import about
from penguin_ipm.parts.rates.review import check_condition
from penguin_ipm.parts.rates.rows import where
from penguin_ipm.study.results import Results


def share_variables(shares: Mapping[str, Share]) -> list[str]:
    """What the animals must be told apart by."""
    conditions = [Expression(text) for own in shares.values() for text in (own.share, own.among)]
    return [name for condition in conditions for name in condition.variables] + ["cohort"] * bool(shares)


class CohortShare:
    """A proportion of each cohort's expected survivors. The masks are [interval, pool, state]."""

    def __init__(self, model: HiddenStates, name: str, share: Share) -> None:
        lookup, pools = model.cycle.lookup(model.pools, arrival=True), model.pools
        with about(f"by_cohort.{name}"):
            for text in (share.share, share.among):
                check_condition(f"by_cohort.{name}", Expression(text))
            among = where(
                Expression(share.among), lookup, np.repeat(pools.active[..., None], model.cycle.states.size, axis=2)
            )
            self.among, self.chosen = among.swapaxes(0, 1), where(Expression(share.share), lookup, among).swapaxes(0, 1)
        reached = np.concatenate([model.reach[:, 1:], model.reach[:, -1:]], axis=1)
        self.cohorts = np.unique(pools.cohort[(among & reached).any(axis=(1, 2)), 0])
        if not len(self.cohorts):
            raise InputError(f"by_cohort.{name}: no animal can meet '{share.among}'. Check the condition.")
        self.members = 1.0 * (self.cohorts[:, None] == pools.cohort[:, 0])
        self.quantity = Quantity(
            [f"{year:g}" for year in self.cohorts],
            "logit",
            f"The share with {share.share} among those with {share.among}",
        )

    def __call__(self, alive: jnp.ndarray) -> jnp.ndarray:
        part, whole = (self.members @ jnp.sum(alive * mask, axis=(0, 2)) for mask in (self.chosen, self.among))
        return part / whole


def survival_between(model: HiddenStates, name: str, ages: tuple[int, int]) -> Product:
    """Follow each cohort in the state in which it was marked, multiplying its survival at those ages."""
    rate, pools = model.rates["survival"], model.pools
    pool_, first, state = np.nonzero(model.marked[:, :-1])
    intervals = (first + ages[0] - pools.age[pool_, first]).astype(int)[:, None] + np.arange(ages[1] - ages[0])
    inside = (intervals >= first[:, None]).all(axis=1) & (intervals < pools.active.shape[1]).all(axis=1)
    rows = model.index["survival"][pool_[inside, None], intervals[inside], state[inside, None]]
    labels = pd.DataFrame({"cohort": [f"{year:g}" for year in pools.cohort[pool_[inside], 0]]})
    if not rows.size or rows.max() >= rate.rows.fitted or rate.rows.size > rate.rows.fitted:
        raise InputError(
            f"products.{name}: no cohort is followed from age {ages[0]} to {ages[1]} with an estimated "
            "survival. Change the ages."
        )
    for column in rate.labels.columns.difference(["time", "age", "new", "since_marking", "cohort"]):
        labels.insert(0, column, rate.labels[column].to_numpy()[rows[:, 0]])
    ages_at_marking = pools.age[pool_, first][inside]
    if np.ptp(ages_at_marking) > 0:  # one year's marks are then of several years' births
        labels.insert(0, "age_at_marking", [f"{age:g}" for age in ages_at_marking])
    labels = labels.drop_duplicates()
    factors = [("survival", column) for column in rows[labels.index].T]
    return Product(f"{rate.description} from age {ages[0]} to {ages[1]}", labels.reset_index(drop=True), factors)


def describe_shares(shares: Mapping[str, CohortShare], results: Results) -> tuple[list[str], list[Figure]]:
    lines, figures = [], []
    for name, share in shares.items():
        title = name.replace("_", " ").capitalize()
        lines += rate_findings(name, f"{title}, by cohort", results)
        layers = results.intervals(results[name], share.cohorts)
        panel = Panel(x_label="Cohort", y_label="Proportion", layers=layers, y_range=(0, 1.02))
        figures.append(Figure(name=name, title=title, caption=f"{share.quantity.description}.", panels=[panel]))
    return lines, figures
