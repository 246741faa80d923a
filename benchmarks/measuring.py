"""Timing, memory and the table of ratios that every benchmark prints."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from penguin_ipm.core.display import number

ROOT = Path(__file__).resolve().parents[1]
CORES = len(os.sched_getaffinity(0))


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


# A child's peak memory starts at its parent's, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:], stderr=subprocess.STDOUT)
print(status, time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


def process(*command, cwd=None, cache=None):
    """Run a command to its end, measuring wall time and the largest resident memory."""
    env = os.environ | ({"PENGUIN_IPM_CACHE": str(cache)} if cache else {})
    arguments = [sys.executable, "-c", MEASURE, *map(str, command)]
    done = subprocess.run(arguments, cwd=cwd, env=env, capture_output=True, text=True, check=True)
    status, seconds, kilobytes = map(float, done.stderr.split())
    if status not in (0, 3):  # a batch gives 3 if any of its fits did not converge
        sys.exit(f"{command} failed:\n{done.stdout[-3000:]}")
    return Process(seconds, kilobytes * 1024 / 1e9, done.stdout)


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
    against = "| |" if peer is None else f"{number(peer)} {unit} | {number(ratio)} |"
    print(f"| {measure} | {number(own)} {unit} | {against} {target} | {'met' if met else 'MISSED'} |", flush=True)


def agree(what, own, peer, tolerance):
    if not abs(own - peer) <= tolerance:
        sys.exit(f"The answers differ, so the times mean nothing. {what}: ours {own}, the peer's {peer}.")
