"""The colony model against a plain loop written from the equations, and its options."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, example, rows, study_of, terms_at
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from penguin_ipm import fit
from penguin_ipm.kinds.colony.effects import balanced_draw
from penguin_ipm.parts.rates import prey, year_effects

YEARS = np.arange(2001, 2009)
FISH = np.array([3.0, 9, 4, 1, 10, 2, 6, 5])
ADULTS = np.array([900, 950, np.nan, 700, 650, 800, 600, 640])
CURVES = {
    "logistic": (
        {"alpha": 0.1, "beta": 0.5, "gamma": 0.3, "delta": 0.1},
        lambda b: 0.1 + 0.4 / (1 + np.exp((b - 0.3) / 0.1)),
    ),
    "hockey_stick": ({"alpha": 0.1, "beta": 0.5, "threshold": 0.45}, lambda b: 0.1 + 0.5 * np.maximum(1 - b / 0.45, 0)),
    "constant": ({"alpha": 0.2}, lambda b: 0.2 + 0 * b),
    "inverse_power": ({"u": 0.02 + 3.0**-2, "v": 1.2**-2 - 3.0**-2, "power": 2}, lambda b: 0.02 + (1 + b / 0.5) ** -2),
}


@pytest.fixture
def other_colony(tmp_path):
    """Other years, ages, spills and groups than Robben Island's, with a gap and every kind of count."""
    tables = {
        "moult_counts": pd.DataFrame({"year": YEARS, "adults": ADULTS, "adults_cv": 0.1, "juvenile_proportion": 0.2}),
        "nest_counts": pd.DataFrame({"year": YEARS[2:], "pairs": 250}),
        "prey": pd.DataFrame({"year": YEARS, "biomass": FISH}),
        "breeding_prey": pd.DataFrame({"year": YEARS, "biomass": FISH[::-1]}),
        "oil_spills": pd.DataFrame({"year": [2004], "month": 3, "females_killed": 40, "chicks_killed_proportion": 0.3}),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    return {
        "model": "colony",
        "data": {name: {"file": str(tmp_path / f"{name}.csv")} for name in tables},
        "ages": {"plus_group": 4, "first_breeding": 3},
        "immigration": {"age": 2, "groups": ["2002-2003"]},
    }


@pytest.mark.parametrize(
    ("curve", "form", "balance"), list(zip(CURVES, ["printed", "exact"] * 2, ["printed", "normalised", "off", "off"]))
)
def test_every_term_matches_a_plain_loop(other_colony, curve, form, balance):
    rng = np.random.default_rng(1)
    x, h, (values, f) = rng.normal(0, 0.3, 8), rng.uniform(0.4, 0.6, 7), CURVES[curve]
    f = f(FISH / 10)
    m, n, expected = (
        0.04 + f * np.exp(x),
        300 * np.exp(-0.25 * np.arange(1, 5)),
        dict.fromkeys(["moult_counts", "juvenile_proportion", "nest_counts"], 0),
    )
    n[3] /= 1 - np.exp(-0.25)

    def kernel(residual, sd):
        return np.sum(np.log(sd) + 0.5 * (residual / sd) ** 2)

    for y, year in enumerate(YEARS):
        n[1] += 50 * (year in (2002, 2003))
        s = np.exp(-m[y]) * (1 - 40 * (year == 2004) / (np.exp(-m[y] * 3 / 12) * n.sum()))
        if year != 2003:
            expected["moult_counts"] += kernel(np.log(ADULTS[y] / 2 / (0.9 * n[1:].sum() * s ** (11 / 12))), 0.015**0.5)
        expected["juvenile_proportion"] += kernel(np.log(0.2 * n.sum() / n[0]), 0.1)
        expected["nest_counts"] += kernel(np.log(250 / (0.8 * n[2:].sum())), 0.2) * (year >= 2003)
        chicks = 0.9 * h[min(y, 6)] * np.exp(-m[y] / 3) * (1 - 0.3 * (year == 2004)) * n[2:].sum()
        n = np.array([chicks, n[0] * s, n[1] * s, (n[2] + n[3]) * s])
    ratio = (0.1 / f) ** 2
    sd = np.sqrt(np.exp(ratio) - 1 if form == "printed" else np.log((1 + np.sqrt(1 + 4 * ratio)) / 2))
    second = FISH[::-1][:7] / 10
    eta = 1 / (1 + np.exp(-0.7 * (second - second.mean())))
    kappa = eta * (1 - eta) / 0.01 - 1
    expected["mortality_effects"] = kernel(x, sd)
    expected["breeding_effects"] = -stats.beta.logpdf(h, eta * kappa, (1 - eta) * kappa).sum()
    expected["breeding_balance"] = 1e5 * (1.8 * np.sum(h - eta)) ** 2
    if balance != "off":
        correction = 0.5 * np.log(1 + 2e5 * np.sum(f**2 * sd**2)) * (balance == "normalised")
        expected["mortality_balance"] = 1e5 * np.sum(m - 0.04 - f) ** 2 - correction
    if curve == "logistic":
        expected["delta_prior"] = np.log1p(np.exp(-16))

    study = study_of(other_colony | {"mortality": {"curve": curve, "effect_sd": form, "balance": balance}})
    values = values | {"log_n0": np.log(300), "lambda": 0.25, "log_immigration": np.log(50), "breeding_slope": 0.7}
    assert terms_at(study, **values, mortality_effect=x, breeding=h) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_the_tag_term_matches_enumeration_of_the_year_of_death(tmp_path):
    histories = [h for h in product((0, 1), repeat=5) if any(h)]
    table = pd.DataFrame({"ch": ["".join(map(str, h)) for h in histories], "freq": np.arange(1, 32)})
    table.to_csv(tmp_path / "tags.csv", index=False)
    config = {"model": "colony", "data": {"encounters": {"file": str(tmp_path / "tags.csv"), "first_year": 2001}}}
    x, p, transient = np.array([0.3, -0.5, 0.8, 0.0]), np.array([0.2, 0.5, 0.7, 0.4]), [0.6, 0.0, 0.6, 0.2]
    total = 0
    for history, count in zip(histories, table["freq"]):
        first, probability = history.index(1), 0
        survival = np.exp(-0.04 - 0.2 * np.exp(x) - (np.arange(4) == first) * np.array(transient))
        for last_alive in range(4 - history[::-1].index(1), 5):
            lived = [survival[j] * (p[j] if history[j + 1] else 1 - p[j]) for j in range(first, last_alive)]
            probability += np.prod(lived) * (1 - survival[last_alive] if last_alive < 4 else 1)
        total -= count * np.log(probability) / 2
    study = study_of(config | {"tags": {"c_hat": 2, "transients": [[2001, 2003], 2004]}})
    assert terms_at(study, mortality_effect=x, resighting=p, transient=[0.6, 0.2])["tags"] == pytest.approx(total)


@given(st.floats(0.01, 0.3), st.floats(0.05, 1))
def test_the_exact_effect_sd_gives_mortality_the_stated_spread(spread, curve):
    sd = float(year_effects.effect_sd(spread, curve, exact=True))
    assert stats.lognorm(sd, scale=curve).std() == pytest.approx(spread)


@given(st.floats(0.05, 0.5), st.floats(0.01, 0.9), st.floats(0.2, 9))
def test_the_inverse_power_curve_passes_through_its_two_points(u, v, power):
    assert np.asarray(prey.inverse_power(np.array([1.0, 0.1]), u, v, power, 0.02)) == pytest.approx([u, u + v])


@pytest.mark.parametrize("block", ["moult_counts", "prey", "oil_spills", "encounters"])
def test_any_block_can_be_left_out(block):
    overrides = {f"data.{block}": None} | ({"mortality.curve": "constant"} if block == "prey" else {})
    study = study_of(example("robben"), overrides)
    value, gradient = jax.jit(jax.value_and_grad(lambda p: sum(study.model.terms(p, study.model.data).values())))(
        study.model.start()
    )
    assert np.isfinite(value)
    assert all(np.isfinite(part).all() for part in gradient.values())


def test_balanced_effects_come_from_the_penalised_prior():
    rng, parts = np.random.default_rng(1), stats.lognorm([0.8, 0.3], scale=[0.1, 0.4])
    draws = np.array([balanced_draw(rng, parts, [0.1, 0.4] * np.exp([-0.64, -0.09]), 0.5, 1e5) for _ in range(600)])
    moments = [integrate.quad(lambda m, k=k: m**k * parts.pdf([m, 0.5 - m]).prod(), 0, 0.5)[0] for k in range(3)]
    mean, sd = moments[1] / moments[0], np.sqrt(moments[2] / moments[0] - (moments[1] / moments[0]) ** 2)
    assert draws[:, 0].mean() == pytest.approx(mean, abs=4 * sd / 600**0.5)
    assert draws[:, 0].std() == pytest.approx(sd, rel=0.12)
    assert draws.sum(axis=1).std() == pytest.approx(2e5**-0.5, rel=0.12)


@pytest.mark.long
@pytest.mark.parametrize(
    "overrides",
    [
        {"mortality.curve": "hockey_stick", "mortality.balance": "normalised"},
        {
            "mortality.curve": "inverse_power",
            "mortality.effect_sd": "exact",
            "data.breeding_prey": {"file": str(ROOT / "data/robben/sardine.csv"), "column": "west_of_agulhas_t"},
        },
    ],
)
def test_other_forms_converge_to_much_the_same_survival(overrides):
    run = fit(example("robben"), method="laplace", overrides=overrides)
    assert run.converged
    assert rows(run, "survival").loc["2005", "estimate"] == pytest.approx(0.51, abs=0.03)
