"""A `cluster` section, against stand-ins for SLURM and PBS that run each job here."""

import os
import signal
from contextlib import suppress
from itertools import count

import pytest
from test_batch import N, config, journalled, reference, same  # noqa: F401

from penguin_ipm import run_batch
from penguin_ipm.batch import queueing
from penguin_ipm.core.errors import InputError

RUNS = 'cp "$1" script.$$; setsid bash script.$$ >/dev/null 2>&1 & echo $! | tee -a jobs'
REFUSES = 'cp "$1" script; echo "error: invalid partition specified: shrt" >&2; exit 1'


def jobs(folder):
    return list(map(int, (folder / "jobs").read_text().split())) if (folder / "jobs").exists() else []


@pytest.fixture
def batch(config, tmp_path, monkeypatch):  # noqa: F811
    """Runs a batch on a queue whose commands are these shell scripts."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def run(cluster, replicates=N, **commands):
        for name, text in ({"scancel": "true", "qdel": "true"} | commands).items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / name).chmod(0o755)
        section = {"kind": "slurm", "jobs": 1, "cores": 1} | cluster
        return run_batch(config, replicates=replicates, out=tmp_path / "out", overrides={"cluster": section})

    yield run
    for job in jobs(tmp_path):
        with suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)


@pytest.mark.slow
def test_a_worker_that_reaches_its_walltime_is_replaced(batch, reference, tmp_path, monkeypatch):  # noqa: F811
    """It goes at the worst moment: with fits in hand, and others finished but not yet fetched."""
    from distributed import Future

    fetch, calls = Future.result, count(1)

    def expire_and_fetch(future, timeout=60):
        if next(calls) == 2:
            os.killpg(jobs(tmp_path)[0], signal.SIGKILL)
        return fetch(future, timeout)

    monkeypatch.setattr(Future, "result", expire_and_fetch)
    assert batch({}, 400, sbatch=RUNS).finished == 400
    assert (len(jobs(tmp_path)), sorted(journalled(tmp_path / "out"))) == (2, list(range(400)))
    same(tmp_path / "out", reference)


@pytest.mark.slow
def test_pbs_goes_on_with_the_jobs_that_it_accepts(batch, reference, tmp_path):  # noqa: F811
    batch({"kind": "pbs", "jobs": 2}, qsub=f"if [ -e jobs ]; then echo 'limit reached' >&2; exit 1; fi; {RUNS}")
    assert "tcp://127.0.0.1:" in next(tmp_path.glob("script.*")).read_text()
    same(tmp_path / "out", reference)


@pytest.mark.parametrize(
    ("kind", "submit", "asks"),
    [("slurm", "sbatch", "#SBATCH --gres=gpu:1"), ("pbs", "qsub", "ncpus=4:mem=4GB:ngpus=1")],
)
def test_a_refusal_is_passed_on_and_a_gpu_job_has_one_worker_a_device(batch, config, tmp_path, kind, submit, asks):  # noqa: F811
    run_batch(config, replicates=N, out=tmp_path / "out", shard="1/20")
    on_interrupt = signal.getsignal(signal.SIGINT)
    with pytest.raises(InputError, match="invalid partition specified: shrt"):
        batch({"kind": kind, "gpu": True, "cores": 4}, **{submit: REFUSES})
    assert signal.getsignal(signal.SIGINT) is on_interrupt
    script = (tmp_path / "script").read_text()
    assert (asks in script, "--nthreads 1 " in script, len(journalled(tmp_path / "out"))) == (True, True, 3)


def test_jobs_that_end_before_their_worker_starts_stop_the_batch_with_their_log(batch, monkeypatch):
    monkeypatch.setattr(queueing, "ASKING_EVERY", 0)
    with pytest.raises(InputError, match=r"3 jobs in a row ended.*No module named distributed"):
        batch({}, sbatch="echo 'No module named distributed' > slurm-7.out; echo 7", squeue="true")
