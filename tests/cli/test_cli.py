"""The commands, their errors, and what they leave on disk."""

import errno
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import example, strict_json

from penguin_ipm import load_run
from penguin_ipm.runs.examples import examples

EVALUATE = ("fit", example("robben_counts"), "--method", "evaluate", "--no-report")


def test_importing_and_help_load_no_heavy_library():
    code = "import sys, penguin_ipm.cli; from penguin_ipm import Model; print({'jax', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


def test_init_lists_copies_and_never_overwrites(cli):
    assert all(name in cli("init")[1] for name in examples())
    assert cli("init", "robben", "here")[0] == 0
    status, output = cli("check", "here/robben.yaml")
    assert status == 0
    assert "SIMULATED DATA" in output
    assert "m-array" in output
    Path("here/data/robben/sardine.csv").write_text("mine")
    assert cli("init", "robben", "here")[0] == 2
    assert Path("here/data/robben/sardine.csv").read_text() == "mine"
    assert "Did you mean 'robben'" in cli("init", "roben")[1]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("mortality.curv=logistic", "mortality.curv: unknown key. Did you mean 'curve'?"),
        ("mortality.curve=linear", "'linear' is not allowed"),
        ("parameters.alfa.fixed=1", "robben.yaml, parameters.alfa: this model, as configured, has no such parameter"),
        ("parameters.alpha.fixed=7", "7 is outside the bounds [0, 1]"),
        ("parameters.eta.prior={beta: [1]}", "beta takes [a, b]"),
        ("immigration.groups=[1989-1991, 1991]", "1991 is in two groups"),
        ("immigration.groups=[1950]", "1950 is outside the years"),
        ("data.prey=sardine.csv", "should be a mapping, such as {file: sardine.csv}"),
        ("data.prey.file=nowhere.csv", "nowhere.csv: no such file"),
        ("data.prey.column=west", "has no column 'west'"),
        ("years=[1970, 2010]", "has no west_of_agulhas_t for 1970"),
        ("model=colonie", "Did you mean 'colony'?"),
        ("nonsense", "expected KEY=VALUE"),
    ],
)
def test_bad_input_is_one_message_and_leaves_nothing(cli, setting, words):
    status, output = cli("fit", example("robben"), "--set", setting)
    assert (status, output.count("\n")) == (2, 1)
    assert words in output
    assert not list(Path().iterdir())


def test_a_config_error_names_its_line(cli):
    Path("a.yaml").write_text("model: colony\ndata:\n  moult_counts: {file: x.csv}\nages:\n  plus_group: many\n")
    assert "a.yaml, line 5, ages.plus_group: 'many'" in cli("check", "a.yaml")[1]


def test_a_run_is_replaced_only_when_asked(cli):
    assert [cli(*EVALUATE)[0] for _ in range(2)] == [0, 0]
    assert sorted(path.name for path in Path("runs").iterdir()) == ["robben_counts", "robben_counts-2"]
    again = (*EVALUATE, "--out", "runs/robben_counts", "--set", "inference.seed=5")
    assert cli(*again)[0] == 2
    assert load_run("runs/robben_counts").summary["seed"] == 1
    assert cli(*again, "--overwrite")[0] == 0
    assert load_run("runs/robben_counts").summary["seed"] == 5
    assert cli(*EVALUATE, "--out", "runs", "--overwrite")[0] == 2


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left"), 1)])
def test_an_interruption_or_a_full_disk_leaves_the_earlier_run_whole(cli, monkeypatch, fault, status):
    cli(*EVALUATE, "--out", "run")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    replace = Path.replace

    def fail_at_the_last_file(path, target):
        if "summary" in path.name:
            raise fault
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", fail_at_the_last_file)
    assert cli(*EVALUATE, "--out", "run", "--overwrite", "--set", "inference.seed=2")[0] == status
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_a_failed_fit_exits_with_3_and_says_so_everywhere(cli):
    status, output = cli(
        *EVALUATE, "--out", "run", "--set", "parameters={log_n0: {start: 1}, log_immigration: {start: 0}}"
    )
    assert status == 3
    assert strict_json(Path("run/summary.json"))["converged"] is False
    for shown in (output, cli("report", "run")[1], Path("run/report.html").read_text(), repr(load_run("run"))):
        assert "did NOT converge" in shown


def test_a_folder_that_is_no_run_or_from_a_later_release_is_refused(cli):
    assert "not a run folder" in cli("report", ".")[1]
    Path("summary.json").write_text('{"format_version": 99}')
    assert "Upgrade penguin-ipm" in cli("report", ".")[1]
