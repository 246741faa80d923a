"""A user's own Python, other programs' formats, and users' text."""

import json
import re
from pathlib import Path

import gaussian
import jsonschema
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import ROOT, example, rows, terms_at

from penguin_ipm import Model, Parameter, export, fit, load_run
from penguin_ipm.cli import reference
from penguin_ipm.core.errors import InputError
from penguin_ipm.runs.config import load_config
from penguin_ipm.runs.inputs import build_study

OWN = """
import pathlib
import jax.numpy as jnp
from penguin_ipm import Model, Parameter

pathlib.Path("ran").touch()

def make(eggs):
    terms = lambda p, y: {"eggs": 0.5 * jnp.sum((y - p["mean"]) ** 2)}
    return Model([Parameter("mean")], terms, eggs["eggs"].to_numpy())

def extend():
    return {
        "parameters": [Parameter("slope", 2.0, bounds=(0, 9))],
        "prey_curve": lambda p, biomass: 0.1 + 0.4 * jnp.exp(-p["slope"] * biomass),
        "terms": lambda p, colony: {"survey": jnp.sum((colony["years"] == 2003) * colony["mortality"])},
    }
"""


def test_a_config_runs_python_only_when_allowed(cli):
    Path("own.py").write_text(OWN)
    Path("eggs.csv").write_text("year;eggs\n2001;1,5\n2002;2,5\n")
    Path("own.yaml").write_text("model: custom\npython: {file: own.py, function: make}\ndata: {eggs: {file: eggs.csv}}")
    for arguments in (("check",), ("fit",), ("gof",), ("simulate",), ("batch", "--grid", "inference.seed=[1]")):
        status, output = cli(arguments[0], "own.yaml", *arguments[1:])
        assert (status, "--allow-python" in output, Path("ran").exists()) == (2, True, False)
    assert cli("fit", "own.yaml", "--allow-python", "--out", "run")[0] == 0
    assert rows(load_run("run"), "mean")[["estimate", "se"]].iloc[0].tolist() == pytest.approx([2, 0.5**0.5])
    Path("ran").unlink()
    assert (cli("report", "run")[0], cli("diagnose", "run")[0], Path("ran").exists()) == (0, 2, False)
    assert cli("diagnose", "run", "profile", "--allow-python")[0] == 0


def test_the_colony_takes_a_users_prey_curve_and_term(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)
    study = build_study(
        load_config(example("robben"), {"python": {"file": "own.py", "function": "extend"}}), allow_python=True
    )
    assert "alpha" not in study.model.start()
    assert terms_at(study, slope=3)["survey"] == pytest.approx(0.04 + 0.1 + 0.4 * np.exp(-3))


@pytest.mark.parametrize(
    ("terms", "words"),
    [(lambda p, _: p["x"].sum(), "dictionary of named scalars"), (lambda p, _: {"t": p["x"]}, "must be a scalar")],
)
def test_a_model_that_returns_the_wrong_thing_is_told_so(terms, words):
    with pytest.raises(InputError, match=words):
        fit(Model([Parameter("x", [0.0, 0.0])], terms))


def test_dataframes_stand_in_for_files_and_errors_name_them():
    counts = pd.read_csv(ROOT / "data/robben/moult_counts.csv")
    by_file, by_frame = (
        fit(example("robben_counts"), method="evaluate", data=data)
        for data in (None, {"moult_counts": counts.set_index("year")})
    )
    assert by_frame.summary["terms"] == by_file.summary["terms"]
    assert isinstance(by_frame.plot("survival"), matplotlib.figure.Figure)
    with pytest.raises(InputError, match=r"The DataFrame for moult_counts .* row 2, column adults: '0'"):
        fit(example("robben_counts"), data={"moult_counts": counts.assign(adults=0)})


def test_admb_files_hold_the_fit_and_a_par_file_gives_starting_values(tmp_path):
    run = fit(gaussian.model())
    par, std, cor = export(run, out=tmp_path)
    assert par.read_text().startswith(
        f"# Number of parameters = 2  Objective function value = {run.summary['marginal_objective']:.12g}"
    )
    table = pd.read_csv(std, sep=r"\s+")
    assert list(table["std.dev"]) == pytest.approx(list(run.estimates["se"]), rel=1e-6)
    triangle = [line.split()[4:] for line in cor.read_text().splitlines()[2:]]
    shrink = 1 - gaussian.NOISE**2 / gaussian.REPEATS / gaussian.observations().mean(axis=1).var()
    assert [len(row) for row in triangle] == list(range(1, len(table) + 1))
    sds = table["std.dev"].to_numpy()  # the first level is the mean plus the first effect
    assert float(triangle[14][0]) == pytest.approx((1 - shrink) * sds[0] / sds[14], abs=1e-4)
    assert float(triangle[2][0]) == pytest.approx(-shrink * table["std.dev"][0] / table["std.dev"][2], abs=1e-4)
    restarted = fit(gaussian.model(), method="evaluate", overrides={"start.file": par})
    assert restarted.summary["terms"] == pytest.approx(run.summary["terms"])


def test_the_schema_accepts_the_examples_and_the_reference_is_current():
    schema = json.loads(json.dumps(reference.json_schema()))
    for path in [*ROOT.glob("configs/*.yaml"), *ROOT.glob("tests/configs/*.yaml")]:
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(path.read_text("utf-8")))), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"model": "cjs", "data": {"encounters": {"file": "x"}}, "survivl": "~ 1"}, schema)
    assert (ROOT / "docs/config.md").read_text("utf-8") == reference.markdown()


def test_users_text_stays_text(tmp_path):
    names = ["=SUM(A1)", "<img src=x>", r"$\frac{$"]
    table = pd.DataFrame([(ch, name) for name in names for ch in ("110", "101", "100", "111")], columns=["ch", "group"])
    table.to_csv(tmp_path / "t.csv", index=False)
    config = {
        "model": "cjs",
        "title": "<script>1</script>",
        "data": {"encounters": {"file": tmp_path / "t.csv"}},
        "survival": "~ group",
    }
    run = fit(config, out=tmp_path / "run")
    for page in ((run.folder / "report.html").read_text(), run._repr_html_()):
        assert not re.search("<script|<img src=x", page)
        assert "&lt;img src=x&gt;" in page
    for path in run.folder.glob("*.csv"):
        assert not re.search('(?m)(^|,)"?=', path.read_text())
    assert set(rows(run, "survival").index) == set(names)
