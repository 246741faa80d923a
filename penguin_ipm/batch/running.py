"""Runs what remains of a job, wherever it is asked to, and saves each fit as it finishes."""

import re
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from penguin_ipm.batch import cluster
from penguin_ipm.batch.jobs import Spec
from penguin_ipm.batch.journal import Journal, claim
from penguin_ipm.config.cluster import Cluster
from penguin_ipm.core import runtime
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.progress import current


class Spread(NamedTuple):
    """Where the work is done. None of it changes the results."""

    device: str | None = None
    vectorise: bool | None = None
    scheduler: str | Cluster | None = None
    shard: str | None = None

    def share(self, size: int) -> range:
        match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", self.shard or "1/1")
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"--shard {self.shard}: expected I/N with I from 1 to N, such as 3/10.")
        return range(int(match[1]) - 1, size, int(match[2]))


def run_job(spec: Spec, folder: Path, spread: Spread, description: str) -> Journal:
    share, progress = spread.share(spec.size), current()
    with runtime.on_device(None if spread.scheduler else spread.device):
        spec, journal = claim(folder, spec), Journal(folder)
        done = journal.places()
        numbers = [number for number in share if number not in done]
        if len(numbers) < len(share):
            progress.note(f"Resuming: {len(share) - len(numbers):,} of {len(share):,} fits are already done.")
        if numbers:
            with progress.stage("batch", description, len(numbers)), closing(journal):
                if spread.scheduler:
                    entries = cluster.spread(spec, numbers, spread.scheduler, spread.device, spread.vectorise)
                else:
                    entries = spec.job(spec).run(numbers, vectorise=spread.vectorise)
                for entry in entries:
                    journal.append(entry)
                    progress.advance()
    return journal
