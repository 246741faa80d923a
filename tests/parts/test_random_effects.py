"""Random terms of formulas, against multivariate normal densities and simulation."""

import birds
import numpy as np
import pandas as pd
import pytest
from conftest import rows, study_of, terms_at, told
from scipy import stats
from scipy.special import expit, logit

from penguin_ipm import fit, simulate
from penguin_ipm.parts.marked.rates import Rates


@pytest.fixture
def config(tmp_path):
    return {"model": "cjs", "data": {"encounters": birds.write(birds.flock(), "histories", tmp_path)}}


LAGS = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))


@pytest.mark.parametrize(
    ("term", "name", "values", "covariance"),
    [
        ("(1 | sex:time)", "survival_sex_time", {}, np.eye(10)),
        ("(0 + sex | time)", "survival_time", {}, np.eye(10)),
        ("ar1(1 | time)", "survival_time_ar1", {"survival_time_ar1_autocorrelation": -0.6}, (-0.6) ** LAGS),
        ("rw(1 | time)", "survival_time_rw", {}, np.minimum.outer(np.arange(5), np.arange(5))),
        ("rw(1 | time:sex)", "survival_sex_time_rw", {}, np.kron(np.eye(2), np.minimum.outer(*[np.arange(5)] * 2))),
    ],
)
def test_the_density_and_the_draws_of_a_process_have_its_covariance(config, term, name, values, covariance):
    study, rng = study_of(config | {"survival": f"~ 1 + {term}"}), np.random.default_rng(0)
    params = study.model.start() | {key: np.array(value) for key, value in values.items()}
    draws = np.array([study.fresh_effects(rng, params, study.model.data)[f"{name}_effect"] for _ in range(1500)])
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.12 * covariance.max())
    free = np.diag(covariance) > 0
    expected = -stats.multivariate_normal(cov=covariance[np.ix_(free, free)]).logpdf(draws[0, free])
    assert terms_at(study, **values, **{f"{name}_effect": draws[0]})["random_effects"] == pytest.approx(expected)


def test_each_class_takes_its_own_series_and_sd(config):
    model = study_of(config | {"survival": "~ 1 + (0 + I(sex == 'f') | time) + (0 + I(sex == 'm') | time)"}).model
    effects = np.arange(10) / 10
    params = model.start() | {"survival_time_sd": np.array([1.0, 3.0]), "survival_time_effect": effects}
    found = logit(model.derived(params, model.data)["survival"]) - params["survival_coef"]
    assert found == pytest.approx(effects * np.repeat([1, 3], 5))


def test_effects_that_share_a_name_have_the_reported_correlations(config):
    formulas = {"survival": "~ 1 + (0 + sex | weather | time)", "resighting": "~ 1 + (1 | weather | time)"}
    study, rng = study_of(config | formulas), np.random.default_rng(0)
    model, (family,) = study.model, study.need(Rates).families
    params = model.start() | {"weather_partial": np.array([0.7, -0.5, 0.4])}
    draws = np.hstack([family.standardised(study.fresh_effects(rng, params, model.data)) for _ in range(500)])
    reported = model.derived(params, model.data)["weather_correlation"]
    assert reported == pytest.approx([0.7, -0.5, -0.35 + 0.4 * np.sqrt(0.51 * 0.75)])
    assert np.cov(draws) == pytest.approx(
        np.eye(3) + np.append(0, reported)[[[0, 1, 2], [1, 0, 3], [2, 3, 0]]], abs=0.07
    )
    rates = model.derived(params | {"weather_effect": np.eye(18)[2]}, model.data)  # the year 2003 is the third
    assert logit(rates["resighting"]) == pytest.approx([0, 0.3 * -0.5, 0, 0, 0])  # resighting starts in 2002


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"survival": "~ (1 + sex | time)"}, "is not a random effect"),
        ({"survival": "~ (1 | weather | time)"}, "correlated with nothing"),
        ({"survival": "~ (1 | w | time)", "resighting": "~ rw(1 | w | time)"}, "differ in their groups or their kind"),
        ({"survival": "~ rw(1 | sex)"}, "needs whole numbers"),
        ({"survival": "~ (0 + I(weight > 99) | time)"}, "applies to no animal"),
        ({"survival": "~ time + ar1(1 | time)"}, "changes nothing"),
    ],
)
def test_a_term_that_cannot_work_says_why(config, formulas, words):
    assert words in told(config | formulas)


def test_an_effect_for_each_animal_enters_its_own_history(tmp_path):
    pd.DataFrame({"ch": ["1101", "0110"], "freq": [2, 1]}).to_csv(tmp_path / "birds.csv", index=False)
    study = study_of(
        {"model": "cjs", "data": {"encounters": {"file": tmp_path / "birds.csv"}}, "resighting": "~ (1 | animal)"}
    )
    effects = np.array([1.0, -2.0, 0.5])
    each = [birds.one_by_one(ch, [0.7] * 3, [p] * 3) for ch, p in zip(["1101", "1101", "0110"], expit(0.3 * effects))]
    assert study.model.parameters[-1].index == ("row2.1", "row2.2", "row3")
    assert terms_at(study, resighting_animal_effect=effects)["encounters"] == pytest.approx(-np.log(each).sum())


@pytest.mark.slow
def test_the_spread_among_three_thousand_animals_is_recovered(tmp_path):
    rng, n, years = np.random.default_rng(0), 3000, 14
    first = rng.integers(0, 6, (n, 1))
    alive = (np.arange(years) >= first) & (np.arange(years) < first + rng.geometric(0.1, (n, 1)))
    seen = alive & (rng.random((n, years)) < expit(rng.normal(0.3, 0.8, (n, 1)))) | (np.arange(years) == first)
    pd.DataFrame({"ch": ["".join(map(str, row)) for row in 1 * seen]}).to_csv(tmp_path / "birds.csv", index=False)
    run = fit(
        {"model": "cjs", "data": {"encounters": {"file": tmp_path / "birds.csv"}}, "resighting": "~ (1 | animal)"}
    )
    assert (run.converged, run.summary["effects_hessian"]) == (True, "sparse")
    for name, truth in (("resighting_animal_sd", 0.8), ("resighting", expit(0.3)), ("survival", 0.9)):
        assert rows(run, name)["estimate"].item() == pytest.approx(truth, abs=3 * rows(run, name)["se"].item())
    again = fit(simulate(run, out=tmp_path / "again"))
    assert rows(again, "resighting_animal_sd")["estimate"].item() == pytest.approx(0.8, abs=0.15)
