"""Moult curves: the paper's totals, and simulated seasons."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, example, rows, study_of
from scipy import stats

from penguin_ipm import diagnose, fit
from penguin_ipm.parts.likelihoods import moult
from penguin_ipm.runs.config import load_config

CURVES = pd.read_csv(ROOT / "data/robben/moult_curves.csv")


def curve_of(row):
    first, second = ((pd.Timestamp(peak) - pd.Timestamp(row.year, 7, 1)).days for peak in (row.peak1, row.peak2))
    return np.array([np.log(row.n1), first, row.sd1, np.log(row.n2), second - first, row.sd2])


def moulting(curve, day):
    first, second = stats.norm.pdf(day, curve[1], curve[2]), stats.norm.pdf(day, curve[1] + curve[4], curve[5])
    return np.exp(curve[0]) * first + np.exp(curve[3]) * second


def test_the_papers_curves_give_its_totals_but_for_one():
    printed, misses = pd.read_csv(ROOT / "data/robben/moult_counts.csv").set_index("year"), {}
    for row in CURVES.itertuples():
        total = float(moult.total(curve_of(row), np.array(365.0 + ((row.year + 1) % 4 == 0)), 12.7))
        if abs(total - printed.loc[row.year, row.plumage]) > 2:
            misses[row.year, row.plumage] = round(total)
    assert (len(CURVES), misses) == (46, {(2006, "juveniles"): 1921})


def test_overdispersion_groups_small_counts_first():
    expected, count = np.array([2.0, 4, *[10] * 6, 1]), np.array([5.0, 4, *[10] * 5, 14, 0])
    assert moult.dispersion(count, expected) == pytest.approx((9 / 6 + 9 / 11) ** 0.5)
    assert np.isnan(moult.dispersion(count[:6], expected[:6]))


@pytest.fixture(scope="module")
def seasons(tmp_path_factory):
    """92 seasons of adults: the paper's 23 curves twice in full, and twice with six weeks missing at the peak."""
    rng, tables, truth = np.random.default_rng(2), [], []
    for i, row in enumerate([*CURVES.query("plumage == 'adults'").itertuples()] * 4):
        curve, day = curve_of(row), np.arange(rng.integers(14), 365, 14)
        density = partial(moulting, curve)
        gap = (i >= 46) & (np.abs(day - np.argmax(density(np.arange(365)))) <= 21)
        dates = pd.Timestamp(1901 + i, 7, 1) + pd.to_timedelta(day, "D")
        tables.append(
            pd.DataFrame({"date": dates, "adults": rng.poisson(rng.gamma(density(day) / 3, 3)), "excluded": gap})
        )
        truth.append(density(np.arange(365) + 0.5).sum() / 12.7)
    tables.append(
        pd.DataFrame({"date": pd.date_range("1993-10-01", periods=5, freq="14D"), "adults": 100, "excluded": False})
    )
    run = fit({"model": "moult_curve", "data": {"counts": {"simulated": True}}}, data={"counts": pd.concat(tables)})
    return run, pd.read_csv(run.folder / "moult_counts.csv"), np.array(truth)


def test_totals_are_unbiased_and_their_cvs_are_right(seasons):
    _, totals, truth = seasons
    error = totals["adults"][:46] / truth[:46] - 1
    assert abs(error.mean()) < 0.02
    counted = truth[:46] * 12.7 / 14  # the expected sum of a season's counts, whose variance is four times that
    assert list(totals["adults_cv"][:46]) == pytest.approx(list(2 / np.sqrt(counted)), rel=0.12)


def test_curves_beat_straight_lines_across_a_gap_at_the_peak(seasons):
    run, totals, truth = seasons
    curve, line = (np.abs(totals[name][46:92] / truth[46:] - 1) for name in ("adults", "adults_linear"))
    assert curve.mean() < 0.6 * line.mean()
    assert any("across the peak" in warning for warning in run.summary["warnings"])


def test_too_few_counts_are_said_and_the_colony_model_reads_the_output(seasons):
    run, totals, _ = seasons
    assert "get no curve: adults:1993" in run.summary["warnings"][0]
    assert np.isnan(totals["adults"].iloc[-1])
    colony = {"model": "colony", "data": {"moult_counts": {"file": run.folder / "moult_counts.csv"}}}
    assert list(study_of(colony).evidence.observed["moult_counts"].values) == pytest.approx(
        list(totals["adults"][:92] / 2), nan_ok=True
    )
    assert load_config(colony).data.moult_counts.is_simulated


@pytest.mark.slow
def test_the_example_recovers_the_papers_totals_and_takes_every_check():
    run, printed = fit(example("moult_curve")), pd.read_csv(ROOT / "data/robben/moult_counts.csv")
    assert np.mean(
        rows(run, "total")["estimate"].to_numpy() / printed[["adults", "juveniles"]].to_numpy().T.ravel()
    ) == pytest.approx(1, abs=0.02)
    verdicts = diagnose(run, replicates=2, peels=1).tables["verdicts"].set_index("check")["verdict"]
    assert list(verdicts[["retrospective", "laplace", "predictive"]]) == ["passed", "not applicable", "passed"]
