"""Every analysis answers for the model that was fitted."""

import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, case, rows

from penguin_ipm import compare, diagnose, export, fit, gof, load_run, project

slow = pytest.mark.slow


def averaged(result, name="survival"):
    return result.tables["averaged"].query("parameter == @name").set_index("index")["estimate"]


def verdict(result):
    return result.tables["verdicts"]["verdict"].item()


def test_a_fixed_rate_is_averaged_in_its_own_year():
    assert averaged(compare(case("fit-average-ignores-fixed")))["2012"] == pytest.approx(0.5125, abs=2e-4)


def test_age_classes_are_averaged_with_a_trend_age_by_age_and_only_where_birds_are():
    found = averaged(compare(case("fit-average-loses-ages")))
    assert list(found[2:]) == pytest.approx([0.8752, 0.9151, 0.9318, 0.9381], abs=2e-4)
    with_new = compare(case("fit-average-loses-ages"), overrides={"candidates": {"survival": ["~ age", "~ new"]}})
    assert list(averaged(with_new).index.str.contains("new=1")) == list(averaged(with_new).index.str.contains("age=0"))


@slow
def test_candidates_keep_a_rates_fixed_values():
    result = compare(case("fit-candidates-drop-fixed"))
    assert list(result.tables["comparison"]["neg2loglik"]) == pytest.approx([121.0196, 120.8850], abs=1e-3)
    assert averaged(result).get("2012", 0.5) == 0.5


def test_c_hat_scales_only_the_encounters():
    assert fit(case("fit-c-hat-scales-counts")).summary["neg2loglik"] == pytest.approx(2673.174, abs=2e-3)


def test_goodness_of_fit_is_of_the_real_birds_and_warns_of_pooled_groups():
    total = gof(case("fit-gof-counts-phantoms")).tables["gof"].iloc[-1]
    assert (total["statistic"], total["df"]) == (pytest.approx(18.36, abs=0.01), 14)
    assert "formulas use sex" in gof(case("fit-gof-pools-groups")).warnings[0]
    apart = gof(case("fit-gof-pools-groups"), overrides={"data.encounters.factors": ["sex"]})
    assert (apart.tables["gof"]["statistic"].iloc[-1], apart.warnings) == (pytest.approx(30.63, abs=0.01), [])


@slow
@pytest.mark.parametrize("resighting", ["~ 1", "~ time"])
def test_hindcasts_do_not_depend_on_the_coding(resighting):
    first, second = (
        diagnose(
            fit(case("fit-hindcast-wrong-group"), overrides={"survival": coding, "resighting": resighting}),
            "hindcast",
            peels=3,
        )
        for coding in ("~ 0 + sex:time", "~ sex * time")
    )
    forecasts = first.tables["hindcast"].sort_values("year")["forecast"]
    assert list(forecasts) == pytest.approx(list(second.tables["hindcast"].sort_values("year")["forecast"]), abs=1)
    if resighting == "~ 1":
        assert (list(forecasts), verdict(first)) == (pytest.approx([136, 130, 173], abs=3), "passed")


@slow
def test_jitter_finds_a_minimum_far_from_the_estimate():
    result = diagnose(fit(case("fit-jitter-misses-minimum")), "jitter")
    assert (verdict(result), 2 * result.tables["jitter"]["objective"].min()) == ("failed", pytest.approx(181.6122))


@slow
def test_a_prior_does_not_count_towards_aic():
    ranking = compare(case("fit-prior-wins-aic")).tables["comparison"]
    assert list(ranking["delta"]) == pytest.approx([0, 2, 2], abs=0.01)
    assert ranking["aic"].iloc[-1] == pytest.approx(-96.16, abs=0.01)


@slow
def test_products_keep_birds_marked_at_different_ages_apart():
    found = rows(fit(case("fit-products-mix-cohorts")), "two_to_four")["estimate"]
    assert found["age_at_marking=2:cohort=2011"] == pytest.approx(0.859, abs=1e-3)
    assert list(found.filter(like="marking=0")) == pytest.approx([0.233, 0.413, 0.815], abs=1e-3)


def test_a_refit_leaves_the_bound_that_it_started_on():
    result = diagnose(fit(case("fit-profile-stuck-at-bound")), "profile", parameters=["resighting_coef"])
    assert "from -1.02 to 0.63" in result.findings[0]
    run = fit(case("fit-start-from-bound"))
    assert list(rows(run, "survival")["estimate"]) == pytest.approx([1, 0.8311, 0.8806, 0.7427, 0.4426], abs=2e-4)
    assert (run.converged, run.summary["warnings"]) == (True, [])


@slow
def test_a_retrospective_scores_only_years_that_a_peel_has_seen():
    result = diagnose(fit(case("fit-retrospective-unseen-year")), "retrospective", peels=3)
    table = result.tables["retrospective"].query("series == 'survival'")
    assert (list(table["peel"]), verdict(result)) == (pytest.approx([0.4654, 0.5021, 0.8652], abs=2e-4), "passed")


