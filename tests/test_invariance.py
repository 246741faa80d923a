"""What must hold for every kind of model, on small simulated inputs."""

import copy
from dataclasses import replace
from functools import cache

import birds
import jax
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, rows, study_of, terms_at
from hypothesis import given, settings
from hypothesis import strategies as st

from penguin_ipm import compare, diagnose, fit, simulate
from penguin_ipm.analyses.power import closure
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.schema import Section
from penguin_ipm.runs import inputs
from penguin_ipm.runs.config import load_config
from penguin_ipm.study.abilities import Peeling

DATA = ROOT / "data"
slow = pytest.mark.slow


def read(path):
    return pd.read_csv(DATA / path, dtype=str, keep_default_na=False)


def live_dead(n=300):
    rng, histories = np.random.default_rng(1), []
    for first in rng.integers(0, 5, n):
        last = first + rng.geometric(0.3) - 1
        live = [year == first or (first < year <= last and rng.random() < 0.6) for year in range(6)]
        dead = [year == last and rng.random() < 0.3 for year in range(6)]
        histories.append("".join(f"{a:d}{b:d}" for a, b in zip(live, dead)))
    return pd.DataFrame({"ch": histories}).value_counts().rename("freq").reset_index().astype(str)


@cache
def kinds():
    """For each kind: a config without its data, and each input's table and keys."""
    moults = read("robben/moult_counts.csv").tail(8)[["year", "adults", "adults_cv", "juvenile_proportion"]]
    flock = birds.flock(n=200)[["ch", "sex"]].value_counts().rename("freq").reset_index().astype(str)
    penguins = read("little_penguins/sightings_simulated.csv")
    beach = read("robben/beach_counts_simulated.csv").query("date < '1991-07'")
    colony = {
        "moult_counts": (moults, {}),
        "prey": (read("robben/sardine.csv").tail(8)[["year", "west_of_agulhas_t"]], {}),
        "encounters": (flock.drop(columns="sex"), {"first_year": 2004}),
    }
    return {
        "colony": ({"model": "colony"}, colony),
        "calibrated": ({"model": "colony", "formulation": "calibrated"}, colony),
        "tags_only": ({"model": "colony"}, {"encounters": colony["encounters"]}),
        "cjs": ({"model": "cjs", "survival": "~ sex + time"}, {"encounters": (flock, {"first_year": 2001})}),
        "recoveries": (
            {"model": "multistate", "states": ["1"], "survival": "~ time", "recovery": "~ 1"},
            {"encounters": (live_dead(), {"first_year": 2001, "layout": "ldld"})},
        ),
        "double_tag": (
            {"model": "double_tag", "tags": ["band", "transponder"]},
            {"encounters": (penguins.query("date < '1998-07'"), {})},
        ),
        "production": (
            {"model": "production", "resightings": {"dispersion": 3}},
            {
                "moult_counts": (read("robben/moult_counts_linear.csv").drop(columns="season"), {}),
                "resightings": (read("robben/half_matrix_simulated.csv"), {}),
            },
        ),
        "moult_curve": ({"model": "moult_curve"}, {"counts": (beach, {})}),
        "integrated": (
            {"model": "integrated", "survival": "~ time"},
            {
                "counts": (read("songbird/counts_simulated.csv").head(8), {}),
                "encounters": (flock.drop(columns="sex"), {"first_year": 2001}),
                "productivity": (read("raptor/broods_simulated.csv").head(8), {}),
            },
        ),
        "trend": ({"model": "trend", "generation_length": 4}, {"counts": (read("islands/counts_simulated.csv"), {})}),
    }


KINDS = ["colony", "calibrated", "tags_only", "cjs", "recoveries", "double_tag", "production", "moult_curve"]
KINDS += ["integrated", "trend"]


def written(folder, kind, change=lambda name, table, keys: (table, keys)):
    config, sources = kinds()[kind]
    config = copy.deepcopy(config) | {"data": {}}
    for name, (table, keys) in sources.items():
        table, keys = change(name, table.copy(), dict(keys))
        table.to_csv(folder / f"{name}.csv", index=False)
        config["data"][name] = {"file": folder / f"{name}.csv", **keys}
    return config


