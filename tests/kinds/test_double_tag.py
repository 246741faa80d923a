"""Double tags: the paper's worked birds, enumeration, and the bundled example."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from conftest import example, rows, study_of, terms_at
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit

from penguin_ipm import fit, simulate
from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.encounters.data import Encounters

CODES = ("00", "01", "10", "11")
NAMES = ("survival_coef", "band_retention_coef", "transponder_retention_coef", "resighting_coef")


def study_for(folder, histories, counts=1, **more):
    pd.DataFrame({"ch": histories, "freq": counts}).to_csv(folder / "birds.csv", index=False)
    return study_of(
        {"model": "double_tag", "data": {"encounters": {"file": folder / "birds.csv"}}, "tags": ["band", "transponder"]}
        | more
    )


def one_by_one(history, survival, band, transponder, resighting):
    """Summed over every path of the tags."""
    codes = history.split()
    first = next(i for i, code in enumerate(codes) if code != "00")
    paths = {codes[first]: 1.0}
    for code in codes[first + 1 :]:
        later = dict.fromkeys(CODES, 0.0)
        for (now, chance), after in product(paths.items(), CODES):
            kept = np.prod(
                [
                    {"11": rho, "10": 1 - rho, "00": 1, "01": 0}[a + b]
                    for a, b, rho in zip(now, after, (band, transponder))
                ]
            )
            later[after] += chance * (survival * kept + (1 - survival) * (after == "00"))
        paths = {
            now: chance
            * (code == "00" if now == "00" else resighting * (code == now) + (1 - resighting) * (code == "00"))
            for now, chance in later.items()
        }
    return sum(paths.values())


@pytest.mark.parametrize(
    ("history", "probability"),
    [
        ("11 00 11 00 11 00 00", 0.004765907033396),
        ("00 11 00 00 10 10 10", 0.001501415578866),
        ("00 00 11 01 01 00 00", 0.000942821583815),
    ],
)
def test_the_papers_worked_birds(tmp_path, history, probability):
    rates = dict(zip(NAMES, logit([0.85, 0.99, 0.96, 0.7])))
    assert np.exp(-terms_at(study_for(tmp_path, [history]), **rates)["encounters"]) == pytest.approx(
        probability, rel=1e-11
    )


@pytest.fixture(scope="module")
def everyone(tmp_path_factory):
    """Every possible history of four occasions, and the likelihood for any counts of them."""
    histories = [h for h in map(" ".join, product(CODES, repeat=4)) if "1" in h[:-2] and one_by_one(h, *[0.5] * 4) > 0]
    model = study_for(tmp_path_factory.mktemp("all"), histories).model
    own, terms = model.terms.__self__, jax.jit(model.terms)
    trees = [
        own._tree(own.encounters.take(slice(None), count=row), own.pools.of, own.start, 40).nodes
        for row in np.eye(len(histories))
    ]

    def log_likelihood(rates, nodes):
        return -float(terms(dict(zip(NAMES, logit(rates)[:, None])), model.data | {"nodes": nodes})["encounters"])

    return histories, trees, model.data["nodes"], log_likelihood


@given(st.lists(st.floats(0.05, 0.95), min_size=4, max_size=4))
def test_histories_sum_to_one_and_pooling_equals_going_bird_by_bird(everyone, rates):
    histories, trees, together, log_likelihood = everyone
    for start in ("11", "10", "00 01"):
        assert sum(
            np.exp(log_likelihood(rates, tree)) for h, tree in zip(histories, trees) if h.startswith(start)
        ) == pytest.approx(1)
    assert log_likelihood(rates, together) == pytest.approx(sum(np.log(one_by_one(h, *rates)) for h in histories))


def test_dependent_loss_changes_retention_once_the_other_tag_is_gone(tmp_path):
    study = study_for(tmp_path, ["11 10 10", "10 10 10", "01 01 01"], loss="dependent")
    terms = terms_at(
        study,
        survival_coef=0,
        band_retention_coef=logit([0.8, 0.2]) - [0, logit(0.8)],
        transponder_retention_coef=[0, 1],
    )
    assert np.exp(-terms["encounters"]) == pytest.approx(0.25**6 * (0.8 * 0.5 * 0.2) * 0.8**2 * 0.5**2)
    assert "only partly identified" in study.warnings[0]


def test_a_tag_that_comes_back_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 3: the model cannot produce the history '11 10 11' at occasion 3"):
        study_for(tmp_path, ["11 11 10", "11 10 11"])


@pytest.mark.slow
def test_nuts_agrees_with_the_estimates_when_data_are_plentiful():
    run = fit(example("little_penguins"), method="nuts")
    assert run.converged
    assert list(rows(run, "survival", "posterior")["median"]) == pytest.approx(
        [0.9159, 0.8670, 0.8292, 0.7439], abs=0.005
    )


@pytest.mark.slow
def test_the_little_penguin_example_in_two_layouts(tmp_path):
    run = fit(example("little_penguins"))
    assert run.summary["neg2loglik"] == pytest.approx(13114.3043, abs=1e-3)
    names = ("survival", "band_retention", "transponder_retention", "resighting")
    found = [value for name in names for value in rows(run, name)["estimate"]]
    assert found == pytest.approx([0.9159, 0.8670, 0.8292, 0.7439, 0.9936, 0.9911, 0.9545, 0.7020], abs=1e-4)

    sightings = study_of(example("little_penguins"))
    table = pd.DataFrame(np.array(CODES)[sightings.need(Encounters).codes], columns=sightings.need(Encounters).labels)
    table.to_csv(tmp_path / "wide.csv", index=False)
    assert terms_at(
        study_of(example("little_penguins"), {"data.encounters.file": tmp_path / "wide.csv"})
    ) == pytest.approx(terms_at(sightings))
    assert study_of(simulate(run, out=tmp_path / "new")).need(Encounters).n_animals == pytest.approx(2483, abs=100)
