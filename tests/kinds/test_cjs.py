"""The CJS model against a bird-by-bird likelihood, and what surrounds it."""

from itertools import product

import birds
import jax
import numpy as np
import pandas as pd
import pytest
from conftest import example, rows, study_of, terms_at
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from penguin_ipm import compare, export, fit, gof, simulate
from penguin_ipm.core.errors import InputError
from penguin_ipm.parts.likelihoods import cjs
from penguin_ipm.parts.marked import contingency
from penguin_ipm.readers.encounters.data import Encounters

FLOCK = birds.flock()
RATES = st.lists(st.floats(0.02, 0.98), min_size=4, max_size=4).map(np.array)
HISTORIES = ["".join(h) for h in product("01", repeat=5) if "1" in h]


def config_of(source, **rates):
    return {"model": "cjs", "data": {"encounters": source}} | rates


@jax.jit
def pooled(tallies, survival, resighting):
    return cjs.log_likelihood(tallies, survival, resighting, cjs.seen_again(survival, resighting))


def tally(histories, count, released):
    seen = np.array([list(map(int, history)) for history in histories]) > 0
    return cjs.tally(seen, np.asarray(count, float), np.asarray(released), np.zeros(len(seen), int), 1)


@given(RATES, RATES, st.integers(0, 3))
def test_the_histories_of_a_cohort_sum_to_one(survival, resighting, first):
    own = [history for history in HISTORIES if history.index("1") == first]
    assert sum(np.exp(pooled(tally([h], [1], [True]), survival, resighting)) for h in own) == pytest.approx(1)


@given(RATES, RATES, st.lists(st.tuples(st.sampled_from(HISTORIES), st.integers(1, 9), st.booleans()), min_size=1))
def test_pooling_equals_going_bird_by_bird(survival, resighting, animals):
    expected = sum(n * np.log(birds.one_by_one(h, survival, resighting, released)) for h, n, released in animals)
    assert float(pooled(tally(*zip(*animals)), survival, resighting)) == pytest.approx(expected, abs=1e-9)


def expected_for(flock, survival, resighting):
    j = np.arange(5)
    return -sum(
        np.log(birds.one_by_one(b.ch, survival(b, j, b.ch.index("1")), resighting(b, j))) for b in flock.itertuples()
    )


@pytest.mark.parametrize("layout", ["histories", "columns", "headerless", "inp", "sightings", "m_array"])
def test_every_layout_gives_the_same_likelihood(tmp_path, layout):
    source = birds.write(FLOCK, layout, tmp_path)
    study = study_of(config_of(source, survival="~ sex + I(year - 2001)", resighting="~ 0 + time"))
    p = np.array([0.1, 0.5, -0.3, 0.8, 0.2])
    expected = expected_for(FLOCK, lambda b, j, _: expit(1 - 0.4 * (b.sex == "m") + 0.1 * j), lambda b, j: expit(p))
    assert terms_at(study, survival_coef=[1, -0.4, 0.1], resighting_coef=p)["encounters"] == pytest.approx(expected)

    individual = config_of(source, survival="~ new + weight + since_marking")
    if layout == "m_array":
        with pytest.raises(InputError, match="m-array, which cannot support new"):
            study_of(individual)
        return
    expected = expected_for(
        FLOCK,
        lambda b, j, first: expit(0.2 - (j == first) + 0.3 * b.weight - 0.1 * (j - first)),
        lambda b, j: [0.5] * 5,
    )
    assert terms_at(study_of(individual), survival_coef=[0.2, -1, 0.3, -0.1])["encounters"] == pytest.approx(expected)


def test_unequal_intervals_unsurveyed_years_age_and_c_hat(tmp_path):
    flock = FLOCK.assign(ch=FLOCK["ch"].str[:2] + "0" + FLOCK["ch"].str[3:], age=np.arange(len(FLOCK)) % 2).query(
        "ch != '000000'"
    )
    lengths, times = np.array([1, 2, 1, 0.5, 1]), np.array([0, 1, 3, 4, 4.5])
    source = birds.write(flock, "histories", tmp_path) | {"intervals": list(lengths), "unsurveyed": [2004]}
    expected = expected_for(
        flock,
        lambda b, j, first: expit(0.5 + 0.2 * (b.age + times - np.append(times, 0)[first])) ** lengths,
        lambda b, j: 0.5 * (j != 1),
    )
    assert terms_at(study_of(config_of(source, survival="~ age", c_hat=2)), survival_coef=[0.5, 0.2])[
        "encounters"
    ] == pytest.approx(expected / 2)


def test_gaps_in_covariates(tmp_path):
    flock = FLOCK.assign(
        weight=FLOCK["weight"].where(FLOCK.index >= 7, 0), **{f"fat_{year}": year % 3 for year in birds.YEARS}
    )
    flock.loc[flock["ch"].str[0] == "1", "fat_2003"] = np.nan
    source = birds.write(flock, "histories", tmp_path)
    study = study_of(config_of(source | {"unknown": {"weight": 0}}, survival="~ weight"))
    (warning,) = study.warnings
    assert study.need(Encounters).n_animals == 293
    assert warning.startswith("7 animals have no weight and are left out.")
    with pytest.raises(InputError, match=r"row \d+: the changing covariate fat has no value in 2003"):
        study_of(config_of(source | {"changing": {"fat": "complete"}}, survival="~ fat"))
    filled = study_of(config_of(source | {"changing": {"fat": "last"}}, survival="~ fat"))
    expected = expected_for(
        flock, lambda b, j, first: expit(0.3 * np.where((j == 2) & (first == 0), 1, j % 3)), lambda b, j: [0.5] * 5
    )
    assert terms_at(filled, survival_coef=[0, 0.3])["encounters"] == pytest.approx(expected)


