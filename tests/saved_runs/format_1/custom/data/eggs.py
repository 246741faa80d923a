import jax.numpy as jnp

from penguin_ipm import Model, Parameter


def make(eggs):
    return Model([Parameter("mean")], lambda p, y: {"eggs": jnp.sum((y - p["mean"]) ** 2)}, eggs["eggs"].to_numpy())
