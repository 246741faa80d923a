"""The production model's objective. Numbers in brackets are its paper's equations."""

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.kinds.production.config import ProductionConfig
from penguin_ipm.parts.life_cycle.dynamics import LifeCycle, Vitals, declining
from penguin_ipm.parts.likelihoods.counts import colony_terms
from penguin_ipm.parts.likelihoods.half_matrix import HalfMatrix


def life_cycle(config: ProductionConfig) -> LifeCycle:
    """(1)."""
    return LifeCycle.by_age(np.arange(config.plus_group + 1), config.first_breeding)


def vitals(p: Values) -> Vitals:
    return Vitals(survival=jnp.exp(-p["mortality"]), fecundity=p["success"] * jnp.exp(p["breeding_residual"]))


def numbers(config: ProductionConfig, p: Values) -> Array:
    """(1, 2) By year and age."""
    first = declining(p["log_n0"], p["lambda"], np.arange(config.plus_group + 1), pools_the_old=False)
    return life_cycle(config).run(first, vitals(p))


def moulters(by_age: Array) -> Array:
    return jnp.sum(by_age[:, 2:], axis=1)


def predictions(config: ProductionConfig, p: Values, data: Data) -> Values:
    """(3, 4) For each series, the logarithm that the model predicts and its standard deviation."""
    by_age = numbers(config, p)
    adults, juveniles = moulters(by_age), by_age[:, 1]
    return {
        "moult_counts": (jnp.log(adults), config.moult_sd),
        "juvenile_proportion": (jnp.log(juveniles / (juveniles + adults)), config.juvenile_sd),
    }


def terms(config: ProductionConfig, tags: HalfMatrix | None, p: Values, data: Data) -> Values:
    """(3–5, 11)."""
    found = colony_terms(predictions(config, p, data), data)
    found["breeding_residuals"] = jnp.sum(p["breeding_residual"] ** 2) / (2 * config.breeding_sd**2)
    return found | ({"tags": tags.term(p, data)} if tags else {})


def derived(config: ProductionConfig, tags: HalfMatrix | None, p: Values, data: Data) -> Values:
    found = {"n0": jnp.exp(p["log_n0"]), "survival": vitals(p).survival, "breeding_success": vitals(p).fecundity}
    series = (jnp.exp(mean) for mean, _ in predictions(config, p, data).values())
    found |= dict(zip(("moulters", "juvenile_proportion"), series))
    if tags:
        expected, released = tags.expected_resightings(p, data)
        resighted = expected[np.triu_indices(len(expected))]
        found |= {"tagged": released[0], "dispersion": data["dispersion"], "resighted": resighted}
    return found
