"""The integrated model against likelihoods written out by hand, and what it refuses."""

import runpy

import jax
import numpy as np
import pandas as pd
import pytest
import species
from conftest import ROOT, terms_at, told
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit
from species import PLAIN, config, m_array, study_of, table

from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.sample.space import Space
from penguin_ipm.parts.life_cycle import noise
from penguin_ipm.parts.life_cycle.dynamics import BeforeBreeding, Vitals

COUNTS, BROODS = table("songbird", "counts")["pairs"].to_numpy(), table("songbird", "broods")
RATES = {"survival_coef": [logit(0.55), logit(0.3) - logit(0.55)], "resighting_coef": logit(0.6)}
YOUNG = {"fecundity_coef": np.log([3.5, 2.6 / 3.5])}


def derived_at(study, **values):
    params = study.model.start() | {name: np.array(own, dtype=float) for name, own in values.items()}
    return jax.tree.map(np.ravel, jax.jit(study.model.derived)(params, study.model.data))


def chance_of_history(codes, age, survival, resighting):
    """Summed over the year of death."""
    first, last, total = codes.index("1"), codes.rindex("1"), 0.0
    for end in range(last, len(codes)):
        lives = [survival[min(age + year, 1)] for year in range(end - first + 1)]
        seen = np.prod([resighting if code == "1" else 1 - resighting for code in codes[first + 1 : end + 1]])
        total += np.prod(lives[:-1]) * seen * (1 if end == len(codes) - 1 else 1 - lives[-1])
    return total


@pytest.mark.parametrize(("per", "joining"), [("resident", 0.1), ("year", 12.0)])
def test_every_term_with_noise_immigration_and_density_dependence(per, joining):
    changes = {"fecundity": "~ I(age == 1) + I(size / 100)", "immigration": {"per": per, "as": {"age": 2}}}
    numbers = np.random.default_rng(0).uniform(80, 120, (20, 2))
    terms = terms_at(
        study_of(config(**PLAIN | changes)), **RATES, fecundity_coef=[1.5, -0.3, -0.1], count_sd=0.1,
        immigration_coef=np.log(joining), initial_numbers=numbers[0], log_numbers=np.log(numbers[1:]).ravel(),
    )  # fmt: skip
    size = numbers.sum(axis=1)
    young = np.exp(1.5 + np.array([-0.3, 0]) - 0.001 * size[:, None])
    recruits, immigrants = np.sum(numbers * young, axis=1) / 2 * 0.3, joining * (size if per == "resident" else 1)
    mean = np.column_stack([recruits, 0.55 * size + immigrants])[:-1]
    spread = np.log1p(np.column_stack([recruits, 0.55 * 0.45 * size + immigrants])[:-1] / mean**2)
    histories = table("songbird", "histories").itertuples()
    expected = {
        "demographic_noise": stats.norm.logpdf(np.log(numbers[1:]), np.log(mean) - spread / 2, spread**0.5).sum(),
        "productivity": stats.poisson.logpmf(BROODS["young"], 20 * young.ravel()).sum(),
        "encounters": sum(
            row.freq * np.log(chance_of_history(row.ch, row.marking_age, [0.3, 0.55], 0.6)) for row in histories
        ),
        "counts": stats.lognorm.logpdf(COUNTS, 0.1, scale=size).sum(),
    }
    assert terms == pytest.approx({name: -value for name, value in expected.items()}, rel=1e-3)


@pytest.mark.parametrize(
    ("distribution", "density"),
    [
        ("normal", lambda size: stats.norm.logpdf(COUNTS, size, 15)),
        ("poisson", lambda size: stats.poisson.logpmf(COUNTS, size)),
    ],
)
def test_without_noise_counts_follow_the_matrix(distribution, density):
    study = study_of(config(**PLAIN, population={"noise": "none", "counts": distribution}))
    matrix = np.array([[0.3 * 1.3, 0.3 * 1.75], [0.55, 0.55]])
    size = np.array([np.sum(np.linalg.matrix_power(matrix, year) @ [90, 110]) for year in range(20)])
    spread = {"count_sd": 15} if distribution == "normal" else {}
    terms = terms_at(study, **RATES, **YOUNG, **spread, initial_numbers=[90, 110])
    assert terms["counts"] == pytest.approx(-density(size).sum())


