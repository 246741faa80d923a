"""python benchmarks/mark_recapture.py: pooled likelihoods against compiled bird-by-bird ones, and reading speed."""

import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from measuring import ROOT, agree, heading, process, quickest, row

from penguin_ipm.parts.likelihoods.cjs import simulate_histories
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.runs.config import load_config
from penguin_ipm.runs.inputs import build_study

READ = """
import sys, time, pandas
from penguin_ipm.readers.encounters import EncounterSource, read_encounters
started = time.perf_counter()
if sys.argv[1] == "ours":
    read_encounters(EncounterSource(file=sys.argv[2]))
else:
    pandas.to_datetime(pandas.read_csv(sys.argv[2], dtype=str)["date"])
print(time.perf_counter() - started)
"""


def each_evaluation(function, params, data, repeats):
    """Seconds an evaluation inside a compiled loop, so that Python's call is not what is timed; and its value."""

    @jax.jit
    def loop(params, data):
        def again(_, value):
            return function(jax.tree.map(lambda p: p + 1e-300 * value, params), data)

        return lax.fori_loop(0, repeats, again, 0.0)

    data = jax.device_put(data)
    return quickest(lambda: float(loop(params, data))) / repeats, float(loop(params, data))


def against(title, study, one_by_one, data, at_least):
    model, rng = study.model, np.random.default_rng(1)
    params = {name: value + rng.normal(0, 0.1, value.shape) for name, value in model.start().items()}
    own, own_value = each_evaluation(lambda p, data: model.terms(p, data)["encounters"], params, model.data, 200)
    peer, peer_value = each_evaluation(one_by_one, params, data, 5)
    agree(title, own_value, peer_value, 1e-9 * peer_value)
    row(f"{title}: evaluations a second", 1 / own, 1 / peer, "/s", at_least=at_least)


def cjs_one_by_one(p, data):
    """survival ~ new + time and resighting ~ 0 + time, by a forward pass for every bird."""
    base = p["survival_coef"][0] + jnp.append(0.0, p["survival_coef"][2:])

    def step(state, now):
        (alive, dead), (j, seen) = state, now
        old, new = jax.nn.sigmoid(base[j]), jax.nn.sigmoid(base[j] + p["survival_coef"][1])
        survival, resighting = jnp.where(data["first"] == j, new, old), jax.nn.sigmoid(p["resighting_coef"][j])
        later = (
            alive * survival * jnp.where(seen, resighting, 1 - resighting),
            (dead + alive * (1 - survival)) * ~seen,
        )
        return tuple(jnp.where(data["first"] <= j, after, before) for after, before in zip(later, state)), None

    n = len(data["first"])
    alive, dead = lax.scan(step, (jnp.ones(n), jnp.zeros(n)), (jnp.arange(len(base)), data["seen"][1:]))[0]
    return -jnp.sum(jnp.log(alive + dead))


def double_tags_one_by_one(p, data):
    """The model of configs/little_penguins.yaml. The states are no tag or dead, transponder, band, and both."""
    start, sigmoid = data["start"], jax.nn.sigmoid

    def step(state, now):
        j, code = now
        new, (none, transponder, band, both) = data["first"] == j, state
        survival = sigmoid(p["survival_coef"][0] + p["survival_coef"][1] * new + p["survival_coef"][2] * (start >= 2))
        keep_band, seen = sigmoid(p["band_retention_coef"][0]), sigmoid(p["resighting_coef"][0])
        keep = sigmoid(p["transponder_retention_coef"][0] + p["transponder_retention_coef"][1] * new)
        tagged = [
            (transponder + both * (1 - keep_band)) * keep,
            (band + both * (1 - keep)) * keep_band,
            both * keep_band * keep,
        ]
        gone = none + transponder + band + both - survival * sum(tagged)
        later = [
            gone * (code == 0),
            *(survival * part * jnp.where(code == 0, 1 - seen, seen * (code == k)) for k, part in enumerate(tagged, 1)),
        ]
        return [jnp.where(data["first"] <= j, after, before) for after, before in zip(later, state)], None

    steps = (jnp.arange(len(data["codes"]) - 1), data["codes"][1:])
    return -jnp.sum(jnp.log(sum(lax.scan(step, [1.0 * (start == k) for k in range(4)], steps)[0])))


def likelihoods(home):
    rng, n = np.random.default_rng(1), 54_484
    first = rng.integers(0, 41, n)
    seen = simulate_histories(rng, first, np.full((n, 41), 0.85), np.full((n, 41), 0.6))
    pd.DataFrame({"ch": ["".join(bird) for bird in np.where(seen, "1", "0")]}).to_csv(
        home / "simulated.csv", index=False
    )
    config = {"model": "cjs", "data": {"encounters": {"file": home / "simulated.csv"}}}
    study = build_study(load_config(config | {"survival": "~ new + time", "resighting": "~ 0 + time"}))
    against("CJS, 54,484 birds and 42 occasions", study, cjs_one_by_one, {"first": first, "seen": seen.T}, 100)

    study = build_study(load_config(ROOT / "configs/little_penguins.yaml"))
    codes, first = study.need(Encounters).codes, study.need(Encounters).first
    data = {"first": first, "codes": codes.T, "start": codes[np.arange(len(codes)), first]}
    against("Double tags, 2,483 birds", study, double_tags_one_by_one, data, 3)


def reading(home):
    rng, n = np.random.default_rng(1), 1_000_000
    bird = rng.integers(0, 100_000, n)
    dates = np.datetime64("1985-01-01") + bird % 10_000 + rng.integers(0, 3000, n)
    table = pd.DataFrame({"date": dates, "band": bird + 10_000, "transponder": [f"{b * 7919:010X}" for b in bird]})
    table.assign(site=rng.choice(["Robben", "Dassen"], n)).to_csv(home / "sightings_simulated.csv", index=False)
    own, peer = (
        min(
            (process(sys.executable, "-c", READ, who, home / "sightings_simulated.csv") for _ in range(3)),
            key=lambda run: float(run.output),
        )
        for who in ("ours", "pandas")
    )
    row("Reading a million sightings, against pandas", float(own.output), float(peer.output), "s", at_most=5)
    row("  its memory", own.gigabytes, None, "GB", at_most=1.5)


if __name__ == "__main__":
    heading()
    with tempfile.TemporaryDirectory() as scratch:
        likelihoods(Path(scratch))
        reading(Path(scratch))
