"""The checks, on a Gaussian model whose answers are known."""

import re
from dataclasses import replace

import birds
import gaussian
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from conftest import example, rows, study_of, terms_at
from scipy import integrate, stats

from penguin_ipm import Model, Parameter, diagnose, fit, load_run
from penguin_ipm.analyses.checks import peels
from penguin_ipm.core.errors import InputError
from penguin_ipm.study.abilities import Peeling

Y = gaussian.observations()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fit(gaussian.model(), out=tmp_path_factory.mktemp("gaussian") / "run")


def verdict(result):
    return result.tables["verdicts"]["verdict"].item()


def test_the_profile_is_the_closed_form_and_joins_the_report(run):
    result = diagnose(run, "profile", parameters=["mean", "effect[2003]"])
    table, between = result.tables["profile"].query("parameter == 'mean'"), Y.mean(axis=1).var()
    rise = gaussian.GROUPS / 2 * np.log1p((table["value"] - Y.mean()) ** 2 / between)
    assert list(table["total"] - run.summary["marginal_objective"]) == pytest.approx(list(rise), abs=1e-6)
    assert list(table[["data", "effects", "laplace_correction"]].sum(axis=1)) == pytest.approx(list(table["total"]))
    reach = np.sqrt(between * np.expm1(stats.chi2.ppf(0.95, 1) / gaussian.GROUPS))
    ends = map(float, re.search(r"from (\S+) to (\S+)\.$", result.findings[0]).groups())
    assert list(ends) == pytest.approx([Y.mean() - reach, Y.mean() + reach], abs=0.006)
    assert "Profile: passed" in (run.folder / "report.html").read_text()
    assert (run.folder / "figures/profile_effect_3.png").exists()


def test_jitter_passes_at_the_one_minimum_and_fails_at_a_local_one(run):
    assert verdict(diagnose(run, "jitter")) == "passed"
    wells = fit(Model([Parameter("x", 1.0)], lambda p, _: {"t": 0.3 * (p["x"] ** 2 - 1) ** 2 + 0.1 * p["x"]}))
    assert verdict(diagnose(wells, "jitter")) == "failed"
    assert verdict(diagnose(wells, "retrospective")) == "not applicable"


def test_mohns_rho_on_a_worked_example():
    def series(values):
        return pd.DataFrame({"series": "size", "year": 2001.0 + np.arange(len(values)), "estimate": values})

    table = peels.compare_peels(
        series([100, 80, 50, 40, 30]), {2004: series([100, 82, 55, 50, 99]), 2003: series([99, 80, 45, 99, 99])}
    )
    assert peels.mohns_rho(table)["size"] == pytest.approx(((50 - 40) / 40 + (45 - 50) / 50) / 2)


def test_a_peel_is_the_fit_of_the_shorter_data_and_hindcasts_forecast_the_mean(run):
    table = diagnose(run, "retrospective", peels=2).tables["retrospective"]
    means = Y[:-2].mean(axis=1)
    shrink = 1 - gaussian.NOISE**2 / gaussian.REPEATS / means.var()
    assert table["peel"][1] == pytest.approx(means.mean() + shrink * (means[-1] - means.mean()))
    forecasts = diagnose(run, "hindcast", peels=2).tables["hindcast"].set_index("year").loc[2011]
    assert forecasts[["observed", "naive"]].tolist() == pytest.approx([Y[-2].mean(), Y[-3].mean()])
    assert forecasts["forecast"] == pytest.approx(means.mean(), abs=0.1)


def test_the_self_test_finds_the_known_bias_of_a_spread(run):
    table = diagnose(run, "self_test", replicates=300).tables["self_test"].set_index("parameter")
    spread, noise, g = rows(run, "spread")["estimate"].item(), gaussian.NOISE**2 / gaussian.REPEATS, gaussian.GROUPS
    expected = stats.chi2(g - 1).expect(lambda c: np.sqrt(max((spread**2 + noise) * c / g - noise, 0))) - spread
    assert table.loc["spread", "bias"] == pytest.approx(expected, abs=3 * table.loc["spread", "rmse"] / 300**0.5)
    assert table.loc["mean", "coverage"] == pytest.approx(
        2 * stats.t(g - 1).cdf(1.96 * (1 - 1 / g) ** 0.5) - 1, abs=0.05
    )


