"""The engine on models with known answers."""

from dataclasses import replace

import gaussian
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import rows
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from penguin_ipm import Model, Parameter, fit
from penguin_ipm.inference import verdict
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.laplace import dense as laplace
from penguin_ipm.inference.laplace.interface import Effects
from penguin_ipm.inference.optimise.scan import Scan, best_bracket
from penguin_ipm.inference.sample import nuts
from penguin_ipm.inference.transforms import from_box, to_box

Y = gaussian.observations()
G, R, NOISE = gaussian.GROUPS, gaussian.REPEATS, gaussian.NOISE
BETWEEN = Y.mean(axis=1).var()  # the estimate of spread² + noise²/repeats
SPREAD = np.sqrt(BETWEEN - NOISE**2 / R)


def closed_form(mean, spread):
    covariance = NOISE**2 * np.eye(R) + spread**2
    return -stats.multivariate_normal(np.full(R, mean), covariance).logpdf(Y).sum()


@pytest.fixture(scope="module")
def fitter():
    return Fitter(gaussian.model())


@pytest.fixture(scope="module")
def estimate(fitter):
    return fitter.fit()


def test_laplace_is_exact_for_a_gaussian_model(estimate):
    assert estimate.converged
    assert estimate.value == pytest.approx(closed_form(Y.mean(), SPREAD), abs=1e-8)
    assert estimate.x[:2] == pytest.approx([Y.mean(), SPREAD], abs=1e-6)


def test_standard_errors_carry_the_uncertainty_of_the_fixed_parameters(estimate):
    mean_variance, spread_variance = BETWEEN / G, BETWEEN**2 / (2 * G * SPREAD**2)
    shrink, residual = SPREAD**2 / BETWEEN, Y.mean(axis=1) - Y.mean()
    given_both = shrink * NOISE**2 / R
    through_spread = (residual * 2 * SPREAD * (1 - shrink) / BETWEEN) ** 2 * spread_variance
    expected = {
        "mean": mean_variance,
        "spread": spread_variance,
        "effect": given_both + shrink**2 * mean_variance + through_spread,
        "level": given_both + (1 - shrink) ** 2 * mean_variance + through_spread,
    }
    for name, variance in expected.items():
        assert estimate.reported[name].se == pytest.approx(np.sqrt(variance), rel=1e-4)


@given(st.floats(-20, 20), st.floats(0.02, 4.9))
def test_the_answer_does_not_depend_on_the_start(fitter, estimate, mean, spread):
    start = np.concatenate([[mean, spread], np.zeros(G)])
    assert fitter.fit(fitter.task(start=start)).value == pytest.approx(estimate.value, abs=1e-8)


