"""Log-likelihoods by observation, replicates, LOO and the sensitivity to priors."""

import arviz
import birds
import gaussian
import jax
import numpy as np
import pytest
from conftest import example, rows, study_of, terms_at
from scipy import stats

from penguin_ipm import Model, Parameter, compare, diagnose, fit
from penguin_ipm.core.densities import HALF_LOG_2PI
from penguin_ipm.runs import pointwise, posterior
from penguin_ipm.study.data_sets import DataSets

TERMS = {"resightings": ("tags", "encounters"), "moulting": ("counts",)}


def at_the_start(study, n):
    draws = {name: np.broadcast_to(np.ravel(v), (2, n // 2, v.size)) for name, v in study.model.start().items()}
    return pointwise.evaluate(study, study.model.data, draws, 1)


@pytest.mark.parametrize("name", ["robben", "little_penguins", "sea_lions", "production_a", "moult_curve"])
def test_observations_add_up_to_their_terms_and_replicates_match_the_simulator(name):
    study = study_of(example(name))
    model, found = study.model, at_the_start(study, 100)
    moved = {p.name: (p.starts + 0.02 * (p.upper > p.starts + 0.02)).reshape(p.shape) for p in model.parameters}
    draws = {key: np.broadcast_to(np.ravel(value), (1, 1, value.size)) for key, value in moved.items()}
    there = pointwise.evaluate(study, model.data, draws, 1)
    before, after = terms_at(study), terms_at(study, **moved)
    for key, scores in found.log_likelihood.items():
        term = next(own for own in TERMS.get(key, (key,)) if own in before)
        assert scores[0, 0].sum() - there.log_likelihood[key].sum() == pytest.approx(after[term] - before[term]), key
    if name in ("robben", "little_penguins", "sea_lions"):
        keys, data_sets = [np.array([0, i], np.uint32) for i in range(30)], study.need(DataSets)
        seen = [data_sets.series(data_sets.simulate(key, model.start(), model.data))["resightings"] for key in keys]
        slow, fast = np.nansum(seen, axis=1), np.nansum(found.replicates["resightings"], axis=-1).ravel()
        assert fast.mean() == pytest.approx(slow.mean(), abs=4 * slow.std() * (1 / 30 + 1 / 100) ** 0.5)
        assert fast.std() == pytest.approx(slow.std(), rel=0.5)
    if name == "robben":
        assert -found.log_likelihood["moult_counts"][0, 0].sum() == pytest.approx(
            before["moult_counts"] + 23 * HALF_LOG_2PI
        )


def test_with_few_animals_each_is_one_observation(tmp_path):
    flock = birds.flock(n=60)
    study = study_of({"model": "cjs", "data": {"encounters": birds.write(flock, "histories", tmp_path)}})
    expected = [birds.one_by_one(ch, [0.7] * 5, [0.5] * 5) for ch in flock["ch"] if "1" in ch[:-1]]
    assert sorted(at_the_start(study, 2).log_likelihood["resightings"][0, 0]) == pytest.approx(sorted(np.log(expected)))


def test_sampled_runs_are_ranked_by_loo_which_is_near_exact_cross_validation(tmp_path):
    flock = birds.flock(n=150)
    config = {"model": "cjs", "data": {"encounters": birds.write(flock, "histories", tmp_path)}}
    right, wrong = (
        fit(config, method="nuts", overrides={"title": title, "inference.draws": 500} | own)
        for title, own in (("right", {}), ("wrong", {"parameters.survival_coef.fixed": -1}))
    )
    phi, p = np.meshgrid(*[(np.arange(40) + 0.5) / 40] * 2)
    chance = np.vectorize(lambda ch, a, b: birds.one_by_one(ch, [a] * 5, [b] * 5))
    by_history = {ch: chance(ch, phi, p) for ch in set(flock["ch"])}
    joint = np.prod([by_history[ch] for ch in flock["ch"]], axis=0)
    exact = sum(np.log(joint.sum() / np.sum(joint / by_history[ch])) for ch in flock["ch"])
    result = compare(wrong, right)
    best, other = (row for _, row in result.tables["comparison"].iterrows())
    assert (best["run"], best["elpd_loo"], best["high_pareto_k"]) == ("right", pytest.approx(exact, abs=0.3), 0)
    assert -other["elpd_diff"] > 2 * other["se_diff"] > 0
    assert "clear difference" in result.findings[1]
    assert result.tables["averaged"]["estimate"].iloc[0] == pytest.approx(
        rows(right, "survival", "posterior")["mean"].item()
    )

    data = right.to_arviz()
    assert np.asarray(arviz.loo(data, pointwise=True).pareto_k).max() < 0.7
    assert data.observed_data["frequency"].sum() == 150
    assert data.posterior_predictive["resightings"].shape == (4, 500, 5)
    if arviz.__version__ < "1":
        assert arviz.plot_ppc(data, num_pp_samples=5).lines
    else:
        assert "predictive_dist" in arviz.plot_ppc_dist(data, num_samples=5, backend="matplotlib").viz.children


def test_a_custom_model_has_replicates_but_no_observations():
    run = fit(gaussian.model(), method="nuts", overrides={"inference.draws": 50})
    replicates = run.to_arviz().posterior_predictive
    assert (list(replicates.data_vars), run.summary["observations_digest"]) == (["y"], None)
    assert np.abs(replicates["y"].mean(["chain", "draw"]) - gaussian.observations().mean(1)[:, None]).max() < 0.3
    assert posterior.load_draws(run.folder / "posterior.nc")["mean"].shape == (200, 1)


def test_power_scaling_matches_a_conjugate_posterior_and_names_what_the_prior_decides():
    parameters = [Parameter("pulled", prior=("normal", (0, 1))), Parameter("unseen", 1.0, prior=("normal", (1, 2)))]
    model = Model(parameters, lambda p, _: {"y": -jax.scipy.stats.norm.logpdf(4.0, p["pulled"], 1)})
    run = fit(model, method="nuts", overrides={"inference.draws": 4000})
    result = diagnose(run, "priors")
    moves = result.tables["priors"].query("prior == 'pulled' and quantity == 'pulled'")
    assert list(moves["moved_mean"]) == pytest.approx(list(4 / (1 + moves["power"])), abs=0.12)
    assert (result.tables["verdicts"]["verdict"].item(), "pulled by" in result.findings[0]) == ("failed", True)
    assert "nor move it much: unseen." in (run.folder / "chapters/priors.json").read_text()
    x, density = run.plot("priors").axes[0].lines[0].get_data()
    assert density[x < 2] == pytest.approx(stats.norm.pdf(x[x < 2]), abs=0.02)
