"""Stand-ins for what Windows and locked-down machines do."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, case, example, rows, shell
from species import PLAIN, config

from penguin_ipm import export, fit, load_run
from penguin_ipm.core.errors import InputError
from penguin_ipm.report import page

CONFIG = case("runs-overwrite")
SAMPLED = ROOT / "tests/saved_runs/format_1/cjs"


def lock(monkeypatch, is_held):
    """Windows cannot rename or replace an open file, nor a folder that holds one."""

    def move(path, target):
        if is_held(path) or is_held(Path(target)):
            raise PermissionError(13, "Access is denied")
        os.replace(path, target)  # noqa: PTH105
        return Path(target)

    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, move)


@pytest.mark.parametrize("held", ["run", ".run.partial"])
def test_a_finished_fit_that_cannot_take_its_place_is_kept_in_sight(tmp_path, monkeypatch, held):
    fit(CONFIG, out=tmp_path / "run", report=False)
    lock(monkeypatch, lambda path: path.name.split("-")[0] == held and path.name != "run-2")
    with pytest.raises(InputError, match=r"Excel.*whole, in .*run-2"):
        fit(CONFIG, out=tmp_path / "run", overwrite=True, report=False, overrides={"title": "New"})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run", "run-2"]
    assert [load_run(tmp_path / name).summary["title"] == "New" for name in ("run", "run-2")] == [False, True]


def test_an_open_report_is_named(cli, tmp_path, monkeypatch):
    run = shutil.copytree(ROOT / "tests/saved_runs/format_1/cjs", tmp_path / "run")
    lock(monkeypatch, lambda path: path.name == "report.html")
    status, output = cli("report", run)
    assert (status, "report.html could not be replaced" in output) == (2, True)


def test_a_report_that_fails_loses_no_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "write_report", lambda run: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit(CONFIG, out=tmp_path / "run")
    assert load_run(tmp_path / "run").converged


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="it lists open files as Linux does")
def test_to_arviz_leaves_no_file_open(tmp_path):
    draws = load_run(shutil.copytree(SAMPLED, tmp_path / "run")).to_arviz()
    saved = rows(load_run(SAMPLED), "resighting", "posterior")["mean"].mean()
    assert float(draws.posterior["resighting"].mean()) == pytest.approx(saved)
    assert not [path for path in Path("/proc/self/fd").iterdir() if tmp_path in path.resolve().parents]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_signs_that_an_encoding_lacks_are_spelt_out(encoding):
    done = shell("check", example("robben"), env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding)
    assert (done.returncode, "sigma_tilde:" in done.stdout) == (0, True)
    assert "?" not in done.stdout
    assert "\\u" not in done.stdout


def test_draws_need_no_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "file/home"))
    code = f"import penguin_ipm; penguin_ipm.load_run({str(SAMPLED)!r}).to_arviz()"
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | nowhere, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr


def test_the_par_std_and_cor_files_line_up_as_r2admb_needs(tmp_path):
    """It takes, in order, every value in the .par whose name is in the .std, and pairs them with its first rows."""
    raw = config(**PLAIN, parameters={"survival_coef": {"fixed": {"Intercept": 0.2}}})
    files = {path.suffix: path.read_text().splitlines() for path in export(fit(raw), "admb", out=tmp_path)}
    std, cor = ([line.split() for line in files[suffix][skip:]] for suffix, skip in ((".std", 1), (".cor", 2)))
    blocks = [(name[2:-1], values.split()) for name, values in zip(files[".par"][1::2], files[".par"][2::2])]
    par = [(name, float(value)) for name, values in blocks for value in values if name in {row[1] for row in std}]
    assert [(row[1], float(row[2])) for row in std[: len(par)]] == [(name, pytest.approx(own)) for name, own in par]
    assert (std[0][2:], par[-1][0]) == (["2.000000e-01", "0.000000e+00"], "log_numbers")
    assert [row[:4] for row in cor] == std
    assert [len(row) for row in cor] == [5 + i for i in range(len(std))]
