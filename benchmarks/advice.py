"""python benchmarks/advice.py: the README's first run from a cold start, beside that of version 0.1.0.

It takes that version from this clone's history.
"""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from measuring import ROOT, heading, ours, row

RELEASE = "b16f567"

if __name__ == "__main__":
    heading()
    with TemporaryDirectory() as scratch:
        home = Path(scratch)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=home, check=True)
        # Python imports the package in the working folder before an installed one.
        before = ours("fit", "configs/robben.yaml", "--out", home / "paper", cwd=home, cache=home / "cache1")
        own = ours("fit", "configs/robben_advice.yaml", "--out", home / "advice", cwd=ROOT, cache=home / "cache2")
        row("robben_advice.yaml, against robben.yaml in version 0.1.0", own.seconds, before.seconds, "s", at_most=1)
        row("  its memory", own.gigabytes, None, "GB", at_most=2)
