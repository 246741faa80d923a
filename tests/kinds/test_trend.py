"""The trend model: against the exact Gaussian likelihood, known declines, and a published assessment."""

import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import ROOT, example, rows, terms_at, told
from scipy import stats
from species import study_of, table

from penguin_ipm import fit

COUNTS = table("islands", "counts")


def config(table=COUNTS, **changes):
    return {"model": "trend", "data": {"counts": {"file": table}}, "generation_length": 10} | changes


def decline(run):
    return pd.read_csv(run.folder / "decline.csv").set_index(["region", "end_year"])


def test_the_marginal_likelihood_and_the_sizes_are_those_of_one_multivariate_normal():
    spreads = {"process_sd": {"fixed": 0.12}, "year_sd": {"fixed": 0.05}, "count_sd": {"fixed": 0.1}}
    run = fit(config(shared_years=True, parameters=spreads, years_ahead=0), method="laplace")
    wide = COUNTS.set_index("year")
    colony, t = np.indices(wide.T.shape).reshape(2, -1)
    steps, logs = np.minimum.outer(t, t), np.log(wide.T.to_numpy()).ravel()
    covariance = np.equal.outer(colony, colony) * (9 + 0.25**2 * np.outer(t, t) + 0.12**2 * steps) + 0.05**2 * steps
    mean, seen = np.log(wide.bfill().iloc[0]).to_numpy()[colony] - t * (0.12**2 + 0.05**2) / 2, ~np.isnan(logs)
    of_counts = covariance[np.ix_(seen, seen)] + (0.05**2 + 0.1**2) * np.eye(seen.sum())
    exact = logs[seen].sum() - stats.multivariate_normal.logpdf(logs[seen], mean[seen], of_counts)
    smoothed = mean + covariance[:, seen] @ np.linalg.solve(of_counts, (logs - mean)[seen])
    assert (run.summary["marginal_objective"], run.summary["effects_hessian"]) == (pytest.approx(exact), "sparse")
    assert list(rows(run, "log_size")["estimate"]) == pytest.approx(smoothed, abs=1e-5)
    total = np.exp(smoothed).reshape(8, -1).sum(axis=0)
    assert decline(run).loc[("all", 2023), "median"] == pytest.approx(100 * (total[-1] / total[-31] - 1), abs=1e-3)


@pytest.mark.parametrize("distribution", ["poisson", "negative_binomial"])
def test_true_zeros_have_the_named_distribution(distribution):
    counts = np.array([9, 4, 0, 2, 0])
    study = study_of(
        config(pd.DataFrame({"year": range(2001, 2006), "rock": counts}), counts={"distribution": distribution})
    )
    spread = {} if distribution == "poisson" else {"count_sd": 0.5}
    exact = stats.nbinom.logpmf(counts, 4, 4 / 7) if spread else stats.poisson.logpmf(counts, 3)
    assert terms_at(study, log_size=np.log(3), **spread)["counts"] == pytest.approx(-exact.sum())
    assert "extrapolated" in " ".join(study.warnings)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (config(COUNTS.fillna(0)), "For true zeros"),
        (config(COUNTS.assign(total=5)), "a total is no colony"),
        (config(regions={"north": ["iland_a"]}), "island_a"),
        (config(regions={"all": ["island_a"]}), "already names"),
        (config(COUNTS.assign(rock=[4] + [None] * 35)), "needs two counts"),
        (config(years_ahead=30), "must include some past ones"),
    ],
)
def test_bad_input_is_refused_with_the_cause(raw, words):
    assert told(raw).startswith("Refused")
    assert words in told(raw)


def test_a_column_of_notes_is_named_and_left_out():
    study = study_of(config(COUNTS.assign(remarks="storm in 2003")))
    assert ("8 colonies" in study.evidence.overview[0], "remarks" in " ".join(study.unused)) == (True, True)


@pytest.mark.slow
def test_the_example_is_sampled_and_its_categories_follow_its_draws(tmp_path):
    run = fit(example("red_list"), out=tmp_path / "run")
    found, total = decline(run), run.to_arviz().posterior["total"].to_numpy().reshape(-1, 36)
    change = 100 * (total[:, -1] / total[:, -31] - 1)
    assert run.converged
    assert list(found.loc[("all", 2023), ["median", "p_cr"]]) == pytest.approx(
        [np.median(change), np.mean(change <= -80)]
    )
    assert list(found[["p_cr", "p_en", "p_vu", "p_lc"]].sum(axis=1)) == pytest.approx(np.ones(len(found)))
    assert {"north", "island_h"} <= set(found.index.levels[0])
    assert found.index.levels[1].max() == 2033
    assert "A projected total can understate the decline" in (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_african_penguins_assessment(public):
    text = (ROOT / "tests/configs/red_list.yaml").read_text("utf-8")
    found = decline(fit(yaml.safe_load(text.replace("file: ", f"file: {public}/")))).xs(2023, level="end_year")
    assert list(found.loc["all", ["median", "p_cr"]]) == [pytest.approx(-77.8, abs=1.5), pytest.approx(0.23, abs=0.08)]
    assert list(found["median"][1:4]) == pytest.approx([-82.4, -75.3, -31.1], abs=3)
