"""Integrated fits: against known truths and published answers, and through every tool."""

import numpy as np
import pandas as pd
import pytest
import species
import yaml
from conftest import ROOT, rows, told
from species import PLAIN, config, table

from penguin_ipm import compare, diagnose, explain, fit, gof, project, run_batch, simulate

slow, long = pytest.mark.slow, pytest.mark.long


def published(name, public, **changes):
    text = (ROOT / f"tests/configs/{name}.yaml").read_text("utf-8")
    run = fit(yaml.safe_load(text.replace("file: ", f"file: {public}/")) | changes)
    assert run.converged
    return run.posterior.set_index(["parameter", "index"])


def check(posterior, expected, within=0.5):
    """Means within so many published SDs, and SDs within 25%."""
    for at, (mean, sd) in expected.items():
        assert posterior.loc[at, "mean"] == pytest.approx(mean, abs=within * sd), at
        assert within > 0.5 or posterior.loc[at, "sd"] == pytest.approx(sd, rel=0.25), at


@slow
def test_shrikes_with_constant_rates_and_no_noise(public):
    expected = {
        ("survival", "age=0"): (0.298, 0.010), ("survival", "age=1+"): (0.539, 0.012),
        ("resighting", ""): (0.608, 0.019), ("fecundity", "age=1"): (2.671, 0.076),
        ("fecundity", "age=2+"): (3.674, 0.085), ("count_sd", ""): (16.98, 3.15), ("counted", "1"): (110.2, 7.6),
        ("counted", "20"): (149.7, 7.9),
    }  # fmt: skip
    check(published("shrikes", public, **PLAIN, population={"noise": "none", "counts": "normal"}), expected)


@long
def test_shrikes_with_year_effects_and_noise(public):
    expected = {
        ("mean_survival", "age=0"): (0.301, 0.014), ("mean_survival", "age=1+"): (0.542, 0.016),
        ("resighting", ""): (0.605, 0.019), ("mean_fecundity", "age=1"): (2.673, 0.083),
        ("mean_fecundity", "age=2+"): (3.675, 0.110), ("count_sd", ""): (13.03, 3.58), ("counted", "1"): (101.9, 9.9),
        ("counted", "20"): (151.3, 10.4),
    }  # fmt: skip
    check(published("shrikes", public), expected)


@long
def test_peregrines(public):
    posterior = published("peregrines", public)
    expected = {
        ("mean_survival", "age=0"): (0.595, 0.049), ("mean_fecundity", ""): (1.424, 0.048),
        ("recovery_coef", "I(year-1964)"): (-0.019, 0.011), ("fecundity_time_sd", ""): (0.191, 0.028),
        ("counted", "1965"): (44.9, 5.7), ("counted", "2007"): (241.7, 12.5),
    }  # fmt: skip
    check(posterior, expected)
    check(posterior, {("mean_survival", "age=1+"): (0.780, 0.016), ("recruitment", ""): (0.476, 0.184)}, within=1)


@long
def test_peregrines_with_random_walks(public):
    walks = {
        "survival": "~ I(age == 0) + rw(0 + I(age == 0) | time) + rw(0 + I(age >= 1) | time)",
        "fecundity": "~ 1 + rw(1 | time)",
    }
    expected = {
        ("recovery_coef", "I(year-1964)"): (-0.020, 0.011), ("fecundity_time_rw_sd", ""): (0.174, 0.031),
        ("recruitment", ""): (0.396, 0.232), ("counted", "1965"): (49.1, 6.6), ("counted", "2007"): (241.0, 13.0),
    }  # fmt: skip
    check(published("peregrines", public, **walks), expected)


@long
def test_cormorants_have_the_published_dispersal_and_the_corrected_rates(public):
    """Fecundity and the counts' SDs are modes from a separate program, in which a missed bird has each year's rates."""
    posterior = published("cormorants", public)
    expected = {
        ("natal_dispersal", "{0}:{0}:nestling"): [0.978, 0.827, 0.991],
        ("breeding_dispersal", "{0}:{0}:breeder"): [0.989, 0.988, 0.989],
        ("fecundity", "{0}"): [1.59, 0.79, 0.94],
        ("count_sd", "{0}"): [243, 234, 173],
    }
    for (name, index), values in expected.items():
        for site, value in zip("VMS", values):
            own = posterior.loc[name, index.format(site)]
            assert own["q05"] < value < own["q95"], (name, site)
    for site, mode in zip("VMS", expected["fecundity", "{0}"]):
        own = posterior.loc["fecundity", site]
        assert own["mean"] == pytest.approx(mode, abs=own["sd"] / 2), site


