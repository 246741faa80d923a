"""The Robben Island reference values, which come from TMB, Stan and an independent JAX program."""

import arviz
import numpy as np
import pytest
from conftest import TABLE_9, example, rows, strict_json, study_of, terms_at

from penguin_ipm import fit, load_run


@pytest.fixture(scope="module")
def robben(tmp_path_factory):
    return fit(example("robben"), out=tmp_path_factory.mktemp("robben") / "run")


def test_terms_at_a_fixed_point():
    effects = np.where(np.arange(1988, 2011) % 2, -0.1, 0.1)
    terms = terms_at(study_of(example("robben")), **TABLE_9, mortality_effect=effects, breeding=0.5, resighting=0.4)
    expected = {
        "moult_counts": 170.072057, "juvenile_proportion": -6.914638, "mortality_effects": -13.137792,
        "mortality_balance": 634.179732, "breeding_effects": -29.647316, "breeding_balance": 15681.6,
        "delta_prior": 0.010002, "tags": 7492.995451,
    }  # fmt: skip
    assert terms == pytest.approx(expected, abs=1e-5)


def check_laplace(run, objective, values, errors, immigration, survival, bounded):
    assert run.converged
    assert run.summary["max_gradient"] < 1e-4
    assert run.summary["marginal_objective"] == pytest.approx(objective, abs=1e-3)
    assert {name: rows(run, name)["estimate"].item() for name in values} == pytest.approx(values, abs=1e-4)
    assert {name: rows(run, name)["se"].item() for name in errors} == pytest.approx(errors, rel=0.15)
    assert list(rows(run, "log_immigration")["estimate"]) == pytest.approx(immigration, abs=0.01)
    assert rows(run, "survival").loc["2005", "estimate"] == pytest.approx(survival[0], abs=1e-3)
    assert rows(run, "survival").loc["2005", "se"] == pytest.approx(survival[1], rel=0.15)
    assert run.estimates.query("status == 'at_bound'")[["parameter", "index"]].to_numpy().tolist() == bounded


def test_laplace_with_tags(robben):
    values = {"sigma_tilde": 0.0655, "log_n0": 6.7741, "lambda": 0.2049, "eta": 0.5220}
    values |= {"alpha": 0.0753, "beta": 0.8694, "gamma": 0.1137, "delta": 0.0738}
    bounded = [["sigma_add", ""], ["transient", "1994"], ["transient", "2000"]]
    errors = {"sigma_tilde": 0.017, "log_n0": 0.18}
    check_laplace(robben, 7116.825184, values, errors, [6.70, 6.33, 4.27, 5.47], (0.510, 0.028), bounded)


def test_laplace_on_counts_finds_the_interior_minimum_and_warns_of_the_bound():
    run = fit(example("robben_counts"))
    values = {"sigma_tilde": 0.0610, "log_n0": 6.7633, "lambda": 0.2046, "eta": 0.5183}
    errors = {"sigma_tilde": 0.020}
    check_laplace(run, -122.927666, values, errors, [6.70, 6.28, 4.93, 4.83], (0.525, 0.029), [["sigma_add", ""]])
    assert "its lower bound, 0.001, scores lower (-126.35 against -122.93)" in run.summary["warnings"][0]
    assert run.summary["simulated_inputs"] == []


@pytest.mark.parametrize("balance", ["off", pytest.param("printed", marks=pytest.mark.slow)])
def test_counts_alone_cannot_estimate_the_spread(balance):
    run = fit(
        example("robben_counts"),
        overrides={"parameters": {}, "mortality.balance": balance, "breeding.balance": balance},
    )
    assert rows(run, "sigma_tilde")[["estimate", "status"]].iloc[0].tolist() == [0.001, "at_bound"]
    assert any("Counts alone cannot estimate" in warning for warning in run.summary["warnings"])


def check_quantiles(run, expected):
    """Within four Monte Carlo standard errors of both runs, the reference taken to have 400 effective draws."""
    for name, quantiles in expected.items():
        row = rows(run, name, "posterior").iloc[0]
        error = row["sd"] * np.sqrt(1 / row["ess_bulk"] + 1 / 400) * np.array([2.11, 1.25, 2.11])
        assert np.all(np.abs(row[["q05", "median", "q95"]].to_numpy(float) - quantiles) < 4 * error), name


def test_the_default_posterior(robben):
    sampler = robben.summary["sampler"]
    assert sampler["max_r_hat"] <= 1.01
    assert sampler["min_ess_bulk"] >= 400
    assert sampler["divergences"] <= 0.002 * sampler["draws"]
    expected = {
        "log_n0": [6.51, 6.82, 7.13], "lambda": [0.175, 0.209, 0.250], "eta": [0.508, 0.537, 0.567],
        "alpha": [0.050, 0.071, 0.095], "beta": [0.59, 0.80, 0.98], "gamma": [0.086, 0.130, 0.183],
        "delta": [0.037, 0.064, 0.098],
    }  # fmt: skip
    check_quantiles(robben, expected)


@pytest.mark.slow
def test_the_posterior_with_the_spread_sampled():
    run = fit(example("robben"), overrides={"inference.variances": "sample"})
    assert run.summary["sampler"]["max_r_hat"] <= 1.01
    assert run.summary["sampler"]["divergences"] < 0.005 * run.summary["sampler"]["draws"]
    check_quantiles(run, {"sigma_tilde": [0.069, 0.105, 0.166], "alpha": [0.060, 0.094, 0.136]})


def test_the_run_folder_stands_alone(robben, tmp_path):
    load_run(robben.folder).save(tmp_path / "moved")
    moved = load_run(tmp_path / "moved")
    assert strict_json(moved.folder / "summary.json")["simulated_inputs"] == ["tags_simulated.csv"]
    assert list(moved.estimates) == ["parameter", "index", "estimate", "se", "lower", "upper", "status"]
    assert list(moved.posterior) == ["parameter", "index", "mean", "sd", "q05", "median", "q95", "ess_bulk", "r_hat"]
    assert terms_at(study_of(moved.folder / "config.yaml")) == terms_at(study_of(example("robben")))
    draws = arviz.from_netcdf(str(moved.folder / "posterior.nc"))
    survival = draws.posterior["survival"].sel(survival_index="2005")
    assert float(survival.median()) == pytest.approx(rows(moved, "survival", "posterior").loc["2005", "median"])
    assert float(draws.observed_data["moult_counts"].sel(year=1988)) == pytest.approx(3466 / 2)
    assert draws.sample_stats["diverging"].shape == (4, 1500)


def test_the_report_leads_with_its_banner_and_verdict_and_has_every_figure(robben):
    page = (robben.folder / "report.html").read_text()
    assert page.index("SIMULATED DATA") < page.index("The fit converged") < page.index("Adult survival was lowest")
    assert "use `formulation: calibrated`" in robben.summary["verdict"][-1]
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]
    expected = {"prey", "fits", "mortality", "survival", "moulters", "resightings", "immigrants", "transient"}
    assert {path.stem for path in robben.folder.glob("figures/*")} == expected | {
        "variance_profile",
        "sampler",
        "priors",
    }
    assert "SIMULATED DATA" in [text.get_text() for text in robben.plot("survival").texts]
