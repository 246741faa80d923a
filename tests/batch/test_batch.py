"""Batches: results agree however the work is split, and nothing is lost or repeated when something is killed."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import birds
import gaussian
import pandas as pd
import pytest
import yaml
from conftest import command, rows, shell

from penguin_ipm import fit, run_batch
from penguin_ipm.batch.journal import Journal
from penguin_ipm.core.errors import InputError

N = 60


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("birds")
    source = birds.write(birds.flock(), "histories", folder) | {"file": "histories.csv"}
    (folder / "birds.yaml").write_text(yaml.safe_dump({"model": "cjs", "data": {"encounters": source}}))
    return folder / "birds.yaml"


@pytest.fixture(scope="module")
def reference(config):
    return run_batch(config, replicates=N, out=config.parent / "reference").table


def same(folder, reference):
    table = pd.read_csv(folder / "results.csv").query(f"number < {N}")
    numbers = ["number", "objective", "estimate", "se", "truth"]
    pd.testing.assert_frame_equal(table[numbers], reference[numbers], rtol=1e-6)


def journalled(folder):
    return [
        json.loads(line)["number"]
        for path in folder.glob("journals/*")
        for line in path.read_text().split("\n")[:-1]
        if line.endswith("}")
    ]


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_grid_and_a_folder_give_what_single_fits_give_and_a_failure_stops_nothing(config, tmp_path):
    (tmp_path / "sets").mkdir()
    birds.flock(seed=1).to_csv(tmp_path / "sets/=first.csv", index=False)
    (tmp_path / "sets/second.csv").write_text("ch\n0110\n01x0\n")
    batch = run_batch(
        config, out=tmp_path / "out", datasets=tmp_path / "sets", grid={"c_hat": [1, 4]}, keep=["survival"]
    )
    single = rows(fit(config, overrides={"data.encounters.file": tmp_path / "sets/=first.csv"}), "survival")
    assert (batch.size, batch.failed) == (4, 2)
    assert list(batch.table["dataset"]) == ["'=first.csv"] * 2 + ["second.csv"] * 2
    assert list(batch.table["se"][:2]) == pytest.approx([single["se"].item(), 2 * single["se"].item()])
    assert "second.csv, row 3, occasion 3" in batch.table["problem"][2]


def test_shards_add_up_and_a_changed_config_is_refused(config, reference, tmp_path):
    assert run_batch(config, replicates=N, out=tmp_path, shard="2/3").finished == N // 3
    assert not (tmp_path / "results.csv").exists()
    for change in ({"overrides": {"survival": "~ sex"}}, {"seed": 5}):
        with pytest.raises(InputError, match="resuming would mix"):
            run_batch(config, replicates=N, out=tmp_path, **change)
    for shard in ("3/3", "1/3"):
        run_batch(config, replicates=N, out=tmp_path, shard=shard)
    same(tmp_path, reference)
    assert reference["estimate"].nunique() > N


def test_a_shard_that_counted_too_few_leaves_the_table_that_another_wrote(config, reference, tmp_path, monkeypatch):
    run_batch(config, replicates=N, out=tmp_path)
    count, stale = Journal.finished, [N - 1]
    monkeypatch.setattr(Journal, "finished", lambda *own: stale.pop() if stale else count(*own))
    run_batch(config, replicates=N, out=tmp_path, shard="1/2")
    same(tmp_path, reference)
    run_batch(config, replicates=N + 2, out=tmp_path, shard="1/2")
    assert not (tmp_path / "results.csv").exists()


@pytest.mark.slow
def test_a_killed_driver_resumes_with_nothing_lost_or_repeated(config, reference, tmp_path):
    arguments = ("batch", config, "--replicates", 1500, "--out", tmp_path)
    with subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL) as driver:
        wait_for(lambda: len(journalled(tmp_path)) > 5)
        driver.kill()
    with next(tmp_path.glob("journals/*")).open("a") as journal:
        journal.write('{"number": 1499, "conv')
    assert len(journalled(tmp_path)) < 1500
    assert "Resuming" in shell(*arguments).stderr
    assert sorted(journalled(tmp_path)) == list(range(1500))
    same(tmp_path, reference)


@pytest.mark.slow
def test_dask_workers_agree_with_one_machine_and_survive_a_killed_worker(config, reference, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(
                subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        dask = (sys.executable, "-m", "dask")
        start(*dask, "scheduler", "--port", str(port), *quiet)
        workers = [start(*dask, "worker", address, "--nthreads", "1", "--no-nanny", *quiet) for _ in range(2)]
        driver = start(*command("batch", config, "--replicates", 600, "--out", "out", "--scheduler", address))
        wait_for(lambda: journalled(tmp_path / "out") or driver.poll() is not None)
        workers[0].kill()
        assert len(journalled(tmp_path / "out")) < 600
        assert driver.wait(180) == 0
    assert sorted(journalled(tmp_path / "out")) == list(range(600))
    same(tmp_path / "out", reference)


def test_text_that_could_change_a_job_script_and_an_absent_gpu_are_refused(cli, config):
    status, output = cli("batch", config, "--replicates", 2, "--set", "cluster={kind: slurm, queue: 'a; touch x'}")
    assert (status, "cluster.queue" in output) == (2, True)
    status, output = cli("fit", config, "--device", "gpu")
    assert status == 0 or (status == 2 and "JAX finds no GPU" in output and not list(Path().iterdir()))


VECTORISED = """
import re, gaussian, jax, penguin_ipm
from penguin_ipm.batch.refits import Vectorised
from penguin_ipm.inference.fitter import Fitter

penguin_ipm.run_batch(gaussian.model(), replicates=11, out=%r)
fitter = Fitter(gaussian.model())
vectorised = Vectorised(fitter, fitter.task(), 11)
text = vectorised.program.as_text()
to_host = re.search(r'custom_call_target="[^"]*callback| (infeed|outfeed)[(]|is_host_transfer', text)
print(len(jax.devices()), vectorised.lanes, " while(" in text, bool(to_host))
"""


@pytest.mark.slow
def test_fits_vectorised_over_several_devices_stay_on_them_and_agree(tmp_path):
    env = os.environ | {"XLA_FLAGS": os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=3"}
    done = subprocess.run(
        [sys.executable, "-c", VECTORISED % str(tmp_path / "three")],
        cwd=Path(__file__).parents[1],
        env=env,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.split() == ["3", "4", "True", "False"], done.stderr
    threaded, spread = (
        run_batch(gaussian.model(), replicates=11, out=tmp_path / "one").table,
        pd.read_csv(tmp_path / "three/results.csv"),
    )
    pd.testing.assert_frame_equal(spread[["estimate", "se"]], threaded[["estimate", "se"]], rtol=1e-4)
