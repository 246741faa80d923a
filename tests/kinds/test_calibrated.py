"""The colony model's calibrated formulation."""

from pathlib import Path

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from conftest import example, rows, study_of, terms_at
from scipy import stats

from penguin_ipm import diagnose, fit, project
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.sample.space import Space

ADVICE = example("robben_advice")


def test_its_terms_are_the_papers_data_under_other_effects():
    z, years = np.linspace(-2, 2, 23), np.arange(22)
    shared = {"breeding": 0.3 + years / 50, "eta": 0.9, "sigma_tilde": 0.1}
    study = study_of(ADVICE)
    found = terms_at(study, **shared, mortality_deviate=z, immigrants=300)
    curve = 0.15 + 0.35 / (1 + np.exp((study.model.data["prey"] - 0.2) / 0.1))
    sd = np.sqrt(np.log(1 + (0.1 / curve) ** 2))
    paper = terms_at(
        study_of(example("robben")), **shared, mortality_effect=sd * z - sd**2 / 2, log_immigration=np.log(300)
    )
    expected = {name: paper[name] for name in ("moult_counts", "juvenile_proportion", "tags", "delta_prior")}
    expected["mortality_effects"] = -stats.norm.logpdf(z).sum()
    expected["breeding_effects"] = -stats.beta(0.9 * 24, 0.1 * 24).logpdf(shared["breeding"]).sum()
    assert found == pytest.approx(expected)


def test_fresh_effects_have_their_means_on_the_curves_and_the_spread_asked_for():
    study, rng = study_of(ADVICE), np.random.default_rng(0)
    model = study.model
    drawn = [study.fresh_effects(rng, model.start(), model.data) for _ in range(400)]
    found = jax.jit(jax.vmap(model.derived, (0, None)))(jax.tree.map(lambda *x: np.stack(x), *drawn), model.data)
    departures = found["mortality"] - found["mortality_on_curve"]
    assert [departures.mean(), departures.std()] == pytest.approx([0, 0.1], abs=0.004)
    assert [found["breeding_success"].mean(), found["breeding_success"].std()] == pytest.approx([0.9, 0.18], abs=0.006)


def test_the_samplers_coordinates_have_the_jacobian_that_they_claim():
    fitter = Fitter(study_of(ADVICE).model)
    with np.errstate(all="ignore"):
        space = Space(fitter.evaluate(), np.ones(fitter.layout.size, dtype=bool))

    def vector(u):
        values, log_jacobian = space.values(u, space.frame)
        return jax.numpy.concatenate([values[name].ravel() for name in fitter.layout.free]), log_jacobian

    start, compiled = jax.jit(space.start)(space.frame), jax.jit(lambda u: (vector(u), jax.jacfwd(vector)(u)[0]))
    assert np.asarray(compiled(start)[0][0]) == pytest.approx(fitter.layout.start, abs=1e-3)
    (_, claimed), slopes = compiled(start + np.random.default_rng(0).normal(0, 0.3, len(start)))
    assert claimed == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)


@pytest.fixture(scope="module")
def advice(tmp_path_factory):
    return fit(ADVICE, out=tmp_path_factory.mktemp("advice") / "run")


@pytest.mark.slow
def test_the_advice_run_converges_and_its_two_routes_agree(advice):
    assert (advice.converged, advice.summary["warnings"]) == (True, [])
    assert "too narrow" not in " ".join(advice.summary["verdict"])
    laplace, drawn = rows(advice, "survival"), rows(advice, "survival", "posterior")
    assert np.all(np.abs(laplace["estimate"] - drawn["median"]) < 0.6 * drawn["sd"])
    assert list(laplace["se"]) == pytest.approx(list(drawn["sd"]), rel=0.3)
    assert rows(advice, "immigrants", "posterior")["q05"].min() > 1
    page = (advice.folder / "report.html").read_text()
    assert all(words in page for words in ("Laplace&#39;s estimate is 0.11", "Priors beside", "Halving or doubling"))


@pytest.mark.slow
def test_the_analyses_work_on_it(advice):
    verdicts = diagnose(advice, replicates=6, peels=2).tables["verdicts"].set_index("check")["verdict"]
    assert list(verdicts[["profile", "jitter", "retrospective", "predictive"]]) == ["passed"] * 4
    assert list(verdicts.index[verdicts == "not applicable"]) == ["conflict"]
    assert list(project(advice, prey=[0.1, 0.6]).tables["risk"]["p_decline"]) == pytest.approx([1, 0], abs=0.05)
    assert len(arviz.loo(advice.to_arviz(), pointwise=True).pareto_k) == 23 + 23 + 300


@pytest.mark.slow
def test_the_fit_to_real_data_alone_agrees_with_the_published_survival(public):
    folder = public / "african_penguins"
    files = {
        "data.encounters.file": folder / "histories.csv",
        "data.nest_counts.file": folder / "breeding_pairs_1979_2023.csv",
    }
    run = fit(Path(__file__).parents[1] / "configs/robben_recent.yaml", overrides=files)
    published = pd.read_csv(folder / "posterior_summary.csv", index_col=0).filter(like="phi_ad[1,", axis=0)
    ours = rows(run, "survival", "posterior")
    gaps = (ours["mean"].to_numpy() - published["mean"]) / np.hypot(ours["sd"].to_numpy(), published["sd"])
    assert (run.converged, run.summary["warnings"]) == (True, [])
    assert np.ptp(ours["mean"]) > 0.1
    assert np.sum(np.abs(gaps) < 2) >= 10