def test_the_marginal_gradient_matches_finite_differences_when_the_model_is_not_gaussian():
    counts = np.array([0.0, 3, 1, 7, 2])

    def f(x):
        log_rate = x[0] + x[2:] + 0.2 * x[0] * jnp.roll(x[2:], 1)
        return jnp.sum(jnp.exp(log_rate) - counts * log_rate + 0.5 * (x[2:] / x[1]) ** 2 + jnp.log(x[1]))

    near = Effects(np.zeros(5), np.zeros((5, 2)))
    at = jax.jit(
        lambda theta: laplace.marginal(
            lambda *parts: f(jnp.concatenate(parts)), theta, laplace.blank_point(theta, near), 3
        )
    )
    theta = np.array([0.4, 0.7])
    differences = [(at(theta + step).value - at(theta - step).value) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert np.asarray(at(theta).gradient) == pytest.approx(np.array(differences), abs=1e-6)


def test_an_inner_solve_with_no_minimum_is_a_reported_failure():
    run = fit(Model([Parameter("a", 1.0), Parameter("u", 0.3, random=True)], lambda p, _: {"t": p["a"] ** 2 + p["u"]}))
    assert run.summary["converged"] is False
    assert run.summary["marginal_objective"] is None
    assert "inner solve" in run.summary["verdict"][1]


def test_a_wild_slope_in_the_scan_does_not_hide_the_deeper_minimum():
    grid, value, slope = np.array([[1.0, 2, 3, 4, 5]]), np.array([[9.0, 3, 2, 0, 4]]), np.array([[-1e6, 1e6, -2, 1, 5]])
    _, _, low, high = best_bracket(Scan(grid, value, slope))
    assert 3 <= low < high <= 4


def test_no_spread_in_the_data_is_a_bound_and_a_warning():
    run = fit(gaussian.model(Y - Y.mean(axis=1, keepdims=True)))
    assert run.converged
    assert rows(run, "spread")["status"].item() == "at_bound"
    assert "spread is at its lower bound" in run.summary["warnings"][0]


def test_bounds_confounding_and_fixed_entries_each_get_their_status():
    def terms(p, _):
        return {"t": (p["edge"] + 1) ** 2 + (p["a"] * p["b"] - 2) ** 2 + jnp.sum((p["v"] - 3) ** 2)}

    parameters = [Parameter("edge", 0.5, bounds=(0, 1)), Parameter("a", 1.0), Parameter("b", 1.0)]
    parameters.append(Parameter("v", [0.0, 1.0], fixed=[False, True]))
    run = fit(Model(parameters, terms, derived=lambda p, _: {"ab": p["a"] * p["b"], "ratio": p["a"] / p["b"]}))
    assert run.converged
    assert list(run.estimates["status"]) == [
        "at_bound", "not_identified", "not_identified", "estimated", "fixed", "derived", "not_identified",
    ]  # fmt: skip
    assert list(rows(run, "v")["estimate"]) == pytest.approx([3, 1])
    assert rows(run, "ab")["se"].item() == pytest.approx(0.5**0.5, rel=1e-4)
    assert run.summary["n_parameters"] == 3
    assert "Not identified: a, b, ratio" in run.summary["warnings"][0]


def test_a_model_with_nothing_left_to_estimate_is_scored():
    held = {"parameters.mean.fixed": 2.0, "parameters.spread.fixed": 0.7}
    run = fit(gaussian.model(), overrides=held)
    assert (run.converged, run.summary["marginal_objective"]) == (True, pytest.approx(closed_form(2.0, 0.7)))
    bare = fit(gaussian.model(), overrides=held | {"parameters.effect.fixed": 0})
    assert (bare.converged, bare.summary["n_parameters"], set(bare.estimates["status"])) == (
        True,
        0,
        {"fixed", "derived"},
    )


def test_a_stiff_bounded_problem_reaches_scipys_minimum():
    def rosenbrock(x):
        return (1e4 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    model = Model([Parameter("x", [-1.2, 0.5, 0.0], bounds=(-2, 0.8))], lambda p, _: {"t": rosenbrock(p["x"])})
    found = Fitter(model).fit()
    peer = optimize.minimize(rosenbrock, [0.8, 0.64, 0.4], bounds=[(-2, 0.8)] * 3, tol=1e-14)
    assert found.converged
    assert found.x == pytest.approx(peer.x, abs=1e-3)
    assert found.value <= peer.fun + 1e-9


def test_an_objective_with_no_minimum_does_not_converge():
    found = Fitter(Model([Parameter("x", 1.0)], lambda p, _: {"t": jnp.abs(p["x"] - 0.3) + 0.1 * p["x"]})).fit()
    assert verdict.of_optimum(found).lines[0].startswith("The fit did NOT converge")


@pytest.mark.parametrize("vectorise", [False, True])
def test_nuts_gives_the_closed_form_posterior(estimate, vectorise):
    sampler = nuts.Sampler(estimate, nuts.Settings(warmup=300, draws=1010), vectorise=vectorise)
    sampler.prepare()
    sample = sampler.sample()
    assert sample.draws["mean"].shape == (4, 1010, 1)
    assert np.all(sample.draws["spread"] == estimate.x[1])
    assert sample.draws["mean"].mean() == pytest.approx(Y.mean(), abs=0.02)
    assert sample.draws["mean"].std() == pytest.approx(np.sqrt(BETWEEN / G), rel=0.06)
    assert np.array_equal(sampler.sample().draws["mean"], sample.draws["mean"])


def test_a_sampled_spread_matches_quadrature():
    run = fit(gaussian.model(), method="nuts", overrides={"inference.variances": "sample"})
    grid = np.linspace(0.01, 5, 5000)
    variance = grid**2 + NOISE**2 / R
    density = variance ** (-(G - 1) / 2) * np.exp(-G * BETWEEN / (2 * variance))
    exact = np.interp([0.05, 0.5, 0.95], np.cumsum(density) / density.sum(), grid)
    assert rows(run, "spread", "posterior")[["q05", "median", "q95"]].iloc[0].tolist() == pytest.approx(exact, rel=0.04)
    assert run.converged


def test_a_short_run_is_not_called_converged():
    run = fit(gaussian.model(), method="nuts", overrides={"inference.draws": 20, "inference.warmup": 50})
    assert run.summary["converged"] is False
    assert "under 400 effective draws" in " ".join(run.summary["verdict"])


@pytest.mark.parametrize(
    ("change", "converged"),
    [({}, True), ({"max_r_hat": 1.02}, False), ({"divergences": 3}, True), ({"divergences": 30}, False)],
)
def test_the_samplers_checks_decide_the_verdict(change, converged):
    judged = verdict.Verdict()
    verdict.add_mixing(judged, verdict.Mixing(900, 1.0, 0, 4000, 0, "a", "b")._replace(**change))
    assert judged.converged is converged
    assert bool(judged.failures or judged.warnings) == bool(change)


def test_the_joint_mode_warns_that_it_cannot_estimate_a_spread():
    run = fit(replace(gaussian.model(), derived=None), method="mode")
    assert run.summary["marginal_objective"] is None
    assert "joint mode does not estimate spread" in run.summary["warnings"][0]


@given(st.floats(-10, 14), st.floats(0.05, 0.2))
def test_the_soft_box_has_the_inverse_and_slope_that_it_claims(u, scale):
    y, log_slope = to_box(u, 1.0, 2.0, scale)
    assert 1 < y < 2
    assert float(from_box(y, 1.0, 2.0, scale)) == pytest.approx(u, abs=1e-7)
    difference = (to_box(u + 1e-4, 1.0, 2.0, scale)[0] - to_box(u - 1e-4, 1.0, 2.0, scale)[0]) / 2e-4
    assert float(log_slope) == pytest.approx(np.log(difference), abs=1e-4)


def test_nuts_takes_few_steps_for_a_parameter_of_thousands_whose_mode_is_at_a_bound():
    pairs = Parameter("pairs", 6000.0, bounds=(4270, 7940))
    run = fit(Model([pairs], lambda p, _: {"count": 0.5 * ((p["pairs"] - 4000) / 600) ** 2}, {}), method="nuts")
    exact, drawn = stats.truncnorm(270 / 600, 3940 / 600, 4000, 600), run.posterior.iloc[0]
    assert [drawn["mean"], drawn["sd"]] == pytest.approx([exact.mean(), exact.std()], abs=35)
    assert run.summary["sampler"]["divergences"] == 0
    assert run.to_arviz().sample_stats["n_steps"].mean() < 5
