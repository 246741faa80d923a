"""Multistate models against enumeration, simulation and published answers."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, example, rows, study_of, terms_at
from scipy.special import expit, logit

from penguin_ipm import diagnose, fit, project, simulate
from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.grooming import groom

CONFIGS = Path(__file__).parents[1] / "configs"
SMALL = {
    "model": "multistate",
    "states": {"status": ["young", "adult"], "tags": [2, 1, 0]},
    "observations": {
        "status": {"young": "young", "adult": "adult", "unsure": ["young", "adult"]},
        "tags": {2: 2, 1: 1},
    },
    "survival": "~ status",
    "cycle": [
        "survive",
        {"name": "loss", "lose": "tags"},
        "age",
        {"name": "maturing", "change": "status", "from": "young", "to": "adult", "formula": "~ age"},
    ],
    "resighting": "~ status",
    "recovery": {"fixed": {"tags == 0": 0}},
    "fidelity": "~ 1",
}
TRUTH = {
    "survival_coef": [0.3, 1], "loss_coef": -1, "maturing_coef": [-1, 0.5], "resighting_coef": [-0.5, 1],
    "recovery_coef": -0.7, "fidelity_coef": 1.5, "status_reading_coef": [-1, -2],
}  # fmt: skip


def every_fate(years):
    """The probability of each record of an animal marked young with two tags, by following every path."""
    loss, fidelity, fates = expit(-1), expit(1.5), {}

    def follow(record, chance, adult, tags, here):
        if len(record) == years:
            fates[record] = fates.get(record, 0) + chance
            return
        survival, found = expit(0.3 + adult), expit(-0.7) * (tags > 0)
        for dead, share in (("1", found), ("0", 1 - found)):
            ended = (*record, (dead, "0"), *[("0", "0")] * (years - len(record) - 1))
            fates[ended] = fates.get(ended, 0) + chance * (1 - survival) * share
        maturing = 1 if adult else expit(-1 + 0.5 * (len(record) + 1))
        for kept, grown, stays in product(product((0, 1), repeat=tags), (0, 1), (0, 1)):
            step = survival * np.prod([1 - loss if k else loss for k in kept]) * (maturing if grown else 1 - maturing)
            step *= fidelity * here if stays else 1 - fidelity * here
            seen, unsure = expit(-0.5 + grown) * stays * (sum(kept) > 0) * (len(record) < years - 1), expit(-1 - grown)
            for code, share in (
                ("0", 1 - seen),
                (f"{['young', 'adult'][grown]}/{sum(kept)}", seen * (1 - unsure)),
                (f"unsure/{sum(kept)}", seen * unsure),
            ):
                if step * share > 0:
                    follow((*record, ("0", code)), chance * step * share, grown, sum(kept), stays)

    follow((), 1.0, 0, 2, 1)
    return {
        " ".join(["young/2", *(code for pair in record for code in pair)][:-1]): chance
        for record, chance in fates.items()
        if chance
    }


def small(folder, table, layout="ldld", **changes):
    table.to_csv(folder / "animals.csv", index=False)
    return (
        SMALL
        | {"data": {"encounters": {"file": folder / "animals.csv", "layout": layout, "first_year": 2001}}}
        | changes
    )


def test_the_likelihood_with_recoveries_equals_enumeration(tmp_path):
    fates = every_fate(4)
    assert sum(fates.values()) == pytest.approx(1)
    counts = np.random.default_rng(0).integers(1, 9, len(fates))
    study = study_of(small(tmp_path, pd.DataFrame({"ch": list(fates), "freq": counts})))
    assert terms_at(study, **TRUTH)["encounters"] == pytest.approx(-counts @ np.log(list(fates.values())), rel=1e-12)

    records = [
        (
            f"{2001 + i // 2}-{'12' if i % 2 else '08'}-01",
            f"{animal}-{copy}",
            "dead" if i % 2 else "sighting",
            *(["", ""] if i % 2 else code.split("/")),
        )
        for animal, (history, n) in enumerate(zip(fates, counts))
        for copy, (i, code) in product(range(n), enumerate(history.split()))
        if code != "0"
    ]
    dated = study_of(
        small(tmp_path, pd.DataFrame(records, columns=["date", "animal", "event", "status", "tags"]), "sightings")
    )
    assert terms_at(dated, **TRUTH) == pytest.approx(terms_at(study, **TRUTH))


def test_simulated_histories_have_the_enumerated_frequencies(tmp_path):
    fates, n = every_fate(3), 40_000
    config = small(tmp_path, pd.DataFrame({"ch": ["young/2 0 0 0 0 0", "young/2 1 0 0 0 0"], "freq": [n - 1, 1]}))
    config |= {
        "parameters": {name: {"start": value} for name, value in TRUTH.items()},
        "inference": {"method": "evaluate"},
    }
    table = pd.read_csv(simulate(config, out=tmp_path / "new").parent / "data/encounters_simulated.csv").set_index(
        "ch"
    )["freq"]
    expected = n * pd.Series(fates)
    assert set(table.index) <= set(fates)
    assert (
        np.sum((table.reindex(expected.index, fill_value=0) - expected) ** 2 / expected)
        < len(fates) + 4 * (2 * len(fates)) ** 0.5
    )


@pytest.mark.parametrize(
    ("history", "changes", "words"),
    [
        (
            "adult/2 0 young/2 1",
            {},
            r"row 3: the model cannot produce the history 'adult/2 young/2 0' at occasion 2 \(2002\)",
        ),
        ("young/1 0 young/2 1", {}, "row 3: the model cannot produce"),
        ("unsure/2 0 0 1", {}, "leaves status open"),
        ("young/2 0 0 1", {"cycle": SMALL["cycle"][:2]}, "no animal can reach status 'adult'"),
        ("young/2 0 yung/2 1", {}, r"row 3, occasion 2 \(2002\): 'yung/2' is not a code"),
        ("young/2 0 0 1", {"survival": "~ stat"}, "survival: There is no variable 'stat' here. Did you mean 'status'"),
    ],
)
def test_what_cannot_happen_is_named(tmp_path, history, changes, words):
    with pytest.raises(InputError, match=words):
        study_of(small(tmp_path, pd.DataFrame({"ch": ["young/2 0 0 0", history]}), **changes))


@pytest.mark.parametrize(("transition", "size"), [({"prior": {"dirichlet": [2, 1]}}, 2), ("~ 1", 1)])
def test_a_move_keeps_its_formula_with_a_prior_and_through_simulation(tmp_path, transition, size):
    config = {
        "model": "multistate",
        "states": ["A", "B"],
        "transition": transition,
        "inference": {"method": "evaluate"},
    }
    config["data"] = {"encounters": {"file": pd.DataFrame({"ch": ["AB0", "BA0"], "freq": 50})}}
    assert study_of(simulate(config, out=tmp_path / "new")).model.start()["transition_coef"].size == size


def test_three_free_loss_rates_can_equal_independent_loss(tmp_path):
    table = pd.DataFrame({"ch": ["a/2 a/2 a/1", "a/2 a/0 a/0", "a/2 a/1 a/0", "a/2 0 a/1"]})
    table.to_csv(tmp_path / "tags.csv", index=False)
    config = {
        "model": "multistate",
        "data": {"encounters": {"file": tmp_path / "tags.csv"}},
        "states": {"kind": ["a"], "tags": [2, 1, 0]},
    }
    independent, free = (
        study_of(config | {"cycle": ["survive", {"name": "loss", "lose": "tags", "dependent": d}]})
        for d in (False, True)
    )
    loss = 0.085
    odds = {
        "tags[2]:to_tags[1]": 2 * loss / (1 - loss),
        "tags[2]:to_tags[0]": (loss / (1 - loss)) ** 2,
        "tags[1]:to_tags[0]": loss / (1 - loss),
    }
    labels = next(p.index for p in free.model.parameters if p.name == "loss_coef")
    params = free.model.start() | {"loss_coef": np.log([odds[label] for label in labels])}
    assert terms_at(free, **params) == pytest.approx(terms_at(independent, loss_coef=logit(loss)))
    assert list(free.model.derived(params, free.model.data)["loss"]) == pytest.approx(
        [0.837, 0.156, 0.007, 0.915, 0.085], abs=5e-4
    )


@pytest.mark.parametrize(
    ("reported", "used"),
    [
        ("1011", "1111"),
        ("100011", "111111"),
        ("10100", "10000"),
        ("1001", "1000"),
        ("1?1?0?", "111?00"),
        ("1011100", "1111100"),
        ("??", "??"),
    ],
)
def test_grooming(reported, used):
    assert groom(reported) == used


def test_every_correction_to_a_tag_report_is_listed(tmp_path):
    reports = ["L1,R1", "L1,R0", "L1,R1", "L1,R1", "L1,R?", "L?,R?"]
    table = pd.DataFrame(
        {"date": [f"{2001 + i}-12-01" for i in range(6)], "animal": "Z9", "status": "adult", "tags": reports}
    )
    table.loc[6] = ["2001-12-01", "Y1", "young", "L1,R1"]
    config = small(tmp_path, table, "sightings", recovery=None)
    config["data"]["encounters"]["tag_reports"] = "tags"
    encounters = study_of(config).need(Encounters)
    assert [encounters.alphabet[code] for code in encounters.codes[0]] == [*["adult/2"] * 4, "adult/2|1", "adult/?"]
    assert encounters.corrections.to_numpy().tolist() == [[3, "Z9", "L1,R0", "L1,R1"]]


@pytest.mark.slow
def test_survival_is_biased_low_when_tag_loss_is_ignored(tmp_path):
    design = [" ".join("a/2" if at == first else "0" for at in range(12)) for first in range(6)]
    pd.DataFrame({"ch": design, "freq": 3000}).to_csv(tmp_path / "design.csv", index=False)
    config = {
        "model": "multistate", "data": {"encounters": {"file": tmp_path / "design.csv"}},
        "states": {"kind": ["a"], "tags": [2, 1, 0]}, "observations": {"tags": {2: 2, 1: 1}},
        "cycle": ["survive", {"name": "loss", "lose": "tags"}], "inference": {"method": "evaluate"},
        "parameters": {"survival_coef": {"start": logit(0.9)}, "loss_coef": {"start": logit(0.12)}},
    }  # fmt: skip
    modelled = fit(simulate(config, out=tmp_path / "new"))
    source = {"file": tmp_path / "new/data/encounters_simulated.csv", "codes": {"other": "a"}}
    ignored = fit({"model": "multistate", "data": {"encounters": source}, "states": ["a"]})
    good, bad = (rows(run, "survival").iloc[0] for run in (modelled, ignored))
    assert good["estimate"] == pytest.approx(0.9, abs=3 * good["se"])
    assert bad["estimate"] < 0.9 - 10 * bad["se"]
    assert "Survival, confounded with tag loss" in ignored._repr_html_()
    assert "confounded with tag loss" not in modelled._repr_html_()


@pytest.fixture
def two_colonies(tmp_path):
    pd.DataFrame(
        {"ch": ["Y0Y0A", "Y0000", "0YYA0", "0Y000"] * 2, "colony": ["east"] * 4 + ["west"] * 4, "freq": 20}
    ).to_csv(tmp_path / "e.csv", index=False)
    pd.DataFrame({"year": [1, 2, 4], "east": [90, 100, 120], "west": [40, None, 30]}).to_csv(
        tmp_path / "c.csv", index=False
    )
    pd.DataFrame({"year": 2, "colony": "west", "age": [2, 3, 9], "count": [4, 5, 6]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    return {
        "model": "multistate",
        "states": ["Y", "A"],
        "age": {"plus": 3},
        "survival": "~ colony",
        "data": {name: {"file": tmp_path / f"{name[0]}.csv"} for name in ("encounters", "counts", "age_composition")},
        "cycle": [
            "survive",
            "age",
            {"name": "maturing", "change": "state", "from": "Y", "to": "A", "fixed": {"age < 2": 0}},
        ],
        "population": {"breeders": "state == 'A'", "by": "colony"},
    }


def test_counts_and_ages_match_a_plain_projection(two_colonies):
    expected = {"counts": 0, "age_composition": 0}
    for survival, young, counts in ((expit(1), 50, {0: 90, 1: 100, 3: 120}), (expit(0.5), 30, {0: 40, 3: 30})):
        age = np.arange(44)
        alive, immature = young * (survival * np.exp(-0.02)) ** age, 0.5 ** np.maximum(age - 1, 0)
        alive[0] = 0.5 * np.sum(alive * (1 - immature))
        for year in range(4):
            adults = alive * (1 - immature)
            if year in counts:
                expected["counts"] += np.log(0.1 * (2 * np.pi) ** 0.5) + 50 * np.log(counts[year] / adults.sum()) ** 2
            if (year, young) == (1, 30):
                expected["age_composition"] = -4 * np.log(adults[2] / adults.sum()) - 11 * np.log(
                    adults[3:].sum() / adults.sum()
                )
            alive, immature = np.append(0, alive * survival), 0.5 ** np.maximum(np.arange(len(alive) + 1) - 1, 0)
            alive[0] = 0.5 * np.sum(alive * (1 - immature))
    found = terms_at(
        study_of(two_colonies), survival_coef=[1, -0.5], maturing_coef=0, log_n0=np.log([50, 30]), initial_growth=0.02
    )
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_projection_grows_at_the_leslie_matrixs_rate(two_colonies):
    run = fit(two_colonies, method="evaluate", overrides={"parameters.survival_coef.start": [2, 0]})
    s = expit(2)
    leslie = [[0, 0.25 * s, 0.5 * s], [s, 0.5 * s, 0], [0, 0.5 * s, s]]
    tables = project(run, years=60, draws=20).tables
    assert tables["growth"]["median"].item() == pytest.approx(max(np.linalg.eigvals(leslie).real))
    assert tables["projection"]["median"].pct_change().iloc[-1] + 1 == pytest.approx(tables["growth"]["median"].item())


def test_phantoms_join_their_cohort_as_never_seen_and_cohort_effects_get_a_warning():
    plain, haunted = (
        study_of(example("sea_lions"), changes)
        for changes in ({"data.phantoms": None}, {"survival": "~ age + time + cohort"})
    )
    died = pd.read_csv(ROOT / "data/sea_lions/early_deaths_simulated.csv").set_index("year")["proportion"][2005]
    before, after = (own.m_array()[15] for own in (plain.need(Encounters), haunted.need(Encounters)))
    marked = plain.need(Encounters).count[plain.need(Encounters).first == 15].sum()
    assert after - before == pytest.approx([0] * 22 + [marked * died / (1 - died)])
    assert "cohort and year effects are confounded" in haunted.warnings[0]


@pytest.mark.parametrize(("survival", "expected"), [("~ state", 73743.06), ("~ 1", 73762.35)])
def test_geese_match_mark(public, survival, expected):
    file = public / "geese" / ("allgeese.csv" if survival == "~ 1" else "geese.inp")
    run = fit(
        {"model": "multistate", "data": {"encounters": {"file": file}}, "states": [1, 2, 3], "survival": survival}
    )
    assert run.converged
    assert run.summary["neg2loglik"] == pytest.approx(expected, abs=0.02)


def test_african_penguin_likelihoods(public):
    study = study_of(
        CONFIGS / "african_penguins.yaml", {"data.encounters.file": public / "african_penguins/histories.csv"}
    )
    sites, found = {"robben": 1, "boulders": 2, "stony": 3}, []

    def coefficient(draw, name, label):
        age, site, last = (part.partition("[")[2][:-1] for part in label.split(":"))
        if name == "transition_coef":
            moves = f"m_{'ad' if age == '2+' else 'jv'}[{sites[site]},{{}}]"
            return np.log(draw[moves.format(sites[last])] / draw[moves.format(sites[site])])
        rate = ("phi_jv" if age == "0" else "phi_ad") if name == "survival_coef" else ("p_im" if age == "1" else "p_ad")
        return logit(draw[f"{rate}[{sites[site]},{int(last) - 2012}]"])

    for _, draw in pd.read_csv(public / "african_penguins/three_draws.csv").iterrows():
        params = {p.name: [coefficient(draw, p.name, label) for label in p.index] for p in study.model.parameters}
        found.append(-terms_at(study, **params)["encounters"])
    assert found == pytest.approx([-12823.473, -12836.199, -12846.802], abs=0.01)


@pytest.mark.long
def test_african_penguin_posterior(public):
    run = fit(
        CONFIGS / "african_penguins.yaml", overrides={"data.encounters.file": public / "african_penguins/histories.csv"}
    )
    theirs, ours = (
        pd.read_csv(public / "african_penguins/posterior_summary.csv", index_col=0)["mean"],
        rows(run, "survival", "posterior"),
    )
    assert run.converged
    for (i, site), t in product(enumerate(["robben", "boulders", "stony"], start=1), range(1, 12)):
        if (label := f"age=1+:{site}:{2012 + t}") not in ours.index:  # no adult was there yet: theirs is the prior
            assert theirs[f"phi_ad[{i},{t}]"] == pytest.approx(0.5, abs=0.03)
            continue
        row = ours.loc[label]
        assert row["mean"] == pytest.approx(
            theirs[f"phi_ad[{i},{t}]"], abs=max(0.02, 4 * row["sd"] / row["ess_bulk"] ** 0.5)
        )


@pytest.mark.long
def test_elephant_seals_converge_with_counts(public):
    files = {
        "data.encounters.file": public / "elephant_seals/histories.csv",
        "data.counts.file": public / "elephant_seals/counts_15oct.csv",
    }
    run = fit(CONFIGS / "elephant_seals.yaml", overrides=files)
    assert run.converged
    assert set(run.summary["terms"]) == {"encounters", "counts"}
    assert "not_identified" not in set(run.estimates["status"])


@pytest.mark.slow
def test_the_sea_lion_example_recovers_its_truth(tmp_path):
    run, truth = fit(example("sea_lions")), pd.read_csv(ROOT / "data/recipes/sea_lions_truth.csv").fillna("")
    both = run.estimates.merge(truth, on=["parameter", "index"], suffixes=("", "_true")).query("status == 'estimated'")
    assert run.converged
    assert len(both) >= 80
    assert 0.88 <= both["estimate_true"].between(both["lower"], both["upper"]).mean() <= 1
    assert ((both["estimate"] - both["estimate_true"]) / both["se"]).std() == pytest.approx(1, abs=0.3)
    assert {"numbers", "counted", "matured_by_6", "pupping_rate", "survival_0_to_2", "correlations"} <= set(run.figures)
    assert diagnose(run, "predictive").tables["verdicts"]["verdict"].item() == "passed"
