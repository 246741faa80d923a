"""Explanations, management options and catch rules, against matrices and closed forms."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, TABLE_9, example, rows
from species import config

from penguin_ipm import explain, fit, project
from penguin_ipm.core.errors import InputError

MATRIX = np.array([[0.3 * 1.3, 0.3 * 1.8], [0.55, 0.55]])
FUTURES = ROOT / "data/robben/sardine_futures_simulated.csv"


def textbook(noise):
    """The matrix example of Schaub & Kéry (2022), with no rate left to estimate."""
    raw = config(
        data={"encounters": None, "productivity": None}, age={"plus": 2}, resighting=None,
        survival={"fixed": {"age == 0": 0.3, "age >= 1": 0.55}}, fecundity={"fixed": {"age == 1": 2.6, "age > 1": 3.6}},
        population={"noise": noise},
    )  # fmt: skip
    return fit(raw)


@pytest.fixture(scope="module")
def steady():
    return textbook("none")


@pytest.fixture(scope="module")
def colony():
    held = {name: {"fixed": value} for name, value in TABLE_9.items()}
    return fit(example("robben"), method="laplace", overrides={"parameters": held})


def last_numbers(run):
    return rows(run, "numbers")["estimate"].to_numpy().reshape(2, -1)[:, -1]


def test_the_matrix_example_to_six_digits(steady):
    tables = explain(steady).tables
    expected = [1.020818, 0.461216, 0.538784, 0.465779, 0.534221, 2.368012, 1.05]
    assert list(tables["life_cycle"]["median"]) == pytest.approx(expected, abs=1e-6)
    elasticities = tables["matrix"].query("measure == 'elasticity'")["median"]
    assert list(elasticities) == pytest.approx([0.163279, 0.264101, 0.264101, 0.308518], abs=1e-6)
    found = tables["sensitivity"].set_index(["rate", "index", "measure"])["median"]
    assert found["survival", "age=0", "sensitivity"] == pytest.approx(1.454259, abs=1e-6)
    assert found["survival", :, "elasticity"].sum() == pytest.approx(1)
    assert {path.name for path in (steady.folder / "explanation").iterdir()} >= {"contributions.csv", "sensitivity.csv"}


def test_with_steady_rates_only_the_structure_changes_growth(steady):
    tables = explain(steady).tables
    yearly = tables["contributions"].dropna(subset="year")
    assert yearly.query("rate != 'structure'")["median"].abs().max() < 1e-12
    assert list(yearly.groupby("year")["median"].sum()) == pytest.approx(np.diff(rows(steady, "growth")["estimate"]))


def test_the_colonys_causes_are_separate_and_add_up(colony):
    result = explain(colony)
    yearly, expansion = result.tables["contributions"].dropna(subset="year"), result.tables["expansion"][1:]
    assert {"prey", "oil", "immigration", "breeding", "structure"} <= set(yearly["rate"])
    assert set(yearly.query("rate == 'oil' and median != 0")["year"]) == {1994, 1995, 2000, 2001}
    totals = rows(colony, "numbers")["estimate"].groupby(lambda label: label[:4]).sum().to_numpy()
    changes = np.diff(totals[1:] / totals[:-1])
    assert list(yearly.groupby("year")["median"].sum()) == pytest.approx(
        changes, abs=expansion["largest_error"].max() + 1e-9
    )
    assert expansion["largest_error"].max() < 0.1 * np.abs(changes).max()
    assert "SIMULATED" in repr(result)


def test_options_do_what_they_say_in_the_years_that_they_name(steady):
    options = {
        "as_now": {},
        "nests": {"fecundity": {"times": 1.2, "from": 2022, "to": 2023}},
        "nets": {"survival": {"plus": 0.03, "where": "age >= 1"}},
        "release": {"add": {"number": 3, "as": {"age": 1}, "from": 2022, "to": 2023}},
        "cull": {"remove": {"number": 5, "as": {"age": 2}}},
        "storms": {"catastrophe": {"chance": 1, "survival": {"times": 0.7}}},
    }
    steps = {
        "as_now": lambda year, n: MATRIX @ n,
        "nests": lambda year, n: MATRIX @ n * [1.2 if year in (2022, 2023) else 1, 1],
        "nets": lambda year, n: (MATRIX + np.array([[0], [0.03]])) @ n,
        "release": lambda year, n: MATRIX @ n + [3 * (year + 1 in (2022, 2023)), 0],
        "cull": lambda year, n: MATRIX @ n - [0, 5],
        "storms": lambda year, n: 0.7 * MATRIX @ n,
    }
    sizes = project(steady, options=options, years=6, draws=20).tables["projection"]
    for name, step in steps.items():
        numbers = [last_numbers(steady)]
        for year in range(2020, 2026):
            numbers.append(step(year, numbers[-1]))
        assert list(sizes.query("scenario == @name")["median"]) == pytest.approx(np.sum(numbers, axis=1)), name


def test_the_smallest_remedy_brings_growth_to_one(steady):
    found = project(steady, options={"worse": {"survival": {"times": 0.9}}}, draws=20).tables["remedies"]
    factors = found.set_index(["rate", "index"])["median"]
    assert factors["survival", ""] == pytest.approx(1 / (0.9 * 1.020818), rel=1e-3)
    assert np.linalg.eigvals(0.9 * MATRIX * [[factors["fecundity", ""]], [1]]).max() == pytest.approx(1, abs=1e-3)


def test_noise_has_the_variance_of_whole_animals_and_options_share_it():
    run = textbook("demographic")
    options = {
        "as_now": {},
        "same": {"fecundity": {"times": 1}, "catastrophe": {"chance": 0, "survival": {"times": 0}}},
    }
    options["plague"] = {"catastrophe": {"chance": 0.1, "survival": {"times": 0}}}
    tables, (recruits, adults) = project(run, options=options, draws=4000).tables, MATRIX @ last_numbers(run)
    assert list(tables["differences"].loc[0, ["q05", "median", "q95", "p_lower", "p_higher"]]) == [0] * 5
    reach = 1.645 * np.sqrt(recruits + 0.45 * adults)
    ends = tables["projection"].loc[1, ["q05", "q95"]]
    assert list(ends) == pytest.approx([recruits + adults - reach, recruits + adults + reach], abs=1.5)
    fallen = tables["risk_by_year"].query("scenario == 'plague'")["p_below_threshold"]
    assert list(fallen) == pytest.approx(1 - 0.9 ** np.arange(1, 21), abs=0.03)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"survivl": {"times": 1.1}}, "no rate 'survivl'.*survival"),
        ({"survival": {"times": 2}}, "pass 1"),
        ({"survival": {"plus": -0.4}}, "under 0"),
        ({"survival": {"times": 1.1, "from": 2010}}, "`from` must be from 2020"),
        ({"survival": {"times": 1.1, "where": "sex == 'f'"}}, "no variable 'sex'"),
        ({"survival": {"from": 2022}}, "`times` or `plus`"),
        ({"add": {"number": 3}}, "names 2 stages"),
        ({"catastrophe": {"chance": 0.1}}, "say what it does"),
    ],
)
def test_an_impossible_option_is_refused_with_the_cause(steady, option, words):
    with pytest.raises(InputError, match=words):
        project(steady, options={"as_now": {}, "other": option}, draws=20)


def test_catch_rules_are_paired_by_simulation_whatever_the_order_of_the_rows(colony, tmp_path):
    futures = pd.read_csv(FUTURES)
    copy = futures.query("scenario == 'no_fishing'").assign(scenario="copy").sample(frac=1, random_state=0)
    pd.concat([futures, copy]).to_csv(path := tmp_path / "rules_simulated.csv", index=False)
    result = project(colony, prey=[path], draws=200)
    fishing, same = result.tables["differences"].to_dict("records")
    assert (fishing["reference"], fishing["ratio_q95"] < 1, same["q05"], same["q95"]) == ("no_fishing", True, 0, 0)
    fitted = pd.read_csv(ROOT / "data/robben/sardine.csv").query("1988 <= year")["west_of_agulhas_t"]
    assert result.tables["prey_range"]["above"][0] == pytest.approx(np.mean(copy["biomass"] > fitted.max()))
    assert "paired" in result.figures
    assert "SIMULATED DATA: the prey are those of rules_simulated.csv." in result.findings
    for broken, words in (
        (futures.query("scenario == 'fishing' or simulation != 7"), "cannot be paired.* 7"),
        (futures.drop(index=60), "no biomass for 2012 in no_fishing, simulation 11"),
        (pd.concat([futures, futures[:1]]), "given twice"),
        (futures.eval("biomass = biomass / 1e6"), "not in the units"),
    ):
        broken.to_csv(path, index=False)
        with pytest.raises(InputError, match=words):
            project(colony, prey=[path])


def test_options_and_prey_combine_on_the_colony(colony):
    options = {"as_now": {}, "same": {"survival": {"plus": 0}}, "nests": {"fecundity": {"times": 1.2}}}
    tables = project(colony, prey=[0.2, 0.3], options=options, draws=100).tables
    found = tables["differences"].set_index("scenario")
    assert list(found.loc[["0.2: same", "0.3: same"], "q95"]) == [0, 0]
    assert list(found.loc[["0.3: nests", "0.3: as_now"], "reference"]) == ["0.3: as_now", "0.2: as_now"]
    assert found.loc["0.2: nests", "p_higher"] == 1
    alone = project(colony, prey=[0.2], draws=100).tables["projection"]
    assert list(tables["projection"]["median"][:21]) == pytest.approx(list(alone["median"]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["colony", "production", "integrated", "cjs"])
def test_saved_runs_are_explained_if_they_have_a_population(cli, kind):
    status, output = cli("explain", next(ROOT.glob(f"tests/saved_runs/*/{kind}")), "--out", "why")
    assert (status, "no population" in output) == ((2, True) if kind == "cjs" else (0, False)), output
    assert kind == "cjs" or 0.5 < pd.read_csv("why/life_cycle.csv")["median"][0] < 1.5


@pytest.mark.slow
def test_a_multistate_populations_growth_is_the_same_by_eigenvalue_and_by_projection():
    run = fit(example("sea_lions"), method="evaluate")
    growth = explain(run).tables["life_cycle"]["median"][0]
    options = {"as_now": {}, "better": {"survival": {"times": 1.01}}}
    found = project(run, options=options, draws=20, years=3).tables["growth"]["median"]
    assert list(found) == pytest.approx([growth, 1.01 * growth], rel=1e-4)
