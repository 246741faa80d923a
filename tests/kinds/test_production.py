"""The production model: Model C against the paper, and the half-matrix against its equations."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, example, rows, study_of, terms_at
from scipy import stats

from penguin_ipm import diagnose, fit, project, simulate

MATRIX = pd.read_csv(ROOT / "data/robben/half_matrix_simulated.csv", index_col=0).fillna(0).to_numpy()


def test_model_c():
    run = fit(example("production_c"))
    assert run.converged
    assert run.summary["objective"] == pytest.approx(-63.6924, abs=1e-4)
    assert list(run.summary["terms"].values()) == pytest.approx([-31.936, -32.135, 0.378], abs=1e-3)
    assert rows(run, "n0")["estimate"].item() == pytest.approx(530.7, abs=0.05)
    assert [rows(run, name)["estimate"].item() for name in ("lambda", "success")] == pytest.approx(
        [0.190, 0.489], abs=1e-3
    )
    assert list(rows(run, "mortality")["estimate"][:6]) == pytest.approx(
        [0.168, 0.02, 0.063, 0.02, 0.02, 0.160], abs=1e-3
    )

    tables = project(run, years=5, draws=50).tables
    s, h = (rows(run, name)["estimate"].mean() for name in ("survival", "breeding_success"))
    growth = tables["growth"]["median"].item()
    assert growth**4 * (growth - s) == pytest.approx(h * s**4)  # Euler–Lotka
    assert tables["projection"]["median"][0] == pytest.approx(rows(run, "moulters").loc["2008", "estimate"])


def expected_cells(survival, resighting, tagged):
    cells = np.zeros((8, 8))
    for i in range(8):
        alive = MATRIX[:, i - 1].sum() if i else tagged
        for j in range(i, 8):
            alive *= survival[j]
            cells[i, j] = alive * resighting[j]
            alive -= MATRIX[i, j]
    return cells


@pytest.mark.parametrize(
    ("model", "dispersion", "freedom"), [("a", "paper", 36), ("b", "paper", 29), ("a", "corrected", 21)]
)
def test_d2_settles_at_the_pearson_statistic_of_the_rows_used(model, dispersion, freedom):
    run = fit(example(f"production_{model}"), overrides={"resightings.dispersion": dispersion})
    rates = (rows(run, "survival")["estimate"].to_numpy()[11:], rows(run, "resighting")["estimate"].to_numpy())
    cells = expected_cells(*rates, rows(run, "tagged")["estimate"].item())
    used = (cells > 0) & ((np.arange(8) != 1) | (model == "a"))[:, None]
    d2 = np.sum((MATRIX - cells)[used] ** 2 / cells[used]) / freedom
    assert run.converged
    assert run.summary["dispersion"] == pytest.approx(d2, rel=1e-5)
    assert run.summary["terms"]["tags"] == pytest.approx(
        np.sum(cells[used] - MATRIX[used] * np.log(cells[used])) / d2, rel=1e-5
    )
    assert rows(run, "tagged")["estimate"].item() == pytest.approx(15162, rel=0.15)


def test_the_multinomial_differs_between_two_points_as_scipys_does():
    study = study_of(example("production_a"), {"resightings": {"likelihood": "multinomial", "dispersion": 2}})

    def by_scipy(mortality, resighting):
        total = 0
        for i in range(8):
            chances = np.exp(-mortality) * resighting * (np.exp(-mortality) * (1 - resighting)) ** np.arange(8 - i)
            released = MATRIX[:, i - 1].sum() if i else MATRIX[0].sum()
            counts, chances = (
                (np.append(MATRIX[i, i:], released - MATRIX[i].sum()), np.append(chances, 1 - chances.sum()))
                if i
                else (MATRIX[0], chances / chances.sum())
            )
            total -= stats.multinomial.logpmf(counts, released, chances) / 2
        return total

    ours = [terms_at(study, mortality=m, resighting=p)["tags"] for m, p in ((0.2, 0.3), (0.4, 0.2))]
    assert ours[0] - ours[1] == pytest.approx(by_scipy(0.2, 0.3) - by_scipy(0.4, 0.2))


@pytest.mark.slow
def test_nuts_simulation_and_every_check_work_on_model_a(tmp_path):
    run = fit(example("production_a"), method="nuts")
    assert run.converged
    assert rows(run, "survival", "posterior").loc["1990", "q05"] < 0.95  # the Hessian gives it no interval
    assert fit(simulate(run, out=tmp_path / "new")).converged
    verdicts = diagnose(run, replicates=5, peels=2).tables["verdicts"].set_index("check")["verdict"]
    # There are no random effects, and every prior is uniform.
    assert list(verdicts.index[~verdicts.isin(["passed", "failed"])]) == ["laplace", "priors", "conflict"]