@long
def test_the_cormorants_corrected_modes_lie_on_a_flat_ridge_just_below_the_maximum(public):
    text = (ROOT / "tests/configs/cormorants.yaml").read_text("utf-8")
    raw = yaml.safe_load(text.replace("file: ", f"file: {public}/"))
    fecundity = {f"site[{site}]": float(np.log(mode)) for site, mode in zip("VMS", [1.59, 0.79, 0.94])}
    modes = {"fecundity_coef": {"fixed": fecundity}, "count_sd": {"fixed": {"V": 243, "M": 234, "S": 173}}}
    free = fit(raw, method="laplace")
    held = fit(raw | {"parameters": raw["parameters"] | modes}, method="laplace")
    assert (free.converged, held.converged) == (True, True)
    assert 0 <= held.summary["objective"] - free.summary["objective"] < 1
    assert rows(free, "mean_survival").loc["nestling:V", "status"] == "at_bound"


@pytest.fixture(scope="module")
def songbird():
    return fit(config())


def test_the_songbirds_true_rates_are_recovered(songbird):
    assert (songbird.converged, songbird.summary["simulated_inputs"] != []) == (True, True)
    for name, truth in {"mean_survival": [0.3, 0.55], "mean_fecundity": [2.6, 3.5], "resighting": [0.6]}.items():
        own = rows(songbird, name)
        assert np.all((own["lower"] < truth) & (truth < own["upper"])), name
    assert {"life_cycle", "counted", "survival", "fecundity"} <= set(songbird.figures)
    assert all(songbird.plot(name).axes for name in songbird.figures)


def test_data_that_agree_pass_the_conflict_check_and_counts_that_the_rates_cannot_give_fail_it(songbird):
    def verdict(run):
        return diagnose(run, "conflict").tables["verdicts"]["verdict"].item()

    swollen = table("songbird", "counts").eval("pairs = pairs * 1.2 ** (year - 2001)")
    assert (verdict(songbird), verdict(fit(config(data={"counts": swollen})))) == ("passed", "failed")


@slow
def test_immigration_is_labelled_as_inferred_with_its_priors_share():
    run = fit(species.variants()["immigration_rate"], method="nuts")
    evidence = pd.read_csv(run.folder / "evidence.csv").set_index("parameter")
    assert evidence.loc["immigration", "informed_by"] == "inferred from the others"
    assert 0 < evidence.loc["immigration", "prior_overlap"] < 0.35
    assert set(evidence.loc["fecundity", "informed_by"]) == {"productivity"}
    assert "immigration has no data of its own" in run._repr_html_()
    series = diagnose(run, "predictive").tables["predictive"].iloc[:, 0]
    assert all(series.str.contains(name).any() for name in ("counts", "productivity", "resight"))


@long
def test_every_check(songbird):
    verdicts = diagnose(songbird, replicates=8, peels=2).tables["verdicts"].set_index("check")["verdict"]
    assert len(verdicts) == 9
    assert set(verdicts[["jitter", "retrospective", "predictive", "conflict"]]) == {"passed"}


@slow
def test_comparison_and_batches(tmp_path):
    steady, ageless = fit(config(**PLAIN)), fit(config(**PLAIN | {"survival": "~ 1"}))
    best = compare(ageless, steady).tables["comparison"].iloc[0]
    assert (best["n_parameters"], best["weight"]) == (8, pytest.approx(1))  # the young truly survive less well
    assert "gof" in gof(config()).tables
    batch = run_batch(steady, replicates=6, out=tmp_path, keep=["survival"])
    assert (batch.finished, batch.failed) == (6, 0)
    assert np.all(np.abs(batch.table.eval("(estimate - truth) / se")) < 4)


def test_the_defaults_in_a_saved_config_are_not_named_as_idle():
    run = fit(species.variants()["no_marks"], method="evaluate")
    assert "changes nothing" not in told(run.folder / "config.yaml")
    assert "c_hat changes nothing" in told(run.folder / "config.yaml", {"c_hat": 2})


IN_CI = ["density", "immigration_number"]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=slow if name in IN_CI else long) for name in species.variants()]
)
def test_each_variant_is_fitted_simulated_explained_and_projected(name, tmp_path):
    run = fit(species.variants()[name])
    assert run.converged
    assert name != "density" or rows(run, "fecundity_coef")["se"].notna().all()
    again = fit(simulate(run, out=tmp_path), method="evaluate")
    assert np.isfinite(again.summary["objective"])
    assert not [line for line in again.summary["warnings"] if "changes nothing" in line]
    expansion = explain(run).tables["expansion"]
    assert list(expansion["summed"]) == pytest.approx(list(expansion["actual"]), abs=0.01)
    options = {"as_now": {}, "same": {"survival": {"times": 1}}, "worse": {"survival": {"times": 0.9}}}
    same, worse = project(run, options=options, draws=100).tables["differences"].to_dict("records")
    assert (same["q05"], same["q95"], worse["p_lower"]) == (0, 0, pytest.approx(1, abs=0.05))