def outcome(config, overrides=None):
    """The terms, derived values and bounds at a fixed point, and the messages. No values if it is refused."""
    try:
        with inputs.opened(config, overrides) as (_, study):
            model, rng = study.model, np.random.default_rng(0)
    except InputError as error:
        return None, [str(error)]
    params = {
        p.name: np.clip(p.starts + 0.01 * rng.random(p.size), p.lower, p.upper).reshape(p.shape)
        for p in model.parameters
    }
    evaluate = jax.jit(lambda p, data: (model.terms(p, data), model.derived(p, data)))
    bounds = [(np.fmax(p.lower, -1e9), np.fmin(p.upper, 1e9)) for p in model.parameters]
    found = jax.tree.leaves([evaluate(params, model.data), bounds])
    return np.nan_to_num(np.concatenate(list(map(np.ravel, found)))), study.warnings


def is_same(one, other):
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_shuffling_rows_splitting_frequencies_renaming_groups_and_shifting_years_change_nothing(kind, tmp_path):
    def rearranged(name, table, keys):
        if "freq" in table:
            whole = table["freq"].astype(int)
            table = pd.concat([table.assign(freq=whole // 2), table.assign(freq=whole - whole // 2)]).query("freq > 0")
        if "sex" in table:
            table["sex"] = table["sex"].map({"f": "cow", "m": "sire"})
        if "year" in table:
            table["year"] = table["year"].astype(int) - 28
        if "date" in table:  # leap years repeat after 28
            table["date"] = (table["date"].str[:4].astype(int) - 28).astype(str) + table["date"].str[4:]
        table = table.rename(columns=lambda header: int(header) - 28 if header.isdigit() else header)
        return table.sample(frac=1, random_state=0), keys | {k: v - 28 for k, v in keys.items() if k == "first_year"}

    (plain, said), (other, said_too) = (outcome(written(tmp_path, kind, *own)) for own in ((), (rearranged,)))
    assert said == said_too
    assert is_same(plain, other)


def changed_settings(section, prefix=""):
    """Another allowed value for each key that has a number, a choice or a flag."""
    for key, field in type(section).model_fields.items():
        value, choices = getattr(section, key), getattr(field.annotation, "__args__", ())
        if key in ("inference", "model", "simulated", "search"):
            continue
        if isinstance(value, Section):
            yield from changed_settings(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            yield prefix + key, value + 1 if isinstance(value, int) else 0.9 * value if value != 1 else 1.5
        elif others := [choice for choice in choices if isinstance(choice, str) and choice != value]:
            yield prefix + key, others[0]


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_changing_any_one_setting_changes_the_result_or_brings_a_message(kind, tmp_path):
    config = written(tmp_path, kind)
    plain, silent = outcome(config)[0], []
    for key, value in changed_settings(load_config(config)):
        found, said = outcome(config, {key: value})
        is_label = key.endswith("first_year")  # it renames the years, and moves no number
        if not (said or is_label) and is_same(found, plain):
            silent.append(key)
    assert not silent


@slow
@pytest.mark.parametrize("kind", ["colony", "cjs", "recoveries", "production", "moult_curve", "integrated", "trend"])
@settings(max_examples=5)
@given(data=st.data())
def test_changing_any_one_number_changes_the_result_or_brings_a_message(kind, tmp_path_factory, data):
    sources = kinds()[kind][1]
    name = data.draw(st.sampled_from(sorted(sources)))
    numbers = (
        sources[name][0].drop(columns=["ch", "year", "date"], errors="ignore").apply(pd.to_numeric, errors="coerce")
    )
    row, column = data.draw(st.sampled_from(list(numbers.stack().dropna().index)))
    source_row = sources[name][0].loc[row]
    if source_row.get("excluded") or "1" not in source_row.get("ch", "10")[:-1]:
        return  # an excluded count, or a bird first seen at the last occasion: `check` lists both

    def edited(own, table, keys):
        if own == name:
            value = numbers.loc[row, column]
            table.loc[row, column] = f"{value * 1.1 if 0 < value < 1 else value + 1:.10g}"
        return table, keys

    folder = tmp_path_factory.mktemp("cell")
    (plain, _), (found, said) = (outcome(written(folder, kind, *own)) for own in ((), (edited,)))
    assert said or not is_same(plain, found)


@pytest.mark.parametrize("kind", ["cjs", "recoveries", "double_tag", "production", "moult_curve"])
def test_a_peel_has_the_likelihood_of_the_shortened_files(kind, tmp_path):
    config = written(tmp_path, kind)
    study = study_of(config)
    last = int(study.model.years[-2])

    def shortened(name, table, keys):
        if name == "encounters":
            return table, keys | {"last_year": last}
        if name == "counts":
            return table[table["date"] < f"{last + 1}-07"], keys
        return table[table["year"].astype(int) < last].drop(columns=str(last + 1), errors="ignore"), keys

    shorter = study_of(written(tmp_path, kind, shortened))
    peeled = replace(study, model=replace(study.model, data=study.need(Peeling).peel(study.model.data, 1)))
    starts = {name: value for name, value in shorter.model.start().items() if name.startswith("log_tagged")}
    assert terms_at(peeled, **starts) == pytest.approx(terms_at(shorter))


@slow
@pytest.mark.parametrize(
    ("kind", "key", "codings"),
    [
        ("cjs", "survival", ["~ sex * time", "~ 0 + time:sex"]),
        ("recoveries", "recovery", ["~ I(year >= 2004)", "~ 0 + I(year < 2004) + I(year > 2003)"]),
        ("double_tag", "survival", ["~ new", "~ 0 + factor(new)"]),
    ],
)
def test_two_codings_of_one_model_give_the_same_rates_checks_and_averages(kind, key, codings, tmp_path):
    config = written(tmp_path, kind)
    runs = [fit(config, overrides={key: coding}) for coding in codings]
    rates = [rows(run, key)[["estimate", "se"]].sort_values("estimate").to_numpy() for run in runs]
    assert rates[0] == pytest.approx(rates[1], abs=1e-4, nan_ok=True)
    result = compare(*runs)
    averaged = result.tables["averaged"].query("parameter == @key")["estimate"]
    assert (list(result.tables["comparison"]["weight"]), result.warnings) == (pytest.approx([0.5, 0.5]), [])
    assert sorted(set(averaged.round(4))) == pytest.approx(sorted(set(rates[0][:, 0].round(4))), abs=2e-4)
    checks = [diagnose(run, "hindcast", "predictive", peels=1).tables for run in runs]
    assert list(checks[0]["hindcast"]["forecast"]) == pytest.approx(list(checks[1]["hindcast"]["forecast"]), rel=0.03)
    assert list(checks[0]["predictive"]["median"]) == pytest.approx(list(checks[1]["predictive"]["median"]), rel=0.03)


@slow
@pytest.mark.parametrize("kind", ["recoveries", "double_tag", "production", "moult_curve"])
def test_a_model_passes_the_predictive_check_on_its_own_data_and_the_self_test_runs(kind, tmp_path):
    run = fit(simulate(written(tmp_path, kind), out=tmp_path / "simulated"))
    result = diagnose(run, "predictive", "self_test", "laplace", replicates=30)
    verdicts = result.tables["verdicts"].set_index("check")["verdict"]
    assert (run.converged, verdicts["predictive"], verdicts["laplace"]) == (True, "passed", "not applicable")
    assert not [line for line in run.summary["warnings"] if "changes nothing" in line or "not used" in line]
    table = result.tables["self_test"]
    if kind == "production":  # a mortality at its bound has no interval, and the check must say so
        assert verdicts["self_test"] == "failed"
        assert table.query("parameter == 'mortality'")["at_bound"].max() > 0.2
    else:
        assert table.query("parameter in ['survival', 'total']")["coverage"].median() > 0.85


def test_a_power_designs_data_do_not_depend_on_its_names_or_on_its_other_designs():
    islands = {"a": {"closed": [0, 1], "mortality": 0.3}, "b": {"closed": [1, 0]}}
    design = {"analysis": "power", "islands": islands, "effect": [0.3], "tagged": [4000], "years": [4]}
    totals = []
    for change in ({}, {"islands": dict(zip("yz", islands.values())), "years": [4, 9]}):
        config = closure.PowerConfig.model_validate(design | change)
        tallies = closure.simulate(config, np.random.default_rng(0), 4000, 4, 0.3)["tallies"]
        assert not tallies.seen[:, 4:].any()
        totals.append(tallies.seen[:, :4])
    assert totals[0] == pytest.approx(totals[1], rel=0.08)
    assert totals[0][:, 0] == pytest.approx(2000 * np.exp([-0.3, -0.2 * 0.7]), rel=0.06)
