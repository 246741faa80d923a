import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from penguin_ipm.core.runtime import configure_jax

ROOT = Path(__file__).parents[1]
TABLE_9 = {
    "log_n0": 6.788, "lambda": 0.205, "sigma_add": 0, "sigma_tilde": 0.088, "eta": 0.51, "alpha": 0.087,
    "beta": 0.592, "gamma": 0.171, "delta": 0.043, "log_immigration": [6.675, 6.030, -3.999, 5.673],
    "transient": [0.109, 1.262, 0.634, 1.959, 0, 0, 0.684],
}  # fmt: skip
configure_jax()
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compile_cache(tmp_path_factory, worker_id):
    """A new cache for each test run, shared by its workers, unless the caller names one."""
    base = tmp_path_factory.getbasetemp()
    os.environ.setdefault("PENGUIN_IPM_CACHE", str((base if worker_id == "master" else base.parent) / "cache"))


@pytest.fixture(scope="session")
def public():
    """Other people's data, which docs/validation.md lists."""
    folder = os.environ.get("PENGUIN_IPM_PUBLIC_DATA")
    if not folder:
        pytest.skip("PENGUIN_IPM_PUBLIC_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in a temporary folder. Gives the exit status and all output."""
    from penguin_ipm.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["penguin-ipm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def command(*arguments):
    return [sys.executable, "-m", "penguin_ipm", *map(str, arguments)]


def shell(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, check=False, **options)


def example(name):
    return ROOT / "configs" / f"{name}.yaml"


def study_of(config, overrides=None):
    from penguin_ipm.runs.config import load_config
    from penguin_ipm.runs.inputs import build_study

    return build_study(load_config(config, overrides))


def terms_at(study, **values):
    """The terms of a study's objective, with some parameters changed from their starts."""
    import jax
    import numpy as np

    params = study.model.start()
    params |= {name: np.broadcast_to(value, params[name].shape).astype(float) for name, value in values.items()}
    return {name: float(value) for name, value in jax.jit(study.model.terms)(params, study.model.data).items()}


def rows(run, name, table="estimates"):
    frame = getattr(run, table)
    return frame[frame["parameter"] == name].set_index("index")


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=lambda word: pytest.fail(f"{word} in {path}"))


def case(name, config="config"):
    return ROOT / "tests/cases" / name / f"{config}.yaml"


def told(config, overrides=None):
    """What a user is told on reading a config: its refusal, or its warnings."""
    from penguin_ipm.core.errors import InputError
    from penguin_ipm.runs.inputs import opened

    try:
        with opened(config, overrides) as (_, study):
            return " ".join(study.warnings)
    except InputError as error:
        return f"Refused: {error}"
