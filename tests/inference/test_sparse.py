"""The sparse Laplace approximation, against dense algebra and closed forms."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from conftest import rows
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy.stats import norm
from scipy import sparse, stats

from penguin_ipm import Model, Parameter, export, fit, run_batch
from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.inference import verdict
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.laplace import probing
from penguin_ipm.inference.laplace.sparse import Structure

NOISE = 0.4


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.integers(70, 250), st.integers(0, 3))
def test_any_sparse_matrix_is_found_from_its_products_and_inverted(seed, size, shared):
    rng = np.random.default_rng(seed)
    half = sparse.random_array((size, size), density=1.2 / size, rng=rng).toarray()
    half[:shared] = rng.normal(size=(shared, size))
    matrix = half + half.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 0.1)

    def products(seeds):
        return seeds.directions() @ matrix

    found = probing.symmetric(products, size, 10**7)
    assert found.toarray() == pytest.approx(matrix, abs=1e-7)
    structure, inverse = Structure(found != 0), np.linalg.inv(matrix)
    factor = structure.factorise(structure.entries(products))
    assert 2 * factor.half_log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert factor.between(*np.nonzero(matrix)) == pytest.approx(inverse[matrix != 0], abs=1e-10)
    assert factor.times(np.eye(size)) == pytest.approx(inverse, abs=1e-10)
    assert not structure.misses_entries(products)
    assert structure.factorise(-structure.entries(products)) is None


def chains(sites=30, years=40, seed=0):
    """Random walks with a common drift and shared year effects, seen with normal error."""
    rng = np.random.default_rng(seed)
    steps = 0.05 + rng.normal(0, 0.2, years) + rng.normal(0, 0.3, (sites, years))

    def terms(p, data):
        level = p["level"].reshape(sites, years)
        expected = jnp.pad(level[:, :-1], ((0, 0), (1, 0))) + p["drift"] + p["year"]
        return {
            "data": -norm.logpdf(data["y"], level, NOISE).sum(),
            "process": -norm.logpdf(level, expected, jnp.exp(p["log_sd"])).sum() - norm.logpdf(p["year"], 0, 0.2).sum(),
        }

    def derived(p, data):
        level = p["level"].reshape(sites, years)
        return {"step": jnp.diff(level), "change": level[:, -1] - level[:, 0], "total": level.sum(axis=0)}

    def simulate(key, p, data):
        return {"y": p["level"].reshape(sites, years) + NOISE * jax.random.normal(key, (sites, years))}

    effects = [
        Parameter("year", np.zeros(years), random=True),
        Parameter("level", np.zeros(sites * years), random=True),
    ]
    data = {"y": steps.cumsum(axis=1) + rng.normal(0, NOISE, steps.shape)}
    return Model(
        [Parameter("drift"), Parameter("log_sd", -1.0), *effects], terms, data, derived=derived, simulate=simulate
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fit(chains(), out=tmp_path_factory.mktemp("sparse") / "run")


def test_the_objective_is_the_exact_marginal_likelihood(run):
    y, (drift, log_sd) = chains().data["y"], run.estimates["estimate"][:2]
    walk = np.minimum.outer(*[np.arange(1, 41)] * 2)
    covariance = np.kron(np.exp(2 * log_sd) * np.eye(30) + 0.04, walk) + NOISE**2 * np.eye(1200)
    exact = -stats.multivariate_normal(np.tile(drift * np.arange(1, 41), 30), covariance).logpdf(y.ravel())
    assert (run.converged, run.summary["optimiser"], run.summary["effects_hessian"]) == (True, "lbfgs", "sparse")
    assert run.summary["marginal_objective"] == pytest.approx(exact, abs=1e-6)


def test_a_large_run_keeps_the_covariance_of_its_outer_parameters_only(run):
    covariance = pd.read_csv(run.folder / "covariance.csv")
    assert list(covariance) == ["drift", "log_sd"]
    assert np.sqrt(np.diag(covariance)) == pytest.approx(run.estimates["se"][:2])
    assert run.estimates["se"].notna().all()
    _, std, cor = (path.read_text().splitlines() for path in export(run, "admb"))
    assert (len(std), len(cor)) == (3, 4)


def test_replicates_draw_their_effects_from_the_prior(run, tmp_path):
    table = run_batch(run, replicates=6, out=tmp_path / "batch").table
    drawn = table.query("parameter == 'level'")["truth"].to_numpy().reshape(6, 30, 40)
    own_steps = np.diff(drawn) - np.diff(drawn).mean(axis=1, keepdims=True)
    assert own_steps.std() == pytest.approx(np.exp(rows(run, "log_sd")["estimate"].item()), rel=0.05)
    assert np.diff(drawn).mean(axis=1).std() == pytest.approx(0.21, rel=0.2)


def test_every_route_gives_the_same_estimates_and_standard_errors(monkeypatch):
    model = chains(12, 20)
    found = [Fitter(model, optimiser=name).fit() for name in ("lbfgs", "newton")]
    monkeypatch.setattr("penguin_ipm.inference.laplace.sparse.FEW_EFFECTS", 1000)
    found += [Fitter(model, optimiser=name).fit() for name in ("lbfgs", "auto")]
    routes = [("lbfgs", "sparse"), ("newton", "sparse"), ("lbfgs", "dense"), ("newton", "dense")]
    assert [estimate.route[:2] for estimate in found] == routes
    for other in found[:-1]:
        assert other.value == pytest.approx(found[-1].value, abs=1e-8)
        assert other.covariance == pytest.approx(found[-1].covariance, abs=1e-6)
        pd.testing.assert_frame_equal(other.table(), found[-1].table(), atol=1e-5, rtol=0)


def test_entries_that_were_zero_for_the_first_data_are_found_for_the_next():
    n, y = 300, np.random.default_rng(1).normal(0, 1.5, 300)

    def terms(p, data):
        ties = data["tied"] * jnp.sum((p["u"][7:] - p["u"][:-7]) ** 2) / 2
        return {"all": ties - norm.logpdf(y, p["u"], 1).sum() - norm.logpdf(p["u"], p["mean"], 1).sum()}

    model = Model([Parameter("mean"), Parameter("u", np.zeros(n), random=True)], terms, {"tied": np.array(0.0)})
    fitter, tied = Fitter(model), {"tied": np.array(1.0)}
    assert fitter.fit().route == ("lbfgs", "sparse", False)
    widened = fitter.fit(fitter.task(inputs=fitter.layout.inputs._replace(data=tied)))
    differences = (np.eye(n, k=7) - np.eye(n))[:-7]
    half_log_det = np.linalg.slogdet(2 * np.eye(n) + differences.T @ differences)[1] / 2
    assert widened.value == pytest.approx(widened.terms["all"] + half_log_det - n / 2 * np.log(2 * np.pi))
    assert "linked that were not at the start" in " ".join(verdict.of_optimum(widened).lines)


def test_what_would_not_fit_in_memory_is_refused(monkeypatch):
    def terms(p, data):
        return {"recursion": jnp.sum(jnp.cumsum(p["noise"]) ** 2 + p["noise"] ** 2)}

    with pytest.raises(InputError, match="20,000 random effects are tied to each other too closely"):
        fit(Model([Parameter("noise", np.zeros(20_000), random=True)], terms))
    with pytest.raises(InputError, match="NUTS would keep 993,600,000 values"):
        fit(
            replace(chains(), derived=None),
            method="nuts",
            overrides={"inference.draws": 100_000, "inference.chains": 8},
        )
    monkeypatch.setattr(limits, "EFFECTS", 1000)
    with pytest.raises(InputError, match="1,240 random effects; the limit is 1,000"):
        fit(chains())


@pytest.mark.slow
def test_nuts_on_many_effects_agrees_with_laplace(run):
    sampled = fit(chains(), method="nuts", overrides={"inference.draws": 500, "inference.warmup": 300})
    drawn, exact = rows(sampled, "total", "posterior"), rows(run, "total")
    assert np.all(np.abs(drawn["mean"] - exact["estimate"]) < 0.25 * exact["se"])
    assert drawn["sd"].to_numpy() == pytest.approx(exact["se"], rel=0.15)


@pytest.mark.slow
def test_a_restricted_fit_is_sparse_too(run):
    spread = Parameter("log_sd", -1.0, bounds=(-4, 1), variance=True)
    model = replace(chains(), parameters=[spread if p.name == "log_sd" else p for p in chains().parameters])
    restricted = fit(model, overrides={"inference.restricted": True})
    assert (restricted.converged, restricted.summary["effects_hessian"]) == (True, "sparse")
    assert rows(restricted, "total")["se"].to_numpy() == pytest.approx(rows(run, "total")["se"], rel=0.02)