def test_importance_sampling_agrees_when_laplace_is_exact_and_with_quadrature_when_not(run):
    exact = diagnose(run, "laplace")
    assert list(exact.tables["laplace"]["importance_sampling"]) == pytest.approx(
        list(exact.tables["laplace"]["laplace"]), abs=0.02
    )
    assert verdict(exact) == "passed"
    counts = np.array([0.0, 0, 0, 1, 0, 9])

    def terms(p, _):
        return {"t": jnp.sum(jnp.exp(p["u"]) - counts * p["u"] + 0.5 * (p["u"] / p["sd"]) ** 2 + jnp.log(p["sd"]))}

    skewed = fit(
        Model([Parameter("sd", 1.0, bounds=(0.1, 9), variance=True), Parameter("u", np.zeros(6), random=True)], terms)
    )
    row = diagnose(skewed, "laplace").tables["laplace"].iloc[1]
    parts = [
        integrate.quad(
            lambda u, c=c: np.exp(c * u - np.exp(u) - 0.5 * (u / row["value"]) ** 2) / row["value"], -30, 10
        )[0]
        for c in counts
    ]
    assert row["importance_sampling"] == pytest.approx(-np.log(parts).sum(), abs=4 * row["se"])


def test_predictive_checks_pass_the_right_model_and_fail_a_wrong_one(run):
    assert verdict(diagnose(run, "predictive")) == "passed"
    flat = fit(gaussian.model(), overrides={"parameters.spread.fixed": 0.01})
    assert verdict(diagnose(flat, "predictive")) == "failed"


def test_a_saved_run_of_a_python_model_needs_that_model_again(run):
    with pytest.raises(InputError, match=r"load_run\(folder, model=model\)"):
        diagnose(run.folder, "jitter")
    with pytest.raises(InputError, match="no longer those that were fitted"):
        diagnose(load_run(run.folder, model=gaussian.model(Y + 1)), "jitter")


@pytest.mark.slow
def test_every_check_runs_on_mark_recapture_and_a_peel_is_the_shorter_study(tmp_path):
    source = birds.write(birds.flock(n=2000), "histories", tmp_path)
    config = {"model": "cjs", "data": {"encounters": source}, "survival": "~ time"}
    tables = diagnose(fit(config), replicates=20, peels=2).tables
    skipped = tables["verdicts"].query("verdict not in ['passed', 'failed']")["check"]
    assert list(skipped) == ["laplace", "priors", "conflict"]  # no random effects, no draws, and one data set
    shorter = fit(config, overrides={"data.encounters.last_year": 2004})
    peel = tables["retrospective"].query("series == 'survival' and last_year == 2004")
    assert peel[["year", "peel"]].iloc[0].tolist() == pytest.approx(
        [2003, rows(shorter, "survival").loc["2003", "estimate"]]
    )


@pytest.mark.parametrize("name", ["robben", "sea_lions"])
def test_peeled_data_have_the_likelihood_of_the_shorter_files(name):
    both = {"tags.transients": ["1990-1995"]} if name == "robben" else {}
    study = study_of(example(name), both)
    last = int(study.model.years[-3])
    shorter = study_of(
        example(name), both | {"data.encounters.last_year": last} | ({"years": [1988, last]} if both else {})
    )
    if not both:  # the shorter model has fewer coefficients, so give every rate one value
        study, shorter = (
            replace(
                own,
                model=replace(
                    own.model,
                    parameters=[
                        replace(p, start=0.0) if "coef" in p.name or p.name == "log_n0" else p
                        for p in own.model.parameters
                    ],
                ),
            )
            for own in (study, shorter)
        )
    peeled = terms_at(replace(study, model=replace(study.model, data=study.need(Peeling).peel(study.model.data, 2))))
    expected = terms_at(shorter)
    for term in expected.keys() - {"mortality_effects"}:
        assert peeled[term] == pytest.approx(expected[term]), term


@pytest.mark.slow
def test_every_check_runs_on_the_robben_model():
    verdicts = (
        diagnose(fit(example("robben"), method="laplace"), replicates=8, peels=2)
        .tables["verdicts"]
        .set_index("check")["verdict"]
    )
    assert list(verdicts[["profile", "jitter", "retrospective", "predictive"]]) == ["passed"] * 4
    assert list(verdicts.index[verdicts == "not applicable"]) == ["priors", "conflict"]
