"""What the checks share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from penguin_ipm.batch.refits import Outcome, Refit, fit_many
from penguin_ipm.batch.running import Spread
from penguin_ipm.core.display import Figure
from penguin_ipm.core.progress import current

MOST_PANELS = 8


class Options(NamedTuple):
    parameters: Sequence[str] = ()
    replicates: int | None = None
    peels: int = 5
    seed: int = 1
    spread: Spread = Spread()


class Check(NamedTuple):
    """`passed` is None if the check could not decide."""

    passed: bool | None
    findings: list[str]
    table: pd.DataFrame
    figures: list[Figure] = []


def refit_all(makers: Sequence[Callable[[], Refit]], options: Options, description: str) -> list[Outcome]:
    progress, outcomes = current(), []
    with progress.stage("refits", description, len(makers)):
        for outcome in fit_many(makers, vectorise=options.spread.vectorise):
            outcomes.append(outcome)
            progress.advance()
    return outcomes


def failures(outcomes: Sequence[Outcome]) -> list[str]:
    failed = sum(not outcome.converged for outcome in outcomes)
    return [f"{failed} of {len(outcomes)} refits did not converge, and are left out."] * bool(failed)
