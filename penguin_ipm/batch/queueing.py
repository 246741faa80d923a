"""Keeps a number of Dask workers in a SLURM or PBS queue. dask-jobqueue writes their scripts, but replaces none."""

import re
import shlex
import subprocess
import time
from itertools import count
from pathlib import Path
from typing import Any

from penguin_ipm.config.cluster import Cluster
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.progress import current

JOB_NAME = "penguin-ipm"
ASKING_EVERY = 30.0  # seconds between questions to the queue, which many people share
FRUITLESS_ROUNDS = 3  # times that every job may end with no fit finished
KEPT = "Finished fits are kept, and the same command resumes."
_STATUS = {"slurm": ["squeue", "--noheader", "--jobs"], "pbs": ["qstat"]}
_FORGOTTEN = re.compile("invalid job id|unknown job id|job has finished", re.IGNORECASE)


def _resources(options: Cluster) -> dict[str, Any]:
    """A worker with a GPU has that one device and one thread, so that its fits do not compete for it."""
    if not options.gpu:
        return {"cores": options.cores}
    if options.kind == "slurm":
        return {"cores": 1, "job_cpu": options.cores, "job_extra_directives": ["--gres=gpu:1"]}
    memory = options.memory.replace(" ", "").replace("i", "")
    return {"cores": 1, "resource_spec": f"select=1:ncpus={options.cores}:mem={memory}:ngpus=1"}


def start_scheduler(options: Cluster) -> Any:
    """It listens on loopback unless the config names an interface. No dashboard is served beyond it."""
    import dask
    import dask_jobqueue

    listening = {"interface": options.interface} if options.interface else {"host": "127.0.0.1"}
    account = {"account": options.account} if options.account else {}
    with dask.config.set({"distributed.scheduler.allowed-failures": 20}):  # a walltime is no fault of the fit's
        return {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}[options.kind](
            processes=1, memory=options.memory, walltime=options.walltime, queue=options.queue, job_name=JOB_NAME,
            interface=options.interface, **account, **_resources(options),
            scheduler_options=listening | {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        )  # fmt: skip


def _call(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        return subprocess.CompletedProcess(command, 127, "", f"{command[0]} cannot be run: {error.strerror}")


def _last_words(job: str) -> str:
    """The end of a job's log, if the queue left it in this folder."""
    for path in filter(Path.is_file, map(Path, (f"slurm-{job}.out", f"{JOB_NAME}.e{job}"))):
        return f" {path} ends: " + " ".join(path.read_text("utf-8", errors="replace").splitlines()[-3:])
    return f" See the log of job {job}."


class Queue:
    """`jobs` has the queue's id for each worker's name."""

    def __init__(self, options: Cluster, cluster: Any) -> None:
        self.options, self.cluster, self.names = options, cluster, (f"worker-{n}" for n in count(1))
        self.jobs: dict[str, str] = {}
        self.started: set[str] = set()
        self.fruitless, self.asked, self.refusal = 0, time.monotonic(), ""

    def _submit(self) -> str:
        """Returns what the queue said, if it refused."""
        name = next(self.names)
        job = self.cluster.job_cls(self.cluster.scheduler_address, name=name, **self.cluster.new_spec["options"])
        with job.job_file() as script:
            done = _call(*shlex.split(job.submit_command), script)
        if done.returncode or not (found := re.search(job.job_id_regexp, done.stdout)):
            return " ".join(f"{done.stderr} {done.stdout}".split()) or f"{job.submit_command} gave no reason"
        self.jobs[name] = found["job_id"]
        return ""

    def _fill(self) -> None:
        refusal = ""
        while len(self.jobs) < self.options.jobs and not refusal:
            refusal = self._submit()
        if not self.jobs:
            raise InputError(f"The queue refused the job, and said: {refusal}. Correct the `cluster` section. {KEPT}")
        if refusal and refusal != self.refusal:
            current().note(f"Going on with {len(self.jobs)} jobs. The queue refused more, and said: {refusal}")
        self.refusal = refusal

    def _has_left(self, job: str) -> bool:
        """A queue that cannot be asked is taken to hold the job still."""
        done = _call(*_STATUS[self.options.kind], job)
        return bool(_FORGOTTEN.search(done.stderr)) if done.returncode else not done.stdout.strip()

    def _cancel(self, name: str) -> str:
        _call(*shlex.split(self.cluster.job_cls.cancel_command), job := self.jobs.pop(name))
        return job

    def _replace(self, name: str) -> None:
        job, self.fruitless = self._cancel(name), self.fruitless + 1
        if self.fruitless >= FRUITLESS_ROUNDS * self.options.jobs:
            remedy = "Raise cluster.walltime or cluster.memory" if self.started else "Check cluster.interface"
            raise InputError(
                f"{self.fruitless} jobs in a row ended with no fit finished.{_last_words(job)} {remedy}. {KEPT}"
            )
        current().note(f"Job {job} ended, so another is submitted.")

    def tend(self, *, has_progressed: bool) -> None:
        """Replace the workers that have gone, and the jobs that ended before their worker came."""
        connected = [worker.name for worker in list(self.cluster.scheduler.workers.values())]
        self.fruitless *= not has_progressed
        self.started.update(connected)
        absent = [name for name in self.jobs if name not in connected]
        ended = [name for name in absent if name in self.started]
        if is_due := time.monotonic() > self.asked + ASKING_EVERY:
            self.asked = time.monotonic()
            ended += [name for name in absent if name not in ended and self._has_left(self.jobs[name])]
        for name in ended:
            self._replace(name)
        if ended or is_due or not self.jobs:
            self._fill()

    def close(self) -> None:
        for name in list(self.jobs):
            self._cancel(name)
