"""Restricted estimation, against the closed forms of a Gaussian model and against quadrature."""

from dataclasses import replace

import gaussian
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import case, rows
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from penguin_ipm import Model, Parameter, compare, diagnose, fit, run_batch
from penguin_ipm.core.errors import InputError
from penguin_ipm.inference.transforms import from_line, to_line

RESTRICTED = {"inference.restricted": True}
G, NOISE = gaussian.GROUPS, gaussian.NOISE**2 / gaussian.REPEATS
GRID = np.linspace(0.01, 5, 20_000)


def reml(y, spread):
    """The restricted objective, up to a constant."""
    variance = spread**2 + NOISE
    return (G - 1) / 2 * (np.log(variance) + y.mean(axis=1).var(ddof=1) / variance)


def exact_interval(y):
    """For the mean: normal given the spread, and mixed over the spread's restricted likelihood."""
    weights = np.exp(reml(y, GRID).min() - reml(y, GRID))
    covered = lambda reach: np.average(stats.norm.cdf(reach / np.sqrt((GRID**2 + NOISE) / G)), weights=weights)  # noqa: E731
    return y.mean() + optimize.brentq(lambda reach: covered(reach) - 0.975, 0, 9) * np.array([-1, 1])


def test_the_spread_is_remls_with_its_profile_interval_and_the_mean_allows_for_it():
    y, run = gaussian.observations(), fit(gaussian.model(), overrides=RESTRICTED)
    spread, mean = rows(run, "spread").iloc[0], rows(run, "mean").iloc[0]
    assert spread["estimate"] == pytest.approx(np.sqrt(y.mean(axis=1).var(ddof=1) - NOISE), rel=1e-6)
    rises = reml(y, spread[["lower", "upper"]].to_numpy(float)) - reml(y, spread["estimate"])
    assert rises == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.03)
    assert mean[["lower", "upper"]].tolist() == pytest.approx(exact_interval(y), abs=0.01)
    assert "AIC cannot compare fixed effects" in " ".join(run.summary["verdict"])
    assert set(diagnose(run, "profile", "laplace", parameters=["mean"]).tables["verdicts"]["verdict"]) == {"passed"}


def test_a_spread_at_its_bound_collapses_no_interval_and_without_restricted_names_the_remedy():
    y = gaussian.observations(spread=0.0)
    y -= 0.5 * (y.mean(axis=1, keepdims=True) - y.mean())
    plain, run = (fit(gaussian.model(y), overrides=own) for own in ({}, RESTRICTED))
    assert "`inference.restricted: true`" in plain.summary["warnings"][0]
    assert (run.summary["warnings"], rows(run, "spread")["status"].item()) == ([], "at_bound")
    assert rows(run, "mean")[["lower", "upper"]].iloc[0].tolist() == pytest.approx(exact_interval(y), abs=0.005)
    assert rows(run, "spread")["upper"].item() > 0.1
    assert rows(run, "effect")["se"].min() > 5 * rows(plain, "effect")["se"].max()
    sampled = fit(gaussian.model(y), method="nuts", overrides={"inference.variances": "sample", "inference.draws": 50})
    assert not any("leave that variation out" in line for line in sampled.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 4])
def test_several_spreads_are_integrated_together(k):
    """Independent copies of one model, so that each mean has the interval that it would have alone."""
    ys = np.array([gaussian.observations(seed) for seed in range(k)])

    def terms(p, y):
        effects = p["effect"].reshape(k, G)
        residuals = y - p["mean"][:, None, None] - (p["spread"][:, None] * effects)[..., None]
        return {"all": 0.5 * jnp.sum(residuals**2) / gaussian.NOISE**2 + 0.5 * jnp.sum(effects**2)}

    parameters = [
        Parameter("mean", np.zeros(k)),
        Parameter("spread", np.ones(k), bounds=(0.01, 5), variance=True),
        Parameter("effect", np.zeros(k * G), random=True),
    ]
    found = rows(fit(Model(parameters, terms, ys), overrides=RESTRICTED), "mean")[["lower", "upper"]]
    assert found.to_numpy() == pytest.approx(np.array([exact_interval(y) for y in ys]), abs=0.015)


@pytest.mark.slow
def test_restricted_intervals_cover_a_known_truth_by_either_route_of_a_batch(tmp_path):
    run = fit(gaussian.model(), overrides=RESTRICTED)
    table = run_batch(run, replicates=200, out=tmp_path / "threads").table
    covered = table["truth"].between(table["lower"], table["upper"]).groupby(table["parameter"]).mean()
    assert covered[["mean", "spread", "level"]].tolist() == pytest.approx([0.95] * 3, abs=0.04)
    vectorised = run_batch(run, replicates=3, vectorise=True, out=tmp_path / "vectorised").table
    assert list(vectorised["upper"]) == pytest.approx(list(table.query("number < 3")["upper"]), rel=1e-4)


@pytest.mark.slow
def test_with_the_spread_fixed_or_a_formula_model_it_still_runs():
    held = fit(gaussian.model(), overrides=RESTRICTED | {"parameters.spread.fixed": 0.8})
    assert rows(held, "mean")["se"].item() == pytest.approx(np.sqrt((0.64 + NOISE) / G))
    config = case("fit-retrospective-unseen-year")
    trend, shifted = (
        fit(config, overrides=RESTRICTED | {"survival": f"~ I({x}) + (1 | time)"}) for x in ("year", "year - 2015")
    )
    for name, at in (("survival", slice(None)), ("survival_coef", slice(1, None)), ("survival_time_sd", slice(None))):
        ends = [rows(run, name)[["estimate", "lower", "upper"]].to_numpy()[at] for run in (trend, shifted)]
        assert ends[0] == pytest.approx(ends[1], abs=2e-3)


def test_aic_compares_restricted_fits_only_if_their_fixed_effects_are_the_same():
    model = gaussian.model()
    run = fit(model, overrides=RESTRICTED)
    other = replace(model, parameters=[replace(model.parameters[0], fixed=True, start=2.0), *model.parameters[1:]])
    for refused in (fit(model), fit(other, overrides=RESTRICTED)):
        with pytest.raises(InputError, match="restricted: false"):
            compare(run, refused)
    assert list(compare(run, run).tables["comparison"]["delta"]) == [0, 0]


@given(st.floats(-5, 5), st.sampled_from([(-np.inf, np.inf), (2, np.inf), (-np.inf, 3), (-1, 4)]))
def test_the_map_onto_bounds_has_its_inverse_and_its_slope(u, bounds):
    (low, value, high), log_slope = from_line(u + np.array([-1e-5, 0, 1e-5]), *map(np.array, bounds))
    assert to_line(value, *map(np.array, bounds)) == pytest.approx(u, abs=1e-9)
    assert np.exp(log_slope[1]) == pytest.approx(abs(high - low) / 2e-5, rel=1e-6)
