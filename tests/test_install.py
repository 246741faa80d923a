"""The package as a user gets it, away from the checkout."""

import os
import subprocess
import sys

import pytest
from conftest import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_package_fits_its_example(tmp_path, route):
    def run(*command, **options):
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True, **options).stdout

    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT)
        source = next(tmp_path.glob("*.whl"))
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", source)
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in run(sys.executable, "-c", "import penguin_ipm; print(penguin_ipm.__file__)", env=env)
    run(tmp_path / "site/bin/penguin-ipm", "init", "robben", env=env)
    assert "The fit converged" in run(
        tmp_path / "site/bin/penguin-ipm", "fit", "robben.yaml", "--method", "laplace", env=env
    )
    assert (tmp_path / "runs/robben/report.html").is_file()
