"""Timing, memory and the table of ratios that every benchmark prints."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
CORES = len(os.sched_getaffinity(0))


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def process(*command, cwd=None, cache=None):
    """Run a command to its end, measuring wall time and the largest resident memory."""
    env = os.environ | ({"PENGUIN_IPM_CACHE": str(cache)} if cache else {})
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), cwd=cwd, env=env, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if child.returncode not in (0, 3):  # a batch gives 3 if any of its fits did not converge
        sys.exit(f"{command} failed:\n{output[-3000:]}")
    return Process(seconds, usage.ru_maxrss / 1e6, output)


def ours(*arguments, **options):
    return process(sys.executable, "-m", "penguin_ipm", *arguments, **options)


def quickest(function, repeats=7):
    """The least time that a call takes, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times[1:])


def heading():
    import jax

    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    print(f"{processor}, {CORES} cores; Python {platform.python_version()}, JAX {jax.__version__}\n")
    print("| Measure | Ours | Peer | Ratio | Target | |\n|---|---|---|---|---|---|", flush=True)


def row(measure, own, peer, unit, *, at_most=None, at_least=None):
    """One line of the table. With no peer, the target applies to our own figure."""
    ratio = own if peer is None else own / peer
    met = ratio <= at_most if at_least is None else ratio >= at_least
    target = f"≤ {at_most:g}" if at_least is None else f"≥ {at_least:g}"
    against = "| |" if peer is None else f"{peer:.3g} {unit} | {ratio:.3g} |"
    print(f"| {measure} | {own:.3g} {unit} | {against} {target} | {'met' if met else 'MISSED'} |", flush=True)


def agree(what, own, peer, tolerance):
    if not abs(own - peer) <= tolerance:
        sys.exit(f"The answers differ, so the times mean nothing. {what}: ours {own}, the peer's {peer}.")
