"""Published answers on other people's data: MARK, R2ucare and the MARK book's files."""

import numpy as np
import pandas as pd
import pytest
from conftest import rows, study_of

from penguin_ipm import compare, fit, gof
from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.encounters.data import Encounters


@pytest.fixture(scope="module")
def dipper(public):
    source = {"file": str(public / "dipper/ed.inp"), "first_year": 1981, "groups": {"sex": ["male", "female"]}}
    return {"model": "cjs", "data": {"encounters": source}}


def test_constant_rates(dipper):
    run = fit(dipper)
    assert rows(run, "survival")[["estimate", "se"]].iloc[0].tolist() == pytest.approx([0.560243, 0.025133], abs=1e-4)
    assert rows(run, "resighting")[["estimate", "se"]].iloc[0].tolist() == pytest.approx([0.902584, 0.028586], abs=1e-4)
    scores = [run.summary[key] for key in ("neg2loglik", "aicc", "sample_size")]
    assert scores == pytest.approx([666.8377, 670.866, 426], abs=1e-3)


@pytest.mark.parametrize(
    ("survival", "resighting", "expected", "parameters"),
    [
        ("~ time", "~ 1", 659.7301, 7),
        ("~ 1", "~ time", 664.4802, 7),
        ("~ sex", "~ 1", 666.6762, 3),
        ("~ sex + time", "~ 1", 659.6491, 8),
        ("~ I(year in [1982, 1983])", "~ 1", 660.1028, 3),
        ("~ new", "~ 1", 666.6804, 3),
    ],
)
def test_dipper_models(dipper, survival, resighting, expected, parameters):
    run = fit(dipper | {"survival": survival, "resighting": resighting})
    assert run.converged
    assert (run.summary["neg2loglik"], run.summary["n_parameters"]) == pytest.approx((expected, parameters), abs=1e-3)


def test_the_last_rates_are_confounded_and_their_product_is_reported(dipper):
    run = fit(dipper | {"survival": "~ time", "resighting": "~ time"})
    scores = [run.summary[key] for key in ("neg2loglik", "n_parameters", "aicc")]
    assert scores == pytest.approx([656.9502, 11, 679.588], abs=1e-3)
    assert "survival[1986], resighting[1987]" in run.summary["warnings"][0]
    assert rows(run, "last_survival_times_resighting")["estimate"].item() == pytest.approx(52 / 98, abs=1e-6)


def test_an_annual_covariate(dipper):
    floods = pd.DataFrame({"year": range(1981, 1987), "flood": [0, 1, 1, 0, 0, 0]})
    run = fit(dipper | {"survival": "~ flood"}, data={"covariates": floods})
    assert run.summary["neg2loglik"] == pytest.approx(660.1028, abs=1e-3)
    assert list(rows(run, "survival").index) == list(map(str, range(1981, 1987)))


@pytest.mark.parametrize(
    ("source", "rates", "expected"),
    [
        ({"file": "dipper/dipper_winglength.csv"}, {"survival": "~ wing_length + I(wing_length^2)"}, 663.6145),
        ({"file": "inp_files/capsid.inp"}, {}, 4800.5726),
        ({"file": "inp_files/missing_occasion_dot.inp"}, {}, 5684.4464),
        (
            {"file": "african_penguins/histories.csv", "where": {"fc_code": 3}, "codes": {"3": 1, "other": 0}},
            {"resighting": "~ time"},
            2439.0549,
        ),
    ],
)
def test_other_data(public, source, rates, expected):
    run = fit({"model": "cjs", "data": {"encounters": source | {"file": public / source["file"]}}} | rates)
    assert run.converged
    assert run.summary["neg2loglik"] == pytest.approx(expected, abs=1e-3)
    if "where" in source:
        assert rows(run, "survival")["estimate"].item() == pytest.approx(0.7508, abs=1e-4)


def test_goodness_of_fit_matches_r2ucare(dipper):
    tests = gof(dipper).tables["gof"].query("group == 'female'")
    assert list(tests["test"]) == ["3.SR", "3.Sm", "2.CT", "2.CL", "total"]
    assert list(tests["statistic"]) == pytest.approx([4.985, 2.041, 3.250, 0, 10.276], abs=2e-3)
    assert list(tests["df"]) == [5, 3, 4, 0, 12]


@pytest.mark.parametrize("how", ["all", "one_at_a_time"])
def test_a_search_finds_the_flood_model_and_averages(dipper, how):
    candidates = {"survival": ["~ 1", "~ time", "~ I(year in [1982, 1983])"], "resighting": ["~ 1"]}
    tables = compare(dipper | {"candidates": candidates, "search": how}).tables
    ranking = tables["comparison"]
    aicc = np.array([660.1028 + 6 + 24 / 422, 670.866, 659.7301 + 14 + 112 / 418])
    assert list(ranking["aicc"]) == pytest.approx(aicc, abs=1e-3)
    assert list(ranking["weight"]) == pytest.approx(np.exp(-aicc / 2) / np.exp(-aicc / 2).sum(), abs=1e-3)
    in_1982 = [rows(fit(dipper | {"survival": candidates["survival"][i]}), "survival")["estimate"] for i in (2, 0, 1)]
    mean = ranking["weight"] @ [own.get("1982", own.iloc[0]) for own in in_1982]
    assert tables["averaged"].set_index(["parameter", "index"]).loc[("survival", "1982"), "estimate"] == pytest.approx(
        mean
    )


SEXES = {"groups": {"sex": ["male", "female"]}}


@pytest.mark.parametrize(
    ("name", "source", "states", "outcome"),
    [
        ("dipper.inp", SEXES, None, 294),
        ("dipper.txt", {"covariates": ["sex"]}, None, 294),
        ("ED_cov.INP", {"covariates": list("abcdefg")}, None, 294),
        ("capsid.inp", {}, None, None),
        ("transient.inp", {}, None, None),
        ("missing_occasion_dot.inp", {}, None, None),
        ("age-transients-full.inp", {"groups": {"marked": ["adult", "young"]}}, None, None),
        ("multi_group.inp", {"groups": {"colony": ["good", "poor"], "sex": ["male", "female"]}}, None, None),
        ("mssurv.inp", {}, "ABC", None),
        ("MSJS.inp", {}, "AB", None),
        ("mssurv.inp", {}, None, "use `model: multistate`"),
        ("dipper.inp", {}, None, "The file does not say what its columns are"),
        ("brownadt.inp", {}, None, "dead-recovery"),
        ("killdeer.inp", {}, None, "nest survival"),
    ],
)
def test_every_example_file_is_read_or_refused_for_its_reason(public, name, source, states, outcome):
    path = public / "inp_files" / name
    config = {"model": "cjs", "data": {"encounters": {"file": path} | source}}
    config |= {"model": "multistate", "states": list(states)} if states else {}
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            study_of(config)
        return
    if outcome is None:
        text = path.read_text("utf-16" if name == "MSJS.inp" else "latin-1").rpartition("*/")[2]
        outcome = sum(abs(int(word)) for record in text.split(";") for word in record.split()[1:])
    assert study_of(config).need(Encounters).n_animals == outcome