def test_recoveries_have_their_closed_form_as_histories_and_as_an_array():
    rings, expected = table("raptor", "recoveries"), 0.0
    for row in rings.itertuples():
        first, last = row.ch.index("1"), row.ch.rindex("1")
        lives = np.array([0.5] + [0.8] * (23 - first))
        found = np.cumprod([1, *lives[:-1]]) * (1 - lives) * 0.15
        expected -= row.freq * np.log(found[last - first - 1] if last > first else 1 - found.sum())
    rates = {"survival_coef": [logit(0.8), -logit(0.8)], "recovery_coef": logit(0.15)}
    for source in (rings, {"file": m_array(rings, dead=True).drop(columns="age")}):
        study = study_of(config("raptor", data={"recoveries": source}))
        assert terms_at(study, **rates)["recoveries"] == pytest.approx(expected)


def test_an_m_array_by_age_has_the_likelihood_of_its_histories():
    array, histories = study_of(species.variants()["m_array"]), study_of(config(**PLAIN))
    assert terms_at(array, **RATES) == pytest.approx(terms_at(histories, **RATES))


def test_sites_exchange_survivors_and_young_start_at_their_mothers():
    study = study_of(config("three_colonies", population={"by": "site", "noise": "none"}))
    moving = np.log([0.02 / 0.96, 0.1 / 0.8])
    found = derived_at(
        study, survival_coef=[logit(0.85), logit(0.55) - logit(0.85)], fecundity_coef=np.log([0.4, 0.55, 0.75]),
        dispersal_coef=[moving[0], moving[1] - moving[0]], initial_numbers=[600, 300, 120],
    )  # fmt: skip
    young, adults = (np.where(np.eye(3), 1 - 2 * each, each) for each in (0.1, 0.02))
    matrix = 0.85 * adults + 0.55 * np.array([[0.4], [0.55], [0.75]]) / 2 * young
    assert found["counted"].reshape(3, -1)[:, -1] == pytest.approx([600, 300, 120] @ np.linalg.matrix_power(matrix, 11))


def test_counts_by_stage_compositions_and_broods_of_mothers_of_unknown_age():
    pooled = BROODS.groupby("year", as_index=False)[["broods", "young"]].sum()
    raw = species.variants()["by_stage"]
    raw["data"] |= {
        "productivity": {"file": pooled},
        "age_composition": species.variants()["composition"]["data"]["age_composition"],
    }
    numbers, observed = np.random.default_rng(1).uniform(80, 120, (20, 2)), raw["data"]["counts"]["file"]
    state = {"initial_numbers": numbers[0], "log_numbers": np.log(numbers[1:]).ravel(), "count_sd": 0.2}
    terms, shares = terms_at(study_of(raw), **YOUNG, **state), numbers / numbers.sum(axis=1, keepdims=True)
    aged = raw["data"]["age_composition"]["file"]["count"].to_numpy()
    assert terms["counts"] == pytest.approx(-stats.lognorm.logpdf(observed[["young", "old"]], 0.2, scale=numbers).sum())
    assert terms["productivity"] == pytest.approx(
        -stats.poisson.logpmf(pooled["young"], 40 * shares @ [2.6, 3.5]).sum()
    )
    assert terms["age_composition"] == pytest.approx(-aged @ np.log(shares[[4, 9, 14]]).ravel())


@given(st.integers(1, 400), st.floats(0, 1), st.floats(0.001, 0.999))
def test_whole_numbers_are_the_quantiles_of_their_distributions(n, chance, u):
    slack = min(chance, 1 - chance) * n >= noise.EXACT_BELOW
    drawn = jax.jit(noise.binomial)(1.0 * n, chance, u)
    assert stats.binom.ppf(u - 1e-9, n, chance) - slack <= drawn <= stats.binom.ppf(u + 1e-9, n, chance) + slack
    assert abs(jax.jit(noise.poisson)(n / 4, u) - stats.poisson.ppf(u, n / 4)) <= (n / 4 >= noise.EXACT_BELOW)


def test_the_fits_moments_are_those_of_whole_animals():
    born, rng = np.array([[1.0, 0], [0, 0], [0, 0]]), np.random.default_rng(0)
    cycle = BeforeBreeding(born, np.array([[0.0, 0], [0, 1], [1, 1]]), same_site=np.ones((2, 2)))
    numbers = np.array([[[0.0, 0], [12, 5], [40, 150]]])
    vitals = Vitals(rng.uniform(0.1, 0.45, (1, 3, 2, 2)), 0.8, joining=0.02 * (numbers > 100))
    u = rng.random((20_000, *noise.uniforms_shape(numbers)))
    drawn = jax.jit(jax.vmap(lambda own: noise.whole_step(cycle, numbers, vitals, own)))(u)
    mean, variance = map(np.asarray, noise.moments(cycle, numbers, vitals))
    assert not np.any(drawn % 1)
    assert (np.mean(drawn, axis=0), np.var(drawn, axis=0)) == (
        pytest.approx(mean, rel=0.01),
        pytest.approx(variance, rel=0.04),
    )


