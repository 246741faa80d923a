"""A one-way random-effects model, whose marginal likelihood and posterior have closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

from penguin_ipm import Model, Parameter

GROUPS, REPEATS, NOISE = 12, 5, 0.5
YEARS = list(range(2001, 2001 + GROUPS))


def observations(seed=3, spread=0.8):
    rng = np.random.default_rng(seed)
    return 2 + spread * rng.normal(size=(GROUPS, 1)) + NOISE * rng.normal(size=(GROUPS, REPEATS))


def terms(p, data):
    fitted = p["mean"] + p["effect"][:, None]
    return {
        "data": -jnp.sum(data["used"][:, None] * norm.logpdf(data["y"], fitted, NOISE)),
        "effects": -jnp.sum(norm.logpdf(p["effect"], 0, p["spread"])),
    }


def simulate(key, p, data):
    return data | {"y": p["mean"] + p["effect"][:, None] + NOISE * jax.random.normal(key, data["y"].shape)}


def model(y=None):
    return Model(
        [
            Parameter("mean", 0.0),
            Parameter("spread", 1.0, bounds=(0.01, 5), variance=True),
            Parameter("effect", 0.0, labels=YEARS, random=True),
        ],
        terms,
        {"y": observations() if y is None else y, "used": np.ones(GROUPS)},
        derived=lambda p, data: {"level": p["mean"] + p["effect"]},
        simulate=simulate,
        peel=lambda data, n: data | {"used": data["used"] * (np.arange(GROUPS) < GROUPS - n)},
        years=YEARS,
    )