def test_a_quadratic_in_calendar_years_is_the_one_in_centred_years():
    config = case("fit-retrospective-unseen-year")
    raw, centred = (fit(config, overrides={"survival": f"~ I({x}) + I(({x})^2)"}) for x in ("year", "year - 2015"))
    assert (raw.converged, raw.summary["warnings"]) == (True, [])
    columns = ["estimate", "se"]
    assert rows(raw, "survival")[columns].to_numpy() == pytest.approx(rows(centred, "survival")[columns].to_numpy())
    a, b, c = rows(centred, "survival_coef")["estimate"]
    coefficients = rows(raw, "survival_coef")
    assert list(coefficients["estimate"]) == pytest.approx([a - 2015 * b + 2015**2 * c, b - 4030 * c, c], rel=1e-5)
    assert coefficients["se"].iloc[2] == pytest.approx(rows(centred, "survival_coef")["se"].iloc[2], rel=1e-5)
    assert np.sqrt(np.diag(pd.read_csv(raw.folder / "covariance.csv")))[:3] == pytest.approx(coefficients["se"])
    profile = diagnose(raw, "profile", parameters=["survival_coef[I(year)]"])
    assert verdict(profile) == "passed"


@slow
def test_scenarios_with_one_file_name_stay_apart():
    config = case("fit-scenarios-same-name")
    tables = project(
        fit(config), years=5, prey=[config.parent / f"{name}/prey.csv" for name in ("open", "closed")]
    ).tables
    assert list(tables["risk"]["p_decline"]) == pytest.approx([1.0, 0.11], abs=0.03)
    assert len(tables["differences"]) == 1


@slow
def test_sizes_carry_their_unit_and_a_threshold_above_the_start_is_named():
    result = project(fit(case("fit-threshold-in-females")), years=5, threshold=3000)
    assert "under 3,000 female moulters" in result.findings[0]
    assert any("above the size" in line for line in result.findings)
    assert {*result.tables["projection"]["unit"], *result.tables["risk"]["unit"]} == {"female moulters"}


@slow
def test_a_large_spill_fits_from_the_default_start(recwarn):
    run = fit(case("runs-oil-kill"))
    assert (run.converged, run.summary["marginal_objective"]) == (True, pytest.approx(-33.015, abs=1e-3))
    assert rows(run, "survival").loc["2009", "estimate"] == pytest.approx(0.466, abs=1e-3)
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]


def test_an_export_keeps_the_groups_that_the_model_used(tmp_path):
    run = fit(case("files-export-loses-sex"))
    (path,) = export(run, "inp", out=tmp_path)
    sexes = next(line for line in path.read_text().splitlines() if "Groups" in line)[11:-3].split(", ")
    source = {"file": path, "groups": {"sex": sexes}}
    again = fit(case("files-export-loses-sex"), overrides={"data.encounters": source})
    assert (len(sexes), again.summary["neg2loglik"]) == (2, pytest.approx(run.summary["neg2loglik"]))


@pytest.mark.parametrize("earlier", ["this release", "the first"])
def test_overwriting_keeps_the_users_files_and_none_of_the_old_results(cli, tmp_path, earlier):
    run, command = tmp_path / "run", ("fit", case("runs-overwrite"), "--method", "evaluate", "--out", "run")
    if earlier == "the first":
        shutil.copytree(ROOT / "tests/saved_runs/format_1/colony", run)
    else:
        cli(*command)
        cli("project", "run", "--years", "2")
        assert (run / "projection/risk.csv").exists()
    mine = ["my_notes.txt", "figures/mine.png", "data/extra.csv", "projection/why.txt"]
    for name in mine:
        (run / name).parent.mkdir(exist_ok=True)
        (run / name).write_text(name)
    (tmp_path / ".run.partial-0a").mkdir()
    status, output = cli(*command, "--overwrite")
    assert (status, "my_notes.txt" in output, ".run.partial-0a" in output) == (0, True, True)
    assert [(run / name).read_text() for name in mine] == mine
    cli(*command[:-1], "fresh")
    names = [{path.relative_to(top).as_posix() for path in top.rglob("*.*")} for top in (run, tmp_path / "fresh")]
    assert names[0] - names[1] == set(mine)


def test_a_saved_run_opens_even_if_its_config_would_now_be_refused(tmp_path):
    run = fit(case("fit-fixed-never-applies"), overrides={"survival.fixed": {}}, out=tmp_path / "run", report=False)
    saved = run.folder / "config.yaml"
    saved.write_text(saved.read_text().replace("fixed: {}", "fixed: {year == 2012: 0.5}", 1))
    assert export(load_run(run.folder), "admb")