@pytest.mark.slow
def test_the_samplers_coordinates_have_the_jacobian_that_they_claim():
    fitter = Fitter(study_of(species.variants()["no_broods"]).model)
    space = Space(fitter.fit(fitter.task(scan=False)), np.ones(fitter.layout.size, bool))
    u = space.start(space.frame) + np.random.default_rng(0).normal(0, 0.1, space.size)
    assert {own.name for own in space.changes} == {"fecundity_coef", "log_numbers"}
    names = [own.name for own in fitter.layout.model.parameters if not own.is_fixed.all()]
    slopes = jax.jit(jax.jacfwd(lambda u: space.values(u, space.frame)[0]))(u)
    slopes = np.vstack([slopes[name].reshape(-1, len(u)) for name in names])
    assert space.values(u, space.frame)[1] == pytest.approx(np.linalg.slogdet(slopes)[1])


STATES = {"states": {"status": ["resident", "floater"]}, "marked_as": {"status": "resident"}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"population": {"breeders": "age == 0"}}, "nobody breeds"),
        ({"fecundity": {"fixed": {"age >= 1": 0}}, "data": {"productivity": None}}, "nobody breeds"),
        ({"population": {"counted": "age == 0"}}, "nobody is counted"),
        (STATES | {"transition": {"fixed": {"1": 0}}}, "no animal can reach status 'floater'"),
        ({"survival": "~ cohort"}, "only marked animals have"),
        ({"fecundity": "~ size", "data": {"counts": None}}, "only counts can tell"),
        ({"immigration": {"as": {"age": 0}}}, "1 or more"),
        ({"population": {"by": "wood"}}, "neither a factor of `states` nor a column"),
        ({"data": {"productivity": BROODS.assign(young=2.5)}}, "row 2"),
        ({"data": {"counts": pd.DataFrame({"year": [2001, 2002], "pairs": [5, 0]})}}, "poisson or normal"),
        ({"data": dict.fromkeys(["counts", "encounters", "productivity"])}, "nothing to fit"),
    ],
)
def test_what_cannot_be_a_life_cycle_is_refused_with_the_cause(changes, words):
    message = told(config(**PLAIN | changes))
    assert message.startswith("Refused")
    assert words in message


def test_misnumbered_years_and_overdispersed_broods_are_pointed_out():
    assert "shares no year" in told(config(**PLAIN, data={"productivity": BROODS.eval("year = year - 30")}))
    nests = pd.DataFrame({"year": np.repeat(BROODS["year"], 5), "young": np.resize([0, 0, 6, 7, 0], 200)})
    assert "Add `c_hat:" in told(config(**PLAIN, data={"productivity": nests}))


def test_totals_are_not_taken_for_single_broods_and_seasons_are_not_guessed_in_silence():
    totals = BROODS.groupby("year", as_index=False)[["broods", "young"]].sum()
    assert "`columns: {broods: nests}`" in told(
        config(data={"productivity": totals.rename(columns={"broods": "nests"})})
    )
    assert "If the rows are totals" in told(config(data={"productivity": totals.drop(columns="broods")}))
    dated = pd.DataFrame({"ring": list("abab"), "date": [f"{year}-06-01" for year in (2002, 2002, 2003, 2004)]})
    assert "June 2001 is filed under 2000" in told(
        config(**PLAIN, age={"plus": 2}, data={"encounters": {"file": dated}})
    )
    worded = table("songbird", "histories").replace({"marking_age": {0: "pullus", 1: "adult"}})
    assert "it has adult, pullus. Write each age in years" in told(config(data={"encounters": worded}))


def test_the_recipe_regenerates_the_bundled_files(tmp_path):
    runpy.run_path(str(ROOT / "data/recipes/whole_animals.py"))["write_all"](tmp_path)
    made = list(tmp_path.glob("*/*.csv"))
    assert len(made) == 11
    assert all(path.read_text() == (ROOT / "data" / path.relative_to(tmp_path)).read_text() for path in made)