def test_a_history_that_fixed_rates_rule_out_is_named(tmp_path):
    with pytest.raises(InputError, match=r"row \d+: the model cannot produce the history .* \(2003\)"):
        study_of(config_of(birds.write(FLOCK, "histories", tmp_path), resighting={"fixed": {"year == 2003": 0}}))


def test_random_year_effects_match_quadrature(tmp_path):
    flock = FLOCK.assign(ch=FLOCK["ch"].str[:3]).query("ch != '000'")
    held = {"survival_time_sd": {"fixed": 0.6}, "survival_coef": {"fixed": 1.0}}
    run = fit(config_of(birds.write(flock, "histories", tmp_path), survival="~ 1 + (1 | time)", parameters=held))
    p, counts = rows(run, "resighting")["estimate"].item(), flock["ch"].value_counts()
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    likelihood = sum(
        weights[i]
        * weights[k]
        * np.prod([birds.one_by_one(h, expit(1 + 0.6 * nodes[[i, k]]), [p, p]) ** n for h, n in counts.items()])
        for i, k in product(range(40), repeat=2)
    )
    assert run.summary["marginal_objective"] == pytest.approx(-np.log(likelihood / (2 * np.pi)), abs=0.03)


def test_nuts_has_uniform_priors_on_the_probabilities_however_they_are_coded(tmp_path):
    (tmp_path / "few.csv").write_text("ch,freq,sex\n11,3,f\n10,1,f\n10,2,m\n")
    run = fit(
        config_of({"file": tmp_path / "few.csv"}, survival="~ sex", resighting={"fixed": {"1": 1}}), method="nuts"
    )
    assert run.converged
    for sex, exact in (("f", stats.beta(4, 2)), ("m", stats.beta(1, 3))):
        assert rows(run, "survival", "posterior").loc[sex, ["mean", "sd"]].tolist() == pytest.approx(
            [exact.mean(), exact.std()], abs=0.015
        )


def test_sparse_tables_are_pooled_and_then_get_fishers_test():
    assert contingency.independence(np.array([[0, 0], [3, 4]])).df == 0
    wide = np.array([[20, 9, 1, 0], [10, 12, 0, 1]])
    assert contingency.independence(wide)[:2] == pytest.approx(
        (stats.chi2_contingency([[20, 10], [10, 13]], correction=False)[0], 1)
    )
    sparse = np.array([[1, 4], [3, 0]])
    assert contingency.independence(sparse).statistic == pytest.approx(stats.chi2.isf(stats.fisher_exact(sparse)[1], 1))


def test_gof_names_the_transients_in_the_robben_tags_and_its_c_hat_can_be_used():
    result = gof(example("robben"))
    assert any(line.startswith("Test 3.SR fails") and "transient" in line for line in result.findings)
    c_hat = result.tables["c_hat"].set_index("method")["c_hat"]
    assert c_hat["gof_without_3sr"] == pytest.approx(1, abs=0.35)
    assert study_of(example("robben"), {"tags.c_hat": "gof"}).model.data["c_hat"] == pytest.approx(c_hat["gof"])


def test_the_bootstrap_finds_that_every_bird_was_counted_three_times(tmp_path):
    source = birds.write(birds.flock(n=3000).assign(freq=3), "histories", tmp_path)
    c_hat = gof(config_of(source), bootstrap=30).tables["c_hat"].set_index("method")["c_hat"]
    assert c_hat["bootstrap"] == pytest.approx(3, rel=0.35)


def test_simulated_and_exported_files_fit_back_and_other_data_are_not_compared(tmp_path):
    flock = birds.flock(n=3000)
    run = fit(
        config_of(
            birds.write(flock.assign(freq=np.where(flock.index % 10, 1, -1)), "histories", tmp_path)
            | {"factors": ["sex"]},
            survival="~ sex",
        )
    )
    again = fit(simulate(run, out=tmp_path / "new"))
    assert again.summary["simulated_inputs"] == ["encounters_simulated.csv"]
    assert list(rows(again, "survival")["estimate"]) == pytest.approx(list(rows(run, "survival")["estimate"]), abs=0.04)
    with pytest.raises(InputError, match="cannot be compared"):
        compare(run, again)
    (inp,) = export(run, "inp", out=tmp_path)
    groups = {"sex": list(pd.unique(flock["sex"]))}
    read_back = fit(config_of({"file": inp, "groups": groups, "covariates": ["weight"]}, survival="~ sex"))
    assert read_back.summary["neg2loglik"] == pytest.approx(run.summary["neg2loglik"])


@pytest.mark.long
def test_merging_finds_groups_of_years_that_beat_the_papers():
    ranking = compare(example("robben_counts"), overrides={"candidates": {"immigration.groups": "merge"}}).tables[
        "comparison"
    ]
    own = ranking[ranking["run"].str.contains("1989-1990, 1991-1993, 1994-1996, 1997-1999")]
    assert own["aic"].item() == pytest.approx(2 * -122.927666 + 2 * 31, abs=1e-2)
    assert ranking["n_parameters"][0] < 31
    assert own["delta"].item() > 1
