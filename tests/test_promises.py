"""What a release has promised: its public names, its commands, and the run folders that it saved."""

import inspect
import pickle
import shutil
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest
from conftest import ROOT, study_of

import penguin_ipm
from penguin_ipm import kinds
from penguin_ipm.runs.config import load_config
from penguin_ipm.runs.examples import examples
from penguin_ipm.runs.reopening import reopen

SAVED = sorted(Path(__file__).parent.glob("saved_runs/*/*"))
ARGUMENTS = {
    "Model": "parameters terms data derived simulate peel years name",
    "Parameter": "name start bounds labels fixed random variance description prior",
    "fit": "config out method overrides data overwrite report device allow_python",
    "load_run": "folder model allow_python",
    "gof": "config bootstrap out overrides overwrite allow_python",
    "compare": "sources out overrides overwrite allow_python",
    "simulate": "source out seed keep_effects overrides overwrite allow_python",
    "project": "run prey catch years spills threshold draws seed options out overwrite",
    "explain": "run seed out overwrite",
    "diagnose": "run checks parameters replicates peels seed device scheduler",
    "export": "run formats out",
    "run_batch": (
        "source out grid datasets input replicates seed keep method overrides device vectorise scheduler shard"
    ),
    "power": "config out overrides device vectorise scheduler shard",
}


def test_the_public_names_keep_their_arguments():
    assert set(penguin_ipm.__all__) == {*ARGUMENTS, "Run"}
    for name, arguments in ARGUMENTS.items():
        assert set(arguments.split()) <= set(inspect.signature(getattr(penguin_ipm, name)).parameters), name


def test_every_kind_has_a_saved_run():
    assert {folder.name for folder in SAVED} == set(kinds.KINDS)


@pytest.mark.parametrize("folder", SAVED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_saved_run_opens_whole_and_its_config_gives_its_objective(folder, tmp_path, monkeypatch):
    import_module("distributed")  # xarray imports Dask if it is there, and Dask unpickles its own functions on import
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    run = penguin_ipm.load_run(shutil.copytree(folder, tmp_path / "run"))
    assert run.converged
    assert all(run.plot(name).axes for name in run.figures)
    assert "The fit converged" in run._repr_html_()
    if run.posterior is not None:
        assert set(run.to_arviz().posterior.data_vars) == set(run.posterior["parameter"])
    monkeypatch.undo()
    fitted = reopen(run, allow_python=True)
    if run.summary["dispersion"]:
        fitted.model.data["dispersion"] = np.array(run.summary["dispersion"])
    terms = jax.jit(fitted.fitter.layout.terms)(fitted.params, fitted.model.data)  # the priors are among them
    assert dict(jax.tree.map(float, terms)) == pytest.approx(run.summary["terms"], rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("name", [name for name in examples() if name != "island_closure"])
def test_every_example_checks_after_init_and_says_if_it_is_simulated(cli, name):
    cli("init", name)
    status, output = cli("check", f"{name}.yaml")
    sources = load_config(f"{name}.yaml").sources().values()
    assert status == 0
    assert all(source.simulated == ("simulated" in source.file.name) for source in sources)
    assert ("SIMULATED" in output) == any(source.simulated for source in sources) == ("SIMULATED" in examples()[name])


@pytest.mark.parametrize(
    ("recipe", "made"),
    [
        ("sea_lions", {name: f"sea_lions/{name}" for name in ("encounters", "counts", "age_composition")}),
        ("beach_counts", {"counts": "robben/beach_counts"}),
        ("half_matrix", {"resightings": "robben/half_matrix"}),
    ],
)
def test_the_recipes_regenerate_the_simulated_data(tmp_path, recipe, made):
    study_of(penguin_ipm.simulate(ROOT / f"data/recipes/{recipe}.yaml", out=tmp_path / "new"))
    for name, kept in made.items():
        assert (tmp_path / f"new/data/{name}_simulated.csv").read_text() == (
            ROOT / f"data/{kept}_simulated.csv"
        ).read_text()


def test_a_batch_of_the_first_release_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "saved_batches/replicates", tmp_path / "batch")
    saved = next(folder.glob("journals/*")).read_text()
    batch = penguin_ipm.run_batch(Path(__file__).parent / "saved_runs/format_1/cjs", replicates=3, out=folder)
    assert (batch.finished, sorted(len(path.read_text().splitlines()) for path in folder.glob("journals/*"))) == (
        3,
        [1, 2],
    )
    assert saved in [path.read_text() for path in folder.glob("journals/*")]
